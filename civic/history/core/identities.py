"""Tracking the identity of collections across renames. Every operation that follows a rename uses this module.

A collection's identity is a few tokens. The commit that creates a collection gives it one token, and a merge adds the
tokens of its counterpart. A commit that copies, joins or renames collections states their tokens in its `meta`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import TypeAlias

from msgspec import Struct

from civic.history.core.catalogs import CatalogChange
from civic.model import names
from civic.model.definitions import catalog
from civic.model.records import OPEN, Commit, Event
from civic.model.values import Doc

Identity: TypeAlias = tuple[str, ...]
STATED = "identities"  # a key in a commit's `meta`, and a kind of note named by commit number
_TOKEN_DIGITS = 16


class Rename(Struct, frozen=True):
    """A collection's change of name. Dropping it and later bringing it back under another name counts too."""

    old: str
    new: str
    first: int  # `first` and `last` are commits, which differ if the rename took several parts
    last: int
    kind: str


class Period(Struct, frozen=True):
    """The range of commits in which a collection had one name, including the commits that renamed it."""

    name: str
    after: int
    upto: int
    ended_by: Rename | None = None
    vacated: int = 0  # the commit that took the name from another collection and gave it to this collection

    def has(self, commit: int) -> bool:
        return self.after < commit <= self.upto

    def owns(self, event: Event) -> bool:
        """Whether an event under the period's name belongs to this collection."""
        return self.has(event.commit) and not (event.kind == "deleted" and event.commit <= self.vacated)

    def is_ending(self, commit: int) -> bool:
        return self.ended_by is not None and commit >= self.ended_by.first


class Identities:
    """The identities of one database's collections. `stated` holds the identity notes by commit number."""

    def __init__(
        self,
        changes: Iterable[CatalogChange],
        stated: Mapping[str, Doc],
        read_commits: Callable[[Sequence[int]], list[Commit]],
    ) -> None:
        self.renames: list[Rename] = []  # oldest first
        self._steps: list[tuple[int, str, Identity | None]] = []
        self._live: dict[str, Identity] = {}
        self._dropped: dict[str, Identity] = {}
        self._dropped_by: dict[str, int] = {}
        self._turnover = dict(_turnover(changes))
        for commit in read_commits(sorted({*self._turnover, *map(int, stated)})):
            self._follow(commit, stated.get(str(commit.number), {}).get("collections", {}))

    def _follow(self, commit: Commit, stated: Mapping[str, Sequence[str]]) -> None:
        made, gone = self._turnover.get(commit.number, ([], []))
        first = commit.part["series"] if commit.part else commit.number
        before = self.at(first - 1) if commit.part else self._live.copy()
        if commit.kind == "rename" and (about := (commit.meta or {})["rename"])["from"] in gone:
            stated = {about["to"]: before.get(about["from"]) or self._live[about["from"]]}
        for name in gone:
            self._dropped[name], self._dropped_by[name] = self._live[name], first
            self._set(commit.number, name, None)
        for name in stated.keys() & {*self._live, *made}:
            self._set(commit.number, name, tuple(stated[name]))
        for name in sorted(set(made) - stated.keys()):
            # A collection that is created under the name of a dropped collection inherits its identity.
            earlier = self._dropped.get(name, ())
            is_free = earlier and not any(set(earlier).intersection(other) for other in self._live.values())
            self._set(commit.number, name, earlier if is_free else (f"{commit.hash[:_TOKEN_DIGITS]}/{name}",))
        for new in sorted(stated.keys() & self._live.keys()):
            for old, identity in before.items():
                if identity[0] in self._live[new] and identity[0] not in self._live.get(old, ()):
                    self.renames.append(Rename(old, new, first, commit.number, commit.kind))
                    self._dropped.pop(old, None)
        for new in sorted(stated.keys() & made):
            for old in [old for old, identity in self._dropped.items() if identity[0] in self._live[new]]:
                if old != new and self._lay_unused(old, new, commit.number):
                    self.renames.append(Rename(old, new, self._dropped_by[old], commit.number, commit.kind))
                    del self._dropped[old]

    def _lay_unused(self, old: str, new: str, before: int) -> bool:
        """Whether no other collection has used either name since the drop, which would mix up the events of both."""
        since = (step for step in self._steps if self._dropped_by[old] <= step[0] < before)
        return not any(name == new or (name == old and identity) for _, name, identity in since)

    def _set(self, number: int, name: str, identity: Identity | None) -> None:
        self._steps.append((number, name, identity))
        if identity:
            self._live[name] = identity
        else:
            del self._live[name]

    def at(self, commit: int) -> dict[str, Identity]:
        """The collections that exist at a commit."""
        found = {name: identity for number, name, identity in self._steps if number <= commit}
        return {name: identity for name, identity in found.items() if identity}

    def turnover(self) -> Iterator[tuple[int, list[str], list[str]]]:
        """Each commit that created or dropped collections, with the names created and the names dropped."""
        return ((number, made, gone) for number, (made, gone) in self._turnover.items())

    def unsteady(self, after: int, upto: int) -> set[str]:
        """The collection names affected by a creation, drop or rename after commit `after`, up to `upto`."""
        turned = (name for number, made, gone in self.turnover() if after < number <= upto for name in made + gone)
        renamed = (name for each in self.renames if after < each.last <= upto for name in (each.old, each.new))
        return {*turned, *renamed}

    def later_name(self, name: str, after: int, upto: int = OPEN) -> str:
        """The name at `upto` (or when it was dropped) of the collection that was called `name` at `after`."""
        for each in self.renames:
            if each.old == name and after < each.last <= upto:
                name, after = each.new, each.last
        return name

    def last_name(self, name: str, upto: int = OPEN) -> str:
        """Like `later_name`, for the collection that most recently had the name."""
        given_up = self._given_up(name, upto)
        made = (number for number, made, _ in self.turnover() if name in made)
        taken = (each.last for each in self.renames if each.new == name)
        is_taken_again = any(given_up <= number <= upto for number in (*made, *taken))
        return name if is_taken_again else self.later_name(name, given_up - 1, upto)

    def _given_up(self, name: str, upto: int) -> int:
        return max((each.last for each in self.renames if each.old == name and each.last <= upto), default=0)

    def periods(self, name: str, upto: int = OPEN) -> list[Period]:
        """The periods of the collection called `name` at `upto`, newest first. The oldest extends past any drops."""
        periods: list[Period] = []
        ended_by, before = None, upto
        while True:
            given_up = self._given_up(name, before)
            arrivals = [each for each in self.renames if each.new == name and given_up <= each.last <= before]
            if not arrivals:
                return [*periods, Period(name, given_up, upto, ended_by)]
            after = arrivals[-1].first - 1
            periods.append(Period(name, after, upto, ended_by, given_up if given_up > after else 0))
            ended_by = arrivals[-1]
            name, upto, before = ended_by.old, ended_by.last, ended_by.first - 1


def _turnover(changes: Iterable[CatalogChange]) -> Iterator[tuple[int, tuple[list[str], list[str]]]]:
    existing: set[str] = set()
    for number, own in groupby(changes, itemgetter(0)):
        exists = {names.key_of(entry): bool(new) for _, entry, new in own if entry.startswith(catalog.COLLECTIONS)}
        made = [name for name, is_there in exists.items() if is_there and name not in existing]
        gone = [name for name, is_there in exists.items() if not is_there and name in existing]
        existing.difference_update(gone)
        existing.update(made)
        if made or gone:
            yield number, (made, gone)
