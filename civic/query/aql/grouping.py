"""COLLECT and WINDOW."""

import bisect
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

from msgspec import Struct

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Json
from civic.query import functions
from civic.query.aql import tree
from civic.query.aql.buffer import Buffer
from civic.query.aql.expressions import Expressions
from civic.query.aql.scope import WHOLE
from civic.query.functions.dates import shifted
from civic.query.run import Expression, Operation, Row, Run
from civic.query.values import is_number, tidy

_GROUP_BYTES = 400
_DISTINCT = {"UNIQUE", "SORTED_UNIQUE", "COUNT_DISTINCT", "COUNT_UNIQUE"}
_LISTED = {"PUSH", "BIT_AND", "BIT_OR", "BIT_XOR"} | {
    name + suffix for name in ("VARIANCE", "STDDEV") for suffix in ("", "_POPULATION", "_SAMPLE")
}
AGGREGATES = {"LENGTH", "COUNT", "MIN", "MAX", "SUM", "AVERAGE", "AVG"} | _DISTINCT | _LISTED


class _Accumulator:
    """One aggregate of one group. Counts, sums and extremes keep no values."""

    def __init__(self, name: str, run: Run) -> None:
        self._name, self._run = name, run
        self._rows = self._numbers = self.held = 0
        self._value: Json = None if name in ("MIN", "MAX") else 0
        self._kept: dict[Hashable, Json] = {}

    def add(self, value: Json) -> None:
        name = self._name
        self._rows += 1
        if name == "SUM" and type(value) is int and self._value is not None:
            self._value += value
        elif name in _LISTED or name in _DISTINCT:
            if (key := self._run.budget.identity(value) if name in _DISTINCT else self._rows) not in self._kept:
                self._kept[key] = value
                self.held += self._run.budget.keep(value) + self._run.budget.charge(80)
        elif value is None:
            pass
        elif name in ("MIN", "MAX"):
            if self._value is None or (self._run.order(value) < self._run.order(self._value)) == (name == "MIN"):
                self._value = value
        elif self._value is not None:
            self._value = self._value + value if is_number(value) else None
            self._numbers += 1

    def result(self) -> Json:
        name = self._name
        if name in ("LENGTH", "COUNT"):
            return self._rows
        if name in _LISTED or name in _DISTINCT:
            values = list(self._kept.values())
            return values if name == "PUSH" else functions.find(name, 1).call(self._run, [values])
        if name in ("MIN", "MAX") or self._value is None:
            return self._value
        if name == "SUM":
            return tidy(self._value) if self._rows else None
        return tidy(self._value / self._numbers) if self._numbers else None


class _Group(Struct, gc=False):
    key: Json  # a list of values, or the value itself if the COLLECT has exactly one key
    rows: int
    accumulators: list[tuple[_Accumulator, Expression]]


def is_a_count(node: tree.Expr) -> bool:
    """Whether an aggregate needs only the number of rows."""
    is_named = isinstance(node, tree.Call) and node.name.upper() in ("LENGTH", "COUNT")
    return is_named and all(isinstance(argument, tree.Value) for argument in node.children)


def _nothing(row: Row) -> None:
    return None


def _aggregates(compiler: Expressions, assignments: Iterable[tree.Assignment]) -> list[tuple[str, str, Expression]]:
    """For each aggregate its variable, its function and its argument."""
    found = []
    for assignment in assignments:
        call = assignment.value
        function, arguments = (call.name.upper(), call.arguments) if isinstance(call, tree.Call) else ("", ())
        if function not in AGGREGATES or not (
            len(arguments) == 1 or (function in ("LENGTH", "COUNT") and not arguments)
        ):
            known = ", ".join(sorted(AGGREGATES))
            raise CivicError(Fault.BAD_AGGREGATE, f"invalid aggregate expression: use one call of {known}")
        is_unread = is_a_count(call)
        found.append((assignment.variable, function, _nothing if is_unread else compiler.compile(arguments[0])))
    return found


def _members(compiler: Expressions, into: tree.Into) -> Expression:
    if into.projection is not None:
        return compiler.compile(into.projection)
    visible = compiler.scope.visible
    kept = [name.name for name in into.kept] or compiler.scope.grouped()
    for name in kept:
        if name not in visible:
            raise CivicError(Fault.VARIABLE_UNKNOWN, f"use of unknown variable {quote(name)} in KEEP")
        visible[name].reads.add(WHOLE)
    slots = {name: visible[name].slot for name in kept}
    return lambda row: {name: row[slot] for name, slot in slots.items()}


