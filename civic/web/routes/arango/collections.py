"""ArangoDB's collection API."""

from typing import Annotated, Any, Literal, NotRequired, TypedDict

from msgspec import Meta

from civic.library.arguments import camel
from civic.library.view import View
from civic.model.definitions import catalog
from civic.model.definitions.schemas import COMPUTED_DEFAULTS, SCHEMA_DEFAULTS
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router
from civic.web.routes.arango.replies import Envelope, Result, location, success, success_of

route = Router("collections", "ArangoDB's collection API. Creating, truncating and dropping are commits.")
ONE = "/_api/collection/{collection}"
_FIXED = {
    "writeConcern": 1,
    "usesRevisionsAsDocumentIds": True,
    "syncByRevision": True,
    "supportsRBAC": True,
    "statusString": "loaded",
    "isSmartChild": False,
    "cacheEnabled": False,
    "internalValidatorType": 0,
}


class CollectionInfo(Envelope):
    id: str
    name: NotRequired[str]
    type: NotRequired[Annotated[Literal[2, 3], Meta(description="2 for documents, 3 for edges.")]]
    count: NotRequired[int]


class NewCollection(TypedDict):
    name: str
    type: NotRequired[Annotated[int | Literal["document", "edge"], Meta(description="2 for documents, 3 for edges.")]]
    wait_for_sync: NotRequired[bool]
    is_system: NotRequired[bool]
    key_options: NotRequired[dict[str, Any]]
    schema: NotRequired[dict[str, Any]]
    computed_values: NotRequired[list[Any]]


class Changeable(TypedDict, total=False):
    waitForSync: bool
    schema: dict[str, Any] | None
    computedValues: list[Any] | None


class Checked(TypedDict, total=False):
    with_revisions: bool
    with_data: bool


class NewName(TypedDict):
    name: str


class ListOptions(TypedDict, total=False):
    exclude_system: bool


class DropOptions(TypedDict, total=False):
    is_system: Annotated[bool, Meta(description="Needed to drop a collection whose name starts with `_`.")]


def _summary(name: str, definition: Doc) -> Doc:
    number = catalog.collection_number(name)
    identity = {"id": number, "name": name, "globallyUniqueId": f"civic/{number}"}
    return identity | {"type": definition["type"], "status": 3, "isSystem": name.startswith("_")}


def _properties(name: str, definition: Doc) -> Doc:
    keys = {"allowUserKeys": True, "type": "traditional", "lastValue": 0}
    if definition.get("keyOptions", {}).get("type") == "autoincrement":
        keys |= {"offset": 0, "increment": 1}
    defaults = {
        "waitForSync": False,
        "schema": None,
        "computedValues": None,
        "objectId": catalog.collection_number(name),
    }
    given = catalog.with_indexes(definition, {}) | {"keyOptions": keys | definition.get("keyOptions", {})}
    if type(schema := given.get("schema")) is dict:
        given["schema"] = SCHEMA_DEFAULTS | schema
    if type(computed := given.get("computedValues")) is list:
        given["computedValues"] = [COMPUTED_DEFAULTS | value if type(value) is dict else value for value in computed]
    return _FIXED | defaults | given | _summary(name, definition)


def _named(call: Call, view: View) -> tuple[str, Doc]:
    name = call.path["collection"]
    if name.isdigit():
        name = next((known for known in view.collection_types() if catalog.collection_number(known) == name), name)
    return name, view.collection(name)


def _located(call: Call, reply: Reply) -> Reply:
    reply.headers |= location(call, call.route.path.format_map(call.path))
    return reply


def _live(call: Call) -> tuple[str, Doc]:
    with call.cleanup:
        return _named(call, call.view())


@route("GET", "/_api/collection", "read", options=ListOptions, returns=Result, historical=True)
def list_collections(call: Call) -> Reply:
    """List the collections."""
    view = call.view()
    types = view.collection_types() | {catalog.GRAPH_RECORDS: catalog.DOCUMENT}
    summaries = [_summary(name, {"type": kind}) for name, kind in sorted(types.items())]
    hidden = call.options.get("exclude_system", False)
    return success(commit=view.commit, result=[item for item in summaries if not (hidden and item["isSystem"])])


@route(
    "POST",
    "/_api/collection",
    "write",
    options=NewCollection,
    in_body=tuple(NewCollection.__annotations__),
    returns=CollectionInfo,
)
def create(call: Call) -> Reply:
    """Create a collection."""
    name, options = call.options["name"], {camel(name): value for name, value in call.options.items()}
    if options.get("type", 2) not in (2, 3, "document", "edge"):
        raise CivicError(Fault.COLLECTION_TYPE, f"invalid collection type {quote(options['type'])}: use 2 or 3")
    done = call.db.define_collection(name, options, **call.signed)
    return success(commit=done["commit"], **_properties(name, done["definition"]))


