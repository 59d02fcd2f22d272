"""Vertices and edges through a named graph, which checks ends and removes the edges of a deleted vertex."""

from typing import Any, Literal, NotRequired, TypedDict

from civic.model.definitions import catalog
from civic.model.definitions.catalog import ElementKind
from civic.model.options import Direction
from civic.model.writes import Operation
from civic.results import Document, Object
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router
from civic.web.routes.arango.documents import DocumentOptions, read_one, single_write, write_status
from civic.web.routes.arango.replies import Envelope, catalog_of, success

route = Router("graph documents", "Vertices and edges through a named graph, and the edges at a vertex.")
_OPERATIONS: dict[str, Operation] = {"POST": "create", "PUT": "replace", "PATCH": "update", "DELETE": "delete"}
_DIRECTIONS: dict[str, Direction] = {"in": "inbound", "out": "outbound", "": "any"}


class Element(Envelope):
    vertex: NotRequired[Document]
    edge: NotRequired[Document]
    removed: NotRequired[bool]


class Incident(TypedDict):
    vertex: str
    direction: NotRequired[Literal["in", "out", "any", "inbound", "outbound", ""]]


class Edges(Envelope):
    edges: list[Document]
    stats: Object


_WRITE: dict[str, Any] = {
    "joins": True,
    "options": DocumentOptions,
    "returns": Element,
    "status": 202,
    "other_statuses": (200, 201),
}
_VERTICES, _EDGES = (f"/_api/gharial/{{graph}}/{kind}/{{collection}}" for kind in ("vertex", "edge"))


def _kind(call: Call) -> ElementKind:
    return "edge" if call.route.path.startswith(_EDGES) else "vertex"


@route("GET", _VERTICES + "/{key}", "read", returns=Element, other_statuses=(304,), historical=True, joins=True)
@route("GET", _EDGES + "/{key}", "read", returns=Element, other_statuses=(304,), historical=True, joins=True)
def read(call: Call) -> Reply:
    """Read a vertex or an edge of a graph."""
    kind = _kind(call)
    catalog.check_member(catalog_of(call.view()), call.path["graph"], kind, call.path["collection"])
    document, reply = read_one(call)
    reply.body = success().body | {kind: document}
    return reply


@route("POST", _VERTICES, "write", body=Document, **_WRITE)
@route("POST", _EDGES, "write", body=Document, **_WRITE)
@route("PUT PATCH", _VERTICES + "/{key}", "write", body=Document, **_WRITE)
@route("PUT PATCH", _EDGES + "/{key}", "write", body=Document, **_WRITE)
@route("DELETE", _VERTICES + "/{key}", "write", **_WRITE)
@route("DELETE", _EDGES + "/{key}", "write", **_WRITE)
def write(call: Call) -> Reply:
    """Write a vertex or an edge of a graph. Deleting one also deletes its edges in every graph, in the same commit."""
    op, kind = _OPERATIONS[call.route.method], _kind(call)
    document, keywords = single_write(call, op, {} if op == "delete" else call.documents)
    done = call.target.write_in_graph(call.path["graph"], kind, op, call.path["collection"], document, **keywords)
    result = dict(done[0])
    versions = {name: result.pop(name) for name in ("old", "new") if name in result}
    about: dict[str, Any] = {"removed": True} if op == "delete" else {kind: result}
    # ArangoDB answers a synced replace or update here with 200, as it does a delete.
    reply = success(write_status(call, op if op == "create" else "delete", done), done.commit, **about, **versions)
    reply.headers["ETag"] = done[0]["_rev"]
    return reply


@route(
    "GET",
    "/_api/edges/{collection}",
    "read",
    options=Incident,
    returns=Edges,
    historical=True,
    joins=True,
    pool="query",
)
def edges_at(call: Call) -> Reply:
    """List the edges at a vertex."""
    view, direction = call.view(), call.options.get("direction", "")
    edges = view.edges(call.path["collection"], call.options["vertex"], _DIRECTIONS.get(direction, direction))
    return success(commit=view.commit, edges=iter(edges), stats={"scannedIndex": len(edges), "filtered": 0})
