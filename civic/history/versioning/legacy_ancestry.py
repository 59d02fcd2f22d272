"""Indexing the commits of an earlier format, once, so that no other code has to know how they differ.

Format 2 recorded the tips of forks and merges, but not the identities of collections. Format 1 recorded neither. It
named a source in `meta` and in notes, and left no commit for a merge that changed nothing. What is missing is worked
out from the related databases, and stored in the notes that a current commit would have. Every step is idempotent.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import msgspec
from msgspec import Struct

from civic.history.core.databases import Databases
from civic.history.core.identities import STATED
from civic.history.core.repository import ANCESTRY, BRANCH, LOADING, ORIGIN, Repository, add_to_list
from civic.history.core.views import LARGEST_BATCH, PastView
from civic.history.reading.purges import PURGES
from civic.history.reading.show import scope_in
from civic.history.versioning.ancestry import Family
from civic.history.versioning.commit_notes import taken_by
from civic.history.versioning.tips import FORKS, Part, Tip, as_record, linked, narrowed, note_ancestry, parts_of
from civic.model.errors import CivicError, Fault
from civic.model.records import UNCONVERTED, Commit
from civic.model.values import Doc, batches
from civic.storage.port import Transaction

MERGED = "merged"  # a note of format 1 for each link, with the last commit taken
KEPT = "kept tips"  # a note of `KeptTips`
CONVERTED = "converted"  # marks a note that cannot be derived from its commit, so a dump must carry it


class KeptTips(Struct):
    """The tips that format 2 derived for format 1 commits, saved before a prune or a drop removed their sources."""

    commits: dict[int, list[Tip]]
    last_taken: list[Tip]


class _Link(NamedTuple):
    other: Repository
    token: str
    parts: tuple[Part, ...]


def _is_due(repository: Repository) -> bool:
    return repository.store.note(UNCONVERTED, "") is not None


def convert(databases: Databases, repositories: list[Repository], are_loaded: bool) -> None:
    """Convert databases together with their relatives, whose ancestry they could otherwise remove first.

    With `are_loaded` they come from dumps: they may be of any format, and may be the origins of existing forks.
    """
    commits = {each: _rare_commits(each) for each in repositories if are_loaded or _is_due(each)}
    everyone = list(commits)
    if any(are_loaded or each.store.notes(FORKS) or any(map(taken_by, own)) for each, own in commits.items()):
        everyone += [each for each in _openable(databases) if each not in commits and not each.store.notes(LOADING)]
        commits |= {each: _rare_commits(each) for each in everyone if each not in commits and _is_due(each)}
    for each, own in commits.items():
        each.store.transact(partial(_list_commits, own))
    conversion = _Conversion(databases, everyone)
    conversion.add_tips(commits)
    conversion.add_identities(commits)
    for each in commits:
        each.store.transact(lambda transaction: transaction.put_note(UNCONVERTED, "", None))


def _openable(databases: Databases) -> Iterator[Repository]:
    for name in databases.backend.tracked():
        try:
            yield databases.get(name)
        except CivicError as error:
            if error.is_a(Fault.DISK_FULL):  # skipping it would lose ancestry that only this database has
                raise


def _rare_commits(repository: Repository) -> list[Commit]:
    numbers = batches(range(1, repository.store.state().head + 1), LARGEST_BATCH)
    every = (commit for some in numbers for commit in repository.store.commits(some))
    return [commit for commit in every if commit.kind in ("fork", "merge", "purge", "revert")]


def _list_commits(commits: list[Commit], transaction: Transaction) -> None:
    add_to_list(transaction, PURGES, *(commit.number for commit in commits if commit.kind == "purge"))
    add_to_list(transaction, ANCESTRY, *(commit.number for commit in commits if "ancestry" in (taken_by(commit) or {})))


def _kept_tips(repository: Repository) -> KeptTips | None:
    note = repository.store.note(KEPT, "")
    return None if note is None else msgspec.convert(note, KeptTips, str_keys=True)


class _Conversion:
    def __init__(self, databases: Databases, everyone: list[Repository]) -> None:
        self._databases = databases
        self._everyone = {each.name: each for each in everyone}

    def _family(self) -> Family:
        """A new `Family` each time, since a `Family` caches the notes that are being written here."""
        return Family(self._databases, *self._everyone.values())

    def _links(self, repository: Repository) -> dict[str, _Link]:
        """The links to a database's origin and to its forks. Format 1 merged only along these links."""
        links = {}
        parent = self._everyone.get((repository.store.note(ORIGIN, "") or {}).get("database", ""))
        if parent and (origin := linked(repository, parent)) and BRANCH not in origin:
            view = PastView(parent, parent.store.state(), origin["commit"])
            links[parent.name] = _Link(parent, origin["link"], parts_of(scope_in(view, origin["path"]), origin["path"]))
        for child in filter(None, map(self._everyone.get, repository.store.notes(FORKS))):
            if (origin := linked(child, repository)) and BRANCH not in origin:
                links[child.name] = _Link(child, origin["link"], ())
        return links

    def add_tips(self, commits: dict[Repository, list[Commit]]) -> None:
        joins = [(commit, each) for each, own in commits.items() for commit in own if taken_by(commit) is not None]
        # Sources sort before the commits that took them in, and originals before copies loaded from their dumps.
        joins.sort(key=lambda join: (join[0].time, not (self._links(join[1]) or _kept_tips(join[1]))))
        for commit, each in joins:
            if each.store.note(ANCESTRY, str(commit.number)) is None and (tips := self._tips_of(each, commit)):
                self._record(each, commit.number, tips)
        # Format 1 merges without a commit count from just before the first format 2 merge, which recorded them.
        lasts = {
            each: min(
                (commit.number - 1 for commit in own if "ancestry" in (taken_by(commit) or {})),
                default=each.store.state().head,
            )
            for each, own in commits.items()
        }
        noted = {each: self._last_taken(each) for each in commits}
        family = self._family()
        for each, last in lasts.items():
            for own in family.tip(each, last):
                self._record_noted(family, own, each, noted, lasts)

    def _tips_of(self, repository: Repository, commit: Commit) -> list[Tip] | None:
        family, about = self._family(), taken_by(commit) or {}
        if (kept := _kept_tips(repository)) and commit.number in kept.commits:
            return kept.commits[commit.number]
        if link := self._links(repository).get(about.get("database", "")):
            number: int = about["commit" if commit.kind == "fork" else "to"]
            # Compare times, since a newer database of the same name would have only later commits.
            if commit.kind == "fork" or any(each.time < commit.time for each in link.other.store.commits([number])):
                taken = narrowed(family.tips(link.other, number), link.parts)
                return family.newest(family.taken(repository, commit.number) + taken)
        twins = (each for each in self._everyone.values() if family.hash_of(each, commit.number) == commit.hash)
        return next((family.taken(each, commit.number) for each in twins if commit.number in family.joins(each)), None)

    def _last_taken(self, repository: Repository) -> list[Tip]:
        if kept := _kept_tips(repository):
            return kept.last_taken
        family, links = self._family(), self._links(repository).values()
        notes = ((link, repository.store.note(MERGED, link.token)) for link in links)
        return [
            tip for link, note in notes if note for tip in narrowed(family.tip(link.other, note["commit"]), link.parts)
        ]

    def _record_noted(
        self,
        family: Family,
        own: Tip,
        repository: Repository,
        noted: dict[Repository, list[Tip]],
        lasts: dict[Repository, int],
    ) -> None:
        """Record commitless merges at `own`, or at the next commit if the other side had already merged `own`."""

        def is_later(tip: Tip) -> bool:
            source = family.holder(tip)
            also = noted[source] if source and lasts.get(source) == tip.commit else []
            return family.includes(family.included_in(tip) + also, own)

        recorded = family.taken(repository, own.commit)
        lacking = [tip for tip in noted[repository] if not family.includes_wherever(recorded, tip)]
        if earlier := [tip for tip in lacking if not is_later(tip)]:
            self._record(repository, own.commit, family.newest(recorded + earlier))
        if earlier != lacking and own.commit + 1 not in family.joins(repository):
            self._record(repository, own.commit + 1, family.newest(recorded + lacking))

    @staticmethod
    def _record(repository: Repository, number: int, tips: list[Tip]) -> None:
        note = {"tips": as_record(tips), CONVERTED: True}
        repository.store.transact(lambda transaction: note_ancestry(transaction, number, note))

    def add_identities(self, commits: dict[Repository, list[Commit]]) -> None:
        """Add identity notes, in databases converted earlier too, since a source may have arrived only now."""
        family, waiting = self._family(), list[tuple[Commit, Repository]]()
        for each in self._everyone.values():
            own = commits[each] if each in commits else each.store.commits(family.joins(each))
            stated = each.store.notes(STATED)
            waiting += [(commit, each) for commit in own if str(commit.number) not in stated]
        for commit, each in sorted(waiting, key=lambda pair: pair[0].time):
            found = _renamed_back(each, commit) if commit.kind == "revert" else _joined(family, each, commit)
            if found:
                note = {"collections": found, CONVERTED: True}
                each.store.transact(partial(_put_note, STATED, str(commit.number), note))


