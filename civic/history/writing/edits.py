"""Edits made directly in the database: listing them, and committing them."""

from collections.abc import Iterator
from contextlib import closing
from functools import cache
from itertools import chain
from typing import cast

from civic.history.core.draft import Draft, differs
from civic.history.core.live import LiveView
from civic.history.core.recorder import EXTERNAL, Recording
from civic.history.core.repository import Repository
from civic.history.core.rules import duplicates, held_values, not_unique, unique_indexes
from civic.history.core.series import Series, StagedWork
from civic.history.core.stage import Batch, Stage, row_of
from civic.history.core.views import LARGEST_BATCH
from civic.history.reading.log import describe_definition
from civic.model import names
from civic.model.changes import deltas
from civic.model.changes.differ import difference
from civic.model.definitions import catalog
from civic.model.definitions.catalog import Catalog
from civic.model.definitions.entries import Index, starting
from civic.model.definitions.schemas import Schema
from civic.model.errors import CivicError
from civic.model.records import Head, Signature
from civic.model.values import Doc, batches, content, identified, same
from civic.results import Adopted, Edit, Rows, UnreadableRow

_MOST_PROBLEMS = 1000


class Violations:
    """The schema and unique-index violations that direct edits have caused in one collection."""

    def __init__(self, repository: Repository, collection: str, definition: Doc) -> None:
        self._schema = Schema(definition["schema"]) if "schema" in definition else None
        self._clashes: dict[str, CivicError] = {}
        for index in unique_indexes(collection, definition, repository.policy):
            with closing(LiveView(repository)) as view:
                for error in self._in(view, index):
                    node, other = error.details["node"], error.details["other"]
                    self._clashes |= {other: not_unique(index, other, node), node: error}

    @staticmethod
    def _in(view: LiveView, index: Index) -> list[CivicError]:
        if (lookup := view.lookup(index)) is None:
            return list(duplicates(index, view.scan(index.collection)))
        suspects: set[str] = set()
        for ids in batches(view.repository.store.edited(index.collection), LARGEST_BATCH):
            keys = (index.key(values) for edit in view.fetch(ids) for values in held_values(index, edit).values())
            suspects.update(lookup.ids(map(starting, keys), 2**31) or ())
        return list(duplicates(index, view.fetch(sorted(suspects))))

    def of(self, document_id: str, committed: Doc | None, live: Doc) -> CivicError | None:
        violation = self._schema and self._schema.violation(document_id, committed, live)
        return violation or self._clashes.get(document_id)


class WorkingTree:
    """The live side of a path, as it stands when this object is created."""

    def __init__(self, repository: Repository, path: str) -> None:
        self._repository = repository
        repository.store.edits.refresh()
        self.state = repository.store.state()
        self.committed = repository.catalog(self.state.head, self.state)
        with closing(repository.store.tree()) as tree:
            entries = tree.entries()
            self.scope = repository.scope(path, self.state, entries)
            self.live = Catalog.of(entries)
            for name in self.scope.collections:
                if name in self.live.collections and (definition := tree.definition(name)):
                    self.live.collections[name] = definition

    def edited_ids(self) -> Iterator[str]:
        """A superset of the ids in the path that were edited directly."""
        if self.scope.ids is not None:
            return iter(self.scope.ids)
        return filter(self.scope.test, chain.from_iterable(map(self._repository.store.edited, self.scope.collections)))

    def edited_entries(self) -> list[str]:
        """Changed definitions. A path that selects single documents leaves them alone."""
        collections = self.scope.collections if self.scope.test is None else []
        entries = [*map(catalog.collection_entry, collections), *map(catalog.graph_entry, sorted(self.scope.graphs))]
        live, committed = self.live.entries(), self.committed.entries()
        return [entry for entry in entries if not same(live.get(entry), committed.get(entry))]

    def strays(self) -> list[CivicError]:
        return self._repository.store.edits.strays() if self.scope.everything else []


def _problem(error: CivicError) -> UnreadableRow:
    return {"node": error.details["node"], "error": error.message}


def _unreadable(error: CivicError) -> Edit:
    return {"node": error.details["node"], "error": error.message, "event": "unreadable", "command": []}


