"""The writes that make the stored documents of a source equal to what was found."""

from collections.abc import Mapping
from typing import NamedTuple

from civic.files.capture.structure import Structure, source_id
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.values import Doc, admit, same_content
from civic.results import CaptureChange


class Change(NamedTuple):
    report: CaptureChange
    operation: Doc  # as `transact` takes it


def check_same_source(found: Structure, stored: Doc | None, is_named: bool) -> None:
    """Refuse a name that another source has: capturing under it would delete that source's documents."""
    if stored is None:
        return
    taken = f"the name {quote(found.name)} belongs to {stored.get('location')}"
    if stored.get("kind") != found.kind:
        raise CivicError(Fault.DUPLICATE_NAME, f"{taken}, a source of another kind: choose another with --name")
    if stored.get("location") != found.location and not is_named:
        advice = "choose another with --name, or give that one if the source has moved"
        raise CivicError(Fault.DUPLICATE_NAME, f"{taken}: {advice}")


def changes_between(stored: Mapping[str, Doc], found: Structure, limits: Limits) -> list[Change]:
    changes = []
    for node, document in found.documents.items():
        wanted, old = admit(document, limits), stored.get(node)
        if old is None:
            wanted["_key"] = names.key_of(node)
            changes.append(Change({"node": node, "event": "created"}, _operation("create", node, wanted)))
        elif not same_content(old, old | wanted):  # attributes that a user added stay
            changes.append(Change({"node": node, "event": "updated"}, _operation("replace", node, old | wanted)))
    for node in sorted(stored.keys() - found.documents.keys()):
        gone = {"_key": names.key_of(node), "_rev": stored[node]["_rev"]}
        changes.append(Change({"node": node, "event": "deleted"}, _operation("delete", node, gone)))
    if [change.report for change in changes] == [{"node": source_id(found.name), "event": "updated"}]:
        return []  # only the source's location differs, as with a new checkout
    return changes


def _operation(op: str, node: str, document: Doc) -> Doc:
    # With revisions checked, an edit that is made meanwhile fails the capture and is not overwritten.
    return {"op": op, "collection": names.collection_of(node), "document": document, "ignore_revs": False}
