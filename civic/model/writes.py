"""Operations on live documents, and ArangoDB's rules for what each one does."""

from collections.abc import Callable, Iterator, Mapping
from typing import Literal, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from civic.model import names
from civic.model.definitions.catalog import EDGE
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.values import Doc, Json, admit, content, identified

Operation: TypeAlias = Literal["create", "replace", "update", "delete"]
OverwriteMode: TypeAlias = Literal["conflict", "ignore", "replace", "update"]
REVISION_MISMATCH = "conflict, _rev values do not match"


class Write(Struct, frozen=True):
    """One kind of operation on one collection, run on each document in turn."""

    op: Operation
    collection: str
    documents: list[Json]
    overwrite_mode: OverwriteMode = "conflict"
    keep_null: bool = True
    merge_objects: bool = True
    ignore_revs: bool = True
    version_attribute: str | None = None
    given_keys: bool = False  # the keys come from history, so they are accepted even if user keys are not
    prepared: bool = False  # the documents are as `prepare` would make them
    key_range: int = 0  # in a fork, where generated keys begin
    revisions: Mapping[str, str] | None = None  # by id, the revisions to keep, if the backend lets writers choose them
    # Called with `insert`, `update` or `replace` and the old and new documents. Returns the content to store or raises.
    rules: Callable[[str, Doc | None, Doc], Doc] | None = None

    def on(self, documents: list[Json]) -> "Write":
        return replace(self, documents=documents)


class Outcome(Struct, gc=False):
    """What the backend did with one document. `rev` is the revision it has now, or had when it was removed."""

    id: str
    rev: str
    old: Doc | None
    new: Doc | None

    @property
    def stored(self) -> bool:
        return (self.old and self.old["_rev"]) != (self.new and self.new["_rev"])


def addressed(op: Operation, collection: str, item: Json) -> Json:
    """Outside `/_api`, a document may be named by its `_id`, which must then lie in the collection."""
    name = item.get("_id") if isinstance(item, Mapping) and "_key" not in item else item
    if op == "create" or type(name) is not str or "/" not in name:
        return item
    owner, _, key = name.partition("/")
    if owner != collection:
        raise CivicError(Fault.BAD_HANDLE, f"{quote(name)} is not in the collection {quote(collection)}")
    return key if type(item) is str else {**item, "_key": key}


def prepare(op: Operation, item: Json, limits: Limits) -> Doc:
    """An item as backends take it: an admitted object, with a legal `_key` unless one is to be generated."""
    if isinstance(item, CivicError):  # the item was refused before it was parsed
        raise item
    if op == "delete" and type(item) is str:
        item = {"_key": item.rpartition("/")[2]}
    document = admit(item, limits)
    if type(document) is not dict:
        fault = Fault.BAD_HANDLE if op == "delete" else Fault.BAD_DOCUMENT
        raise CivicError(fault, f"invalid document type: expected an object, not {type(document).__name__}")
    if op == "create":
        if "_key" in document:
            names.check_key(document["_key"])
    elif type(document.get("_key")) is not str or not document["_key"]:
        raise CivicError(Fault.BAD_HANDLE, f"illegal document identifier: to {op} a document, give its _key")
    return document


def carry_out(
    write: Write, document_id: str, given: Doc, old: Doc | None, definition: Doc, revisions: Iterator[str]
) -> tuple[Outcome, Doc | None]:
    """The outcome of applying a prepared item to the document `old`, and the content to store, if any."""
    has_own_key = old is None and write.op == "create" and "_key" in given and not write.given_keys
    if has_own_key and not definition.get("keyOptions", {}).get("allowUserKeys", True):
        raise CivicError(Fault.UNEXPECTED_KEY, f"{quote(write.collection)} makes its own keys: omit _key")
    body = _decide(write, given, old, definition["type"] == EDGE)
    if isinstance(body, dict):
        revision = write.revisions[document_id] if write.revisions else next(revisions)
        if write.rules:
            event = "insert" if old is None else write.overwrite_mode if write.op == "create" else write.op
            body = write.rules(event, old, identified(document_id, revision, body))
        return Outcome(document_id, revision, old, identified(document_id, revision, body)), body
    assert old is not None
    if body == "delete":
        return Outcome(document_id, old["_rev"], old, None), None
    shown = None if write.op == "create" and write.overwrite_mode == "ignore" else old
    return Outcome(document_id, old["_rev"], shown, shown), None


def _decide(write: Write, given: Doc, old: Doc | None, is_edge: bool) -> Doc | Literal["keep", "delete"]:
    """The content that results from applying a prepared item to the document `old`, or "keep" or "delete"."""
    op = write.op
    if op == "create":
        if old is not None:
            if write.overwrite_mode == "conflict":
                # Without advice: python-arango's own tests allow this answer no further attribute.
                raise names.Duplicate(old["_key"])
            if write.overwrite_mode == "ignore":
                return "keep"
            op = write.overwrite_mode
    elif old is None:
        raise names.no_such_document(f"{write.collection}/{given['_key']}")
    elif not write.ignore_revs and given.get("_rev", old["_rev"]) != old["_rev"]:
        raise revision_mismatch(old)
    if op == "delete":
        return "delete"
    body = content(given)
    if old is not None:
        if _is_outdated(write.version_attribute, old, body) or (op == "update" and len(given) == 1):
            return "keep"
        if op == "update":
            body = merged(content(old), body, write.keep_null, write.merge_objects)
    if is_edge:
        check_ends(body)
        return {"_from": body["_from"], "_to": body["_to"], **body}
    body.pop("_from", None)
    body.pop("_to", None)
    return body


def revision_mismatch(current: Doc) -> CivicError:
    identity = {name: current[name] for name in ("_id", "_key", "_rev")}
    return CivicError(Fault.REVISION_MISMATCH, REVISION_MISMATCH, **identity)


def check_ends(edge: Doc) -> None:
    for side in ("_from", "_to"):
        if not names.is_id(edge.get(side)):
            found = quote(edge[side]) if side in edge else "missing"
            raise CivicError(Fault.BAD_EDGE, f"invalid edge attribute: {side} is {found}; write it as collection/key")


def _is_outdated(attribute: str | None, old: Doc, given: Doc) -> bool:
    if attribute is None:
        return False
    versions: list[Json] = [old.get(attribute), given.get(attribute)]
    numbers = [int(version) for version in versions if type(version) in (int, float) and version >= 0]
    return len(numbers) == 2 and numbers[1] <= numbers[0]


def merged(old: Doc, patch: Doc, keep_null: bool, merge_objects: bool, top: bool = True) -> Doc:
    """ArangoDB's update. It differs from RFC 7396 in which nulls of new objects it drops."""
    result = old.copy()
    for name, value in patch.items():
        if value is None and not keep_null:
            result.pop(name, None)
        elif type(value) is dict and merge_objects and type(old.get(name)) is dict:
            result[name] = merged(old[name], value, keep_null, merge_objects, top=False)
        elif type(value) is dict and top and not keep_null and name not in old:
            result[name] = {inner: item for inner, item in value.items() if item is not None}
        else:
            result[name] = value
    return result
