"""Running change sets: changes that are planned against the live documents, may conflict, and allow a dry run."""

import random
import time
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from functools import partial
from itertools import chain

from msgspec.structs import replace

from civic.history.core.draft import Draft
from civic.history.core.identities import STATED
from civic.history.core.repository import Repository
from civic.history.core.series import NOTHING_WRITTEN, Series, StagedWork
from civic.history.core.stage import Batch
from civic.history.versioning.commit_notes import seal_with_notes
from civic.history.versioning.graph_checks import without
from civic.history.versioning.moving import Move, written_meanwhile
from civic.history.versioning.planning import ChangeSet, Plan, read_mark, revision_of
from civic.history.writing.altering import altered, check_late_writes, gained_unique
from civic.history.writing.definitions import drop_empty
from civic.history.writing.emptying import empty
from civic.model.changes.patching import ABSENT, Mismatch
from civic.model.definitions import catalog
from civic.model.definitions.catalog import Catalog
from civic.model.errors import CivicError, Fault
from civic.model.records import Signature
from civic.model.values import Doc, batches, same
from civic.results import Changed
from civic.storage.port import Tree
from civic.storage.spool import Spool

_LATE_AT_ONCE, _ATTEMPTS, _PAUSE_SECONDS = 200, 100, 0.1


def refuse(conflicts: list[Doc], kind: str = "", unlisted: int = 0) -> None:
    if conflicts:
        first = conflicts[0]
        otherwise = ", or prefer ours or theirs" if kind == "merge" else ""
        raise CivicError(
            Fault.CONFLICTS,
            f"{len(conflicts) + unlisted} conflict(s), the first in {first['node']} at "
            f"{first['path'] or 'the whole document'}: {NOTHING_WRITTEN}; settle them and try again{otherwise}",
            conflicts=conflicts,
        )


class _Overtaken(CivicError):
    def __init__(self, kind: str) -> None:
        message = f"other merges or renames kept overtaking this {kind}: {NOTHING_WRITTEN}; try again"
        super().__init__(Fault.HEAD_MOVED, message)


def run(
    repository: Repository, work_out: Callable[[], ChangeSet], signature: Signature, dry_run: bool = False
) -> Changed:
    """Run a change set, one at a time per process. Plan it again if another process commits a competing change."""
    with nullcontext() if dry_run else repository.reworking:
        for attempt in range(1, _ATTEMPTS):
            try:
                return _attempt(repository, work_out(), signature, dry_run)
            except _Overtaken:
                time.sleep(random.uniform(0, _PAUSE_SECONDS / attempt))  # the longest waiter retries soonest
        return _attempt(repository, work_out(), signature, dry_run)


def _planned(repository: Repository, changes: ChangeSet, tree: Tree, previews: bool) -> Plan:
    plan = Plan(repository, changes, tree, previews, {})
    overruled: dict[str, Doc | None] = {}
    while plan.overruled != overruled:
        overruled = plan.overruled
        ours = (f"{name}/{key}" for name in overruled if tree.definition(name) for key in tree.all_keys(name))
        whole = replace(changes, ids=Spool(chain((row[0] for row in plan.stage.rows()), ours)))
        plan = Plan(repository, whole, tree, previews, overruled)
    return plan


def _identities_to_state(changes: ChangeSet, plan: Plan) -> dict[str, list[str]]:
    if (matching := changes.matching) is None:
        return {}
    collections = plan.collections()
    joined = matching.identities(changes.joined).items()
    final = {plan.renames.get(name, name): tokens for name, tokens in joined if tokens and name in collections}
    return {name: list(tokens) for name, tokens in final.items() if tokens != matching.ours.get(name)}


def _attempt(repository: Repository, changes: ChangeSet, signature: Signature, dry_run: bool) -> Changed:
    """Plan and check the whole change before taking the lock."""
    with closing(repository.store.tree()) as tree:
        head = tree.state().head
        plan = _planned(repository, changes, tree, dry_run)
        signature.check_head(head)
        if changes.matching and changes.matching.is_outdated():
            raise _Overtaken(changes.kind)
        refuse(plan.conflicts, changes.kind, plan.unlisted_conflicts)
        changes.settling.check_all_used()
        signature = signature.with_meta(**changes.facts())
        if changes.matching:
            meta = {name: value for name, value in (signature.meta or {}).items() if name != STATED}
            stated = _identities_to_state(changes, plan)
            signature = replace(signature, meta=meta | {STATED: stated} if stated else meta)
        counting = [(old, new) for old, new in plan.renames.items() if catalog.counts_keys(tree.definition(old) or {})]
        if plan.renames:
            changes = Move(repository, changes, plan, tree, head).changes()
            plan = _planned(repository, changes, tree, dry_run)
            refuse(plan.conflicts, changes.kind, plan.unlisted_conflicts)
    if changes.refuses_dangling:
        refuse([Mismatch("", "both of its ends", ABSENT).about(edge) for edge in plan.dangling])
    if dry_run:
        trial: Changed = {"commit": None, "changes": plan.count, "dryRun": True}
        return _with_dangling({**trial, "preview": plan.preview, "catalog": plan.definitions()}, plan)
    store = repository.store
    counters = {new: store.last_key(old) for old, new in counting}
    report = _store(repository, changes, plan, signature, head)
    for name, last in counters.items():  # carry key counters over, or deleted documents' keys would be reused
        if last:
            store.set_last_key(name, max(last, store.last_key(name)))
    return report