def status(repository: Repository, path: str) -> Rows[Edit]:
    tree = WorkingTree(repository, path)

    def items() -> Iterator[Edit]:
        live, committed = tree.live.entries(), tree.committed.entries()
        for entry in tree.edited_entries():
            item = describe_edit(entry, committed.get(entry), live.get(entry), known=False)
            yield cast(Edit, {**item, **describe_definition(entry, live.get(entry))})
        violations = cache(lambda name: Violations(repository, name, tree.live.collections.get(name, {})))
        for ids in batches(tree.edited_ids(), LARGEST_BATCH):
            for document_id, (found, head) in zip(ids, repository.store.compare(ids), strict=True):
                if isinstance(found, CivicError):
                    yield _unreadable(found)
                elif differs(found, head):
                    old = head.content if head else None
                    edit = describe_edit(document_id, old, found and content(found), head is not None)
                    if found and not repository.store.server.enforces_rules:
                        error = violations(names.collection_of(document_id)).of(document_id, old, found)
                        edit.update({"error": error.message} if error else {})
                    yield edit
        yield from map(_unreadable, tree.strays())

    return Rows(tree.state.head, items())


def describe_edit(node: str, old: Doc | None, new: Doc | None, known: bool) -> Edit:
    """`known` says that the document has a history, so that its return is a restore."""
    edit: Edit = {"node": node, "event": "updated", "command": deltas.as_patch(difference(old, new), node)}
    if new is None:
        edit["event"] = "deleted"
    elif old is None:
        edit["event"] = "restored" if known else "created"
    return edit


def _violation(draft: Draft, live: Doc) -> CivicError | None:
    if (rules := draft.rules_of(names.collection_of(node := live["_id"]))) is None:
        return None
    head = draft.transaction.heads([node])[1].get(node)
    try:
        if differs(live, head):
            rules.checked(
                "replace", identified(node, head.rev, head.content) if head and head.content is not None else None, live
            )
    except CivicError as error:
        return error
    return None


class _Adoption(Recording):
    """Records direct edits in the write's own commit, under its signature, not in a separate commit."""

    def record_edits(self, edited: dict[str, Doc | None], heads: dict[str, Head]) -> None:
        self._own_commit().record(edited, heads, edited)


def commit_edits(
    repository: Repository, path: str, signature: Signature, existing: bool = True, deleted: bool = True
) -> Adopted:
    """Record the direct edits under a path as they stand when the lock is taken."""
    tree = WorkingTree(repository, path)
    stage = Stage()
    stage.add(map(row_of, tree.edited_ids()))

    def adopt(draft: Draft, record_id: str, live: Doc | None) -> None:
        if deleted if live is None else existing:
            draft.notice(record_id, live)

    def write(draft: Draft, batch: Batch) -> list[UnreadableRow]:
        unreadable = []
        for document_id, found in zip(ids := batch.ids(), draft.transaction.get(ids), strict=True):
            if isinstance(found, CivicError):
                unreadable.append(_problem(found))
            elif found and (violation := _violation(draft, found)):
                unreadable.append(_problem(violation))
            else:
                adopt(draft, document_id, found)
        return unreadable

    def finish(draft: Draft) -> None:
        # Definitions go last, so that no part has documents in a collection that it has dropped.
        for entry, live in zip(entries := tree.edited_entries(), draft.current_records(entries), strict=True):
            adopt(draft, entry, live)

    series = Series(repository, signature, EXTERNAL, _Adoption)
    problems = list(map(_problem, tree.strays()))
    problems += chain.from_iterable(series.run(StagedWork(stage, write, finish=finish)))
    report: Adopted = {
        "updated": series.counts["updated"],
        "restored": series.counts["restored"],
        "created": series.counts["created"],
        "deleted": series.counts["deleted"],
        "commit": series.last,
    }
    if series.commits > 1:
        report["commits"] = series.commits
    if problems:
        report["problems"] = problems[:_MOST_PROBLEMS]
        report["skipped"] = len(problems)
    return report


def has_edits(repository: Repository) -> bool:
    """Whether there may be something to commit, found without taking the write lock."""
    return any("error" not in item for item in status(repository, "/"))
