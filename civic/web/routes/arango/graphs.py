"""ArangoDB's named graphs: their definitions."""

from typing import Annotated, Any, NotRequired, TypedDict

from msgspec import Meta

from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc, Json
from civic.results import Defined
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router
from civic.web.routes.arango.replies import Envelope, catalog_of, success, success_of

route = Router("graphs", "ArangoDB's named graphs. Their definitions are versioned like documents.")
GRAPH = "/_api/gharial/{graph}"


EdgeDefinition = TypedDict("EdgeDefinition", {"collection": str, "from": list[str], "to": list[str]})


class GraphDefinition(TypedDict):
    name: str
    edgeDefinitions: NotRequired[list[EdgeDefinition]]
    orphanCollections: NotRequired[list[str]]


class GraphInfo(Envelope):
    graph: GraphDefinition


class GraphList(Envelope):
    graphs: list[GraphDefinition]


class SyncOptions(TypedDict, total=False):
    wait_for_sync: Annotated[bool, Meta(description="Changes only the status: every commit is synced.")]


class DropOptions(SyncOptions, total=False):
    drop_collections: Annotated[bool, Meta(description="Also drop the collections that no graph uses any longer.")]
    drop_collection: Annotated[bool, Meta(description="The same as `dropCollections`.")]


class CollectionName(TypedDict):
    collection: str


class Collections(Envelope):
    collections: list[str]


CHANGE: dict[str, Any] = {"options": SyncOptions, "returns": GraphInfo, "status": 202, "other_statuses": (201,)}
SHRINK = CHANGE | {"options": DropOptions}


def _describe(name: str, definition: Doc) -> Doc:
    return catalog.graph_record(name, definition) | {"name": name}


def _reply(name: str, definition: Doc, status: int, commit: int | None) -> Reply:
    reply = success(status, commit, graph=_describe(name, definition))
    reply.headers["ETag"] = reply.body["graph"]["_rev"]
    return reply


def _status(call: Call) -> int:
    return 201 if call.options.get("wait_for_sync") else 202


def _drops(call: Call) -> bool:
    return bool(call.options.get("drop_collections") or call.options.get("drop_collection"))


def _field(call: Call, name: str, default: Json = None) -> Json:
    if type(call.body) is not dict:
        raise CivicError(Fault.BAD_PARAMETER, "the body must be a JSON object")
    return default if call.body.get(name) is None else call.body[name]


@route("GET", "/_api/gharial", "read", returns=GraphList, historical=True)
def list_graphs(call: Call) -> Reply:
    """List the named graphs."""
    view = call.view()
    return success(commit=view.commit, graphs=[_describe(*item) for item in sorted(view.graphs().items())])


@route("POST", "/_api/gharial", "write", body=GraphDefinition, **CHANGE)
def create(call: Call) -> Reply:
    """Define a named graph, creating the collections it lacks."""
    if type(name := _field(call, "name")) is not str or not name:
        raise CivicError(Fault.GRAPH_NAME_MISSING, "missing graph name: give `name`")
    options = _field(call, "options")
    if _field(call, "isSmart") or (type(options) is dict and options.get("isSmart")):
        raise CivicError(Fault.NOT_IMPLEMENTED, "create a SmartGraph on the ArangoDB server itself, then commit it")
    definition = {part: _field(call, part, []) for part in ("edgeDefinitions", "orphanCollections")}
    done = call.db.define_graph(name, definition, **call.signed)
    return _reply(name, done["definition"], _status(call), done["commit"])


@route("GET", GRAPH, "read", returns=GraphInfo, historical=True)
def read(call: Call) -> Reply:
    """Read a graph's definition."""
    view = call.view()
    return _reply(call.path["graph"], catalog_of(view).graph(call.path["graph"]), 200, view.commit)


@route("DELETE", GRAPH, "write", **SHRINK | {"returns": Envelope})
def drop(call: Call) -> Reply:
    """Drop a named graph. Its past stays readable."""
    report = call.db.drop_graph(call.path["graph"], _drops(call), **call.signed)
    return success_of(report, _status(call), removed=True)


@route("GET", GRAPH + "/vertex", "read", returns=Collections, historical=True)
def vertex_collections(call: Call) -> Reply:
    """List a graph's vertex collections."""
    view = call.view()
    return success(
        commit=view.commit, collections=catalog.vertex_collections(catalog_of(view).graph(call.path["graph"]))
    )


@route("GET", GRAPH + "/edge", "read", returns=Collections, historical=True)
def edge_collections(call: Call) -> Reply:
    """List a graph's edge collections."""
    view = call.view()
    return success(commit=view.commit, collections=catalog.edge_collections(catalog_of(view).graph(call.path["graph"])))


def _changed(call: Call, done: Defined) -> Reply:
    return _reply(call.path["graph"], done["definition"], _status(call), done["commit"])


@route("POST", GRAPH + "/vertex", "write", body=CollectionName, **CHANGE)
def add_vertex_collection(call: Call) -> Reply:
    """Add a vertex collection that no edge definition uses."""
    return _changed(call, call.db.add_vertex_collection(call.path["graph"], _field(call, "collection"), **call.signed))


@route("DELETE", GRAPH + "/vertex/{collection}", "write", **SHRINK)
def remove_vertex_collection(call: Call) -> Reply:
    """Remove a vertex collection that no edge definition uses."""
    graph, collection = call.path["graph"], call.path["collection"]
    return _changed(call, call.db.remove_vertex_collection(graph, collection, _drops(call), **call.signed))


@route("POST", GRAPH + "/edge", "write", body=EdgeDefinition, **CHANGE)
def add_edge_definition(call: Call) -> Reply:
    """Add an edge definition."""
    return _changed(call, call.db.add_edge_definition(call.path["graph"], call.body, **call.signed))


@route("PUT", GRAPH + "/edge/{collection}", "write", body=EdgeDefinition, **CHANGE)
def replace_edge_definition(call: Call) -> Reply:
    """Change an edge definition, in every graph that has it."""
    collection, relation = call.path["collection"], catalog.edge_definition(call.body)
    if relation["collection"] != collection:
        raise CivicError(
            Fault.BAD_EDGE_DEFINITION, f"the path names {quote(collection)} and the body another collection"
        )
    return _changed(call, call.db.replace_edge_definition(call.path["graph"], relation, **call.signed))


@route("DELETE", GRAPH + "/edge/{collection}", "write", **SHRINK)
def remove_edge_definition(call: Call) -> Reply:
    """Remove an edge definition."""
    graph, collection = call.path["graph"], call.path["collection"]
    return _changed(call, call.db.remove_edge_definition(graph, collection, _drops(call), **call.signed))
