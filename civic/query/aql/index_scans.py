"""Finding a loop's documents through an index."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import product

from civic.history.core.lookups import Lookup
from civic.model.definitions.entries import NULL, STRING, Range, beyond, rank, starting, strings_starting
from civic.model.values import Doc, Json
from civic.query.aql.expressions import Expressions
from civic.query.aql.plan import Cutoff, IndexScan
from civic.query.aql.scanning import listed
from civic.query.run import Row
from civic.query.values import to_string

_MOST_RANGES, _MOST_IDS = 10_000, 50_000  # beyond either, a scan is as quick


class Probe:
    def __init__(self, compiler: Expressions, access: IndexScan, cutoff: Cutoff | None) -> None:
        self._run = compiler.run
        self._index = access.index
        self._equal = [(demand.field, list(map(compiler.compile, demand.values))) for demand in access.equal]
        self._bounds = [(demand.kind, compiler.compile(demand.values[0])) for demand in access.bounds]
        self._cutoff = cutoff if access.is_ordered else None

    def __call__(self, row: Row) -> Iterable[Doc] | None:
        """The documents that the index finds for this row, or None if the collection must be scanned instead."""
        index = self._index
        wanted = [[value for values in own for value in listed(values(row))] for _, own in self._equal]
        has_null = any(
            None in values and field.inner is None for (field, _), values in zip(self._equal, wanted, strict=True)
        )
        endings = self._endings(row)
        if math.prod(map(len, wanted)) > _MOST_RANGES or (index.is_sparse and has_null) or endings is None:
            return None
        if (lookup := self._run.view.lookup(index)) is None:
            return None
        starts = sorted(set(map(index.key, product(*wanted))))
        spans = [(start + low, start + high) for start in starts for low, high in endings]
        if self._cutoff and len(spans) == 1:
            return self._in_order(lookup, spans[0], starts[0], self._cutoff)
        ids = lookup.ids(spans, _MOST_IDS)
        return None if ids is None else self._fetched(ids)

    def _endings(self, row: Row) -> list[Range] | None:
        """The key ranges that may follow the prefix formed by the equality conditions."""
        collation, (low, high) = self._index.collation, starting(b"")
        others: list[Range] = []
        for kind, value in ((kind, value(row)) for kind, value in self._bounds):
            if kind == "low":
                low = max(low, rank(value, collation))
            elif kind == "high":
                high = min(high, beyond(rank(value, collation)))
            elif text := re.split(r"[%_\\]", to_string(value))[0] if kind == "like" else type(value) is str and value:
                first, last = starting(strings_starting(text, collation))
                low, high = max(low, first), min(high, last)
                if kind == "like" and text[0] in "-0123456789tf[{":  # LIKE reads any value as text
                    others = [(beyond(NULL), STRING), (beyond(STRING), beyond(b""))]
        if self._index.is_sparse and self._bounds and len(self._equal) < len(self._index.fields) and low <= NULL:
            return None
        return [(low, high), *others]

    def _fetched(self, ids: list[str]) -> Iterator[Doc]:
        for document in self._run.view.fetch(ids):
            self._run.stats["scannedIndex"] += 1
            yield document

    def _in_order(self, lookup: Lookup, span: Range, start: bytes, cutoff: Cutoff) -> Iterator[Doc]:
        """Yield documents in index order, and stop once the following SORT would discard all the rest."""
        for key, ids in lookup.groups(span, len(start), cutoff.descends):
            if cutoff.is_set and self._is_past(key, start, cutoff.value, cutoff.descends):
                return
            yield from self._fetched(ids)

    def _is_past(self, key: bytes, start: bytes, value: Json, descends: bool) -> bool:
        last = start + rank(value, self._index.collation)
        return key < last if descends else key > last
