"""FOR over a graph: traversals and path searches."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, islice
from operator import not_
from typing import Any

from civic.history.core.views import LARGEST_BATCH, growing_batches
from civic.model import names
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.options import Direction
from civic.model.records import Link, Node
from civic.model.values import Doc, Json, batches
from civic.query.aql import tree
from civic.query.aql.expressions import Expressions, access_after_modification
from civic.query.aql.plan import Step as PlanStep
from civic.query.aql.scope import WHOLE, Variable
from civic.query.graph import paths
from civic.query.graph.frontier import Graph, Step, sides_of
from civic.query.graph.walks import Walk, Weigh, checked_weight, reachable, walk
from civic.query.run import Row
from civic.query.values import is_number, tidy, truthy

_CHOICES = {
    "order": ("dfs", "bfs", "weighted"),
    "uniqueVertices": ("none", "path", "global"),
    "uniqueEdges": ("path", "none"),
}
_FIRST_LAZY_BATCH, _VERTICES_AT_ONCE = 4, 2000


def _bad(message: str) -> CivicError:
    return CivicError(Fault.BAD_PARAMETER, message)


class _GraphLoop:
    """What the two kinds of loop share: their graph, options and variables."""

    def __init__(self, compiler: Expressions, node: tree.GraphLoop, plan: PlanStep) -> None:
        if compiler.modified:
            raise access_after_modification("traversal")
        self.compiler, self.run = compiler, compiler.run
        self.options: Doc = compiler.constant(node.options, "OPTIONS") if node.options else {}
        self.first_batch = _FIRST_LAZY_BATCH if plan.stops_early else LARGEST_BATCH
        directions = self._directions(node)
        if chosen := self._names("edgeCollections"):
            directions = {name: way for name, way in directions.items() if name in chosen}
        self.graph = Graph(self.run.view, sides_of(self.run.view, directions), self.run.budget, self.first_batch)
        if allowed := self._names("vertexCollections"):
            self.graph.reads_ids = True
            self.graph.allows = lambda link: names.collection_of(self.graph.ids([link.far])[0]) in allowed

    def _names(self, option: str) -> list[str]:
        given = self.options.get(option) or []
        listed = [given] if type(given) is str else given
        if type(listed) is not list or not all(type(name) is str for name in listed):
            raise _bad(f"{option} must be a collection name or a list of them")
        for name in listed:
            self.run.view.catalog.collection(name)
        return listed

    def _directions(self, node: tree.GraphLoop) -> dict[str, Direction]:
        if node.graph is not None:
            definition = self.run.view.catalog.graph(self.compiler.name_of(node.graph))
            return dict.fromkeys(catalog.edge_collections(definition), node.direction)
        directions: dict[str, Direction] = {}
        for edges in node.edges:
            name, way = self.compiler.name_of(edges.name), edges.direction or node.direction
            if directions.setdefault(name, way) != way:
                raise CivicError(Fault.COLLECTION_TYPE, f"conflicting directions for the collection {quote(name)}")
        return directions

    def declare(self, node: tree.GraphLoop) -> list[Variable]:
        self.compiler.scope.loops += 1
        return list(map(self.compiler.scope.declare, node.variables))

    def depths(self, node: tree.Expr | None) -> tuple[int, int]:
        if node is None:
            return 1, 1
        given = [node.first, node.last] if isinstance(node, tree.Range) else [node]
        bounds = [self.compiler.constant(bound, "a depth") for bound in given]
        if (
            not all(is_number(bound) and bound >= 0 and bound == int(bound) for bound in bounds)
            or bounds[0] > bounds[-1]
        ):
            raise CivicError(
                Fault.QUERY_SYNTAX, f"invalid traversal depth {quote(bounds)}: give whole numbers, min..max"
            )
        return int(bounds[0]), int(bounds[-1])

    def weigh(self) -> Weigh | None:
        attribute, default = self.options.get("weightAttribute"), self.options.get("defaultWeight", 1)
        if not is_number(default) or default < 0:
            raise CivicError(Fault.NEGATIVE_WEIGHT, f"defaultWeight must be a number from 0 up, not {quote(default)}")
        if not attribute:
            return None
        self.graph.reads_edges = True

        def weight(link: Link) -> float:
            value: Json = self.graph.edge(link)
            for name in attribute if type(attribute) is list else [attribute]:
                value = value.get(name) if type(value) is dict and type(name) is str else None
            return checked_weight(value, link, default)

        return weight

    def node(self, value: Json) -> Node | None:
        value = value.get("_id") if type(value) is dict else value
        if names.is_id(value):
            return self.graph.node(value)
        self.run.warn(Fault.BAD_PARAMETER, "invalid start or target of a walk: give an id, or an object with an _id")
        return None

    def vertex(self, step: Step) -> Doc | None:
        if (document := self.graph.vertex(step.vertex)) is None:
            self.warn_of_missing(step.vertex)
        return document

    def warn_of_missing(self, vertex: Node) -> None:
        self.run.warn(Fault.DOCUMENT_NOT_FOUND, f"vertex not found: {self.graph.ids([vertex])[0]}")


class Traversal(_GraphLoop):
    def __init__(self, compiler: Expressions, node: tree.Traversal, plan: PlanStep) -> None:
        super().__init__(compiler, node, plan)
        self.graph.loops_twice = True  # ArangoDB reads each direction on its own, so ANY meets a loop in both
        self._start = compiler.compile(node.start)
        self._min_depth, self._max_depth = self.depths(node.depth)
        self._choose()
        self._weigh = (self.weigh() or self._default_weight) if self._chosen["order"] == "weighted" else None
        self._variables = self.declare(node)
        self._prune = node.prune and compiler.compile(node.prune)
        self._checks = [(check.depth, compiler.compile(check.condition)) for check in plan.checks]
        # Only PRUNE and those checks have been compiled so far, so this is what the walk itself reads.
        self._walk_reads = self._reads()
        self.graph.reads_vertices |= self._walk_reads[0] or self._walk_reads[2]
        self.graph.reads_edges |= self._walk_reads[1] or self._walk_reads[3]
        self._pruned = None if node.prune_variable is None else compiler.scope.declare(node.prune_variable)

    def _default_weight(self, link: Link) -> float:
        return float(self.options.get("defaultWeight", 1))

    def _choose(self) -> None:
        given = {"order": "bfs"} if truthy(self.options.get("bfs")) else {}
        self._chosen: dict[str, Any] = {}
        for name, allowed in _CHOICES.items():
            if (value := (given | self.options).get(name, allowed[0])) not in allowed:
                raise _bad(f"{name} must be one of {', '.join(allowed)}, not {quote(value)}")
            self._chosen[name] = value
        if self._chosen["uniqueVertices"] == "global" and self._chosen["order"] == "dfs":
            raise _bad("uniqueVertices: 'global' needs order: 'bfs' or 'weighted'")

    def _reads(self) -> tuple[bool, bool, bool, bool, bool]:
        """Whether the vertex, the edge, the path's vertices, its edges, and the path at all are read."""
        vertex, edge, path = [*(variable.reads for variable in self._variables), set(), set()][:3]
        return bool(vertex), bool(edge), bool(path & {WHOLE, "vertices"}), bool(path & {WHOLE, "edges"}), bool(path)

    def _fill(self, row: Row, step: Step, reads: tuple[bool, ...]) -> Row:
        variables, graph = self._variables, self.graph
        if reads[0]:
            row[variables[0].slot] = self.vertex(step)
        if reads[1]:
            row[variables[1].slot] = graph.edge(step.link)
        if reads[4]:
            steps = step.trail()
            path: Doc = {}
            if reads[2]:
                path["vertices"] = [self.vertex(part) for part in steps]
            if reads[3]:
                path["edges"] = [graph.edge(part.link) for part in steps[1:]]
            if self._weigh:
                path["weights"] = [tidy(part.weight) for part in steps]
            row[variables[2].slot] = path
        return row

    def _steps(self, row: Row, start: Node) -> Iterator[Step]:
        # The walk runs a batch ahead of the rows that it yields, so it evaluates on a row of its own.
        own, prune = row.copy(), self._prune

        def admits(step: Step) -> bool:
            due = [check for depth, check in self._checks if depth in (-1, step.depth)]
            return not due or (
                bool(self._fill(own, step, self._walk_reads)) and all(truthy(check(own)) for check in due)
            )

        def prunes(step: Step) -> bool:
            return prune is not None and truthy(prune(self._fill(own, step, self._walk_reads)))

        chosen = self._chosen["order"], self._chosen["uniqueVertices"], self._chosen["uniqueEdges"]
        rules = Walk(self._max_depth, *chosen, self._weigh, admits if self._checks else None, prunes if prune else None)
        return (step for step in walk(self.graph, start, rules) if step.depth >= self._min_depth)

    def __call__(self, rows: Iterable[Row]) -> Iterator[Row]:
        reads = self._reads()
        needs_steps = any(reads[1:]) or self._prune or self.graph.allows or self.first_batch < LARGEST_BATCH
        # Walking by levels is only for views without round trips, since walking by steps takes fewer of them.
        if not (needs_steps or self.graph.view.costs_round_trips) and (
            self._chosen["order"],
            self._chosen["uniqueVertices"],
        ) == ("bfs", "global"):
            return self._by_levels(rows)
        return self._by_steps(rows, reads)

    def _by_levels(self, rows: Iterable[Row]) -> Iterator[Row]:
        slot = self._variables[0].slot
        for row in rows:
            if (start := self.node(self._start(row))) is None:
                continue
            if self.graph.vertex(start) is None:
                continue
            for batch in batches(reachable(self.graph, start, self._min_depth, self._max_depth), _VERTICES_AT_ONCE):
                self.run.stats["scannedIndex"] += len(batch)
                for row[slot] in self._vertices(batch):
                    yield row

    def _vertices(self, nodes: list[Node]) -> Sequence[Doc | None]:
        """Load the vertices, with only as much of each document as the query reads."""
        if not (wanted := self._variables[0].reads):
            return [None] * len(nodes)
        if wanted <= {"_id", "_key"} and (ids := self.graph.view.existing(nodes)) is not None:
            documents = [{"_key": item[item.index("/") + 1 :], "_id": item} if item else None for item in ids]
        else:
            documents = self.graph.view.load(nodes, ())
        if None in documents:
            for node in compress(nodes, map(not_, documents)):
                self.warn_of_missing(node)
        return documents

    def _by_steps(self, rows: Iterable[Row], reads: tuple[bool, ...]) -> Iterator[Row]:
        graph = self.graph
        for row in rows:
            if (start := self.node(self._start(row))) is None:
                continue
            for batch in growing_batches(self._steps(row, start), self.first_batch):
                graph.load_steps(batch, reads[0] or reads[2], reads[1] or reads[3], reads[2] or reads[3], start)
                if graph.vertex(start) is None:
                    break
                self.run.stats["scannedIndex"] += len(batch)
                for step in batch:
                    self.run.budget.tick()
                    if self._pruned:
                        row[self._pruned.slot] = step.pruned
                    yield self._fill(row, step, reads)


