"""The target states of documents, kept in a temporary file so that memory does not grow with the size of a change."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any, TypeAlias

from msgspec import Struct

from civic.model.values import Doc, batches, decode, encode
from civic.storage.inserting import Insert
from civic.storage.spool import scratch_database, scratch_errors

# An id (empty to generate a key), a mark for the caller's own use, and the content as JSON (empty to delete).
Row: TypeAlias = tuple[str, Any, str]
BATCH_ROWS, BATCH_BYTES = 500, 4 << 20
# Deletions go first, so that values under a unique index are free for whatever takes them over.
_IN_ORDER = (
    "SELECT * FROM staged INDEXED BY by_id WHERE id != '' AND body = '' ORDER BY id",
    "SELECT * FROM staged INDEXED BY by_id WHERE id != '' AND body != '' ORDER BY id",
    "SELECT * FROM staged WHERE id = '' ORDER BY rowid",
)
_FIND = "SELECT s.* FROM json_each(?) j CROSS JOIN staged s ON s.id = j.value AND s.id != ''"
_PUT, _ADD = (Insert(f"INSERT OR {how} INTO staged", "(?, ?, ?)") for how in ("REPLACE", "IGNORE"))


def row_of(document_id: str, target: Doc | None = None, mark: int | str = "") -> Row:
    return document_id, mark, "" if target is None else encode(target).decode()


class Batch(Struct):
    """The rows that have an id come first."""

    rows: list[Row]
    size: int  # bytes of the live documents plus their targets

    def ids(self) -> list[str]:
        return [row[0] for row in self.rows if row[0]]

    def marks(self) -> list[Any]:
        return list(map(itemgetter(1), self.rows))

    def targets(self) -> list[Any]:
        targets: list[Any] = decode("[" + ",".join([row[2] or "null" for row in self.rows]) + "]")
        return targets


class Stage:
    def __init__(self) -> None:
        with scratch_errors():
            self._file = scratch_database(self)
            self._file.execute("CREATE TABLE staged (id TEXT, mark, body TEXT)")
            self._file.execute("CREATE UNIQUE INDEX by_id ON staged (id) WHERE id != ''")

    def put(self, rows: Sequence[Row]) -> None:
        """Add rows, replacing any earlier row with the same id."""
        with scratch_errors():
            _PUT.run(self._file, rows)

    def add(self, rows: Iterable[Row]) -> int:
        """Add the rows whose id is not staged yet, and return how many were added."""
        with scratch_errors():
            return sum(_ADD.run(self._file, some) for some in batches(rows, BATCH_ROWS))

    def __len__(self) -> int:
        with scratch_errors():
            return int(self._file.execute("SELECT count(*) FROM staged").fetchone()[0])

    def marks_of_keyless(self) -> set[Any]:
        with scratch_errors():
            return {mark for (mark,) in self._file.execute("SELECT DISTINCT mark FROM staged WHERE id = ''")}

    def find(self, ids: Sequence[str]) -> dict[str, Row]:
        with scratch_errors():
            return {row[0]: row for row in self._file.execute(_FIND, (encode(ids).decode(),))}

    def lacking(self, ids: Iterable[str]) -> Iterator[str]:
        for some in batches(ids, BATCH_ROWS):
            found = self.find(some)
            yield from (document_id for document_id in some if document_id not in found)

    def rows(self) -> Iterator[Row]:
        with scratch_errors():
            yield from chain.from_iterable(map(self._file.execute, _IN_ORDER))

    def batches(
        self, sizes: Callable[[list[str]], list[int]], most_rows: int = BATCH_ROWS, most_bytes: int = BATCH_BYTES
    ) -> Iterator[Batch]:
        """The rows in batches. `sizes` returns the sizes of the live documents, which a writer must read too."""
        rows = ((row, _size(row)) for row in self.rows())
        for batch in _cut(rows, most_rows, most_bytes):
            ids = batch.ids()
            if not any(found := sizes(ids) if ids else []):
                yield batch
                continue
            found += [0] * (len(batch.rows) - len(ids))
            weighed = ((row, _size(row) + size) for row, size in zip(batch.rows, found, strict=True))
            yield from _cut(weighed, most_rows, most_bytes)


def _size(row: Row) -> int:
    return len(row[2]) + (len(row[1]) if type(row[1]) is str else 0)


def _cut(rows: Iterable[tuple[Row, int]], most_rows: int, most_bytes: int) -> Iterator[Batch]:
    chosen: list[Row] = []
    total = 0
    for row, size in rows:
        if chosen and (total + size > most_bytes or len(chosen) == most_rows):
            yield Batch(chosen, total)
            chosen, total = [], 0
        chosen.append(row)
        total += size
    if chosen:
        yield Batch(chosen, total)


def fill(
    stage: Stage,
    ids: Iterable[str],
    prepare: Callable[[list[str]], list[Row]],
    sizes: Callable[[list[str]], list[int]] | None = None,
) -> None:
    """Stage the rows for some ids, in smaller batches if the documents turn out to be large.

    `sizes` returns the sizes of other documents that `prepare` reads.
    """
    remaining, count = iter(ids), 8
    while some := next(batches(remaining, count), None):
        stage.put(rows := prepare(some))
        size = sum(len(row[2]) for row in rows) + sum(sizes(some) if sizes else ()) + 1
        count = max(1, min(4 * count, BATCH_ROWS, count * BATCH_BYTES // size))
