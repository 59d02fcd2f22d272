"""Writes in bulk: making documents equal to given ones, and ArangoDB's import."""

from collections.abc import Sequence
from itertools import groupby, repeat
from operator import itemgetter

from civic.history.core.draft import Draft
from civic.history.core.editor import Editor
from civic.history.core.repository import Repository
from civic.history.core.series import Series, StagedWork
from civic.history.core.stage import Batch, Stage, row_of
from civic.history.core.workspace import Workspace
from civic.history.writing.documents import check_collection, clear
from civic.history.writing.emptying import delete_all, stage_deletions
from civic.model import names
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.options import Filling, OnDuplicate
from civic.model.paths import Scope
from civic.model.records import Signature
from civic.model.values import Doc, Json, content
from civic.model.work.progress import Listener
from civic.model.writes import Write, prepare
from civic.results import DocumentsImported, Stored


def stage_documents(stage: Stage, collection: str, documents: list[Json], remove: list[str], limits: Limits) -> None:
    """Stage documents and removals. For a repeated key the later document wins, and a document beats a removal."""
    names.check_collection_name(collection)
    limits.check_changes(len(documents) + len(remove))
    removals = [row_of(f"{collection}/{names.check_key(key)}") for key in remove]
    prepared: list[Doc] = []
    try:
        for document in documents:
            prepared.append(prepare("create", document, limits))
    except CivicError as error:
        raise CivicError((error.number, error.status), f"item {len(prepared)}: {error.message}") from None
    ids = [f"{collection}/{document['_key']}" if "_key" in document else "" for document in prepared]
    stage.add(removals)
    stage.put(list(map(row_of, ids, map(content, prepared), repeat(collection))))


def put(
    repository: Repository, fillings: Sequence[Filling], stage: Stage, signature: Signature, listener: Listener
) -> Stored:
    """Commit a stage, creating its collections if need be. A row without a key is marked with its collection."""
    creating = {
        names.check_collection_name(filling["collection"]): {
            "type": catalog.EDGE if filling.get("edge") else catalog.DOCUMENT
        }
        for filling in fillings
    }
    synced = names.in_id_order({filling["collection"] for filling in fillings if filling.get("sync")})
    planned_at = repository.store.state().head if synced else 0
    if synced and stage.marks_of_keyless().intersection(synced):
        raise CivicError(Fault.BAD_PARAMETER, "sync needs a _key in every document")
    if synced:
        stage_deletions(repository, stage, synced)
    total = len(stage)
    kept = {f"{filling['collection']}/{key}" for filling in fillings for key in filling.get("keep", ())}

    def write(draft: Draft, batch: Batch) -> None:
        ids, targets = batch.ids(), batch.targets()
        for name, definition in creating.items():
            is_other = draft.ensure_collection(name, definition)["type"] != definition["type"]
            if is_other and any(body and name == (names.collection_of(id_) or mark) for id_, mark, body in batch.rows):
                raise names.other_type(name, definition["type"] == catalog.EDGE)
        changes = zip(ids, draft.current(ids), targets, strict=False)
        draft.put((change for change in changes if change[0] not in kept) if kept else changes, admitted=True)
        keyless = zip(batch.marks()[len(ids) :], targets[len(ids) :], strict=True)
        for name, group in groupby(keyless, itemgetter(0)):
            draft.apply_all(Write("create", name, [document for _, document in group], prepared=True))

    def finish(draft: Draft) -> None:
        for name, definition in creating.items():
            draft.ensure_collection(name, definition)
        if synced:
            written = repository.changed_ids(Scope(synced), planned_at, repository.store.state().head)
            delete_all(draft, stage.lacking(node for node in written if node not in kept))

    series = Series(repository, signature, "import")
    series.run(
        StagedWork(
            stage,
            write,
            creating=creating,
            finish=finish,
            progress=lambda done: listener.progress("Committing", done, total),
        )
    )
    counts = series.counts
    report: Stored = {
        "commit": series.last,
        "created": counts["created"],
        "updated": counts["updated"],
        "deleted": counts["deleted"],
    }
    if series.commits > 1:
        report["commits"] = series.commits
    return report


def import_documents(
    workspace: Workspace,
    collection: str,
    items: list[Json | CivicError],
    signature: Signature,
    *,
    on_duplicate: OnDuplicate,
    overwrite: bool,
    complete: bool,
) -> DocumentsImported:
    """ArangoDB's import. An unreadable item is passed as its error, so that it is reported at its position."""
    workspace.limits.check_changes(len(items))
    documents = [item for item in items if not isinstance(item, CivicError)]
    batch = Write("create", collection, documents, "conflict" if on_duplicate == "error" else on_duplicate)

    def work(editor: Editor) -> DocumentsImported:
        if editor.transaction.definition(collection) is None:
            raise names.no_such_collection(collection)
        if overwrite:
            clear(editor, collection, workspace.limits)
        outcomes = iter(editor.apply(batch))
        report = DocumentsImported(commit=None, created=0, errors=0, updated=0, ignored=0, details=[])
        for position, item in enumerate(items):
            outcome = item if isinstance(item, CivicError) else next(outcomes)
            if isinstance(outcome, CivicError):
                problem = f"at position {position}: {outcome.message}"
                if complete:
                    raise CivicError((outcome.number, outcome.status), problem)
                report["errors"] += 1
                report["details"].append(problem)
            elif outcome.old:
                report["updated"] += 1
            elif outcome.new:
                report["created"] += 1
            else:
                report["ignored"] += 1
        return report

    done = workspace.edit(work, signature, "import", [check_collection(collection)])
    return {**done.value, "commit": done.number}