def _store(repository: Repository, changes: ChangeSet, plan: Plan, signature: Signature, head: int) -> Changed:
    def check(draft: Draft) -> None:
        if not series.commits and (changes.is_overtaken() or (changes.matching and changes.matching.is_outdated())):
            raise _Overtaken(changes.kind)

    def begin(draft: Draft) -> None:
        check(draft)
        draft.treatment = "settled" if changes.is_move else "restored"
        draft.recording.credits |= changes.entry_credits
        for name, definition in plan.creating.items():
            draft.ensure_collection(name, definition)
        for name, (old, new) in plan.altering.items() if series.commits == earlier_parts else ():
            entry, live = catalog.collection_entry(name), draft.transaction.definition(name)
            if not same(live, loosened[name][1] if store.server.enforces_rules else old):
                refuse([Mismatch("", old, live).about(entry)])
            draft.define(entry, old, new)

    def resolved_afresh(ids: list[str], documents: list[Doc | None]) -> Sequence[Doc | None]:
        if changes.is_move:
            raise written_meanwhile(changes.kind)
        conflicts: list[Doc] = []
        targets = plan.resolve(ids, documents, conflicts)
        refuse(conflicts)
        return targets

    def write(draft: Draft, batch: Batch) -> None:
        documents, targets = draft.current(ids := batch.ids()), batch.targets()
        marks = list(map(read_mark, batch.marks()))
        if list(map(revision_of, documents)) != [revision for revision, _ in marks]:  # written since planning
            targets = list(resolved_afresh(ids, documents))
        draft.recording.credits |= {node: credit for node, (_, credit) in zip(ids, marks, strict=True) if credit}
        draft.put(zip(ids, documents, targets, strict=True))
        draft.recording.restored.update(ids)

    def finish(draft: Draft) -> None:
        for ids in batches(plan.stage.lacking(changes.late_ids()), _LATE_AT_ONCE):
            documents = draft.current(ids)
            draft.put(zip(ids, documents, resolved_afresh(ids, documents), strict=True))
            draft.recording.restored.update(ids)
            draft.flush()
        draft.put_postponed()
        for name, (old, new) in plan.altering.items():
            if gained_unique(name, old, new, repository.policy):
                check_late_writes(repository, draft, name, head)
        _finish_catalog(draft, plan)
        draft.recording.credits |= changes.entry_credits
        changes.finish(draft)
        seal_with_notes(draft, changes.commits_anyway())

    series, store = Series(repository, signature, changes.kind), repository.store
    if retyped := sorted(plan.retyping):  # one commit cannot drop a collection and create another of its name
        empty(repository, retyped, series, check, partial(_set_aside, retyped), [catalog.GRAPHS], is_last=False)
    earlier_parts = series.commits
    # A server's rules cannot change within the commit, so old rules are removed before it and new ones added after.
    loosened = {name: (old, catalog.in_common(old, new)) for name, (old, new) in plan.altering.items()}
    touched = {*plan.touched, *plan.dropping, *changes.late_collections}.intersection(plan.catalog.collections)
    touched |= {catalog.GRAPHS} if plan.graphs else set()  # only if needed: it takes more rights on a server
    # Moved documents must arrive unchanged, so their collection gets its rules afterwards, even after a failure.
    late = plan.creating if changes.is_move and plan.count else {}
    bare = {name: catalog.for_copies(definition) for name, definition in late.items()}
    try:
        with altered(repository, loosened):
            series.run(StagedWork(plan.stage, write, touched, plan.creating | bare, begin, finish))
    finally:
        if series.commits:
            _tighten(repository, {name: (bare[name], late[name]) for name in late}, series)
    _tighten(repository, {name: (loosened[name][1], new) for name, (_, new) in plan.altering.items()}, series)
    return _with_dangling(series.report(), plan)


def _set_aside(collections: list[str], draft: Draft) -> None:
    graphs = Catalog.of(draft.transaction.entries()).graphs
    for name, graph in without(graphs, collections).items():
        draft.define(catalog.graph_entry(name), graphs[name], graph)
    drop_empty(draft, collections)


def _tighten(repository: Repository, definitions: dict[str, tuple[Doc, Doc]], series: Series) -> None:
    for name, (old, new) in definitions.items():
        try:
            repository.store.server.alter(name, old, new)
        except CivicError as error:
            stored = f"commit {series.last} is stored, but the server refused the new rules of {name}"
            raise CivicError((error.number, error.status), f"{stored}: {error.message}", commit=series.last) from None


def _with_dangling(report: Changed, plan: Plan) -> Changed:
    if plan.dangling:
        report["dangling"] = plan.dangling
    return report


def _finish_catalog(draft: Draft, plan: Plan) -> None:
    graphs = Catalog.of(draft.transaction.entries()).graphs if plan.graphs else {}
    for name, definition in plan.graphs.items():
        draft.define(catalog.graph_entry(name), graphs.get(name), definition)
    for name in plan.dropping:
        if draft.transaction.keys(name, 1):
            refuse([Mismatch("", "an empty collection", "new documents").about(catalog.collection_entry(name))])
    drop_empty(draft, plan.dropping)
