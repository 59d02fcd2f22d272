"""Telling waiting writers, in any process, that the write lock is held by one of Civic's own long writes.

The signal is a read lock on an empty file beside the database, so it ends when its process dies.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

SUFFIX = "-long"


def is_busy(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)


class LongWrites:
    def __init__(self, database: Path) -> None:
        self._path = database.with_name(database.name + SUFFIX)
        self._signal: sqlite3.Connection | None = None

    @contextmanager
    def announced(self) -> Iterator[None]:
        """Signal a long write for the duration of the block. Enter it once the write lock is held."""
        with ExitStack() as stack:
            with suppress(sqlite3.Error):  # without the signal, other writers merely give up sooner
                self._signal = self._signal or sqlite3.connect(
                    self._path, isolation_level=None, check_same_thread=False
                )
                self._signal.execute("BEGIN")  # fails if the signal is already held
                stack.callback(self._signal.rollback)
                self._signal.execute("SELECT count(*) FROM sqlite_master").fetchall()
            yield

    def close(self) -> None:
        if self._signal:
            self._signal.close()
            self._signal = None

    def is_under_way(self) -> bool:
        if not self._path.exists():
            return False
        try:
            with closing(sqlite3.connect(self._path, timeout=0, isolation_level=None)) as probe:
                probe.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            return is_busy(error)
        return False
