"""What a change set is, and what it would do to the live tree."""

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import closing
from typing import TypeAlias

from msgspec import Struct, field

from civic.history.core.draft import Draft
from civic.history.core.editor import readable
from civic.history.core.repository import Repository
from civic.history.core.stage import Row, Stage, fill, row_of
from civic.history.reading.log import describe_definition
from civic.history.versioning.constraints import Recomputing, merged_definition, schema_conflict, unique_conflicts
from civic.history.versioning.graph_checks import DanglingEdges, sound_changes, without
from civic.history.versioning.matching import Matching
from civic.history.versioning.resolution import Settling
from civic.history.writing.altering import gained_unique
from civic.history.writing.edits import describe_edit
from civic.model import names
from civic.model.changes.patching import ABSENT, UNKNOWN, Mismatch
from civic.model.definitions import catalog
from civic.model.definitions.catalog import Catalog
from civic.model.values import Doc, content, decode, encode, same, same_content
from civic.model.writes import check_ends
from civic.results import DefinitionChange, Edit
from civic.storage.port import Tree

# Given ids and their live documents, returns their target contents, and appends to the list of conflicts.
Resolver: TypeAlias = Callable[[list[str], list[Doc | None], list[Doc]], Sequence[Doc | None]]
_MOST_LISTED, _MOST_CONFLICTS = 1000, 10_000


class ChangeSet(Struct):
    kind: str
    ids: Iterable[str]
    resolve: Resolver
    # Definitions for the collections that a target may need and the live tree may lack.
    collections: dict[str, Doc] = field(default_factory=dict)
    # Catalog entries to change: what each is expected to be, which may be UNKNOWN, and what it should become.
    entries: dict[str, tuple[Doc | None, Doc | None]] = field(default_factory=dict)
    settling: Settling = field(default_factory=lambda: Settling({}))
    commits_anyway: Callable[[], bool] = lambda: False  # whether to commit even if nothing changes
    # Reads the other side's documents, for a collection that is taken from that side together with its type.
    theirs: Callable[[list[str]], Sequence[Doc | None]] | None = None
    # More ids that the change covers, which others have written since it was planned.
    late_ids: Callable[[], Iterable[str]] = lambda: ()
    late_collections: Sequence[str] = ()
    refuses_dangling: bool = False
    finish: Callable[[Draft], None] = lambda draft: None
    # The fields above use this matching's collection names. `renames` maps those to the collections' final names.
    matching: Matching | None = None
    renames: dict[str, str] = field(default_factory=dict)
    their_names: dict[str, str] = field(default_factory=dict)
    joined: Collection[str] = ()  # the collections that take on the other side's identity
    conflicts: list[Doc] = field(default_factory=list)  # found while building the change set
    # Given ids, their live documents and their targets, gives the credit for each.
    credit: Callable[[list[str], list[Doc | None], list[Doc | None]], list[list[Doc] | None]] | None = None
    entry_credits: dict[str, list[Doc]] = field(default_factory=dict)
    facts: Callable[[], Doc] = dict  # for the commit's `meta`; called once planning is complete
    is_overtaken: Callable[[], bool] = bool  # called under the lock: whether the change must be planned again
    # Documents move unchanged to a new collection. Each target depends on another document, so no target can be
    # recomputed on its own.
    is_move: bool = False


def revision_of(document: Doc | None) -> str:
    return str(document["_rev"]) if document else ""


def _mark(revision: str, credit: list[Doc] | None) -> str:
    return f"{revision}\n{encode(credit).decode()}" if credit else revision


def read_mark(mark: str) -> tuple[str, list[Doc] | None]:
    """Split a staged row's mark into the revision that the row was planned from, and its credit."""
    revision, _, credit = mark.partition("\n")
    return revision, decode(credit) if credit else None


