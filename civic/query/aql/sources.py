"""Carrying out a loop's access: the documents or elements that it goes through for each row."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from typing import TypeAlias

from civic.model import names
from civic.model.errors import CivicError, Fault
from civic.model.records import Side
from civic.model.values import Doc, Json
from civic.query.aql.expressions import Expressions
from civic.query.aql.index_scans import Probe
from civic.query.aql.plan import Access, Choice, CountingScan, Cutoff, Elements, IndexScan, LookUp, Scan, ServerFilter
from civic.query.aql.scanning import Scanner, counted_values, listed
from civic.query.aql.scope import Variable
from civic.query.run import Expression, Row

Source: TypeAlias = Callable[[Row], Iterable[Json]]
_ENTRY_BYTES = 200


def over_array(compiler: Expressions, access: Elements, variable: Variable | None, array: Source) -> Source:
    return _joined(compiler, access.join, variable, array, lambda row, items: items, lambda row, items: items)


def over_collection(
    compiler: Expressions, access: Access, variable: Variable | None, cutoff: Cutoff | None = None
) -> Source:
    assert not isinstance(access, Elements)
    if isinstance(access, IndexScan):
        probe, scan = Probe(compiler, access, cutoff), over_collection(compiler, access.otherwise, variable, cutoff)
        return _guarded(lambda row: scan(row) if (found := probe(row)) is None else found, scan)
    collection = access.collection
    if isinstance(access, CountingScan):
        return partial(counted_values, compiler.run, access)
    scanner = Scanner(compiler, collection, variable, access.sieve if isinstance(access, Scan) else (), cutoff)
    if isinstance(access, Scan):
        sifted = _guarded(scanner.sifted, scanner.everything)
        return _joined(
            compiler,
            access.join,
            variable,
            lambda row: collection,
            lambda row, items: sifted(row),
            lambda row, items: scanner.everything(row),
        )
    found = _look_up(compiler, access) if isinstance(access, LookUp) else _on_the_server(compiler, access)
    return _guarded(found, scanner.everything)


def _look_up(compiler: Expressions, access: LookUp) -> Source:
    view, stats, collection = compiler.run.view, compiler.run.stats, access.collection
    probes = [(each.system_attribute, compiler.compile(each.values)) for each in access.choice]

    def look_up(row: Row) -> list[Doc]:
        found: list[Doc] = []
        for name, values in probes:
            wanted = sorted({value for value in listed(values(row)) if type(value) is str})
            if name in ("_key", "_id"):
                ids = [f"{collection}/{key}" for key in wanted] if name == "_key" else wanted
                found += view.find(
                    [item for item in ids if names.is_id(item) and names.collection_of(item) == collection]
                )
            elif vertices := list(filter(names.is_id, wanted)):
                side: Side = "_from" if name == "_from" else "_to"
                found += view.edges_at(vertices, [(collection, side)])
        unique = {(document["_id"], document.get("_from"), document.get("_to")): document for document in found}
        stats["scannedIndex"] += len(unique)
        return sorted(unique.values(), key=lambda document: document["_id"])

    return look_up


def _on_the_server(compiler: Expressions, access: ServerFilter) -> Source:
    view, stats = compiler.run.view, compiler.run.stats
    probes = [(each.path or (), compiler.compile(each.values)) for each in access.equalities]

    def counted(documents: Iterable[Doc]) -> Iterator[Doc]:
        for document in documents:
            stats["documentLookups"] += 1
            yield document

    return lambda row: counted(
        view.matching(access.collection, [(path, listed(values(row))) for path, values in probes])
    )


def _joined(
    compiler: Expressions,
    join: Choice,
    variable: Variable | None,
    origin: Expression,
    items_of: Callable[..., Iterable[Json]],
    all_of: Callable[..., Iterable[Json]],
) -> Source:
    """A hash join: the second time a loop reads the same items, `all_of` loads them into a hash table."""
    if not join or variable is None:
        return lambda row: items_of(row, origin(row))
    table, is_filled = HashTable(compiler, variable, join), False
    previous: Json = None

    def matching(plain: Source, row: Row) -> Iterable[Json]:
        nonlocal is_filled
        if not is_filled:
            table.clear()
            for item in plain(row):
                table.add(row, item)
            is_filled = True
        return table.matching(row)

    def joined(row: Row) -> Iterable[Json]:
        nonlocal previous, is_filled
        items = origin(row)
        if items is previous or (type(items) is range and items == previous):
            plain = partial(all_of, items=items)
            return _guarded(partial(matching, plain), plain)(row)
        previous, is_filled = items, False
        table.clear()
        return items_of(row, items)

    return joined


def _guarded(probe: Source, scan: Source) -> Source:
    """Fall back to a scan if a condition that the plan evaluates early fails, since the query may never reach it."""

    def items(row: Row) -> Iterable[Json]:
        try:
            return probe(row)
        except CivicError as error:
            if error.status != 400 or error.is_a(Fault.MEMORY_LIMIT):
                raise
            return scan(row)

    return items


class HashTable:
    def __init__(self, compiler: Expressions, variable: Variable, choice: Choice) -> None:
        self._budget = compiler.run.budget
        self._slot = variable.slot
        self._keys = [compiler.compile(each.own) for each in choice]
        self._wanted = [compiler.compile(each.values) for each in choice]
        self._held = 0
        self._items: list[Json] = []
        self._positions: dict[tuple[int, Hashable], list[int]] = {}

    def clear(self) -> None:
        self._budget.release(self._held)
        self._held, self._items, self._positions = 0, [], {}

    def add(self, row: Row, item: Json) -> None:
        self._budget.tick()
        self._held += self._budget.keep(item) + self._budget.charge(_ENTRY_BYTES)
        for key in self.keys_of(row, item):
            self._positions.setdefault(key, []).append(len(self._items))
        self._items.append(item)

    def keys_of(self, row: Row, item: Json) -> list[tuple[int, Hashable]]:
        row[self._slot] = item
        return [(branch, self._budget.identity(key(row))) for branch, key in enumerate(self._keys)]

    def wanted_keys(self, row: Row) -> list[tuple[int, Hashable]]:
        return [
            (branch, self._budget.identity(value))
            for branch, wanted in enumerate(self._wanted)
            for value in listed(wanted(row))
        ]

    def matching(self, row: Row) -> list[Json]:
        found = {position for key in self.wanted_keys(row) for position in self._positions.get(key, ())}
        return [self._items[position] for position in sorted(found)]
