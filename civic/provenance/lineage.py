"""Which versions a version came from, and which came from it, by what commits recorded and by what was imported.

A commit names its sources in `meta.used`: each is `id` (the version then current), `id@commit`, `{id, commit}` or the
name of an imported node. An imported node has one version, or stands for the one that its `civic:document` names.
"""

import re
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import chain
from typing import TypeAlias

from civic.history.core.repository import Repository, between
from civic.history.core.views import LARGEST_BATCH, PastView
from civic.model import names
from civic.model.moments import format_time
from civic.model.records import Commit, Event, Side
from civic.model.values import Doc, batches
from civic.model.work.lazy import lazy
from civic.provenance.graph import NODES, UNKNOWN, Nodes, document_named, is_revision, relations_at
from civic.query.budget import Budget
from civic.results import Trace

Version: TypeAlias = tuple[str, int]  # a document's id, and the commit that wrote this version of it
Step: TypeAlias = tuple[Version, str]  # a neighbouring version, and the kind of derivation
_RECORD_BYTES, _USE_BYTES = 800, 100


def _references(commit: Commit) -> Iterator[tuple[str, int]]:
    used = (commit.meta or {}).get("used")
    for item in used if type(used) is list else [used]:
        if type(item) is str and (match := re.fullmatch(r"(.*)@([0-9]{1,18})", item)):
            item = {"id": match[1], "commit": int(match[2])}
        node, number = (item.get("id"), item.get("commit")) if type(item) is dict else (item, None)
        number = number if type(number) is int and number >= 0 else commit.number
        if type(node) is str and number <= commit.number:
            yield node, min(number, commit.number - 1)


def event_at(repository: Repository, node: str, commit: int) -> Event | None:
    """The event that wrote the version which a document had at a commit, if it had one."""
    events = repository.store.events(between(0, commit, ids=[node]), 1, descending=True)
    return events[0] if events and events[0].kind != "deleted" else None


def activity_of(commit: Commit) -> str | None:
    return activity if type(activity := (commit.meta or {}).get("activity")) is str else None


def _is_imported(node: str) -> bool:
    return names.collection_of(node) == NODES


class Versions:
    """The versions that ids and names stand for, as far as one moment knows."""

    def __init__(self, view: PastView) -> None:
        self.view, self._repository = view, view.repository

    @lazy
    def nodes(self) -> Nodes:
        return Nodes.of(self.view)

    @lazy
    def recorded(self) -> dict[str, Version]:
        """The imported nodes that stand for a version of a document here."""
        found, texts = {}, self.nodes.vocabulary.texts
        for node in self.nodes.by_id.values():
            owner = re.fullmatch(r"urn:civic:([^:]+):version:.*", node["uri"] or "")
            documents = list(filter(names.is_id, texts(node["records"], "civic:document")))
            if documents and (not owner or owner[1] == self._repository.name):
                given = [
                    int(text) for text in texts(node["records"], "civic:commit") if re.fullmatch("[0-9]{1,18}", text)
                ]
                commit = min(given[0] if given else self._imported_at(node["_id"]), self.view.commit)
                if event := event_at(self._repository, documents[0], commit):
                    found[node["_id"]] = event.id, event.commit
        return found

    @lazy
    def _standing_for(self) -> dict[Version, list[str]]:
        found = defaultdict[Version, list[str]](list)
        for node, version in self.recorded.items():
            found[version].append(node)
        return found

    def _imported_at(self, node: str) -> int:
        return self._repository.store.events(between(0, self.view.commit, ids=[node]), 1)[0].commit

    def nodes_of(self, version: Version) -> list[str]:
        return [version[0]] if _is_imported(version[0]) else self._standing_for.get(version, [])

    def at(self, node: str, commit: int) -> Version | None:
        if (event := event_at(self._repository, node, commit)) is None:
            return None
        return (
            (self.recorded.get(node) or (node, self._imported_at(node))) if _is_imported(node) else (node, event.commit)
        )

    def documents_meant(self, name: str) -> list[str]:
        """The ids that a name refers to: the name itself if it is an id, or the revisions of an imported thing."""
        found = (
            []
            if names.is_id(name) and names.collection_of(name) in self.view.catalog.collections
            else self.nodes.named(name)
        )
        if found and self.nodes.are_one_thing(found):
            return [node["_id"] for node in found]
        return [name] if names.is_id(name) else []

    def used_by(self, commit: Commit) -> list[Version]:
        """The versions that a commit used. A name means the newest revision imported by then, or else the first."""
        found = set()
        for name, number in _references(commit):
            meant = self.documents_meant(name)
            candidates = [(node, number) for node in reversed(meant)]
            candidates += [(node, self.view.commit) for node in meant[:1] if node != name]
            found.add(next(filter(None, (self.at(*each) for each in candidates)), None))
        return sorted(filter(None, found))


