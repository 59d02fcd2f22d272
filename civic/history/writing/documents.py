"""Writes that a client spells out: a batch on one collection, or operations across several."""

from collections.abc import Sequence
from itertools import groupby

from civic.history.core.draft import Committed
from civic.history.core.editor import Editor
from civic.history.core.workspace import Workspace
from civic.history.writing import graph_records
from civic.model import names
from civic.model.definitions.catalog import GRAPH_RECORDS
from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.records import Signature
from civic.model.writes import Outcome, Write


def check_collection(name: str) -> str:
    if not names.is_user_collection(name):
        raise names.no_such_collection(name)
    return name


def write(workspace: Workspace, batch: Write, signature: Signature) -> Committed[list[Outcome | CivicError]]:
    """One commit of the items that succeed."""
    workspace.limits.check_changes(len(batch.documents))
    if batch.collection == GRAPH_RECORDS and type(workspace) is Workspace:  # definitions are not transactional
        return graph_records.write(workspace.repository, batch, signature)
    return workspace.edit(lambda editor: editor.apply(batch), signature, "write", [check_collection(batch.collection)])


def write_atomically(workspace: Workspace, writes: Sequence[Write], signature: Signature) -> Committed[list[Outcome]]:
    """One commit of every item, or none. The error of a failed item carries its `index` among all items."""
    workspace.limits.check_changes(sum(len(batch.documents) for batch in writes))
    # Consecutive writes that differ only in their documents are sent to the backend together.
    runs = [
        shape.on([document for batch in run for document in batch.documents])
        for shape, run in groupby(writes, key=lambda batch: batch.on([]))
    ]

    def work(editor: Editor) -> list[Outcome]:
        outcomes: list[Outcome] = []
        for outcome in (outcome for run in runs for outcome in editor.apply(run)):
            if isinstance(outcome, CivicError):
                outcome.details["index"] = len(outcomes)
                if outcome.is_a(Fault.BAD_JSON) and sum(len(batch.documents) for batch in writes) > 1:
                    raise CivicError(Fault.BAD_JSON, f"item {len(outcomes)}: {outcome.message}", **outcome.details)
                raise outcome
            outcomes.append(outcome)
        return outcomes

    return workspace.edit(work, signature, "write", {check_collection(batch.collection) for batch in writes})


def delete_all(workspace: Workspace, collection: str, signature: Signature) -> int:
    """Delete all documents. Unlike a truncate on the live data, this is subject to the limit on changes."""

    def work(editor: Editor) -> int:
        return clear(editor, collection, workspace.limits)

    return workspace.edit(work, signature, "truncate", [check_collection(collection)]).value


def clear(editor: Editor, collection: str, limits: Limits) -> int:
    if editor.transaction.definition(collection) is None:
        raise names.no_such_collection(collection)
    keys = editor.transaction.keys(collection, limits.max_changes + 1)
    limits.check_changes(len(keys))
    return len(editor.apply_all(Write("delete", collection, list(keys))))
