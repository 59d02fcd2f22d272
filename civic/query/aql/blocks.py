"""A query or a subquery: its plan, and the pipeline of generators of rows that carries it out."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from civic.model.errors import CivicError, Fault
from civic.model.values import Json
from civic.query.aql import graphs, grouping, operations, tree, writes
from civic.query.aql.expressions import Expressions
from civic.query.aql.plan import Plan, Step, Tally
from civic.query.aql.planner import plan_step
from civic.query.run import Operation, Row, Run

Results = Callable[[Row], Iterator[Json]]
Stage = Callable[[Iterable[Row], Row], Iterator[Row]]
_MOST_OPERATIONS = 300


class Compiler:
    def __init__(self, run: Run, expressions: type[Expressions] = Expressions) -> None:
        self.expressions = expressions(run, self.block)
        self.plans: list[Plan] = []  # of the outermost blocks
        self._enclosing = self.plans

    def block(self, block: tree.Block, is_outermost: bool = False) -> Results:
        compiler, nodes = self.expressions, block.operations
        if sum(not isinstance(node, tree.Let) for node in nodes) > _MOST_OPERATIONS:
            raise CivicError(Fault.QUERY_NESTING, f"too many operations: a query may have {_MOST_OPERATIONS} in a row")
        limits = [node for node in nodes if isinstance(node, tree.Limit)]
        counted = limits[-1] if limits and is_outermost and compiler.run.counts_in_full else None
        enclosing, plan = self._enclosing, Plan(block)
        enclosing.append(plan)
        stages: list[Stage] = []
        bindings: list[Callable[[Row], None]] = []
        for position, node in enumerate(nodes, 1):
            plan.steps.append(step := plan_step(compiler, node, nodes[position:], counted))
            step.is_last = position == len(nodes) and block.result is None
            step.follows_a_write = block.writes and any(earlier.writes for earlier in nodes[: position - 1])
            self._enclosing = step.subqueries
            if not isinstance(node, tree.Let):
                stages.append(self._tallied(self._stage(step), step))
                bindings = []
                continue
            if not bindings:  # neighbouring LETs share a generator, so that there may be very many
                stages.append(self._tallied(_ignoring_start(operations.let(bindings)), step))
            bindings.append(operations.binding(compiler, node))
        self._enclosing = plan.subqueries
        value = compiler.compile(block.result.value if block.result else tree.Value(None))
        self._enclosing = enclosing
        is_distinct = block.result is not None and block.result.is_distinct

        def results(start: Row) -> Iterator[Json]:
            rows: Iterable[Row] = [start]
            for stage in stages:
                rows = stage(rows, start)
            if block.result is None:
                deque(rows, maxlen=0)
                return iter(())
            return _unique(compiler.run, map(value, rows)) if is_distinct else map(value, rows)

        return results

    def _tallied(self, stage: Stage, step: Step) -> Stage:
        if not self.expressions.run.tallies:
            return stage
        tally = step.tally = Tally()

        def counting(rows: Iterable[Row], start: Row) -> Iterator[Row]:
            tally.calls += 1
            began = time.perf_counter()
            for row in stage(rows, start):
                tally.items += 1
                tally.seconds += time.perf_counter() - began
                yield row
                began = time.perf_counter()
            tally.seconds += time.perf_counter() - began

        return counting

    def _stage(self, step: Step) -> Stage:
        if isinstance(step.operation, tree.Collect):
            return grouping.collect(self.expressions, step.operation)
        return _ignoring_start(_operation(self.expressions, step))


def _operation(compiler: Expressions, step: Step) -> Operation:
    match node := step.operation:
        case tree.For():
            return operations.loop(compiler, node, step)
        case tree.Traversal():
            return graphs.Traversal(compiler, node, step)
        case tree.PathSearch():
            return graphs.PathSearch(compiler, node, step)
        case tree.Filter():
            return operations.keep(compiler, node)
        case tree.Sort():
            return operations.sort(compiler, node, step)
        case tree.Limit():
            return operations.limit(compiler, node, step)
        case tree.Window():
            return grouping.window(compiler, node)
    return writes.modification(compiler, step)


def _ignoring_start(operation: Operation) -> Stage:
    return lambda rows, start: operation(rows)


def _unique(run: Run, values: Iterator[Json]) -> Iterator[Json]:
    seen, held = set(), 0
    for item in values:
        size = run.budget.measure(item)
        if (key := run.budget.identity(item)) not in seen:
            seen.add(key)
            held += run.budget.charge(size)
            yield item
    run.budget.release(held)