def collect(compiler: Expressions, node: tree.Collect) -> Callable[[Iterable[Row], Row], Iterator[Row]]:
    """Compile a COLLECT. The operation also takes the query's starting row, since empty input can still give a row."""
    keys = [(group.variable, compiler.compile(group.value)) for group in node.groups]
    aggregates = _aggregates(compiler, node.aggregates)
    if node.into:
        aggregates.append((node.into.variable, "PUSH", _members(compiler, node.into)))
    scope, run = compiler.scope, compiler.run
    scope.end_loops()
    slots = [scope.declare(name).slot for name in [name for name, _ in keys] + [name for name, _, _ in aggregates]]

    key_of = keys[0][1] if len(keys) == 1 else lambda row: [key(row) for _, key in keys]
    counts = [argument is _nothing for _, _, argument in aggregates]
    fed = [aggregate for aggregate, is_count in zip(aggregates, counts, strict=True) if not is_count]

    places = [place for place, is_count in enumerate(counts) if not is_count]
    weight = compiler.weights.get(node)

    def begin(key: Json) -> _Group:
        return _Group(key, 0, [(_Accumulator(function, run), argument) for _, function, argument in fed] if fed else [])

    def results(group: _Group) -> list[Json]:
        totals: list[Json] = [group.rows] * len(counts)
        for place, (accumulator, _) in zip(places, group.accumulators, strict=True) if fed else ():
            totals[place] = accumulator.result()
        return [group.key, *totals] if len(keys) == 1 else group.key + totals

    def operation(rows: Iterable[Row], start: Row) -> Iterator[Row]:
        groups: dict[Hashable, _Group] = {}
        held, budget = 0, run.budget
        try:
            for row in rows:
                signature = key if type(key := key_of(row)) is str else budget.identity(key)
                if (group := groups.get(signature)) is None:
                    group = groups[signature] = begin(key)
                    held += budget.charge(budget.measure(key) + _GROUP_BYTES * (1 + len(fed)))
                group.rows += 1 if weight is None else row[weight]
                for accumulator, argument in group.accumulators:
                    accumulator.add(argument(row))
            if not keys and not groups:  # aggregates over no rows still give one row
                groups[()] = begin([])
            for group in run.in_order(groups.values(), lambda group: group.key):
                for slot, value in zip(slots, results(group), strict=True):
                    start[slot] = value
                budget.tick()
                yield start
        finally:
            budget.release(held + sum(each.held for group in groups.values() for each, _ in group.accumulators))

    return operation


def window(compiler: Expressions, node: tree.Window) -> Operation:
    measure = node.measure and compiler.compile(node.measure)
    bounds = compiler.constant(node.bounds, "the bounds of a WINDOW")
    if type(bounds) is not dict or not bounds or bounds.keys() - {"preceding", "following"}:
        raise CivicError(Fault.BAD_PARAMETER, "WINDOW needs an object with preceding, following or both")
    before, after = (
        _reach(bounds.get(side, 0), sign, by_rows=measure is None)
        for side, sign in (("preceding", -1), ("following", 1))
    )
    aggregates, run = _aggregates(compiler, node.aggregates), compiler.run
    slots = [compiler.scope.declare(name).slot for name, _, _ in aggregates]

    def operation(rows: Iterable[Row]) -> Iterator[Row]:
        with Buffer(run) as buffer:
            table: list[tuple[Json, Row, list[Json]]] = []
            for row in rows:
                place = measure(row) if measure else len(table)
                arguments = [argument(row) for _, _, argument in aggregates]
                table.append((place, buffer.hold(row, [place, *arguments]), arguments))
            table = run.in_order(table, lambda entry: entry[0])
            keys, inputs = [run.order(entry[0]) for entry in table], [entry[2] for entry in table]
            accumulators: list[_Accumulator] = []
            start = stop = -1
            for place, row, _ in table:
                results: list[Json] = [None] * len(slots)
                if is_number(place):
                    low, high = (
                        bisect.bisect_left(keys, (2, before(place))),
                        bisect.bisect_right(keys, (2, after(place))),
                    )
                    if low != start or high < stop:  # a window that only grows keeps its accumulators
                        run.budget.release(sum(each.held for each in accumulators))
                        accumulators, start, stop = [_Accumulator(name, run) for _, name, _ in aggregates], low, low
                    for values in inputs[stop:high]:
                        for accumulator, value in zip(accumulators, values, strict=True):
                            accumulator.add(value)
                    results, stop = [each.result() for each in accumulators], high
                else:
                    run.warn(Fault.BAD_ARITHMETIC, "the range value of a WINDOW is not a number")
                for slot, value in zip(slots, results, strict=True):
                    row[slot] = value
                yield buffer.restore(row)
            run.budget.release(sum(each.held for each in accumulators))

    return operation


def _reach(bound: Json, sign: int, by_rows: bool) -> Callable[[Any], float]:
    if is_number(bound) and bound >= 0:
        return lambda place: float(place + sign * bound)
    if by_rows and bound in ("unbounded", "inf"):
        return lambda place: sign * float("inf")
    if not by_rows and type(bound) is str and shifted(0, bound, sign) is not None:
        return lambda place: place if (moved := shifted(place, bound, sign)) is None else moved
    other = "'unbounded'" if by_rows else "an ISO 8601 duration"
    raise CivicError(
        Fault.BAD_PARAMETER, f"a bound of this WINDOW must be a number from 0 up or {other}, not {quote(bound)}"
    )