@route("GET", ONE, "read", returns=CollectionInfo, historical=True)
def read(call: Call) -> Reply:
    """Read a collection's name and type."""
    view = call.view()
    return success(commit=view.commit, **_summary(*_named(call, view)))


@route("GET", ONE + "/properties", "read", returns=CollectionInfo, historical=True)
def properties(call: Call) -> Reply:
    """Read a collection's properties."""
    view = call.view()
    return _located(call, success(commit=view.commit, **_properties(*_named(call, view))))


@route("PUT", ONE + "/properties", "write", body=Changeable, returns=CollectionInfo)
def change_properties(call: Call) -> Reply:
    """Change a collection's schema, computed values or `waitForSync`."""
    name, _ = _live(call)
    if type(call.body) is not dict:
        raise CivicError(Fault.BAD_PARAMETER, "the body must be an object of properties")
    done = call.db.change_collection(name, call.body, **call.signed)
    return _located(call, success(commit=done["commit"], **_properties(name, done["definition"])))


@route("GET", ONE + "/count", "read", returns=CollectionInfo, historical=True, joins=True, pool="query")
def count(call: Call) -> Reply:
    """Count a collection's documents."""
    view = call.view()
    name, definition = _named(call, view)
    return _located(call, success(commit=view.commit, **_properties(name, definition), count=view.count(name)))


@route("GET", ONE + "/checksum", "read", options=Checked, returns=CollectionInfo, historical=True, pool="query")
@route("GET", ONE + "/revision", "read", returns=CollectionInfo, historical=True, pool="query")
def checksum(call: Call) -> Reply:
    """Read a collection's checksum, or its `revision`, which changes with any document's. Both take a scan."""
    view = call.view()
    name, definition = _named(call, view)
    sums = {"revision": view.checksum(name, revisions=True)}
    if call.route.path.endswith("checksum"):
        sums["checksum"] = view.checksum(
            name, call.options.get("with_revisions", False), call.options.get("with_data", False)
        )
    return success(commit=view.commit, **_properties(name, definition), **sums)


@route("GET", ONE + "/figures", "read", returns=CollectionInfo, historical=True, pool="query")
def figures(call: Call) -> Reply:
    """Count a collection's documents and indexes. Civic does not know their sizes in bytes."""
    view = call.view()
    name, definition = _named(call, view)
    known = {"indexes": {"count": len(view.indexes(name))}}
    return success(commit=view.commit, **_properties(name, definition), count=view.count(name), figures=known)


@route("PUT", ONE + "/load", "read", returns=CollectionInfo, pool="query")
@route("PUT", ONE + "/unload", "read", returns=CollectionInfo, pool="query")
@route("PUT", ONE + "/compact", "read", returns=CollectionInfo, pool="query")
@route("PUT", ONE + "/recalculateCount", "read", returns=CollectionInfo, pool="query")
@route("PUT", ONE + "/loadIndexesIntoMemory", "read", returns=CollectionInfo, pool="query")
def hint(call: Call) -> Reply:
    """Accept a hint about storage. Civic ignores it, and no answer changes."""
    view = call.view()
    name, definition = _named(call, view)
    asked = call.route.path.rpartition("/")[2]
    more: Doc = {"count": view.count(name)} if asked in ("load", "recalculateCount") else {}
    more |= {"result": True} if asked in ("recalculateCount", "loadIndexesIntoMemory") else {}
    return success(**_summary(name, definition), **more)


@route("PUT", ONE + "/rename", "write", options=NewName, in_body=("name",), returns=CollectionInfo)
def rename(call: Call) -> Reply:
    """Rename a collection. The past keeps the old name, and a document's log follows it."""
    name, definition = _live(call)
    done = call.db.rename_collection(name, call.options["name"], **call.signed)
    return success_of(done, **_summary(call.options["name"], definition))


@route("PUT", ONE + "/truncate", "write", returns=CollectionInfo, joins=True)
def truncate(call: Call) -> Reply:
    """Delete every document of a collection. Their past stays readable."""
    name, definition = _live(call)
    return _located(call, success_of(call.target.truncate(name, **call.signed), **_summary(name, definition)))


@route("DELETE", ONE, "write", options=DropOptions, returns=CollectionInfo)
def drop(call: Call) -> Reply:
    """Drop a collection. Its past stays readable."""
    name, _ = _live(call)
    if name.startswith("_") and not call.options.get("is_system"):
        raise CivicError(Fault.FORBIDDEN, f"{quote(name)} is a system collection: pass isSystem=true to drop it")
    return success_of(call.db.drop_collection(name, **call.signed), id=catalog.collection_number(name))
