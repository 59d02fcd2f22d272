"""The traversal and the path search of `/history`, with their filters."""

from collections.abc import Iterator, Mapping
from typing import cast, get_args

from civic.history.core.views import LARGEST_BATCH, BaseView
from civic.model import names
from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.options import Direction, PathOptions, TraverseOptions
from civic.model.records import Link, Node
from civic.model.values import Doc, batches, page
from civic.query.budget import Budget
from civic.query.filters import compile_expression, compile_filter
from civic.query.graph.frontier import Graph, Step, sides_of
from civic.query.graph.paths import cheapest_paths
from civic.query.graph.walks import Walk, breadth_first, checked_weight, first_met, walk
from civic.results import Path, Traversal, WeightedPath

_DOCUMENT_BYTES, _REFERENCE_BYTES = 1500, 8
_DOCUMENTS_AT_ONCE = 2000


def _check_direction(direction: Direction) -> None:
    if direction not in get_args(Direction):
        raise CivicError(Fault.BAD_PARAMETER, f"{direction!r} is no direction: use outbound, inbound or any")


def _graph(view: BaseView, edges: Mapping[str, Direction], limits: Limits) -> Graph:
    if not edges:
        raise CivicError(Fault.BAD_PARAMETER, 'edges is empty: name a collection, as in {"knows": "outbound"}')
    for direction in edges.values():
        _check_direction(direction)
    # A collection that does not exist at this moment has no edges; a collection that never existed is an error.
    present = {name: direction for name, direction in edges.items() if not view.lacks_for_now(name)}
    return Graph(view, sides_of(view, present), Budget(limits))


def _path(graph: Graph, end: Step) -> Path:
    return cast(Path, graph.path(end))  # these walks cross no missing vertex


def traverse(
    view: BaseView, start: str, edges: Mapping[str, Direction], options: TraverseOptions, limits: Limits
) -> Traversal:
    graph = _graph(view, edges, limits)
    budget = graph.budget
    keep_vertex, keep_edge, keep_path = (
        compile_filter(options.get(name), view, budget) for name in ("v_filter", "e_filter", "p_filter")
    )
    min_depth = options.get("min_depth", 0)
    if (max_depth := options.get("max_depth", min_depth)) < min_depth:
        raise CivicError(Fault.BAD_PARAMETER, f"maxDepth ({max_depth}) is less than minDepth ({min_depth})")
    unique = options.get("unique_vertices", "none")
    rules = Walk(
        max_depth,
        "bfs" if options.get("bfs") or unique == "global" else "dfs",
        unique,
        options.get("unique_edges", "path"),
    )
    wants_edges, wants_paths = options.get("return_edges", True), options.get("return_paths", True)
    graph.reads_edges = bool(wants_edges or wants_paths or keep_edge or keep_path)
    origin = graph.node(names.check_id(start))
    if unique == "global" and not graph.reads_edges:
        found = list(filter(keep_vertex, _reachable(graph, origin, min_depth, max_depth)))
        return {"vertices": found} if options.get("return_vertices", True) else {}
    graph.reads_vertices, graph.allows = True, lambda link: graph.vertex(link.far) is not None

    vertices: dict[Node, Doc] = {}
    crossed: dict[tuple[str, int], Doc] = {}
    paths: list[Path] = []
    if max_depth:
        graph.neighbours(origin, max_depth)
    steps = walk(graph, origin, rules) if graph.vertex(origin) else ()
    for batch in batches(steps, LARGEST_BATCH):
        for step in batch:
            if step.depth < min_depth:
                continue
            vertex, edge = graph.vertex(step.vertex), graph.edge(step.link) if graph.reads_edges else None
            if (
                vertex is None
                or (keep_vertex and not keep_vertex(vertex))
                or (keep_edge and edge and not keep_edge(edge))
            ):
                continue
            if keep_path and not keep_path(graph.path(step)):
                continue
            vertices[step.vertex] = vertex
            if edge and step.link:
                crossed[step.link.id, step.link.since] = edge
            if wants_paths:
                paths.append(_path(graph, step))
                budget.charge((2 * step.depth + 1) * _REFERENCE_BYTES + 300)
        budget.require((len(vertices) + len(crossed)) * _DOCUMENT_BYTES)
    result: Traversal = {}
    if options.get("return_vertices", True):
        result["vertices"] = list(vertices.values())
    if wants_edges:
        result["edges"] = list(crossed.values())
    if wants_paths:
        result["paths"] = paths
    return result


def _reachable(graph: Graph, start: Node, min_depth: int, max_depth: int) -> list[Doc]:
    """Breadth first, crossing no vertex that is missing."""

    def following(level: list[tuple[Node, Doc]]) -> Iterator[tuple[Node, Doc]]:
        for new in first_met(graph, seen, [vertex for vertex, _ in level]):
            graph.budget.require(len(seen) * _DOCUMENT_BYTES)
            for some in batches(new, _DOCUMENTS_AT_ONCE):
                yield from ((vertex, own) for vertex, own in zip(some, graph.vertices(some), strict=True) if own)

    seen = {start}
    graph.look_ahead(start, max_depth)
    (first,) = graph.vertices([start])
    return [document for _, document in breadth_first((start, first), following, min_depth, max_depth)] if first else []


def k_shortest_paths(
    view: BaseView, start: str, end: str, edges: Mapping[str, Direction], options: PathOptions, limits: Limits
) -> list[WeightedPath]:
    graph = _graph(view, edges, limits)
    keep_vertex, keep_edge = (
        compile_filter(options.get(name), view, graph.budget) for name in ("v_filter", "e_filter")
    )
    weight = compile_expression(options.get("weight_expr"), view, graph.budget)
    graph.reads_vertices, graph.reads_edges = True, bool(keep_edge or weight)

    def is_open(vertex: Node) -> bool:
        return (document := graph.vertex(vertex)) is not None and (keep_vertex is None or keep_vertex(document))

    def weigh(link: Link) -> float:
        return checked_weight(weight and weight(graph.edge(link) or {}), link, 1)

    graph.allows = lambda link: is_open(link.far) and (keep_edge is None or keep_edge(graph.edge(link) or {}))
    first, last = graph.view.nodes([names.check_id(start), names.check_id(end)])
    graph.load([first, last], ())
    if not (is_open(first) and is_open(last)):
        return []
    found = cheapest_paths(graph, first, last, weigh if weight else None, options.get("depth", 1))
    chosen = list(page(found, options.get("skip", 0), options.get("limit", 1)))
    graph.load_steps(chosen, vertices=True, edges=True, whole_paths=True)
    return [
        {**_path(graph, step), "cost": int(step.weight) if step.weight % 1 == 0 else step.weight} for step in chosen
    ]


def edges_at(view: BaseView, collection: str, vertex: str, direction: Direction) -> list[Doc]:
    _check_direction(direction)
    return view.edges_at([names.check_id(vertex)], sides_of(view, {collection: direction}))
