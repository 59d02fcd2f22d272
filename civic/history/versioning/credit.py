"""Who wrote each part of a document, through forks and merges.

A merge stores, with each change, the commits that the change came from. Forks, and merges from before format 3, store
no such credit, so their changes are traced into the source database for as long as it exists.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias, cast

from jsonpointer import resolve_pointer

from civic.history.core.databases import Databases
from civic.history.core.repository import Repository, between
from civic.history.core.views import CommittedView, PastView
from civic.history.reading.blame import Setting, settings_of
from civic.history.versioning.ancestry import Family
from civic.history.versioning.matching import Side
from civic.model import names
from civic.model.changes.deltas import pointer
from civic.model.changes.patching import ABSENT, agree
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault
from civic.model.moments import format_time
from civic.model.records import Commit
from civic.model.values import Doc, Json, content, same
from civic.results import Blamed

Sources: TypeAlias = dict[str, Doc]  # by JSON Pointer, the commit that set it
_LONGEST_TEXT = 1000  # characters kept of an author or a message, since every change repeats them


def source_of(database: str, commit: Commit) -> Doc:
    source = {"database": database, "commit": commit.number, "hash": commit.hash, "time": format_time(commit.time)}
    source |= {} if commit.recorded is None else {"recorded": format_time(commit.recorded)}
    source |= {"author": commit.author, "message": commit.message, "kind": commit.kind}
    return source | ({} if commit.committer in (None, commit.author) else {"committer": commit.committer})


class Tracing:
    """Traces values to their commits. `may_read` limits the databases entered, and `may_see` the credit shown."""

    def __init__(self, family: Family, may_read: Callable[[str], bool], may_see: Callable[[str], bool]) -> None:
        self._family = family
        self._may_read = may_read
        self._may_see = may_see

    def sources(self, repository: Repository, upto: int, settings: dict[str, dict[str, Setting]]) -> dict[str, Sources]:
        commits = repository.signatures({each.commit for own in settings.values() for each in own.values()} - {0})
        described = {number: source_of(repository.name, commit) for number, commit in commits.items()}
        found = {
            node: {
                path: each.credit if each.credit and self._may_see(each.credit["database"]) else described[each.commit]
                for path, each in own.items()
                if each.commit
            }
            for node, own in settings.items()
        }
        for number, commit in commits.items():
            if commit.kind == "fork" or (commit.kind == "merge" and "authors" not in (commit.meta or {})["merge"]):
                self._follow(repository, upto, commit, described[number], found)
        return found

    def _follow(self, repository: Repository, upto: int, join: Commit, own: Doc, found: dict[str, Sources]) -> None:
        last = next((number for number in self._family.joins(repository) if number >= join.number), 0)  # its last part
        tip = self._family.source_of(repository, last)
        if tip is None or (holder := self._family.reader(tip)) is None or not self._may_read(holder.name):
            return
        ids = [node for node, sources in found.items() if any(each is own for each in sources.values())]
        identities, theirs = repository.identities().at(upto), holder.identities().at(tip.commit)
        called = {
            name: next((other for other, tokens in theirs.items() if set(tokens) & set(identities.get(name, ()))), name)
            for name in set(map(names.collection_of, ids))
        }
        their_ids = [names.moved_to(called[names.collection_of(node)], node) for node in ids]
        earlier = self.sources(holder, tip.commit, settings_of(holder, their_ids, tip.commit))
        documents = zip(repository.documents_at(ids, upto), holder.documents_at(their_ids, tip.commit), strict=True)
        for node, their_id, pair in zip(ids, their_ids, documents, strict=True):
            sides = [ABSENT if document is None else content(document) for document in pair]
            for path in [path for path, source in found[node].items() if source is own and path in earlier[their_id]]:
                # A value that the merge combined from both sides, or that a user supplied, stays credited to it.
                if same(*(side if side is ABSENT else resolve_pointer(side, path, ABSENT) for side in sides)):
                    found[node][path] = earlier[their_id][path]


def blame(
    databases: Databases,
    view: CommittedView,
    node: str,
    may_read: Callable[[str], bool],
    may_see: Callable[[str], bool],
) -> dict[str, Blamed]:
    if not isinstance(view, PastView):
        raise CivicError(Fault.BAD_MOMENT, "blame needs one moment, not a slice")
    if view.get([names.check_id(node)]) == [None]:
        raise names.no_such_document(node)
    repository = view.repository
    settings = {
        path: each for path, each in settings_of(repository, [node], view.commit)[node].items() if not each.is_removed
    }
    if len(settings) > 1:  # the document as a whole is named only if it has no attributes
        del settings[""]
    tracing = Tracing(Family(databases, repository), may_read, may_see)
    own = {commit.hash for commit in repository.signatures(each.commit for each in settings.values()).values()}
    sources = repository.kept(view.commit, tracing.sources(repository, view.commit, {node: settings})[node])

    def blamed(source: Doc) -> Blamed:
        is_own = source["database"] == repository.name and source["hash"] in own
        left_out = ("paths", "database", "hash") if is_own else ("paths",)
        return cast(Blamed, {name: value for name, value in source.items() if name not in left_out})

    return {path: blamed(source) for path, source in sources.items()}


class Crediting:
    """Works out the credit for a merge, where our side already has their commits up to `taken`."""

    def __init__(self, family: Family, theirs: Side, taken: int, may_read: Callable[[str], bool]) -> None:
        self._theirs = theirs
        self._taken = taken if taken >= family.oldest(theirs.repository) else 0
        self._tracing = Tracing(family, may_read, lambda database: True)
        self.authors: set[str] = set()

    def _kept(self, source: Doc, paths: list[str]) -> Doc:
        said = {name: source[name] and source[name][:_LONGEST_TEXT] for name in ("author", "message")}
        self.authors.update(filter(None, [said["author"]]))
        return source | said | {"paths": paths}

    def of_entries(self, entries: Iterable[str]) -> dict[str, list[Doc]]:
        """Credit each definition to the last commit that changed it on their side."""
        repository, credits = self._theirs.repository, {}
        for entry in entries:
            owner, _, name = entry.partition("/")
            own = (
                catalog.collection_entry(self._theirs.names.get(name, name)) if owner == catalog.COLLECTIONS else entry
            )
            for event in repository.store.events(between(0, self._theirs.commit, ids=[own]), 1, descending=True):
                (commit,) = repository.store.commits([event.commit])
                credits[entry] = [
                    self._kept(each, [""]) for each in event.credit or [source_of(repository.name, commit)]
                ]
        return credits

    def of_changes(self, ids: list[str], live: list[Doc | None], targets: list[Doc | None]) -> list[list[Doc] | None]:
        own_ids, taken = self._theirs.own_ids(ids), dict[str, list[tuple[str, str | None]]]()
        for node, *sides in zip(ids, live, targets, self._theirs.documents(ids), strict=True):
            old, new, theirs = (ABSENT if side is None else content(side) for side in sides)
            if node in own_ids and (paths := list(_taken_paths(old, new, theirs))):
                taken[own_ids[node]] = paths
        sources = self._sources(taken)
        return [
            self._credit(taken[own], sources[own]) if (own := own_ids.get(node, "")) in taken else None for node in ids
        ]

    def _sources(self, taken: dict[str, list[tuple[str, str | None]]]) -> dict[str, Sources]:
        """Replay only from `_taken` where possible: most changes are newer, so older history need not be read."""
        repository, upto = self._theirs.repository, self._theirs.commit
        settings = settings_of(repository, list(taken), upto, self._taken)
        older = [
            node
            for node, paths in taken.items()
            if self._taken
            and any(settings[node][path].commit <= self._taken for path, _ in paths if path in settings[node])
        ]
        settings |= settings_of(repository, older, upto)
        needed = {node: {path: own[path] for path, _ in taken[node] if path in own} for node, own in settings.items()}
        return self._tracing.sources(repository, upto, needed)

    def _credit(self, paths: Sequence[tuple[str, str | None]], sources: Sources) -> list[Doc] | None:
        """Group paths by source. A path is listed only if its source differs from that of the enclosing value."""
        holding: dict[str | None, Doc | None] = {None: None}
        listed: dict[tuple[str, int], tuple[Doc, list[str]]] = {}
        for path, around in paths:
            holding[path] = source = sources.get(path) or holding[around]
            if source and source is not holding[around]:
                listed.setdefault((source["hash"], source["commit"]), (source, []))[1].append(path)
        return [self._kept(source, own) for source, own in listed.values()] or None


def _taken_paths(
    old: Json, new: Json, theirs: Json, path: str = "", around: str | None = None
) -> Iterator[tuple[str, str | None]]:
    """Each path that a merge changed to their value, with the nearest enclosing such path, outermost first."""
    if agree(old, new):
        return
    if agree(new, theirs):
        yield path, around
        around = path
    if type(new) is dict and type(theirs) is dict:
        before = old if type(old) is dict else {}
        for name in new | before:
            values = before.get(name, ABSENT), new.get(name, ABSENT), theirs.get(name, ABSENT)
            yield from _taken_paths(*values, path + pointer([name]), around)
    elif type(new) is list and around == path:
        for index, item in enumerate(new):
            yield from _taken_paths(ABSENT, item, item, f"{path}/{index}", around)