class Plan:
    """What a change set would do to the live tree.

    A conflict may be settled by dropping a collection that is in use, or by recreating it with another type. The plan
    then lists the collection in `overruled`, and the caller must plan again with that list as input.
    """

    def __init__(
        self, repository: Repository, changes: ChangeSet, live: Tree, previews: bool, overruled: dict[str, Doc | None]
    ) -> None:
        self._repository = repository
        self._given = overruled
        self.overruled = dict(overruled)
        self.retyping = {name: definition for name, definition in overruled.items() if definition}
        self._previews = previews
        self._changes = changes
        self._live = live
        self.catalog = Catalog.of(live.entries())
        for name in self.retyping:
            del self.catalog.collections[name]
        self.stage = Stage()  # holds the target documents
        self.touched: set[str] = set()
        self.conflicts = changes.conflicts.copy()
        self.unlisted_conflicts = 0
        self.creating: dict[str, Doc] = dict(self.retyping)
        self.dropping: list[str] = []
        self.altering: dict[str, tuple[Doc, Doc]] = {}  # each definition as it is, and as it is to become
        self.graphs: dict[str, Doc | None] = {}
        self.preview: list[Edit] = []
        self.count = 0
        self._deleted: dict[str, int] = {}
        self._written: set[str] = set()
        self._edges = DanglingEdges(repository, self.stage)
        self._computing = Recomputing(repository, self._rules_if_any)
        self._plan_alterations()
        fill(self.stage, changes.ids, self._resolved, repository.store.sizes)
        self.dangling = [] if self.conflicts else self._edges.first(_MOST_LISTED)
        self._plan_catalog()
        self.renames = self._plan_names()
        for name in sorted({*self._written, *self.altering}) if not self.conflicts else ():
            # A real run checks an existing unique index as it writes, which is cheaper than this full scan.
            is_new = name in self.altering and gained_unique(name, *self.altering[name], repository.policy)
            if previews or is_new or self.renames:
                there = live if name in self.catalog.collections else None
                self.conflicts += unique_conflicts(repository, there, self.stage, name, self.rules(name))

    def collections(self) -> set[str]:
        """The collections that will exist, under their names before any rename."""
        return {*self.catalog.collections, *self.creating}.difference(self.dropping)

    def _plan_names(self) -> dict[str, str]:
        """The renames to make. If two collections want the same name, the one that already has it here keeps it."""
        changes, collections = self._changes, self.collections()
        renames = {name: new for name, new in changes.renames.items() if name in collections}
        while blocked := [name for name, new in renames.items() if new in collections - renames.keys()]:
            name, new = blocked[0], renames[blocked[0]]
            clash = Mismatch("/name", "a free name", f"another collection called {new}", wanted=new)
            if not changes.settling.takes_theirs(entry := catalog.collection_entry(name), clash, self.conflicts):
                if changes.settling.is_settled(entry, clash) and name not in self.catalog.collections:
                    self.overruled[name] = None
            elif changes.their_names.get(new, new) != new:
                renames[new] = changes.their_names[new]
                continue
            else:  # there is no other name to give our collection
                self.conflicts.append(clash.about(entry))
            del renames[name]
        return renames

    def _plan_catalog(self) -> None:
        entries = sorted(self._changes.entries.items())
        for entry, (expected, target) in entries:
            if entry.startswith(catalog.GRAPHS):
                self._plan_graph(entry, expected, target)
        collections, settling = self.catalog.collections | self.creating, self._changes.settling
        self.graphs = sound_changes(
            self.catalog.graphs, self.graphs, collections, self._given, settling, self.conflicts
        )
        for name in without(self.catalog.graphs, self.retyping):  # the graph loses a member until it is recreated
            self.graphs.setdefault(name, self.catalog.graphs[name])
        for entry, (expected, target) in entries:
            if entry.startswith(catalog.COLLECTIONS) and names.key_of(entry) not in self.retyping:
                self._plan_collection(entry, expected, target)

    def _plan_alterations(self) -> None:
        for entry, (expected, target) in self._changes.entries.items():
            name = names.key_of(entry)
            if not (entry.startswith(catalog.COLLECTIONS) and target and name in self.catalog.collections):
                continue
            if (found := self.rules(name))["type"] != target["type"]:
                self._settle_type(name, target)
                continue
            merged = merged_definition(entry, expected or {}, found, target, self._changes.settling, self.conflicts)
            if not same(merged, found):
                self.altering[name] = found, merged

    def _settle_type(self, name: str, wanted: Doc) -> None:
        entry, found = catalog.collection_entry(name), self.catalog.collections[name]["type"]
        base = self._changes.entries.get(entry, (wanted, None))[0]
        expected = UNKNOWN if base is UNKNOWN else base["type"] if base else ABSENT
        clash = Mismatch("/type", expected, found, wanted=wanted["type"])
        if self._changes.settling.takes_theirs(entry, clash, self.conflicts):
            self.overruled[name] = catalog.taking_any_key(wanted)

    def _has_another_type(self, name: str) -> bool:
        ours, theirs = self.catalog.collections.get(name), self._changes.collections.get(name)
        return bool(ours and theirs and ours["type"] != theirs["type"])

    def _targets(self, ids: list[str], documents: list[Doc | None]) -> list[Doc | None]:
        """Documents are merged one by one only if their collection exists on both sides with the same type."""
        collections = set(map(names.collection_of, ids))
        apart = {name for name in collections if name in self._given or self._has_another_type(name)}
        if not apart or self._changes.theirs is None:
            return self.resolve(ids, documents, self.conflicts)
        targets = dict(zip(ids, documents, strict=True))
        if usual := [node for node in ids if names.collection_of(node) not in apart]:
            resolved = self.resolve(usual, [targets[node] for node in usual], self.conflicts)
            targets.update(zip(usual, resolved, strict=True))
        others = [node for node in ids if names.collection_of(node) in apart]
        for node, theirs in zip(others, self._changes.theirs(others), strict=True):
            if (name := names.collection_of(node)) in self._given:
                targets[node] = theirs if self._given[name] else None
            elif theirs is not None:
                self._settle_type(name, self._changes.collections[name])
        return list(targets.values())

    def _rules_if_any(self, collection: str) -> Doc:
        """Like `rules`, but opens its own tree: it is also called under the lock, after the live tree is closed."""
        if collection in self.altering:
            return self.altering[collection][1]
        with closing(self._repository.store.tree()) as tree:
            found = self.retyping.get(collection) or tree.definition(collection)
        return found or self._changes.collections.get(collection, {})

    def rules(self, collection: str) -> Doc:
        """The definition that a collection will have."""
        if collection in self.altering:
            return self.altering[collection][1]
        return self.retyping.get(collection) or self._live.definition(collection) or self._need(collection)

    def resolve(self, ids: list[str], documents: list[Doc | None], conflicts: list[Doc]) -> list[Doc | None]:
        """Run the change set's resolver, then recompute the computed values of each newly built document."""
        changes, computing, found = self._changes, self._computing, list[Doc]()
        targets = dict(zip(ids, changes.resolve(ids, documents, found), strict=True))
        is_exact = changes.is_move or changes.kind == "rewind"
        live = {
            node: old
            for node, old in zip(ids, documents, strict=True)
            if not is_exact and targets[node] is not None and computing.applies_to(names.collection_of(node))
        }
        settled = [conflict for conflict in found if conflict["node"] in live and computing.settles(conflict)]
        conflicts += [conflict for conflict in found if conflict not in settled] if settled else found
        if changes.theirs is None:
            targets |= {node: computing.patched(node, old, targets[node] or {}) for node, old in live.items() if old}
        elif live:
            for (node, old), theirs in zip(live.items(), changes.theirs(list(live)), strict=True):
                rules = None if changes.kind == "revert" else changes.collections.get(names.collection_of(node))
                targets[node] = computing.merged(node, old, theirs, targets[node] or {}, rules)
        return list(targets.values())

    def _resolved(self, ids: list[str]) -> list[Row]:
        documents, rows = readable(self._live.get(ids)), []
        targets = [None if new is None else content(new) for new in self._targets(ids, documents)]
        credits = self._changes.credit(ids, documents, targets) if self._changes.credit else [None] * len(ids)
        for node, old, target, credit in zip(ids, documents, targets, credits, strict=True):
            revision = "" if names.collection_of(node) in self.retyping else revision_of(old)
            rows.append(row_of(node, target, _mark(revision, credit)))
            if not same_content(old, target):
                self._add(node, old and content(old), target)
                if not self.conflicts:  # a conflict may be a document that has only one of `_from` and `_to`
                    self._edges.note(node, old, target)
        self.touched.update(map(names.collection_of, ids))
        self.unlisted_conflicts += len(self.conflicts[_MOST_CONFLICTS:])
        del self.conflicts[_MOST_CONFLICTS:]
        return rows

    def _add(self, node: str, old: Doc | None, new: Doc | None) -> None:
        collection = names.collection_of(node)
        self.count += 1
        if new is None:
            self._deleted[collection] = self._deleted.get(collection, 0) + 1
        else:
            self._written.add(collection)
            if (self._need(collection)["type"] == catalog.EDGE) != ("_from" in new or "_to" in new):
                self.conflicts.append(
                    Mismatch("/_from", "ends on an edge, and only there", new.get("_from")).about(node)
                )
            elif "_from" in new or "_to" in new:
                check_ends(new)
            if not self._changes.is_move:
                self.conflicts += schema_conflict(self.rules(collection), node, old, new)
        if self._previews and len(self.preview) < _MOST_LISTED:
            self.preview.append(describe_edit(node, old, new, known=False))

    def _need(self, collection: str) -> Doc:
        if collection in self.catalog.collections:
            return self.catalog.collections[collection]
        if collection not in self._changes.collections:
            raise names.no_such_collection(collection)
        return self.creating.setdefault(collection, self._changes.collections[collection])

    def _plan_graph(self, entry: str, expected: Doc | None, target: Doc | None) -> None:
        name = names.key_of(entry)
        found = self.catalog.graphs.get(name)
        merged = self._changes.settling.merged(entry, expected, found, target, self.conflicts)
        if not same(merged, found):
            self.graphs[name] = merged and catalog.graph_in(catalog.graph_record(name, merged))
            for member in catalog.member_collections([merged] if merged else []):
                if member in self._changes.collections:
                    self._need(member)

    def _plan_collection(self, entry: str, expected: Doc | None, target: Doc | None) -> None:
        name = names.key_of(entry)
        if name not in self.catalog.collections:
            if target is None or name in self.creating or name in self._given:
                return
            clash = Mismatch("", expected, ABSENT, wanted=target)
            if expected is None or self._changes.settling.takes_theirs(entry, clash, self.conflicts):
                self.creating[name] = target
        elif target is None:
            deleted = self._deleted.get(name, 0)
            graphs = [graph for graph in (self.catalog.graphs | self.graphs).values() if graph]
            in_use = name in self._written or name in catalog.member_collections(graphs)
            is_empty = not in_use and len(self._live.keys(name, deleted + 1)) <= deleted
            if name in self._given or (is_empty and expected is not UNKNOWN and not self._was_altered(name, expected)):
                self.dropping.append(name)
                return
            found = "documents, rules or a graph in it"
            clash = Mismatch("", UNKNOWN if expected is UNKNOWN else "an unused collection", found, wanted=ABSENT)
            if self._changes.settling.takes_theirs(entry, clash, self.conflicts):
                self.overruled[name] = None

    def _was_altered(self, name: str, expected: Doc | None) -> bool:
        """Whether the collection has an index or a rule that `expected` lacks, which a drop would lose."""
        gained = catalog.changeable_parts(self.rules(name)).keys() - catalog.changeable_parts(expected or {}).keys()
        return bool(gained)

    def definitions(self) -> list[DefinitionChange]:
        entries = {catalog.collection_entry(name): self.creating.get(name) for name in [*self.creating, *self.dropping]}
        entries |= {catalog.collection_entry(name): new for name, (_, new) in self.altering.items()}
        entries |= {catalog.graph_entry(name): graph for name, graph in self.graphs.items()}
        return [describe_definition(entry, definition) for entry, definition in entries.items()]
