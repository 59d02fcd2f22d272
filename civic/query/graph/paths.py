"""Paths between two vertices, produced one at a time. None of them repeats a vertex."""

import heapq
from collections.abc import Collection, Iterator
from itertools import count

from civic.model.records import Node
from civic.query.graph.frontier import Graph, Step
from civic.query.graph.walks import STEP_BYTES, Walk, Weigh, walk

UNBOUNDED = 2**53


def cheapest_paths(
    graph: Graph, start: Node, end: Node, weigh: Weigh | None, max_depth: int = UNBOUNDED
) -> Iterator[Step]:
    """Yen's algorithm: each further path leaves an earlier one at some vertex and goes on as cheaply as it can."""
    arrival = count()
    first = _cheapest(graph, Step(start), end, weigh, max_depth, ())
    candidates = [(first.weight, first.depth, next(arrival), first)] if first else []
    known: set[tuple[str, ...]] = set()
    taken: dict[tuple[str, ...], set[str]] = {}  # for each prefix of a yielded path, the edges that came next
    while candidates:
        path = heapq.heappop(candidates)[3]
        yield path
        steps, edges = path.trail(), _edges(path)
        for depth, fork in enumerate(steps[:-1]):
            used = taken.setdefault(edges[:depth], set())
            used.add(edges[depth])
            other = _cheapest(graph, fork, end, weigh, max_depth, used)
            if other and _edges(other) not in known:
                known.add(_edges(other))
                heapq.heappush(candidates, (other.weight, other.depth, next(arrival), other))
        graph.budget.require((len(known) + len(taken)) * len(steps) * STEP_BYTES)


def _edges(path: Step) -> tuple[str, ...]:
    return tuple(step.link.id for step in path.trail() if step.link)


def _cheapest(
    graph: Graph, root: Step, end: Node, weigh: Weigh | None, max_depth: int, used: Collection[str]
) -> Step | None:
    """Dijkstra's algorithm from `root`. Under a depth limit, a dearer but shorter way to a vertex counts too."""
    arrival = count()
    heap = [(root.weight, root.depth, next(arrival), root)]
    fewest_hops = {step.vertex: -1 for step in root.trail()[:-1]}
    limited = max_depth < UNBOUNDED

    def is_settled(vertex: Node, depth: int) -> bool:
        return vertex in fewest_hops and (not limited or fewest_hops[vertex] <= depth)

    while heap:
        step = heapq.heappop(heap)[3]
        if step.vertex == end:
            return step
        if is_settled(step.vertex, step.depth) or step.depth >= max_depth:
            continue
        fewest_hops[step.vertex] = step.depth
        graph.budget.tick()
        graph.budget.require(len(heap) * 2 * STEP_BYTES)
        for link in graph.neighbours(step.vertex, min(2, max_depth - step.depth)):
            far = link.far
            if not is_settled(far, step.depth + 1) and not (step is root and link.id in used):
                child = Step(far, link, step, step.depth + 1, step.weight + (weigh(link) if weigh else 1))
                if far == end and weigh is None:
                    return child
                heapq.heappush(heap, (child.weight, child.depth, next(arrival), child))
    return None


def paths_within(graph: Graph, start: Node, end: Node, min_depth: int, max_depth: int) -> Iterator[Step]:
    """Every path with a number of edges in the range."""
    # Distances to `end` from the vertices near it. The walk skips vertices too far away to reach `end` in `max_depth`.
    radius = (max_depth + 1) // 2 if max_depth < 8 else max_depth
    distances = {step.vertex: step.depth for step in walk(graph.reversed(), end, Walk(radius, "bfs", "global"))}
    rules = Walk(
        max_depth,
        unique_vertices="path",
        admits=lambda step: step.depth + distances.get(step.vertex, radius + 1) <= max_depth,
        prunes=lambda step: step.vertex == end,
    )
    return (step for step in walk(graph, start, rules) if step.vertex == end and step.depth >= min_depth)


def all_shortest_paths(graph: Graph, start: Node, end: Node) -> Iterator[Step]:
    if shortest := next(cheapest_paths(graph, start, end, None), None):
        yield from paths_within(graph, start, end, shortest.depth, shortest.depth)
