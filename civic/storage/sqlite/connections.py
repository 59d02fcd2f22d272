"""Connections to one file: set-up, a pool of readers, one writer, and the translation of SQLite's errors."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

from civic.model import names
from civic.model.errors import CivicError, Fault
from civic.model.records import FORMAT
from civic.model.values import Json, encode

APPLICATION_ID = 0x43495643  # "CIVC"
_IDLE_READERS = 8
# Civic's own writes are in history already, so its connection keeps them out of `edits`.
IGNORE_OWN_EDITS = "CREATE TEMP TRIGGER own_write BEFORE INSERT ON main.edits BEGIN SELECT RAISE(IGNORE); END"


def as_text(value: Json) -> str:
    return encode(value).decode()


def translate(error: sqlite3.Error, path: Path) -> CivicError:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        return _locked(path)
    if code == sqlite3.SQLITE_FULL:
        return CivicError(Fault.DISK_FULL, f"the disk that holds {path.name} is full: free some space and try again")
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return CivicError(Fault.DAMAGED, f"{path.name} is damaged or is no database ({error}): restore a backup")
    return CivicError(Fault.UNAVAILABLE, f"{path.name} cannot be used ({error}): check the disk and try again")


def _locked(path: Path) -> CivicError:
    return CivicError(Fault.UNAVAILABLE, f"{path.name} is locked by another writer: try again when it has finished")


def initialise(path: Path) -> None:
    """Write an empty database to a new file."""
    schema = files(__package__).joinpath("schema.sql").read_text(encoding="utf-8")
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.executescript(
            f"BEGIN; {schema}; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT}; COMMIT;"
            "PRAGMA journal_mode = WAL;"
        )


class Connections:
    def __init__(self, path: Path, lock_seconds: float) -> None:
        self.path = path
        self._lock_seconds = lock_seconds
        self._idle: list[sqlite3.Connection] = []
        self._turn = threading.RLock()
        self._depth = 0
        self._closed = False
        self._writer = self._connect()
        try:
            self._check_format()
            self._writer.executescript(
                f"PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 4000; {IGNORE_OWN_EDITS}"
            )
        except BaseException as error:
            self._writer.close()
            if isinstance(error, sqlite3.Error):
                raise translate(error, path) from error
            raise

    def _connect(self) -> sqlite3.Connection:
        if self._closed:
            raise names.no_such_database(self.path.stem)
        try:
            connection = sqlite3.connect(
                self.path.as_uri() + "?mode=rw",
                uri=True,
                timeout=self._lock_seconds,
                isolation_level=None,
                check_same_thread=False,
            )
            connection.execute("PRAGMA cache_size = -16384")
        except sqlite3.Error as error:
            raise translate(error, self.path) from error
        return connection

    def _check_format(self) -> None:
        (application,) = self._writer.execute("PRAGMA application_id").fetchone()
        (version,) = self._writer.execute("PRAGMA user_version").fetchone()
        if application != APPLICATION_ID:
            raise CivicError(Fault.UNAVAILABLE, f"{self.path.name} is not a Civic database: move it elsewhere")
        if version > FORMAT:
            raise CivicError(
                Fault.NEWER_FORMAT,
                f"{self.path.name} has format {version}, and this release reads up to format {FORMAT}: upgrade Civic",
            )

    def borrow(self) -> sqlite3.Connection:
        try:
            return self._idle.pop()
        except IndexError:
            return self._connect()

    def give_back(self, connection: sqlite3.Connection) -> None:
        if connection.in_transaction:
            connection.rollback()
        if self._closed or len(self._idle) >= _IDLE_READERS:
            connection.close()
        else:
            self._idle.append(connection)

    def rows(self, sql: str, parameters: Sequence[Any] | dict[str, Any] = ()) -> list[Any]:
        """One statement, which sees one committed state."""
        connection = self.borrow()
        try:
            return connection.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise translate(error, self.path) from error
        finally:
            self.give_back(connection)

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """Several statements that see the same committed state."""
        connection = self.borrow()
        try:
            connection.execute("BEGIN")
            yield connection
        except sqlite3.Error as error:
            raise translate(error, self.path) from error
        finally:
            self.give_back(connection)

    @contextmanager
    def alone(self) -> Iterator[sqlite3.Connection]:
        """The writer's connection, outside any transaction."""
        if not self._turn.acquire(timeout=self._lock_seconds):
            raise _locked(self.path)
        try:
            if self._closed:
                raise names.no_such_database(self.path.stem)
            yield self._writer
        except sqlite3.Error as error:
            raise translate(error, self.path) from error
        finally:
            self._turn.release()

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """A transaction, or a savepoint in the one that this thread already has open."""
        with self.alone() as writer:
            nested = self._depth > 0
            if nested and not writer.in_transaction:
                # After a full disk or an I/O error SQLite rolls everything back; a savepoint would now commit alone.
                raise CivicError(Fault.UNAVAILABLE, f"a write to {self.path.name} failed: try again")
            writer.execute("SAVEPOINT work" if nested else "BEGIN IMMEDIATE")
            self._depth += 1
            try:
                yield writer
                writer.execute("RELEASE work" if nested else "COMMIT")
            except BaseException:
                self._undo(nested)
                raise
            finally:
                self._depth -= 1

    def _undo(self, nested: bool) -> None:
        if nested:
            with suppress(sqlite3.Error):
                self._writer.execute("ROLLBACK TO work")
                self._writer.execute("RELEASE work")
                return
        self._writer.rollback()

    def close(self) -> None:
        with self._turn:
            self._closed = True
            while self._idle:
                self._idle.pop().close()
            self._writer.close()
