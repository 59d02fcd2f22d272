"""Connections to one file: set-up, a pool of readers, one writer, and the translation of SQLite's errors."""

import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from civic.model import names
from civic.model.errors import CivicError, Fault
from civic.model.records import FORMAT
from civic.model.values import Doc
from civic.storage.continuity import Continuity
from civic.storage.sqlite import watch
from civic.storage.sqlite.handles import Handles
from civic.storage.sqlite.long_writes import LongWrites, is_busy
from civic.storage.sqlite.rows import IDENTITY, give_identity, read_note, run_script

APPLICATION_ID = 0x43495643  # "CIVC"
_IDLE_READERS = 8
_MAPPED_BYTES = 1 << 30 if os.name == "posix" else 0  # Windows cannot shrink a mapped file, as a purge must
_WAL_BYTES = 16 << 20
_TRY_SECONDS = 0.25  # how long a writer waits before it looks at who holds the lock


def translate(error: sqlite3.Error, path: Path) -> CivicError:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if is_busy(error):
        return _locked(path)
    if code == sqlite3.SQLITE_FULL:
        return CivicError(Fault.DISK_FULL, f"the disk that holds {path.name} is full: free some space and try again")
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return CivicError(Fault.DAMAGED, f"{path.name} is damaged or is no database ({error}): restore a backup")
    if code == sqlite3.SQLITE_TOOBIG:
        return CivicError(Fault.DOCUMENT_TOO_LARGE, f"{path.name} cannot hold or give so large a value ({error})")
    if code == sqlite3.SQLITE_CONSTRAINT:
        return CivicError(Fault.DAMAGED, f"{path.name} refused a write ({error}): run verify")
    return CivicError(Fault.UNAVAILABLE, f"{path.name} cannot be used ({error}): check the disk and try again")


def _locked(path: Path) -> CivicError:
    return CivicError(Fault.UNAVAILABLE, f"{path.name} is locked by another writer: try again when it has finished")


def create_tables(connection: sqlite3.Connection) -> None:
    run_script(connection, "schema.sql")
    watch.install(connection)


def initialise(path: Path) -> None:
    """Write an empty database to a new file."""
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute("BEGIN")
        create_tables(connection)
        give_identity(connection)
        connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {FORMAT}")
        connection.execute("COMMIT")
        connection.execute("PRAGMA journal_mode = WAL")


def _inode(path: str) -> int | None:
    try:
        return os.stat(path).st_ino
    except OSError:
        return None


class Readers:
    def __init__(self, path: Path, connect: Callable[[], sqlite3.Connection]) -> None:
        self.path = path
        self._connect = connect
        self._idle: list[sqlite3.Connection] = []
        self.is_resting = self.was_used = False

    def borrow(self) -> sqlite3.Connection:
        self.was_used = True
        try:
            return self._idle.pop()
        except IndexError:
            return self._connect()

    def give_back(self, connection: sqlite3.Connection) -> None:
        if connection.in_transaction:
            connection.rollback()
        if self.is_resting or len(self._idle) >= _IDLE_READERS:
            connection.close()
        else:
            self._idle.append(connection)

    def rows(self, sql: str, parameters: Sequence[Any] | dict[str, Any] = ()) -> list[Any]:
        """Run one statement, which sees a single committed state."""
        connection = self.borrow()
        try:
            return connection.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise translate(error, self.path) from error
        finally:
            self.give_back(connection)

    def rest(self) -> None:
        self.is_resting = True
        with suppress(IndexError):  # another thread may take the last idle connection
            while True:
                self._idle.pop().close()


