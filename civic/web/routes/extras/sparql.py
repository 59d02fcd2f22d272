"""The SPARQL 1.1 protocol and the Graph Store protocol."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, TypedDict

from msgspec import Meta

from civic.linked.rdf import terms
from civic.linked.rdf.history import source_of
from civic.linked.rdf.terms import QUAD_TYPES, RDF_TYPES, ROW_TYPES, TRIPLE_TYPES
from civic.model.errors import CivicError, Fault
from civic.model.options import MomentText
from civic.results import GraphRevision
from civic.web.http.call import Call, parse_pairs, refuse_if_harmful
from civic.web.http.route import Reply, streamed
from civic.web.http.router import Router

route = Router("rdf", "A versioned RDF dataset. These routes need the extra `rdf`.", names_a_version=True)
QUERY, UPDATE = "application/sparql-query", "application/sparql-update"
_WRITE: dict[str, Any] = {
    "returns": None,
    "status": 204,
}
_ALIASES = {"application/json": ROW_TYPES[0], "application/xml": ROW_TYPES[1]}


class Target(TypedDict, total=False):
    graph: Annotated[str, Meta(description="A named graph's IRI. With neither this nor `default`: the whole dataset.")]
    default: Annotated[str, Meta(description="If present, the default graph.")]


class Upload(Target, total=False):
    copy_from: Annotated[
        MomentText,
        Meta(description="In place of a body: a moment, or `database@moment`, to copy from."),
    ]
    copy_graph: Annotated[str, Meta(description="With `copyFrom`: the IRI of the graph to copy, or `default`.")]
    copy_of: Annotated[str, Meta(description="In place of both: the IRI of a revision or a version in a history.")]


class Listing(Target, total=False):
    limit: Annotated[int, Meta(ge=0)]


class Querying(TypedDict, total=False):
    query: Annotated[str, Meta(description="The query. `default-graph-uri` and `named-graph-uri` are honoured too.")]


class Between(Target, total=False):
    from_: Annotated[MomentText, Meta(description="0 by default.")]
    to: Annotated[MomentText, Meta(description="`HEAD` by default. It may be the earlier of the two.")]


def _graph(call: Call) -> str | None:
    terms.oxigraph()
    if "graph" in call.options and "default" in call.options:
        raise CivicError(Fault.BAD_PARAMETER, "both `graph` and `default` are given: give one")
    if "graph" in call.options:
        return terms.iri(call.options["graph"])[1:-1]
    return "default" if "default" in call.options else None


def _sent_type(call: Call) -> str:
    return (call.header("content-type") or "").partition(";")[0].strip().lower()


def _accepted(call: Call, offered: Sequence[str]) -> str | None:
    """The best type for Accept. Its most specific range gives its weight; ties go to specificity, then to order."""
    weights: dict[str, float] = {}
    for part in (call.header("accept") or "*/*").lower().split(","):
        name, weight = part.partition(";")[0].strip(), re.search(r";\s*q=([01]?\.\d+|[01])", part)
        weights.setdefault(_ALIASES.get(name, name), float(weight[1]) if weight else 1.0)

    def rank(media_type: str) -> tuple[float, int]:
        ranges = media_type, media_type.partition("/")[0] + "/*", "*/*"
        return next(((weights[name], -index) for index, name in enumerate(ranges) if name in weights), (0, 0))

    best = max(offered, key=rank)
    return best if rank(best)[0] else None


def _not_acceptable(offered: Sequence[str]) -> CivicError:
    return CivicError(Fault.NOT_ACCEPTABLE, f"the Accept header allows none of: {', '.join(offered)}")


@route(
    "GET HEAD",
    "/sparql/data",
    "read",
    options=Target,
    returns=None,
    media_types=RDF_TYPES,
    historical=True,
    pool="query",
)
def read_graph(call: Call) -> Reply:
    """Read a graph, or the whole dataset."""
    graph, view = _graph(call), call.past()
    offered = QUAD_TYPES if graph is None else RDF_TYPES
    if (media_type := _accepted(call, offered)) is None:
        raise _not_acceptable(offered)
    pieces = view.export_rdf(graph, media_type)
    body = b"" if call.route.method == "HEAD" else pieces
    return Reply(body, commit=view.commit, media_type=media_type)


@route(
    "PUT POST",
    "/sparql/data",
    "write",
    options=Upload,
    body=str,
    body_media_types=RDF_TYPES,
    other_statuses=(201,),
    **_WRITE,
)
@route("DELETE", "/sparql/data", "write", options=Target, **_WRITE)
def write_graph(call: Call) -> Reply:
    """Replace (PUT), add to (POST) or delete a graph, or the whole dataset. Only subjects that change are written."""
    graph, options, replace = _graph(call), call.options, call.route.method == "PUT"
    if "copy_of" in options:
        if options.keys() & {"copy_from", "copy_graph"}:
            raise CivicError(Fault.BAD_PARAMETER, "`copyOf` stands alone: leave out `copyFrom` and `copyGraph`")
        options = dict(zip(("copy_from", "copy_graph"), source_of(options["copy_of"]), strict=True))
    if call.route.method == "DELETE":
        if graph is None:
            raise CivicError(Fault.BAD_PARAMETER, "name what to delete with `graph` or `default`")
        done = call.db.delete_rdf(graph, **call.signed)
    elif "copy_from" in options or "copy_graph" in options:
        if call.raw.strip() or "copy_from" not in options:
            raise CivicError(Fault.BAD_PARAMETER, "to copy, give a moment as `copyFrom` and send no body")
        done = call.db.copy_rdf(options["copy_from"], graph, options.get("copy_graph"), replace, **call.signed)
    else:
        text = call.text if _sent_type(call) in RDF_TYPES else ""  # so that a wrong type is reported first
        done = call.db.put_rdf(text, _sent_type(call), graph, replace, **call.signed)
    return Reply(b"", 201 if done.get("created") else 204, done["commit"])


def _values(pairs: list[tuple[str, str]], name: str) -> list[str]:
    return [value for key, value in pairs if key == name]


def _request(call: Call, name: str, direct_type: str) -> tuple[str, list[tuple[str, str]]]:
    """The query or update, from the body, a form or the URL, and all the request's parameters."""
    pairs = list(call.pairs)
    if _sent_type(call) == direct_type:
        pairs.append((name, call.text))
    elif _sent_type(call) in ("application/x-www-form-urlencoded", ""):
        pairs += (form := parse_pairs(call.raw))
        refuse_if_harmful(dict(form), ["asOf"])
        call.name_moment(dict(form).get("asOf"))
    elif call.raw:
        raise CivicError(Fault.UNSUPPORTED_TYPE, f"set Content-Type to {direct_type}, or send a form")
    if len(texts := _values(pairs, name)) != 1:
        raise CivicError(
            Fault.BAD_PARAMETER, f"send one {name}: as the parameter `{name}`, or as a body of {direct_type}"
        )
    return texts[0], pairs


