"""FOR, LET, FILTER, SORT and LIMIT."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import islice
from operator import gt, itemgetter, lt

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Json
from civic.query.aql import tree
from civic.query.aql.buffer import Buffer
from civic.query.aql.expressions import Expressions, is_repeatable
from civic.query.aql.plan import Cutoff, Elements, Step
from civic.query.aql.sources import Source, over_array, over_collection
from civic.query.run import Operation, Row
from civic.query.values import TYPE_NAMES, is_number, member, truthy

# A variable that may hold others this many times over is measured, even if only calls built its value.
_MEASURED_FAN_OUT = 256
_LARGE = 10_000
_KEY_BYTES = 5  # of a collation's sort key, for each character


def _assigner(compiler: Expressions, target: tree.Target, fan_out: int) -> Callable[[Row, Json], None]:
    if isinstance(target, tree.Declared):
        variable = compiler.scope.declare(target.name)
        slot, variable.fan_out = variable.slot, min(max(fan_out, 1), _MEASURED_FAN_OUT)
        return lambda row, value: row.__setitem__(slot, value)
    inner = [(part.key, _assigner(compiler, part.target, fan_out)) for part in target.parts]

    def destructure(row: Row, value: Json) -> None:
        for key, assign in inner:
            assign(row, member(value, key) if type(value) is target.kind else None)

    return destructure


def loop(compiler: Expressions, node: tree.For, step: Step) -> Operation:
    assert step.access is not None
    if node.options:
        compiler.constant(node.options, "OPTIONS")  # hints, which cannot change an answer
    array = _array_source(compiler, node.source) if isinstance(step.access, Elements) else None
    compiler.scope.loops += 1
    assign, tick = _assigner(compiler, node.target, compiler.fan_out(node.source)), compiler.run.budget.tick
    variable = compiler.scope.visible[node.target.name] if isinstance(node.target, tree.Declared) else None
    if array and isinstance(step.access, Elements):
        items = over_array(compiler, step.access, variable, array)
    else:
        items = over_collection(compiler, step.access, variable, step.cutoff)
    if variable:
        step.reads, variable.collection = variable.reads, getattr(step.access, "collection", None)

    def each_in_a_slot(slot: int, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            for item in items(row):
                tick()
                row[slot] = item
                yield row

    def each(rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            for item in items(row):
                tick()
                assign(row, item)
                yield row

    return partial(each_in_a_slot, variable.slot) if variable else each


def _array_source(compiler: Expressions, node: tree.Expr) -> Source:
    if span := compiler.span_of(node):
        return span
    expression = compiler.compile(node)
    is_suspect = compiler.fan_out(node) >= _MEASURED_FAN_OUT and bool(node.calls)

    def array(row: Row) -> Iterable[Json]:
        if type(items := expression(row)) is not list:
            kind = TYPE_NAMES[type(items)]
            raise CivicError(Fault.ARRAY_EXPECTED, f"collection or array expected as operand to FOR loop, not {kind}")
        if is_suspect:
            compiler.run.budget.measure(items)
        return items

    return array


def let(bindings: list[Callable[[Row], None]]) -> Operation:
    def bound(rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            for bind in bindings:
                bind(row)
            yield row

    return bound


def _ignoring_the_row(span: Callable[[], range]) -> Callable[[Row], range]:
    return lambda row: span()


def binding(compiler: Expressions, node: tree.Let) -> Callable[[Row], None]:
    value, fan_out = compiler.compile(node.value), compiler.fan_out(node.value)
    is_suspect, is_new = fan_out >= _MEASURED_FAN_OUT, isinstance(node.value, tree.Call | tree.Range)
    is_plain = is_repeatable(node.value) and not (is_suspect or node.value.has_subquery)
    constant = compiler.ahead_of_rows(node.value, value) if is_plain else None
    span = compiler.span_of(node.value) if is_plain else None
    if span and (ahead := compiler.ahead_of_rows(node.value, span)):
        span = _ignoring_the_row(cache(ahead))
    assign, budget, held = _assigner(compiler, node.target, fan_out), compiler.run.budget, 0
    variable = compiler.scope.visible[node.target.name] if isinstance(node.target, tree.Declared) else None
    if variable:
        variable.constant, variable.span = constant and cache(constant), span

    def bind(row: Row) -> None:
        nonlocal held
        budget.tick()
        result: Json = None if span and variable and variable.is_only_spanned else value(row)
        budget.release(held)
        held = 0
        if is_suspect:
            held = budget.keep(result)
        elif is_new and type(result) in (str, list) and len(result) > _LARGE:
            held = budget.charge(len(result) * (1 if type(result) is str else 40))
        assign(row, result)

    return bind


def keep(compiler: Expressions, node: tree.Filter) -> Operation:
    condition, stats = compiler.compile(node.condition), compiler.run.stats

    def passing(rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            if (value := condition(row)) is True or truthy(value):
                yield row
            else:
                stats["filtered"] += 1

    return passing


def window_of(compiler: Expressions, node: tree.Limit) -> tuple[int, int]:
    """The offset and the count of a LIMIT. A count of null, as drivers send for `all()`, is no limit."""
    *skip, count = (
        compiler.constant(part, "LIMIT", Fault.NUMBER_OUT_OF_RANGE) for part in (node.skip, node.count) if part
    )
    values = [(skip or [0])[0] or 0, 2**61 if count is None else count]
    if not all(is_number(value) and value >= 0 for value in values):
        raise CivicError(Fault.NUMBER_OUT_OF_RANGE, f"LIMIT needs numbers from 0 up, not {quote([*skip, count])}")
    return int(min(values[0], 2**61)), int(min(values[1], 2**61))


def limit(compiler: Expressions, node: tree.Limit, step: Step) -> Operation:
    step.window = skip, count = window_of(compiler, node)
    stats = compiler.run.stats
    if not (step.is_counted or step.follows_a_write):
        return lambda rows: islice(rows, skip, skip + count)

    def exhausting(rows: Iterable[Row]) -> Iterator[Row]:
        total = 0
        for total, row in enumerate(rows, 1):
            if skip < total <= skip + count:
                yield row
        if step.is_counted:
            stats["fullCount"] = total

    return exhausting


def sort(compiler: Expressions, node: tree.Sort, step: Step) -> Operation:
    keys = [compiler.compile(criterion.value) for criterion in node.criteria]
    descending = [descends(compiler, criterion) for criterion in node.criteria]
    wanted, run = sum(window_of(compiler, step.kept)) if step.kept else 2**62, compiler.run
    cutoff, first, order = step.cutoff or Cutoff((), descending[0]), keys[0], run.order
    is_worse = lt if descending[0] else gt
    may_skip = (
        isinstance(node.criteria[0].value, tree.Attribute | tree.Name) and not node.calls
    )  # the first key must be safe to evaluate twice

    def arrange(entries: list[list[Json]]) -> None:
        for position in reversed(range(len(keys))):
            run.budget.sort(entries, itemgetter(position), descending[position])
        del entries[wanted:]

    def ordered(rows: Iterable[Row]) -> Iterator[Row]:
        with Buffer(run) as buffer:
            entries: list[list[Json]] = []
            cutoff.is_set, last = False, None
            for row in rows:
                if last and is_worse(order(first(row)), last):
                    continue
                values = [key(row) for key in keys]
                copy = buffer.hold(row, values, sum(_KEY_BYTES * len(text) for text in values if type(text) is str))
                entries.append([*map(order, values), values[0], copy])
                if len(entries) >= (2 * wanted + 16 if cutoff.is_set else max(wanted, 1)):
                    arrange(entries)
                    buffer.keep_only(len(entries))
                    cutoff.is_set, cutoff.value = True, entries[-1][-2] if entries else None
                    last = order(cutoff.value) if may_skip else None
            arrange(entries)
            for entry in entries:
                yield buffer.restore(entry[-1])

    return ordered


def descends(compiler: Expressions, criterion: tree.Criterion) -> bool:
    word = criterion.direction if isinstance(criterion.direction, str) else compiler.bind_value(criterion.direction)
    if (spelt := str(word).upper()) not in ("ASC", "DESC", "TRUE", "FALSE"):
        raise CivicError(Fault.QUERY_SYNTAX, f"syntax error, a SORT direction is ASC or DESC, not {quote(word)}")
    return spelt in ("DESC", "FALSE")