class Connections:
    def __init__(self, path: Path, lock_seconds: float, handles: Handles) -> None:
        self.path = path
        self._file, self._wal = str(path), f"{path}-wal"
        self._inode = _inode(self._file)
        self._identity: Doc | None = None
        self._is_gone = False
        self.continuity = Continuity(path.stem)
        self._handles = handles
        self.long_writes = LongWrites(path)
        self._lock_seconds = lock_seconds
        self.readers = Readers(path, self._connect)
        # Memory-mapped, for random access. Mapping for other reads would only make the process look as big as the file.
        self.mapped_readers = Readers(path, partial(self._connect, _MAPPED_BYTES))
        self._turn = threading.RLock()
        self.depth = 0
        self.undone = 0  # how many writes have been rolled back
        self._closed = False
        self._open_writer: sqlite3.Connection | None = None
        self._holders = 0  # how many `alone` blocks are open in the thread that holds `_turn`
        try:
            with self.alone():
                self.format = self._read_format()
        except BaseException:
            self.close()
            raise

    @property
    def _writer(self) -> sqlite3.Connection:
        if self._open_writer is None:
            writer = self._connect()
            try:
                writer.executescript(
                    f"""PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 0;
                    PRAGMA journal_size_limit = {_WAL_BYTES};
                    PRAGMA busy_timeout = {round(1000 * min(self._lock_seconds, _TRY_SECONDS))}"""
                )
            except BaseException:
                writer.close()
                raise
            writer.set_authorizer(watch.skip_own_triggers)
            self._open_writer = writer
            self.undone += 1  # invalidates caches: a new connection cannot tell whether others wrote meanwhile
        return self._open_writer

    def _connect(self, mapped_bytes: int = 0) -> sqlite3.Connection:
        self.check_present()
        was_resting = self.readers.is_resting
        self.readers.is_resting = self.mapped_readers.is_resting = False
        self._handles.add(self)
        try:
            connection = sqlite3.connect(
                self.path.as_uri() + "?mode=rw",
                uri=True,
                timeout=self._lock_seconds,
                isolation_level=None,
                check_same_thread=False,
            )
            # On macOS only a full sync reaches the disk.
            connection.executescript(
                f"PRAGMA cache_size = -16384; PRAGMA mmap_size = {mapped_bytes}; PRAGMA fullfsync = ON"
            )
            # While the file was closed, a new database with the same name may have reused its inode.
            if was_resting and self._identity and self._identity != read_note(connection, IDENTITY, ""):
                self._is_gone = True
        except sqlite3.Error as error:
            self.check_present()
            raise translate(error, self.path) from error
        try:
            self.check_present()
        except CivicError:
            connection.close()
            raise
        return connection

    def note_identity(self) -> None:
        """Remember the database's identity. Call this once the file has the current format."""
        with self.reading() as connection:
            self._identity = read_note(connection, IDENTITY, "")

    def check_present(self) -> None:
        """Raise if the database is gone. An open file stays usable after another process has deleted it."""
        if self._closed or self._is_gone or _inode(self._file) != self._inode:
            raise names.database_gone(self.path.stem)

    def is_gone(self) -> bool:
        try:
            self.check_present()
            if self.readers.is_resting:
                self.readers.give_back(self.readers.borrow())
        except CivicError as error:
            return error.is_a(Fault.DATABASE_NOT_FOUND)
        return False

    def _read_format(self) -> int:
        (application,) = self._writer.execute("PRAGMA application_id").fetchone()
        (version,) = self._writer.execute("PRAGMA user_version").fetchone()
        if application != APPLICATION_ID:
            raise CivicError(Fault.UNAVAILABLE, f"{self.path.name} is not a Civic database: move it elsewhere")
        if version > FORMAT:
            raise CivicError(
                Fault.NEWER_FORMAT,
                f"{self.path.name} has format {version}, and this release reads up to format {FORMAT}: upgrade Civic",
            )
        return int(version)

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """A read transaction, in which all statements see the same committed state."""
        connection = self.readers.borrow()
        try:
            connection.execute("BEGIN")
            yield connection
        except sqlite3.Error as error:
            raise translate(error, self.path) from error
        finally:
            self.readers.give_back(connection)

    @contextmanager
    def alone(self) -> Iterator[sqlite3.Connection]:
        """Take exclusive use of the writer's connection, without beginning a transaction."""
        if not self._turn.acquire(blocking=False):
            self._wait_for(lambda: self._turn.acquire(timeout=min(self._lock_seconds, _TRY_SECONDS)))
        self._holders += 1
        self.readers.was_used = True
        try:
            yield self._writer
        except sqlite3.Error as error:
            raise translate(error, self.path) from error
        finally:
            self._holders -= 1
            self._turn.release()

    @contextmanager
    def writing(self, lasting: bool = False) -> Iterator[sqlite3.Connection]:
        """A transaction, or a savepoint in the one that this thread already has open."""
        with self.alone() as writer:
            nested = self.depth > 0
            if nested and not writer.in_transaction:
                # After a full disk or an I/O error SQLite rolls everything back; a savepoint would now commit alone.
                raise CivicError(Fault.UNAVAILABLE, f"a write to {self.path.name} failed: try again")
            if nested:
                writer.execute("SAVEPOINT work")
            else:
                self._wait_for(self._begin)
            self.depth += 1
            try:
                with self.long_writes.announced() if lasting else nullcontext():
                    yield writer
                    if not nested:
                        self.check_present()
                    writer.execute("RELEASE work" if nested else "COMMIT")
            except BaseException:
                self._undo(nested)
                raise
            finally:
                self.depth -= 1
            if not nested:
                self._checkpoint_if_due()

    def _checkpoint_if_due(self) -> None:
        """Checkpoint under the write lock: SQLite before 3.51.3 can lose a commit that resets the WAL meanwhile."""
        with suppress(OSError, sqlite3.Error, CivicError):  # the next commit tries again
            if os.stat(self._wal).st_size > _WAL_BYTES and self._begin():
                try:
                    self.readers.rows("PRAGMA wal_checkpoint(PASSIVE)")
                finally:
                    self._writer.rollback()

    def _begin(self) -> bool:
        try:
            self._writer.execute("BEGIN IMMEDIATE")
        except sqlite3.Error as error:
            if not is_busy(error):
                raise
            return False
        return True

    def _wait_for(self, attempt: Callable[[], bool]) -> None:
        """Retry `attempt` until the lock timeout. Time spent waiting for one of Civic's long writes does not count."""
        deadline = time.monotonic() + self._lock_seconds
        was_under_way = False
        while not attempt():
            is_under_way = self.long_writes.is_under_way()
            if is_under_way or was_under_way:
                deadline = time.monotonic() + self._lock_seconds
            if time.monotonic() >= deadline:
                raise _locked(self.path)
            was_under_way = is_under_way

    def rewrite(self) -> bool:
        """Rewrite the file without its free space. Returns whether the WAL could be emptied too."""
        with self.alone() as writer, self.long_writes.announced():
            (watched,) = writer.execute("SELECT watched FROM marks").fetchone()
            was_watched = watched == watch.schema_version(writer)
            writer.execute(f"PRAGMA busy_timeout = {round(1000 * self._lock_seconds)}")
            try:
                writer.execute("VACUUM")
                if was_watched:  # VACUUM raises the schema version by one, but changes no row that needs comparing
                    writer.execute("UPDATE marks SET watched = watched + 1 WHERE watched = ?", (watched,))
                blocked, _, _ = writer.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
            finally:
                writer.execute(f"PRAGMA busy_timeout = {round(1000 * min(self._lock_seconds, _TRY_SECONDS))}")
        return not blocked

    def _undo(self, nested: bool) -> None:
        self.undone += 1
        if nested:
            with suppress(sqlite3.Error):
                self._writer.execute("ROLLBACK TO work")
                self._writer.execute("RELEASE work")
                return
        self._writer.rollback()

    def rest(self) -> bool:
        if not self._turn.acquire(blocking=False):
            return False
        try:
            if self._holders:
                return False
            self._close_all()
            return True
        finally:
            self._turn.release()

    def rest_if_idle(self) -> bool:
        """Close the connections if they have not been used since the last call."""
        was_used = self.readers.was_used or self.mapped_readers.was_used
        self.readers.was_used = self.mapped_readers.was_used = False
        return self.readers.is_resting or (not was_used and self.rest())

    def _close_all(self) -> None:
        self._handles.discard(self)
        self.readers.rest()
        self.mapped_readers.rest()
        self.long_writes.close()
        if self._open_writer:
            self._open_writer.close()
            self._open_writer = None

    def close(self) -> None:
        with self._turn:
            self._closed = True
            self._close_all()