_ASKING: dict[str, Any] = {
    "options": Querying,
    "returns": None,
    "media_types": (*ROW_TYPES, *TRIPLE_TYPES),
    "historical": True,
    "pool": "query",
    "lenient": True,
}


@route("GET", "/sparql/query", "read", **_ASKING)
@route("POST", "/sparql/query", "read", body=str, body_media_types=(QUERY,), **_ASKING)
def query(call: Call) -> Reply:
    """Run a SPARQL query."""
    return _answered(call, history=False)


@route("GET", "/sparql/history/query", "read", **_ASKING)
@route("POST", "/sparql/history/query", "read", body=str, body_media_types=(QUERY,), **_ASKING)
def query_history(call: Call) -> Reply:
    """Run a SPARQL query on the versions and revisions that `/sparql/history` gives."""
    return _answered(call, history=True)


def _answered(call: Call, history: bool) -> Reply:
    terms.oxigraph()
    text, pairs = _request(call, "query", QUERY)
    view = call.past()
    rows_type, graph_type = _accepted(call, ROW_TYPES), _accepted(call, RDF_TYPES)
    if not (rows_type or graph_type):
        raise _not_acceptable((*ROW_TYPES, *RDF_TYPES))
    graphs = _values(pairs, "default-graph-uri"), _values(pairs, "named-graph-uri")
    answer = view.sparql(text, *graphs, rows_type or ROW_TYPES[0], graph_type or TRIPLE_TYPES[0], history)
    return Reply(answer["body"], commit=view.commit, media_type=answer["mediaType"])


@route("POST", "/sparql/update", "write", body=str, body_media_types=(UPDATE,), lenient=True, **_WRITE)
def update(call: Call) -> Reply:
    """Run a SPARQL update as one commit."""
    terms.oxigraph()
    text, pairs = _request(call, "update", UPDATE)
    if call.is_historical:
        raise CivicError(Fault.READ_ONLY, "the past is read-only: write without a moment, or fork that moment")
    graphs = _values(pairs, "using-graph-uri"), _values(pairs, "using-named-graph-uri")
    return Reply(b"", commit=call.db.sparql_update(text, *graphs, **call.signed)["commit"])


@route(
    "GET",
    "/sparql/changes",
    "read",
    options=Between,
    returns=None,
    media_types=(UPDATE,),
    historical=True,
    pool="query",
)
def changes(call: Call) -> Reply:
    """The SPARQL update that turns the dataset of one moment, or one graph, into that of another."""
    first, last = call.options.get("from_", 0), call.options.get("to", call.moment or "HEAD")
    return streamed(call.db.rdf_changes(first, last, _graph(call)), UPDATE)


@route("GET", "/sparql/log", "read", options=Listing, returns=list[GraphRevision], historical=True, pool="query")
def log(call: Call) -> Reply:
    """List the revisions of a graph, or of every graph, newest first, with what each added and removed."""
    return streamed(call.past().rdf_log(_graph(call), call.options.get("limit")))


@route(
    "GET", "/sparql/history", "read", options=Target, returns=None, media_types=RDF_TYPES, historical=True, pool="query"
)
def history(call: Call) -> Reply:
    """Describe the versions and revisions in the event-sourcing vocabulary. TriG and N-Quads add what each changed."""
    if (media_type := _accepted(call, RDF_TYPES)) is None:
        raise _not_acceptable(RDF_TYPES)
    return streamed(call.past().export_rdf_history(_graph(call), media_type), media_type)
