"""Data in bulk: ArangoDB's import, and the routes behind `civic import`, `dump` and `load`."""

from typing import Annotated, Any, Literal, NotRequired, TypedDict

from msgspec import Meta

from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.values import Json
from civic.results import Document, Loaded, Uploaded
from civic.web.http.bodies import check_weight, parse_document
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router

route = Router("bulk", "Imports, dumps and loads.")


class Import(TypedDict, total=False):
    collection: str
    type: Annotated[
        Literal["documents", "list", "array", "auto", ""],
        Meta(
            description="`documents`: one a line. `array`: a JSON array. None: a line of names, then lines of values."
        ),
    ]
    from_prefix: str
    to_prefix: str
    overwrite_collection_prefix: bool
    overwrite: Annotated[bool, Meta(description="Delete the documents that are there first, in the same commit.")]
    on_duplicate: Literal["error", "update", "replace", "ignore"]
    complete: Annotated[bool, Meta(description="Store nothing if any document fails.")]
    ignore_missing: Annotated[bool, Meta(description="Let a line have more or fewer values than there are names.")]
    details: bool


class Imported(TypedDict):
    error: bool
    created: int
    errors: int
    empty: int
    updated: int
    ignored: int
    details: NotRequired[list[str]]


class Upload(TypedDict):
    collection: str
    documents: list[Document]
    upload: NotRequired[Annotated[str, Meta(description="What the first piece was answered.")]]


class Piece(TypedDict):
    dump: Annotated[str, Meta(description="The dump's checksum.")]
    records: Annotated[
        list[dict[str, Any]], Meta(description='Lines of the dump. `{"more": true}` ends a piece within a commit.')
    ]


def _items(call: Call) -> tuple[list[Json], int]:
    """The documents of an import, a CivicError in place of each that cannot be read, and the number of empty lines."""
    kind, raw = call.options.get("type"), call.raw.removeprefix(b"\xef\xbb\xbf")
    if kind in ("list", "array") or (kind == "auto" and raw.lstrip().startswith(b"[")):
        if type(call.documents) is not list:
            raise CivicError(Fault.BAD_REQUEST, "expecting a JSON array in the request")
        return call.documents, 0
    lines = raw.splitlines()
    filled = [line for line in lines if line.strip()]
    call.limits.check_changes(len(filled) if kind else len(filled) - 1)  # the first line may name the attributes
    check_weight(raw, call.limits)
    items = [_parsed(line, call.limits) for line in filled]
    if not kind:
        names, *rows = items or [None]
        if type(names) is not list or not names or not all(type(name) is str for name in names):
            raise CivicError(Fault.BAD_REQUEST, "no JSON array of attribute names found in the first line")
        misfit = CivicError(Fault.BAD_REQUEST, f"expected an array of {len(names)} values")
        is_lenient = call.options.get("ignore_missing", False)
        items = [
            dict(zip(names, row, strict=False))
            if type(row) is list and (is_lenient or len(row) == len(names))
            else misfit
            for row in rows
        ]
    return items, len(lines) - len(filled)


def _parsed(line: bytes, limits: Limits) -> Json:
    try:
        return parse_document(line, limits, "the line")
    except CivicError as error:
        return error


def _prefixed(item: Json, options: Import) -> Json:
    for side, prefix in (("_from", options.get("from_prefix")), ("_to", options.get("to_prefix"))):
        end = item.get(side) if prefix and type(item) is dict else None
        if type(end) in (str, int) and ("/" not in str(end) or options.get("overwrite_collection_prefix")):
            item[side] = f"{str(prefix).removesuffix('/')}/{str(end).rpartition('/')[2]}"
    return item


@route(
    "POST",
    "/_api/import",
    "write",
    options=Import,
    body=str,
    body_media_types=("text/plain",),
    returns=Imported,
    joins=True,
    status=201,
)
def arango_import(call: Call) -> Reply:
    """Import documents as one commit."""
    options = call.options
    if not (collection := options.get("collection")):
        raise CivicError(Fault.COLLECTION_MISSING, "'collection' is missing: use /_api/import?collection=NAME")
    items, empty = _items(call)
    done = call.target.import_documents(
        collection,
        [_prefixed(item, options) for item in items],
        options.get("on_duplicate", "error"),
        options.get("overwrite", False),
        options.get("complete", False),
        **call.signed,
    )
    report: Imported = {
        "error": False,
        "created": done["created"],
        "errors": done["errors"],
        "empty": empty,
        "updated": done["updated"],
        "ignored": done["ignored"],
    }
    if options.get("details"):
        report["details"] = done["details"]
    return Reply(report, commit=done["commit"])


@route("POST", "/import/pieces", "write", options=Upload, in_body=tuple(Upload.__annotations__), returns=Uploaded)
def upload(call: Call) -> Reply:
    """Set documents aside for an import that is too large for one request. Nothing is committed."""
    return Reply({"upload": call.db.upload(**call.options)})


class Dumping(TypedDict, total=False):
    to: Annotated[str, Meta(description="Only the commits up to this moment.")]


@route("GET", "/dump", "read", options=Dumping, returns=None, media_types=("application/x-ndjson",), pool="query")
def dump(call: Call) -> Reply:
    """Stream the whole history."""
    if call.is_historical:
        raise CivicError(Fault.BAD_MOMENT, "a dump holds a history: ask without a moment, or with `to`")
    return Reply(call.db.dump(call.options.get("to")), media_type="application/x-ndjson")


@route("POST", "/load", "admin", options=Piece, in_body=("dump", "records"), returns=Loaded, takes_dumps=True)
def load(call: Call) -> Reply:
    """Replay a piece of a dump into a database that was empty when the load began."""
    head = call.db.load_piece(call.options["dump"], call.options["records"])
    return Reply({"commit": head}, commit=head)
