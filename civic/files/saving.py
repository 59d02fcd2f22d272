"""Writing a file so that it appears only when it is whole."""

import codecs
import glob
import gzip
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from civic.model.errors import CivicError, Fault
from civic.model.text.controls import tame_lines


class _Terminal(io.RawIOBase):
    def __init__(self) -> None:
        self._decode = codecs.getincrementaldecoder("utf-8")("replace").decode

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        sys.stdout.write(tame_lines(self._decode(bytes(data))))
        return len(data)


def _lock(file: IO[bytes]) -> bool:
    """False if another process is writing the file. Windows needs no lock, since it deletes no file that is open."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _remove_abandoned(target: Path) -> None:
    """Delete the temporary `.part` files for `target` that killed processes have left."""
    for draft in target.parent.glob(f".{glob.escape(target.name)}.*.part"):
        with suppress(OSError):
            with draft.open("rb") as file:
                is_abandoned = draft.name.removeprefix(f".{target.name}.").removesuffix(".part").isdigit() and _lock(
                    file
                )
            if is_abandoned:
                draft.unlink()


@contextmanager
def saving(path: str, is_private: bool = False) -> Iterator[IO[bytes]]:
    """Open a file for an atomic write, or standard output for `-`. A name that ends in `.gz` is gzipped."""
    if path == "-":
        yield cast(IO[bytes], _Terminal()) if sys.stdout.isatty() else sys.stdout.buffer
        return
    is_device = Path(path).exists() and not Path(path).is_file()  # a device cannot be replaced by a rename
    target = None if is_device else Path(path).resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part") if target else Path(path)
    try:
        if target:
            _remove_abandoned(target)
        with open(draft, "wb", opener=partial(os.open, mode=0o600 if is_private else 0o666)) as raw:
            _lock(raw)
            sink: Any = gzip.GzipFile("", "wb", 6, raw) if path.endswith(".gz") else nullcontext(raw)
            with sink as opened:
                yield opened
            raw.flush()
            if target:
                os.fsync(raw.fileno())
        if target:
            draft.replace(target)
    except OSError as error:
        raise CivicError(Fault.UNAVAILABLE, f"cannot write {path}: {error.strerror}") from None
    finally:
        if target and draft.exists():
            draft.unlink()