class Lineage:
    def __init__(self, view: PastView, name: str, revisions: bool, is_forward: bool) -> None:
        self._repository = repository = view.repository
        self._revisions, self._is_forward = revisions, is_forward
        self._budget = Budget(repository.limits)
        state = repository.store.state()
        self._versions = Versions(PastView(repository, state, state.head) if is_forward else view)
        if (start := self._versions.at(node := document_named(view, name), view.commit)) is None:
            raise names.no_such_document(node)
        self._start = start
        self._sources: dict[int, list[Version]] = {}  # by commit number
        self._users = defaultdict[str, list[int]](list)  # for each document, commits that may have used it
        self._unread = self._versions.view.commit  # the newest commit that `_users` does not cover

    def trace(self) -> Trace:
        reached, derivations, queue = {self._start: None}, [], deque([self._start])
        while queue:
            version = queue.popleft()
            recorded = self._recorded_results(version) if self._is_forward else self._recorded_sources(version)
            steps: dict[Step, None] = dict.fromkeys(recorded)
            known = {other for other, _ in steps}
            steps |= {step: None for step in self._imported_steps(version) if step[0] not in known}
            for other, how in steps:
                self._budget.tick()
                self._budget.charge(_RECORD_BYTES)
                source, result = (version, other) if self._is_forward else (other, version)
                derivations.append({"source": _name(source), "result": _name(result), "how": how})
                if other not in reached:
                    reached[other] = None
                    queue.append(other)
        commits = self._repository.signatures(number for _, number in reached)
        return {"versions": [self._described(each, commits[each[1]]) for each in reached], "derivations": derivations}

    def _sources_of(self, number: int) -> list[Version]:
        if number not in self._sources:
            self._sources[number] = self._versions.used_by(self._repository.signatures([number])[number])
        return self._sources[number]

    def _recorded_sources(self, version: Version) -> Iterator[Step]:
        node, number = version
        yield from ((source, "used") for source in self._sources_of(number) if source != version)
        if self._revisions and not _is_imported(node) and (previous := event_at(self._repository, node, number - 1)):
            yield (node, previous.commit), "revision"

    def _read_users(self, after: int) -> None:
        """Nothing indexes `meta.used`, so this reads every later commit once."""
        numbers = batches(range(after + 1, self._unread + 1), LARGEST_BATCH)
        self._unread = min(self._unread, after)
        for commit in chain.from_iterable(map(self._repository.store.commits, numbers)):
            self._budget.tick()
            for node in {node for name, _ in _references(commit) for node in self._versions.documents_meant(name)}:
                self._budget.charge(_USE_BYTES)
                self._users[node].append(commit.number)

    def _recorded_results(self, version: Version) -> Iterator[Step]:
        (node, number), repository, view = version, self._repository, self._versions.view
        nodes = self._versions.nodes_of(version)
        self._read_users(view.state.oldest if nodes else number)  # a name may have been used before it was imported
        if self._revisions and not _is_imported(node):
            later = repository.store.events(between(number, view.commit, ids=[node]), 1)
            yield from (((node, event.commit), "revision") for event in later if event.kind == "updated")
        for user in sorted({user for each in (node, *nodes) for user in self._users.get(each, ())}):
            for event in repository.events(between(user - 1, user)) if version in self._sources_of(user) else ():
                written = self._versions.at(event.id, user) if _is_imported(event.id) else (event.id, user)
                if event.kind != "deleted" and written and written[1] == user and written != version:
                    yield written, "used"

    def _neighbours(self, nodes: list[str], side: Side, *kinds: str) -> list[tuple[Doc, str]]:
        far = "_to" if side == "_from" else "_from"
        edges = relations_at(self._versions.view, nodes, side) if nodes else []
        return [(edge, edge[far]) for edge in edges if edge["kind"] in kinds and edge[far] != UNKNOWN]

    def _imported_steps(self, version: Version) -> Iterator[Step]:
        """As with a commit, what an activity generated counts as derived from all that it used."""
        nodes = self._versions.nodes_of(version)
        side: Side = "_to" if self._is_forward else "_from"
        into, out_of = ("Usage", "Generation") if self._is_forward else ("Generation", "Usage")
        activities = [activity for _, activity in self._neighbours(nodes, side, into)]
        found = {other: "used" for _, other in self._neighbours(nodes + activities, side, out_of)}
        for edge, other in self._neighbours(nodes, side, "Derivation"):
            found[other] = "revision" if is_revision(edge) or self._are_one_thing(edge) else "derived"
        for other, how in found.items():
            reached = self._versions.at(other, self._versions.view.commit)
            if reached and reached != version and (self._revisions or how != "revision"):
                yield reached, how

    def _are_one_thing(self, edge: Doc) -> bool:
        nodes = self._versions.nodes
        first, second = (nodes.by_id.get(edge[side], {}).get("records", []) for side in ("_from", "_to"))
        return bool(nodes.vocabulary.identifiers(first).things & nodes.vocabulary.identifiers(second).things)

    def _described(self, version: Version, commit: Commit) -> Doc:
        said = {"time": format_time(commit.time), "author": commit.author, "message": commit.message}
        described = {"version": _name(version), "id": version[0], "commit": version[1], **said}
        described["activity"] = activity_of(commit)
        by_id, nodes = self._versions.nodes.by_id, self._versions.nodes_of(version)
        for node in [by_id[node] for node in nodes if node in by_id][:1]:
            described |= {"name": node["name"], "uri": node["uri"]}
        for _, activity in self._neighbours(nodes, "_from", "Generation")[:1]:
            if _is_imported(version[0]) or not described["activity"]:
                described["activity"] = by_id.get(activity, {}).get("name")
        return described


def _name(version: Version) -> str:
    return f"{version[0]}@{version[1]}"
