"""A query or a subquery: a pipeline of operations, each a generator of rows."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from operator import itemgetter

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Json
from civic.query.aql import grouping
from civic.query.aql.expressions import Expressions
from civic.query.aql.graphs import Operation, PathSearch, Traversal
from civic.query.aql.parser import Node, descendants, parts, ungrouped
from civic.query.aql.planner import Planner, Source
from civic.query.run import Row
from civic.query.values import TYPE_NAMES, identity, is_number, member, order, truthy

Results = Callable[[Row], Iterator[Json]]
_MOST_OPERATIONS = 300
# A variable that may hold others this many times over is measured, even if only calls built its value.
_MEASURED_FAN_OUT = 256
_LARGE = 10_000


def compile_block(compiler: Expressions, block: Node, is_outermost: bool = False) -> Results:
    *nodes, last = parts(block)
    if len(nodes) > _MOST_OPERATIONS:
        raise CivicError(Fault.QUERY_NESTING, f"too many operations: a query may have {_MOST_OPERATIONS} in a row")
    counted = (
        [node for node in nodes if node.data == "limit"][-1:] if is_outermost and compiler.run.counts_in_full else []
    )
    builder = _Operations(compiler, counted[0] if counted else None)
    stages: list[Callable[[Iterable[Row], Row], Iterator[Row]]] = []
    for position, node in enumerate(nodes):
        if node.data == "collect":
            stages.append(grouping.collect(compiler, node))
        else:
            stages.append(_ignoring_start(builder.build(node, nodes[position + 1 :])))
    is_distinct, value = parts(last)[0] is not None, compiler.compile(parts(last)[1])
    budget = compiler.run.budget

    def results(start: Row) -> Iterator[Json]:
        rows: Iterable[Row] = [start]
        for stage in stages:
            rows = stage(rows, start)
        return unique(map(value, rows)) if is_distinct else map(value, rows)

    def unique(values: Iterator[Json]) -> Iterator[Json]:
        seen, held = set(), 0
        for item in values:
            size = budget.measure(item)
            if (key := identity(item)) not in seen:
                seen.add(key)
                held += budget.charge(size)
                yield item
        budget.release(held)

    return results


def _ignoring_start(operation: Operation) -> Callable[[Iterable[Row], Row], Iterator[Row]]:
    return lambda rows, start: operation(rows)


class _Operations:
    def __init__(self, compiler: Expressions, counted_limit: Node | None) -> None:
        self._compiler = compiler
        self._run = compiler.run
        self._counted_limit = counted_limit

    def build(self, node: Node, following: list[Node]) -> Operation:
        if node.data in ("traversal", "path_search"):
            return (Traversal if node.data == "traversal" else PathSearch)(self._compiler, node, following)
        if node.data == "window":
            return grouping.window(self._compiler, node)
        operation: Operation = getattr(self, "_" + node.data)(node, following)
        return operation

    def _assigner(self, pattern: Node | None) -> Callable[[Row, Json], None]:
        if pattern is None:
            return lambda row, value: None
        if pattern.data == "declared":
            slot = self._compiler.scope.declare(str(parts(pattern)[0])).slot
            return lambda row, value: row.__setitem__(slot, value)
        keyed: list[tuple[Json, Node | None]] = [
            (n, next(iter(parts(part)), None)) for n, part in enumerate(parts(pattern))
        ]
        if pattern.data == "object_pattern":
            keyed = [((p[0] if len(p) == 2 else parts(p[0])[0])[:], p[-1]) for p in map(parts, parts(pattern))]
        inner = [(key, self._assigner(part)) for key, part in keyed]
        kind = list if pattern.data == "array_pattern" else dict

        def destructure(row: Row, value: Json) -> None:
            for key, assign in inner:
                assign(row, member(value, key) if type(value) is kind else None)

        return destructure

    def _holder(self, pattern: Node, origin: Node) -> Callable[[Row, Json], None]:
        """An assigner whose variables hold what an expression gives."""
        fan_out = min(max(self._compiler.fan_out(origin), 1), _MEASURED_FAN_OUT)
        assign = self._assigner(pattern)
        for declared in descendants(pattern, "declared"):
            self._compiler.scope.visible[str(parts(declared)[0])].fan_out = fan_out
        return assign

    def _for_each(self, node: Node, following: list[Node]) -> Operation:
        targets, origin, options = parts(node)
        compiler, tick = self._compiler, self._run.budget.tick
        if len(parts(targets)) > 1:
            raise CivicError(Fault.QUERY_SYNTAX, "syntax error, FOR over an array or a collection takes one variable")
        if options:
            compiler.constant(parts(options)[0], "OPTIONS")  # hints for indexes that do not exist here
        collection = compiler.collection_named(origin)
        source = None if collection else self._array_source(ungrouped(origin))
        compiler.scope.loops += 1
        assign = self._holder(target := parts(targets)[0], origin)
        if target.data == "declared":
            planner = Planner(compiler, str(parts(target)[0]), following)
            source = planner.over_array(source) if source else planner.over_collection(collection or "")
        items = source or (lambda row: self._run.view.scan(collection or ""))

        def loop(rows: Iterable[Row]) -> Iterator[Row]:
            for row in rows:
                for item in items(row):
                    tick()
                    assign(row, item)
                    yield row

        return loop

    def _array_source(self, node: Node) -> Source:
        if node.data == "range":
            return self._compiler.bounds(*parts(node))
        expression = self._compiler.compile(node)
        is_suspect = self._compiler.fan_out(node) >= _MEASURED_FAN_OUT and any(descendants(node, "call"))

        def array(row: Row) -> Iterable[Json]:
            if type(items := expression(row)) is not list:
                kind = TYPE_NAMES[type(items)]
                raise CivicError(
                    Fault.ARRAY_EXPECTED, f"collection or array expected as operand to FOR loop, not {kind}"
                )
            if is_suspect:
                self._run.budget.measure(items)
            return items

        return array

    def _let(self, node: Node, following: list[Node]) -> Operation:
        steps = [self._binding(*parts(binding)) for binding in parts(node)]

        def let(rows: Iterable[Row]) -> Iterator[Row]:
            for row in rows:
                for step in steps:
                    step(row)
                yield row

        return let

    def _binding(self, target: Node, node: Node) -> Callable[[Row], None]:
        value = self._compiler.compile(node)
        is_suspect = self._compiler.fan_out(node) >= _MEASURED_FAN_OUT
        is_new = ungrouped(node).data in ("call", "range")
        assign, budget, held = self._holder(target, node), self._run.budget, 0

        def bind(row: Row) -> None:
            nonlocal held
            budget.tick()
            result = value(row)
            budget.release(held)
            held = 0
            if is_suspect:
                held = budget.keep(result)
            elif is_new and type(result) in (str, list) and len(result) > _LARGE:
                held = budget.charge(len(result) * (1 if type(result) is str else 40))
            assign(row, result)

        return bind

    def _filter(self, node: Node, following: list[Node]) -> Operation:
        condition, stats = self._compiler.compile(parts(node)[0]), self._run.stats

        def keep(rows: Iterable[Row]) -> Iterator[Row]:
            for row in rows:
                if (value := condition(row)) is True or truthy(value):
                    yield row
                else:
                    stats["filtered"] += 1

        return keep

    def _window_of(self, node: Node) -> tuple[int, int]:
        """The offset and the count of a LIMIT. A count of null, as drivers send for `all()`, is no limit."""
        *skip, count = (
            self._compiler.constant(part, "LIMIT", Fault.NUMBER_OUT_OF_RANGE) for part in parts(node) if part
        )
        values = [(skip or [0])[0] or 0, 2**61 if count is None else count]
        if not all(is_number(value) and value >= 0 for value in values):
            raise CivicError(Fault.NUMBER_OUT_OF_RANGE, f"LIMIT needs numbers from 0 up, not {quote([*skip, count])}")
        return int(min(values[0], 2**61)), int(min(values[1], 2**61))

    def _limit(self, node: Node, following: list[Node]) -> Operation:
        skip, count = self._window_of(node)
        if node is not self._counted_limit:
            return lambda rows: islice(rows, skip, skip + count)

        def counting(rows: Iterable[Row]) -> Iterator[Row]:
            self._run.stats["fullCount"] = 0
            for position, row in enumerate(rows):
                self._run.stats["fullCount"] += 1
                if skip <= position < skip + count:
                    yield row

        return counting

    def _sort(self, node: Node, following: list[Node]) -> Operation:
        keys = [self._compiler.compile(parts(criterion)[0]) for criterion in parts(node)]
        descending = [self._descends(parts(criterion)[1]) for criterion in parts(node)]
        is_limited = following and following[0].data == "limit" and following[0] is not self._counted_limit
        wanted = sum(self._window_of(following[0])) if is_limited else 2**62

        def arrange(entries: list[list[Json]]) -> None:
            for position in reversed(range(len(keys))):
                entries.sort(key=itemgetter(position), reverse=descending[position])
            del entries[wanted:]

        def sort(rows: Iterable[Row]) -> Iterator[Row]:
            with grouping.Buffer(self._run) as buffer:
                entries: list[list[Json]] = []
                for row in rows:
                    values = [key(row) for key in keys]
                    copy = buffer.hold(row, values)
                    entries.append([*map(order, values), copy])
                    if len(entries) > 2 * wanted + 1000:
                        arrange(entries)
                        buffer.keep_only(len(entries))
                arrange(entries)
                for entry in entries:
                    yield buffer.restore(entry[-1])

        return sort

    def _descends(self, token: Json) -> bool:
        word = "ASC" if token is None else self._compiler.bind_value(token) if token.type == "BIND" else token
        if (spelt := str(word).upper()) not in ("ASC", "DESC", "TRUE", "FALSE"):
            raise CivicError(Fault.QUERY_SYNTAX, f"syntax error, a SORT direction is ASC or DESC, not {quote(word)}")
        return spelt in ("DESC", "FALSE")
