"""Bringing back deleted documents, each into its collection under the collection's current name."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
from typing import NamedTuple

from msgspec.structs import replace

from civic.history.core.draft import Draft
from civic.history.core.repository import Repository, between
from civic.history.core.series import NOTHING_WRITTEN, Series, StagedWork
from civic.history.core.stage import Batch, Row, Stage, fill, row_of
from civic.history.core.views import LARGEST_BATCH
from civic.history.reading.earlier_ids import last_events
from civic.history.reading.purges import purges
from civic.history.versioning import changeset
from civic.history.versioning.constraints import schema_conflict, unique_conflicts
from civic.model import names
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.paths import Scope
from civic.model.records import Signature, State
from civic.model.values import Doc, batches, content, identified
from civic.model.writes import Outcome
from civic.storage.spool import Spool


class _Deletion(NamedTuple):
    node: str  # the id that the document had
    commit: int
    rev: str
    last_seen: int  # a commit at which it existed


def _selected(repository: Repository, state: State, scope: Scope) -> Iterator[str]:
    """The ids that the documents under a path would have now."""
    identities = repository.identities()
    for own in scope.collections:
        name = identities.last_name(own, state.head)
        earlier = {period.name for period in identities.periods(name, state.head)}
        known = repository.known_ids(Scope(sorted(earlier), scope.ids), state.head)
        yield from (names.moved_to(name, node) for node in known if scope.contains(names.moved_to(own, node)))


def _deleted(repository: Repository, state: State, ids: Iterable[str]) -> dict[str, _Deletion]:
    """The ids whose document was deleted and is still absent, under the collection's current or an earlier name."""
    found: dict[str, _Deletion] = {}
    for some in batches(Spool(ids), LARGEST_BATCH):
        for node, (event, period) in last_events(repository, some, state.head).items():
            if event.kind == "deleted":
                found[node] = _Deletion(event.id, event.commit, event.rev, event.commit - 1)
            elif (rename := period.ended_by) and rename.kind != "rename":  # deleted during the move
                found[node] = _Deletion(event.id, rename.last, event.rev, rename.first - 1)
    return found


def _edges_deleted_with(repository: Repository, state: State, deletions: set[tuple[str, int]]) -> dict[str, _Deletion]:
    identities, edges = repository.identities(), {}
    for number in {commit for _, commit in deletions}:
        for event in repository.events(replace(between(number - 1, number), kind="deleted")):
            if any((end, number) in deletions for end in event.old_ends or ()):
                name = identities.later_name(names.collection_of(event.id), number - 1, state.head)
                edges[names.moved_to(name, event.id)] = number
    return {edge: each for edge, each in _deleted(repository, state, edges).items() if each.commit == edges[edge]}


def _earlier_deletions(repository: Repository, state: State, ids: list[str]) -> Iterator[tuple[str, int]]:
    identities = repository.identities()
    every = {names.moved_to(each.name, node) for node in ids for each in identities.periods(names.collection_of(node))}
    events = repository.events(replace(between(0, state.head, ids=sorted(every)), kind="deleted")) if every else ()
    return ((event.id, event.commit) for event in events)


def restore(
    repository: Repository, path: str, with_edges: bool, signature: Signature, dry_run: bool
) -> tuple[list[Outcome], Series]:
    """Restore documents with their last content and, on request, the edges that were deleted in the same commits."""
    state = repository.store.state()
    scope = repository.scope(path, state)
    deleted = _deleted(repository, state, _selected(repository, state, scope))
    if with_edges:
        deletions = {(each.node, each.commit) for each in deleted.values()}
        # Also restore the edges of individually named documents that were restored earlier without them.
        named = [node for node in _selected(repository, state, scope) if node not in deleted] if scope.ids else []
        deletions.update(dict(_earlier_deletions(repository, state, named)).items())
        deleted |= _edges_deleted_with(repository, state, deletions)
    definitions = repository.last_definitions(state)
    needed = {name: definitions[name] for name in map(names.collection_of, deleted)}

    def last_contents(ids: list[str]) -> list[Row]:
        contents = repository.rebuild([deleted[node].node for node in ids], [deleted[node].last_seen for node in ids])
        for node, document in zip(ids, contents, strict=True):
            definition = needed[name := names.collection_of(node)]
            if document and ("_from" in document) != (definition["type"] == catalog.EDGE):
                raise _retyped(name, definition)
        return [row_of(node, content(document)) for node, document in zip(ids, contents, strict=True) if document]

    def begin(draft: Draft) -> None:
        draft.treatment = "restored"
        renames = [] if series.commits else repository.identities().renames
        if any(each.last > state.head and needed.keys() & {each.old, each.new} for each in renames):
            raise CivicError(Fault.HEAD_MOVED, f"a collection was renamed meanwhile: {NOTHING_WRITTEN}; try again")
        for name, definition in needed.items():
            if (found := draft.ensure_collection(name, definition))["type"] != definition["type"]:
                raise _retyped(name, found)

    def write(draft: Draft, batch: Batch) -> list[Outcome]:
        draft.recording.restored.update(ids := batch.ids())
        last, heads = draft.transaction.heads(ids)
        erased = {node for _, own in purges(repository, state.head, last.number) for node in own}
        # Skip documents restored or purged meanwhile, and keys that a direct edit has filled again.
        return draft.put(
            (node, None, target)
            for node, live, target in zip(ids, draft.current(ids), batch.targets(), strict=True)
            if live is None
            and not (node in heads and heads[node].commit > state.head)
            and deleted[node].node not in erased
        )

    stage, series = Stage(), Series(repository, signature, "restore")
    fill(stage, deleted, last_contents)
    if dry_run:
        signature.check_head(state.head)
        return _restorable(repository, stage, deleted, needed), series
    outcomes = chain.from_iterable(series.run(StagedWork(stage, write, creating=needed, begin=begin)))
    return sorted(outcomes, key=lambda outcome: outcome.id, reverse=True), series


def _restorable(
    repository: Repository, stage: Stage, deleted: dict[str, _Deletion], needed: dict[str, Doc]
) -> list[Outcome]:
    """The outcomes of a dry run. Each has the revision that its document had when it was deleted."""
    outcomes, absent = [], Stage()
    with closing(repository.store.tree()) as tree:
        for batch in stage.batches(repository.store.sizes):
            found = zip(batch.rows, tree.get(batch.ids()), batch.targets(), strict=True)
            for row, target in ((row, target) for row, live, target in found if live is None):
                absent.put([row])
                outcomes.append(Outcome(row[0], rev := deleted[row[0]].rev, None, identified(row[0], rev, target)))
        rules = {name: tree.definition(name) or definition for name, definition in needed.items()}
        conflicts = [
            c
            for each in outcomes
            for c in schema_conflict(rules[names.collection_of(each.id)], each.id, None, each.new or {})
        ]
        for name, definition in rules.items():
            conflicts += unique_conflicts(repository, tree if tree.definition(name) else None, absent, name, definition)
    changeset.refuse(conflicts)
    return sorted(outcomes, key=lambda outcome: outcome.id, reverse=True)


def _retyped(name: str, definition: Doc) -> CivicError:
    holds = "edges" if definition["type"] == catalog.EDGE else "documents"
    return CivicError(Fault.COLLECTION_TYPE, f"{quote(name)} holds {holds} now, and did not then: nothing was written")
