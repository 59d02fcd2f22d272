"""ArangoDB's index API."""

from typing import Annotated, Any, NotRequired, TypedDict

from msgspec import Meta

from civic.model.definitions import indexes
from civic.model.errors import CivicError, Fault
from civic.results import Object
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router
from civic.web.routes.arango.replies import Envelope, success

route = Router("indexes", "ArangoDB's index API. Creating and dropping are commits, and an index serves the past too.")
ONE = "/_api/index/{collection}/{index}"


class Owner(TypedDict):
    collection: str


class NewIndex(TypedDict):
    type: Annotated[str, Meta(description="persistent, ttl, fulltext, geo, mdi or inverted; on ArangoDB also vector.")]
    fields: list[Any]
    name: NotRequired[str]
    unique: NotRequired[bool]
    sparse: NotRequired[bool]
    expireAfter: NotRequired[float]
    inBackground: NotRequired[Annotated[bool, Meta(description="Leave building its entries to the job `indexes`.")]]


class IndexInfo(Envelope):
    id: str
    name: NotRequired[str]
    isNewlyCreated: NotRequired[bool]


class IndexList(Envelope):
    indexes: list[Object]
    identifiers: dict[str, Object]


@route("GET", "/_api/index", "read", options=Owner, returns=IndexList, historical=True)
def list_indexes(call: Call) -> Reply:
    """List a collection's indexes."""
    view = call.view()
    listed = view.indexes(call.options["collection"])
    return success(commit=view.commit, indexes=listed, identifiers={index["id"]: index for index in listed})


@route("GET", ONE, "read", returns=IndexInfo, historical=True)
def read(call: Call) -> Reply:
    """Read an index, by its number or its name."""
    view, collection, wanted = call.view(), call.path["collection"], call.path["index"]
    for index in view.indexes(collection):
        if wanted in (index["name"], index["id"].rpartition("/")[2]):
            return success(commit=view.commit, **index)
    raise indexes.no_such_index(collection, wanted)


@route(
    "POST", "/_api/index", "write", options=Owner, body=NewIndex, returns=IndexInfo, status=201, other_statuses=(200,)
)
def create(call: Call) -> Reply:
    """Create an index, unless the collection has one like it."""
    if type(call.body) is not dict:
        raise CivicError(Fault.BAD_PARAMETER, "the body must be an object with an index's type and fields")
    done = call.db.define_index(call.options["collection"], call.body, **call.signed)
    return success(201 if done["created"] else 200, done["commit"], **done["index"], isNewlyCreated=done["created"])


@route("DELETE", ONE, "write", returns=IndexInfo)
def drop(call: Call) -> Reply:
    """Drop an index."""
    done = call.db.drop_index(call.path["collection"], call.path["index"], **call.signed)
    return success(commit=done["commit"], id=done["id"])
