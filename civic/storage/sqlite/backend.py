"""The embedded backend: a directory with a file for each database."""

import base64
import os
import sqlite3
import sys
import time
import uuid
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from civic.model import names
from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.records import FORMAT
from civic.model.text.collation import Collation
from civic.model.work.progress import Finding, Listener
from civic.storage.port import Backend, Notes
from civic.storage.sqlite import copying, doctor, long_writes, migration
from civic.storage.sqlite.connections import Connections, initialise, translate
from civic.storage.sqlite.handles import Handles
from civic.storage.sqlite.store import SqliteStore

_SUFFIX = ".sqlite3"
_ENCODED = "~"
_HAS_USERS = "has-users"
_COARSEST_CLOCK = 2_000_000_000  # the coarsest resolution of file timestamps, in nanoseconds


def _stem_for(name: str) -> str:
    """A database's file name. A name that is not plain is encoded in base 32, which no file system alters."""
    if names.is_plain_database_name(name):
        return name
    return _ENCODED + base64.b32encode(name.encode()).decode().lower().rstrip("=")


def _name_in(stem: str) -> str | None:
    try:
        name = (
            base64.b32decode(stem[1:].upper() + "=" * (-len(stem[1:]) % 8)).decode() if stem[:1] == _ENCODED else stem
        )
    except ValueError:
        return None
    return name if names.is_database_name(name) and _stem_for(name) == stem else None


def _delete_files(path: Path) -> None:
    for ending in ("", "-wal", "-shm", long_writes.SUFFIX):
        path.with_name(path.name + ending).unlink(missing_ok=True)


class SqliteBackend(Backend):
    def __init__(self, directory: Path, limits: Limits, lock_seconds: float, most_open: int) -> None:
        self._directory = directory.expanduser().absolute()
        self._limits = limits
        self._lock_seconds = lock_seconds
        self._handles = Handles(most_open)

    def _path(self, name: str) -> Path:
        return self._directory / (_stem_for(names.check_database_name(name)) + _SUFFIX)

    def databases(self) -> list[str]:
        return sorted(filter(None, (_name_in(path.stem) for path in self._directory.glob("*" + _SUFFIX))))

    def tracked(self) -> list[str]:
        return self.databases()

    def stamp(self, name: str) -> object:
        path, times = self._path(name), []
        for file in (path, path.with_name(path.name + "-wal")):
            with suppress(OSError):
                if (status := file.stat()).st_size:  # merely opening the database makes an empty WAL
                    times.append(status.st_mtime_ns)
        return times if times and abs(time.time_ns() - max(times)) > _COARSEST_CLOCK else None

    def mark_users(self) -> None:
        with suppress(OSError):  # a directory that cannot be written can still be served
            (self._directory / _HAS_USERS).touch()

    def has_had_users(self) -> bool:
        return (self._directory / _HAS_USERS).exists()

    def format_of(self, name: str) -> int | None:
        with closing(Connections(self._path(name), self._lock_seconds, self._handles)) as connections:
            return connections.format

    def examine(self, name: str, collation: Collation) -> Iterator[Finding]:
        return doctor.examine(self._directory, list(map(self._path, self.databases())))

    def open(self, name: str, listener: Listener) -> SqliteStore:
        if name not in self.databases():
            raise names.no_such_database(name)
        connections = Connections(self._path(name), self._lock_seconds, self._handles)
        try:
            if connections.format < FORMAT:
                migration.upgrade(connections, listener)
            connections.note_identity()
        except BaseException:
            connections.close()
            raise
        return SqliteStore(connections, self._limits)

    def create(self, name: str) -> None:
        with self._creating(name, draft := self._directory / f".{uuid.uuid4().hex}.new"):
            self._directory.mkdir(parents=True, exist_ok=True)
            initialise(draft)
            self._publish(draft, name)

    def copy(self, source: str, name: str, head: int, kept: Collection[str], notes: Notes) -> bool:
        with (
            closing(Connections(self._path(source), self._lock_seconds, self._handles)) as connections,
            self._creating(name, draft := copying.draft_path(connections.path, name)),
        ):
            _delete_files(draft)
            if is_copied := copying.copy(connections, draft, head, kept, notes):
                self._publish(draft, name)
        return is_copied

    @contextmanager
    def _creating(self, name: str, draft: Path) -> Iterator[None]:
        """Check that the name is free. Translate the errors of the block, and delete its draft afterwards."""
        path = self._path(name)
        # Some file systems ignore case, and a directory should open the same on all of them.
        if path.stem.lower() in (_stem_for(other).lower() for other in self.databases()):
            raise names.database_exists(name)
        try:
            yield
        except OSError as error:
            if path.exists():
                raise names.database_exists(name) from None
            raise CivicError(Fault.UNAVAILABLE, f"cannot write to {self._directory}: {error.strerror}") from error
        except sqlite3.Error as error:
            raise translate(error, path) from error
        finally:
            if draft.exists():
                _delete_files(draft)

    def _publish(self, draft: Path, name: str) -> None:
        with self._changing_files():
            if not (path := self._path(name)).exists():
                _delete_files(path)  # an interrupted drop can leave a WAL, which the new file would adopt
            os.link(draft, path)  # atomic, and fails if another process created the file first

    @contextmanager
    def _changing_files(self) -> Iterator[None]:
        """Lock the directory, so that a drop cannot delete the WAL of a database that another process just created."""
        if sys.platform == "win32":  # Windows never deletes an open file
            yield
            return
        import fcntl

        descriptor = os.open(self._directory, os.O_RDONLY)
        try:
            with suppress(OSError):  # some file systems have no locks
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def drop(self, name: str) -> None:
        if name not in self.databases():
            raise names.no_such_database(name)
        try:
            with self._changing_files():
                copying.delete_drafts(self._path(name))
                _delete_files(self._path(name))
        except OSError as error:
            raise CivicError(Fault.UNAVAILABLE, f"cannot delete {self._path(name).name}: {error.strerror}") from error

    def close(self) -> None:
        """Each store closes its own connections."""
