"""Checking the machine and the directory that the embedded backend runs on, without changing a file."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from civic.model.work.progress import Finding, failure, ok, warning

MOUNTS = Path("/proc/mounts")
_SHARED_OVER_A_NETWORK = ("nfs", "cifs", "smb", "9p", "vboxsf", "ceph", "fuse.sshfs", "fuse.glusterfs", "lustre")
_IN_MEMORY = ("tmpfs", "ramfs")
_LEAST_FREE = 100 << 20


def examine(directory: Path, files: list[Path]) -> Iterator[Finding]:
    existing = next(path for path in (directory, *directory.parents) if path.exists())
    yield _version()
    yield _file_system(existing)
    yield _free_space(existing, max((file.stat().st_size for file in files), default=0))


def _version() -> Finding:
    version, detail = sqlite3.sqlite_version_info, sqlite3.sqlite_version
    if version < (3, 34):
        return failure("SQLite", f"{detail} lacks what Civic's queries use", "use a Python with SQLite 3.34 or later")
    if version >= (3, 51, 3) or (3, 50, 7) <= version < (3, 51) or (3, 44, 6) <= version < (3, 45):
        return ok("SQLite", detail)
    detail += " can lose a commit if another program writes to a file at the same instant as Civic (the WAL-reset bug)"
    return warning("SQLite", detail, "before you edit files directly beside a service, use SQLite 3.51.3 or later")


def _file_system(directory: Path) -> Finding:
    kind, real = "unknown", directory.resolve()
    with suppress(OSError):
        mounts = [line.split()[1:3] for line in MOUNTS.read_text(errors="replace").splitlines()]
        above = [(point, own) for point, own in mounts if real.is_relative_to(point.replace("\\040", " "))]
        kind = max(reversed(above), key=lambda mount: len(mount[0]), default=("", kind))[1]
    if not os.access(directory, os.W_OK | os.X_OK) or not directory.is_dir():
        return failure("file system", "the data directory cannot be written", "give this user the right, or see --data")
    if kind.startswith(_SHARED_OVER_A_NETWORK) or str(real).startswith("\\\\"):
        return failure("file system", f"{kind}: SQLite's locks do not hold over a network", "use a local disk")
    if kind in _IN_MEMORY:
        return warning("file system", f"{kind} loses everything at a restart", "put --data on a disk")
    return ok("file system", "writable; of which kind is not known here" if kind == "unknown" else f"{kind}, writable")


def _free_space(directory: Path, largest: int) -> Finding:
    free = shutil.disk_usage(directory).free
    detail = f"{free >> 20:,} MB; the largest database has {largest >> 20:,} MB"
    if free < _LEAST_FREE:
        return failure("free space", detail, "free some space: writes are about to fail")
    if free < 2 * largest:
        return warning("free space", detail, "a purge, a prune or an upgrade needs twice the largest database")
    return ok("free space", detail)
