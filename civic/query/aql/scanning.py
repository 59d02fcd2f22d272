"""Going through a whole collection, and dropping early what the query will not want."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, compress, repeat
from typing import TypeAlias, cast

from civic.history.core.views import growing_batches
from civic.model.records import Side
from civic.model.values import Doc, Json, value_at
from civic.query.aql.expressions import Expressions
from civic.query.aql.operators import binary
from civic.query.aql.plan import CountingScan, Cutoff, Demand, DemandKind
from civic.query.aql.scope import WHOLE, Variable
from civic.query.run import Row, Run
from civic.query.values import is_number

# An attribute path, and a function that says for each of a list of values whether it may pass.
Sieve: TypeAlias = tuple[tuple[str, ...], Callable[[list[Json]], Iterable[object]]]
_MOST_COUNTED, _LONGEST_COUNTED = 100_000, 300  # small enough that the counts need no memory budget
_NUMBERS, _ABOVE_NUMBERS, _CONTAINERS = {int, float}, {str, list, dict}, {list, dict}


def _among(wanted: list[Json]) -> Callable[[list[Json]], Iterable[object]]:
    """A test for membership in `wanted`. Python treats true as 1, which only lets extra values through."""
    scalars = {value for value in wanted if type(value) not in _CONTAINERS}
    if len(scalars) == len(wanted) <= 2:
        return lambda values: [value in wanted for value in values]
    return lambda values: [type(value) in _CONTAINERS or value in scalars for value in values]


def _bounded(kind: DemandKind, bound: Json, run: Run, values: list[Json]) -> Iterable[object]:
    if not is_number(bound):
        passes = binary(">=" if kind == "low" else "<=", run)
        return [passes(value, bound) for value in values]
    if kind == "low":
        return [value >= bound if type(value) in _NUMBERS else type(value) in _ABOVE_NUMBERS for value in values]
    return [value <= bound if type(value) in _NUMBERS else type(value) not in _ABOVE_NUMBERS for value in values]


def listed(values: Json) -> list[Json]:
    return values if type(values) is list else []


class Scanner:
    def __init__(
        self,
        compiler: Expressions,
        collection: str,
        variable: Variable | None,
        demands: Iterable[Demand],
        cutoff: Cutoff | None,
    ) -> None:
        self._run = compiler.run
        self._collection = collection
        self._reads = variable.reads if variable else {WHOLE}  # complete once the query has been compiled
        self._demands = [(demand, list(map(compiler.compile, demand.values))) for demand in demands]
        self._cutoff = cutoff

    def everything(self, row: Row) -> Iterator[Doc]:
        return self._documents([])

    def sifted(self, row: Row) -> Iterator[Doc]:
        sieves = [self._sieve(demand, [value(row) for value in values]) for demand, values in self._demands]
        if cutoff := self._cutoff:
            kind: DemandKind = "low" if cutoff.descends else "high"
            sieves.append(
                (
                    cutoff.path,
                    lambda values: (
                        _bounded(kind, cutoff.value, self._run, values) if cutoff.is_set else [True] * len(values)
                    ),
                )
            )
        return self._documents(sieves)

    def _sieve(self, demand: Demand, given: list[Json]) -> Sieve:
        if demand.kind == "in":
            return demand.field.path, _among([value for values in given for value in listed(values)])
        return demand.field.path, lambda values: _bounded(demand.kind, given[0], self._run, values)

    def _documents(self, sieves: list[Sieve]) -> Iterator[Doc]:
        view, is_whole = self._run.view, WHOLE in self._reads
        attributes = {"_id", *(path[0] for path, _ in sieves)} if is_whole else self._reads
        if not (pages := view.pages(self._collection, frozenset(attributes)) if sieves or not is_whole else None):
            return self._one_by_one()
        passed = (self._sifted_page(page, sieves) for page in pages)
        return chain.from_iterable(
            (view.fetch([item["_id"] for item in page]) for page in passed) if is_whole else passed
        )

    def _one_by_one(self) -> Iterator[Doc]:
        for document in self._run.view.scan(self._collection):
            self._run.stats["scannedFull"] += 1
            yield document

    def _sifted_page(self, page: list[Doc], sieves: list[Sieve]) -> list[Doc]:
        self._run.budget.tick()
        self._run.stats["scannedFull"] += (count := len(page))
        for path, passes in sieves:
            name = path[0]
            values = [item.get(name) for item in page] if len(path) == 1 else [value_at(item, path) for item in page]
            page = list(compress(page, passes(values)))
        self._run.stats["filtered"] += count - len(page)
        return page


def counted_values(run: Run, access: CountingScan, row: Row) -> Iterator[Doc]:
    """Yield an attribute's values with weights. Only strings are grouped: on other types Python's equality differs."""
    name, counts = access.attribute, Counter[str]()

    def weighted(values: Iterable[tuple[Json, int]]) -> Iterator[Doc]:
        for value, row[access.weight_slot] in values:
            yield {name: value}

    if name in ("_from", "_to") and run.view.catalog.is_edge(access.collection):
        side: Side = "_from" if name == "_from" else "_to"
        if (degrees := run.view.for_walks([(access.collection, side)]).degrees((access.collection, side))) is not None:
            yield from weighted(degrees)
            return
    pages = run.view.pages(access.collection, frozenset([name])) or growing_batches(run.view.scan(access.collection))
    for page in pages:
        run.budget.tick()
        run.stats["scannedFull"] += len(page)
        values = [item.get(name) for item in page]
        is_short = set(map(type, values)) == {str} and max(map(len, cast(list[str], values))) <= _LONGEST_COUNTED
        if is_short and len(counts) < _MOST_COUNTED:
            counts.update(cast(list[str], values))
        else:
            yield from weighted(zip(values, repeat(1)))
    yield from weighted(counts.items())
