"""Applying diffs, from this database or another."""

from civic.history.core.repository import Repository
from civic.history.versioning import changeset
from civic.history.versioning.planning import ChangeSet
from civic.history.writing.documents import check_collection
from civic.model import names
from civic.model.changes.patching import ABSENT, Mismatch, apply_patch, check_patch
from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.options import DiffItem, PatchEvent
from civic.model.records import Signature
from civic.model.values import Doc, Json, admit, content, same
from civic.results import Changed


def apply_diffs(repository: Repository, diffs: list[DiffItem], signature: Signature, dry_run: bool) -> Changed:
    repository.limits.check_changes(len(diffs))
    patches: dict[str, list[tuple[list[Doc], PatchEvent]]] = {}
    for item in diffs:
        check_collection(names.collection_of(names.check_id(item["node"])))
        events = item.get("events", [])
        for index, given in enumerate(item["commands"]):
            check_patch(given)
            # Revisions belong to the database that a diff came from.
            patch = [operation for operation in given if operation["path"] != "/_rev"]
            patch = [{name: admit(value, repository.limits) for name, value in step.items()} for step in patch]
            patches.setdefault(item["node"], []).append((patch, events[index] if index < len(events) else {}))

    def resolve(ids: list[str], live: list[Doc | None], conflicts: list[Doc]) -> list[Doc | None]:
        targets = []
        for node, found in zip(ids, live, strict=True):
            document = found and content(found)
            try:
                for patch, event in patches[node]:
                    document = _patched(node, document, patch, event, repository.limits)
            except Mismatch as mismatch:
                conflicts.append(mismatch.about(node))
                document = found
            targets.append(document)
        return targets

    state = repository.store.state()
    changes = ChangeSet("patch", sorted(patches), resolve, repository.last_definitions(state))
    return changeset.run(repository, lambda: changes, signature, dry_run)


def _patched(node: str, old: Doc | None, patch: list[Doc], event: PatchEvent, limits: Limits) -> Doc | None:
    """A patch sees an absent document as `{}` and a present one with its `_key` and `_id`."""
    identity = {"_key": names.key_of(node), "_id": node}
    on_key = {operation["op"] for operation in patch if operation["path"] == "/_key"}
    if old is None and "add" not in on_key and (event or not patch):
        raise Mismatch("", "the document", ABSENT)
    creates = "add" in on_key
    start = {} if old is None or creates else identity | old
    result: Json = admit(apply_patch(start, patch, limits, event.get("arrays")), limits)
    if type(result) is not dict or any(result.get(name, value) != value for name, value in identity.items()):
        raise CivicError(Fault.BAD_PATCH, f"the patch for {node} must leave an object with the same _key and _id")
    if creates and old is not None and not same(old, content(result)):
        raise Mismatch("", ABSENT, old)
    if "remove" in on_key and "_key" not in result:
        if extra := content(result):
            raise Mismatch("", "no other attributes than those the patch removes", extra)
        return None
    return content(result) if result else None