def _put_note(kind: str, name: str, note: Doc, transaction: Transaction) -> None:
    transaction.put_note(kind, name, note)


def _renamed_back(repository: Repository, revert: Commit) -> dict[str, list[str]]:
    identities = repository.identities()
    undone = [each for each in identities.renames if each.first <= (revert.meta or {}).get("revert", 0) <= each.last]
    if not undone or (revert.part and not revert.part["last"]):
        return {}
    before, after = (
        identities.at((revert.part["series"] if revert.part else revert.number) - 1),
        identities.at(revert.number),
    )
    return {
        each.old: list(before[each.new])
        for each in undone
        if each.new in before.keys() - after.keys() and each.old in after.keys() - before.keys()
    }


def _joined(family: Family, repository: Repository, join: Commit) -> dict[str, list[str]]:
    """The identities that an old fork or merge joined. Earlier formats paired collections by name."""
    about = taken_by(join)
    if about is None or "authors" in about or (tip := family.source_of(repository, join.number)) is None:
        return {}
    if (source := family.holder(tip)) is None:
        return {}
    ours, theirs = repository.identities().at(join.number), source.identities().at(tip.commit)
    held = {token for identity in ours.values() for token in identity}
    taken = (name for name in ours.keys() & theirs.keys() if all(name in part.collections for part in tip.parts))
    gained = {name: [token for token in theirs[name] if token not in held] for name in taken}
    return {name: [*ours[name], *tokens] for name, tokens in gained.items() if tokens}
