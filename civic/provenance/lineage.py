"""Which versions a version came from, and which came from it.

A commit names its sources in `meta.used`: each is `id` (the version then current), `id@commit` or `{id, commit}`.
"""

import re
from collections import deque
from collections.abc import Iterator
from itertools import chain, takewhile
from typing import TypeAlias

from civic.history.core.repository import Repository, between
from civic.history.core.views import LARGEST_BATCH, PastView
from civic.model import names
from civic.model.moments import format_time
from civic.model.records import Commit, Event
from civic.model.values import Doc, batches
from civic.query.budget import Budget
from civic.results import Trace

Version: TypeAlias = tuple[str, int]  # a document's id, and the commit that wrote this version of it
_RECORD_BYTES = 800


def _references(commit: Commit) -> Iterator[Version]:
    used = (commit.meta or {}).get("used")
    for item in used if type(used) is list else [used]:
        if type(item) is str and (match := re.fullmatch(r"(.*)@([0-9]{1,18})", item)):
            item = {"id": match[1], "commit": int(match[2])}
        node, number = (item.get("id"), item.get("commit")) if type(item) is dict else (item, None)
        number = number if type(number) is int and number >= 0 else commit.number
        if names.is_id(node) and number <= commit.number:
            yield node, min(number, commit.number - 1)


def event_at(repository: Repository, node: str, commit: int) -> Event | None:
    """The event that wrote the version which a document had at a commit, if it had one."""
    events = repository.store.events(between(0, commit, ids=[node]), 1, descending=True)
    return events[0] if events and events[0].kind != "deleted" else None


def sources_of(repository: Repository, commit: Commit) -> list[Version]:
    events = (event_at(repository, *reference) for reference in _references(commit))
    return sorted({(event.id, event.commit) for event in events if event})


def activity_of(commit: Commit) -> str | None:
    return activity if type(activity := (commit.meta or {}).get("activity")) is str else None


class Lineage:
    def __init__(self, view: PastView, node: str, revisions: bool) -> None:
        self._repository = view.repository
        self._head = view.repository.store.state().head
        self._revisions = revisions
        self._budget = Budget(view.repository.limits)
        if (event := event_at(view.repository, names.check_id(node), view.commit)) is None:
            raise names.no_such_document(node)
        self._start = node, event.commit
        self._reached = {self._start: None}
        self._derivations: list[Doc] = []

    def _derive(self, source: Version, result: Version, how: str) -> list[Version]:
        """Note a derivation, and give whichever of the two is new."""
        self._budget.tick()
        self._budget.charge(_RECORD_BYTES)
        self._derivations.append({"source": _name(source), "result": _name(result), "how": how})
        fresh = [version for version in (source, result) if version not in self._reached]
        self._reached.update(dict.fromkeys(fresh))
        return fresh

    def backward(self) -> Trace:
        queue, sources = deque([self._start]), dict[int, list[Version]]()
        while queue:
            node, number = version = queue.popleft()
            if number not in sources:
                sources[number] = sources_of(self._repository, self._repository.signatures([number])[number])
            for source in sources[number]:
                queue += self._derive(source, version, "used")
            if self._revisions and (previous := event_at(self._repository, node, number - 1)):
                queue += self._derive((node, previous.commit), version, "revision")
        return self._report()

    def forward(self) -> Trace:
        """Nothing indexes `meta.used`, so this reads every later commit once."""
        repository, nodes = self._repository, {self._start[0]}
        self._follow_revisions(self._start)
        numbers = batches(range(self._start[1] + 1, self._head + 1), LARGEST_BATCH)
        for commit in chain.from_iterable(map(repository.store.commits, numbers)):
            self._budget.tick()
            if commit.meta and any(node in nodes for node, _ in _references(commit)):
                used = [source for source in sources_of(repository, commit) if source in self._reached]
                for event in repository.events(between(commit.number - 1, commit.number)) if used else ():
                    for source in used if event.kind != "deleted" else ():
                        for fresh in self._derive(source, (event.id, event.commit), "used"):
                            nodes.add(event.id)
                            self._follow_revisions(fresh)
        return self._report()

    def _follow_revisions(self, version: Version) -> None:
        later = self._repository.events(between(version[1], self._head, ids=[version[0]])) if self._revisions else ()
        for event in takewhile(lambda event: event.kind == "updated", later):
            if not self._derive(version, version := (event.id, event.commit), "revision"):
                return

    def _report(self) -> Trace:
        commits = self._repository.signatures(number for _, number in self._reached)
        versions = []
        for node, number in self._reached:
            commit = commits[number]
            said = {
                "commit": number,
                "time": format_time(commit.time),
                "author": commit.author,
                "message": commit.message,
            }
            versions.append({"version": _name((node, number)), "id": node, **said, "activity": activity_of(commit)})
        return {"versions": versions, "derivations": self._derivations}


def _name(version: Version) -> str:
    return f"{version[0]}@{version[1]}"
