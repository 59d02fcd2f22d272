"""Depth-first, breadth-first and cheapest-first walks."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count, filterfalse
from typing import Literal, TypeAlias, TypeVar

from msgspec import Struct

from civic.model.errors import CivicError, Fault, quote
from civic.model.records import Link, Node
from civic.model.values import Json, batches
from civic.query.graph.frontier import Graph, Step

T = TypeVar("T")
Weigh: TypeAlias = Callable[[Link], float]
STEP_BYTES = 160
_VERTICES_AT_ONCE = 2000


class Walk(Struct, frozen=True):
    max_depth: int
    order: Literal["dfs", "bfs", "weighted"] = "dfs"
    unique_vertices: Literal["none", "path", "global"] = "none"
    unique_edges: Literal["none", "path"] = "path"
    weigh: Weigh | None = None
    admits: Callable[[Step], bool] | None = None  # if false, the step is neither yielded nor followed
    prunes: Callable[[Step], bool] | None = None  # if true, the step is yielded but not followed


def checked_weight(weight: Json, link: Link, default: float) -> float:
    if type(weight) not in (int, float):
        return default
    if weight < 0:
        raise CivicError(Fault.NEGATIVE_WEIGHT, f"negative edge weight found: {quote(link.id)} weighs {weight}")
    return float(weight)


def walk(graph: Graph, start: Node, rules: Walk) -> Iterator[Step]:
    """Every path from a vertex that the rules allow, starting with the path of no edges."""
    walker = _Walker(graph, rules, start)
    root = Step(start)
    if rules.admits and not rules.admits(root):
        return iter(())
    if rules.order == "dfs":
        return walker.depth_first(root)
    return walker.nearest_first(root) if rules.order == "bfs" else walker.cheapest_first(root)


def breadth_first(start: T, following: Callable[[list[T]], Iterable[T]], min_depth: int, max_depth: int) -> Iterator[T]:
    """A lazy breadth-first walk. `following` gives the items one step beyond a level."""
    level, depth = [start], 0
    if not min_depth:
        yield start
    while level and (depth := depth + 1) <= max_depth:
        reached, level = following(level), []
        for item in reached:
            if depth < max_depth:
                level.append(item)
            if depth >= min_depth:
                yield item


def first_met(graph: Graph, seen: set[Node], level: list[Node]) -> Iterator[list[Node]]:
    """In batches, the neighbours of some vertices that have not been seen yet."""
    for some in batches(level, _VERTICES_AT_ONCE):
        new = list(filterfalse(seen.__contains__, dict.fromkeys(graph.far_ends(some))))
        seen.update(new)
        graph.budget.require(len(seen) * STEP_BYTES)
        yield new


def reachable(graph: Graph, start: Node, min_depth: int, max_depth: int) -> Iterator[Node]:
    """The vertices of a breadth-first walk that meets each once. It keeps no paths, which makes it quick."""
    seen = {start}
    return breadth_first(start, lambda level: chain.from_iterable(first_met(graph, seen, level)), min_depth, max_depth)


class _Walker:
    def __init__(self, graph: Graph, rules: Walk, start: Node) -> None:
        self._graph = graph
        self._rules = rules
        self._seen_vertices = {start}
        self._seen_edges: set[str] = set()

    def _goes_on(self, step: Step) -> bool:
        if self._rules.prunes:
            step.pruned = self._rules.prunes(step)
        return step.depth < self._rules.max_depth and not step.pruned

    def _children(self, parent: Step) -> Iterator[Step]:
        rules, seen_vertices, seen_edges = self._rules, self._seen_vertices, self._seen_edges
        once = rules.unique_vertices == "global" and rules.order != "weighted"
        vertices_once_a_path = rules.unique_vertices != "none"
        edges_once_a_path = rules.unique_edges == "path" and not vertices_once_a_path
        depth, weigh, admits = parent.depth + 1, rules.weigh, rules.admits
        self._graph.budget.tick()
        for link in self._graph.neighbours(parent.vertex, rules.max_depth - parent.depth):
            far = link.far
            # The sets avoid searching the path for a vertex or an edge that is seen for the first time.
            if vertices_once_a_path and far in seen_vertices and (once or _visits(parent, far)):
                continue
            if edges_once_a_path:
                if link.id in seen_edges and _crosses(parent, link.id):
                    continue
                seen_edges.add(link.id)
            step = Step(far, link, parent, depth, parent.weight + weigh(link) if weigh else depth)
            if admits is None or admits(step):
                seen_vertices.add(far)
                yield step

    def depth_first(self, root: Step) -> Iterator[Step]:
        stack = [iter([root])]
        while stack:
            if (step := next(stack[-1], None)) is None:
                stack.pop()
                continue
            if self._goes_on(step):
                stack.append(self._children(step))
                if not len(stack) % 1024:
                    self._graph.budget.require(len(stack) * 4 * STEP_BYTES)
            yield step

    def nearest_first(self, root: Step) -> Iterator[Step]:
        def following(level: list[Step]) -> Iterator[Step]:
            waiting = len(level)
            for parent in (step for step in level if not step.pruned):
                self._graph.budget.require(waiting * 2 * STEP_BYTES)
                waiting -= 1
                for step in self._children(parent):
                    waiting += self._goes_on(step)
                    yield step

        self._goes_on(root)
        yield from breadth_first(root, following, 0, self._rules.max_depth)

    def cheapest_first(self, root: Step) -> Iterator[Step]:
        arrival = count()
        heap = [(0.0, next(arrival), root)]
        settled: set[Node] = set()
        while heap:
            step = heapq.heappop(heap)[2]
            if self._rules.unique_vertices == "global":
                if step.vertex in settled:
                    continue
                settled.add(step.vertex)
            goes_on = self._goes_on(step)
            yield step
            for child in self._children(step) if goes_on else ():
                heapq.heappush(heap, (child.weight, next(arrival), child))
            self._graph.budget.require(len(heap) * 2 * STEP_BYTES)


def _visits(step: Step | None, vertex: Node) -> bool:
    while step is not None and step.vertex != vertex:
        step = step.parent
    return step is not None


def _crosses(step: Step | None, edge: str) -> bool:
    while step is not None and step.link is not None:
        if step.link.id == edge:
            return True
        step = step.parent
    return False