class PathSearch(_GraphLoop):
    def __init__(self, compiler: Expressions, node: tree.PathSearch, plan: PlanStep) -> None:
        super().__init__(compiler, node, plan)
        self._kind = node.kind
        self._ends = compiler.compile(node.start), compiler.compile(node.end)
        self._depths = self.depths(node.depth)
        self._weigh = self.weigh() if self._kind in ("SHORTEST_PATH", "K_SHORTEST_PATHS") else None
        self._variables = self.declare(node)

    def _paths(self, start: Node, end: Node) -> Iterator[Step]:
        if self._kind == "K_PATHS":
            return paths.paths_within(self.graph, start, end, *self._depths)
        if self._kind == "ALL_SHORTEST_PATHS":
            return paths.all_shortest_paths(self.graph, start, end)
        found = paths.cheapest_paths(self.graph, start, end, self._weigh)
        return islice(found, 1) if self._kind == "SHORTEST_PATH" else found

    def __call__(self, rows: Iterable[Row]) -> Iterator[Row]:
        slots = [variable.slot for variable in self._variables]
        for row in rows:
            start, end = (self.node(expression(row)) for expression in self._ends)
            if start is None or end is None or (start == end and self.graph.vertex(start) is None):
                continue
            for last in self._paths(start, end):
                self.graph.load_steps([last], vertices=True, edges=True, whole_paths=True)
                steps = last.trail()
                vertices, edges = [self.vertex(step) for step in steps], [self.graph.edge(step.link) for step in steps]
                if self._kind == "SHORTEST_PATH":
                    for pair in zip(vertices, edges, strict=True):
                        for slot, value in zip(slots, pair, strict=False):
                            row[slot] = value
                        yield row
                else:
                    weight = {"weight": tidy(last.weight)} if self._kind == "K_SHORTEST_PATHS" else {}
                    row[slots[0]] = {"vertices": vertices, "edges": edges[1:], **weight}
                    yield row
