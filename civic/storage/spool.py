"""Sorting more text than may be kept in memory."""

import heapq
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby, islice

from civic.model.errors import CivicError, Fault
from civic.model.values import batches, decode, encode

_MOST_IN_MEMORY, _PAGE = 100_000, 250


def scratch_database(owner: object) -> sqlite3.Connection:
    """A private database that spills to the temporary directory, and is closed when `owner` is garbage collected."""
    connection = sqlite3.connect("", isolation_level=None, check_same_thread=False)
    connection.executescript("PRAGMA journal_mode = OFF; PRAGMA cache_size = -32768; BEGIN")
    weakref.finalize(owner, connection.close)
    return connection


@contextmanager
def scratch_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        fault = Fault.DISK_FULL if getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_FULL else Fault.UNAVAILABLE
        raise CivicError(fault, f"a temporary file cannot be used ({error}): check the disk, or set TMPDIR") from error


class Spool:
    """Takes texts in any order, and yields them without duplicates, sorted by code point."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._recent: list[str] = []
        self._file: sqlite3.Connection | None = None
        self._runs: list[range] = []  # the pages of each sorted run in the file
        self.add(texts)

    def add(self, texts: Iterable[str]) -> None:
        remaining = iter(texts)
        self._recent += islice(remaining, _MOST_IN_MEMORY - len(self._recent))
        while len(self._recent) == _MOST_IN_MEMORY:
            self._spill()
            self._recent = list(islice(remaining, _MOST_IN_MEMORY))

    def _spill(self) -> None:
        first = self._runs[-1].stop if self._runs else 0
        pages = list(enumerate(map(encode, batches(sorted(self._recent), _PAGE)), first))
        with scratch_errors():
            if self._file is None:
                self._file = scratch_database(self)
                self._file.execute("CREATE TABLE pages (number INTEGER PRIMARY KEY, texts BLOB)")
            self._file.executemany("INSERT INTO pages VALUES (?, ?)", pages)
        self._runs.append(range(first, first + len(pages)))

    def _read(self, file: sqlite3.Connection, run: range) -> Iterator[str]:
        with scratch_errors():
            for number in run:
                yield from decode(file.execute("SELECT texts FROM pages WHERE number = ?", (number,)).fetchone()[0])

    def __iter__(self) -> Iterator[str]:
        if (file := self._file) is None:
            return iter(sorted(set(self._recent)))
        merged = heapq.merge(sorted(self._recent), *(self._read(file, run) for run in self._runs))
        return (text for text, _ in groupby(merged))
