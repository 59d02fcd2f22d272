"""A view's edges as a walker sees them: fetched a frontier at a time, with documents rebuilt only on demand."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

from msgspec import Struct

from civic.history.core.views import LARGEST_BATCH, BaseView
from civic.model.options import Direction
from civic.model.records import EdgeSide, Link, Node, Side
from civic.model.values import Doc
from civic.query.budget import Budget

_SIDES: dict[str, tuple[Side, ...]] = {"outbound": ("_from",), "inbound": ("_to",), "any": ("_from", "_to")}
_MOST_CACHED, _FIRST_LINKS = 100_000, 24


def sides_of(view: BaseView, edges: Mapping[str, Direction]) -> list[EdgeSide]:
    return [(view.catalog.check_edge(name), side) for name, direction in edges.items() for side in _SIDES[direction]]


class Step(Struct):
    """The end of a path, linked to the rest of it."""

    vertex: Node
    link: Link | None = None
    parent: "Step | None" = None
    depth: int = 0
    weight: float = 0
    pruned: bool = False

    def trail(self) -> list["Step"]:
        steps: list[Step] = []
        step: Step | None = self
        while step is not None:
            steps.append(step)
            step = step.parent
        return steps[::-1]


class Graph:
    """The edges and documents that a walk reads. A small `first_batch` means the reader will probably stop early."""

    def __init__(self, view: BaseView, sides: list[EdgeSide], budget: Budget, first_batch: int = LARGEST_BATCH) -> None:
        self.view = view.for_walks(sides)
        self.sides = sides
        self.budget = budget
        # Set these when the walk itself reads documents or ids, so that they come with each frontier.
        self.reads_vertices = self.reads_edges = self.reads_ids = False
        self.allows: Callable[[Link], bool] | None = None
        self.loops_twice = False
        self._batch = first_batch
        self._stops_early = first_batch < LARGEST_BATCH
        self._links: dict[Node, list[Link]] = {}
        self._neighbours: dict[Node, list[Link]] = {}
        self._expected: dict[Node, int] = {}
        self._vertices: dict[Node, Doc | None] = {}
        self._edges: dict[tuple[str, int], Doc | None] = {}
        self._ids: dict[Node, str] = {}

    def reversed(self) -> "Graph":
        sides: list[EdgeSide] = [(name, "_to" if side == "_from" else "_from") for name, side in self.sides]
        return Graph(self.view, sides, self.budget)

    def node(self, document_id: str) -> Node:
        return self.view.nodes([document_id])[0]

    def ids(self, nodes: Sequence[Node]) -> list[str]:
        if len(self._ids) > _MOST_CACHED:
            self._ids = {}
        if unknown := [node for node in nodes if node not in self._ids]:
            self._ids.update(zip(unknown, self.view.ids_of(unknown), strict=True))
        return [self._ids[node] for node in nodes]

    def neighbours(self, vertex: Node, hops: int) -> Iterable[Link]:
        """The links at a vertex. `hops` is how many more hops the walk may take, including this hop."""
        if (found := self._neighbours.get(vertex)) is not None:
            return found
        if self._stops_early and vertex not in self._links and vertex not in self._expected:
            return self._a_few_first(vertex, hops)
        return self._all_links(vertex, hops)

    def _all_links(self, vertex: Node, hops: int) -> list[Link]:
        if vertex not in self._links:
            self._fetch(vertex, hops)
        found = self._neighbours[vertex] = self._passable(self._links.pop(vertex))
        return found

    def _a_few_first(self, vertex: Node, hops: int) -> Iterator[Link]:
        """Yield a few links before fetching the rest, since the start may be a hub and the reader may stop early."""
        first = self.view.links([vertex], self.sides, limit=_FIRST_LINKS)[vertex]
        # A self-loop has two links, and the limit may fall between them.
        cut = first[-1].id if len(first) >= _FIRST_LINKS else None
        first = [link for link in first if link.id != cut]
        self._prepare({vertex: hops}, {vertex: first})
        yield from self._passable(first)
        if cut is not None:
            yield from (link for link in self._all_links(vertex, hops) if link.id >= cut)

    def _passable(self, links: list[Link]) -> list[Link]:
        if not self.loops_twice and len(self.sides) > 1:
            links = list({(link.id, link.since): link for link in links}.values())
        return list(filter(self.allows, links)) if self.allows else links

    def look_ahead(self, start: Node, hops: int) -> None:
        """Where each read is a round trip, fetch the links and vertices of a whole walk at once."""
        if hops and self.view.costs_round_trips:
            self._links.update(fetched := self.view.links([start], self.sides, hops))
            self.load([start, *[link.far for links in fetched.values() for link in links]], ())

    def far_ends(self, vertices: Sequence[Node]) -> list[Node]:
        """The far ends of all the links at these vertices, in order, ignoring `allows`."""
        self.budget.tick()
        if all(vertex in self._links for vertex in vertices):  # their links were prefetched
            return [link.far for vertex in vertices for link in self._links.pop(vertex)]
        return self.view.far_ends(vertices, self.sides)

    def _fetch(self, vertex: Node, hops: int) -> None:
        if len(self._neighbours) + len(self._links) > _MOST_CACHED:
            self._neighbours, self._links, self._expected = {}, {}, {}
        frontier = {vertex: hops}
        while self._expected and len(frontier) < self._batch:
            expected, remaining = self._expected.popitem()
            if expected not in self._links and expected not in self._neighbours:
                frontier.setdefault(expected, remaining)
        reach = max(frontier.values()) if self._batch == LARGEST_BATCH else 1
        self._batch = min(self._batch * 2, LARGEST_BATCH)
        self._links.update(fetched := self.view.links(list(frontier), self.sides, reach))
        self._prepare(frontier, fetched)

    def _prepare(self, frontier: dict[Node, int], fetched: dict[Node, list[Link]]) -> None:
        """Note where the walk may go next, and fetch what it will read on the way."""
        for near, remaining in frontier.items():
            if remaining > 1:
                self._expected.update({link.far: remaining - 1 for link in reversed(fetched[near])})
        if self.reads_vertices or self.reads_edges or self.reads_ids:
            links = [link for links in fetched.values() for link in links]
            ends = [*frontier, *[link.far for link in links]]
            self.load(ends if self.reads_vertices else (), links if self.reads_edges else ())
            self.ids(ends if self.reads_ids else ())

    def load(self, vertices: Iterable[Node], links: Iterable[Link]) -> None:
        """Load, in one batch, the vertex and edge documents that are not yet cached."""
        if len(self._vertices) + len(self._edges) > _MOST_CACHED:
            self._vertices, self._edges = {}, {}
        wanted = [vertex for vertex in dict.fromkeys(vertices) if vertex not in self._vertices]
        edges = {key: link for link in links if (key := (link.id, link.since)) not in self._edges}
        if wanted or edges:
            self.budget.tick()
            documents = self.view.load(wanted, list(edges.values()))
            self._vertices.update(zip(wanted, documents, strict=False))
            self._edges.update(zip(edges, documents[len(wanted) :], strict=True))

    def vertices(self, nodes: list[Node]) -> list[Doc | None]:
        """Load vertices for a reader that visits each only once, bypassing the cache if it is empty."""
        self.budget.tick()
        if self._vertices:
            self.load(nodes, ())
            return list(map(self.vertex, nodes))
        return self.view.load(nodes, ())

    def load_steps(self, steps: Collection[Step], vertices: bool, edges: bool, whole_paths: bool, *also: Node) -> None:
        if whole_paths:
            reached: dict[int, Step] = {}
            for end in steps:
                step: Step | None = end
                while step is not None and id(step) not in reached:
                    reached[id(step)] = step
                    step = step.parent
            steps = reached.values()
        self.load(
            [*also, *(step.vertex for step in steps if vertices)],
            [step.link for step in steps if step.link] if edges else (),
        )

    def vertex(self, vertex: Node) -> Doc | None:
        if vertex not in self._vertices:
            self.load([vertex], ())
        return self._vertices[vertex]

    def edge(self, link: Link | None) -> Doc | None:
        if link is None:
            return None
        if (link.id, link.since) not in self._edges:
            self.load((), [link])
        return self._edges[link.id, link.since]

    def path(self, end: Step) -> Doc:
        steps = end.trail()
        return {
            "vertices": [self.vertex(step.vertex) for step in steps],
            "edges": [self.edge(s.link) for s in steps[1:]],
        }
