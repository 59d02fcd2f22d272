"""The versions that Git has of a file."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from msgspec import Struct

from civic.files.text import bad_file

_FIELDS = ("%H", "%at", "%aN", "%B")


class Revision(Struct):
    hash: str
    seconds: int
    author: str
    message: str
    path: str | None  # from the top of the repository; None where the file was deleted


def _git(file: Path, *arguments: str, out: IO[bytes] | int = subprocess.PIPE) -> bytes:
    command = ["git", "-C", str(file.parent), "--literal-pathspecs", "-c", "log.showSignature=false", *arguments]
    try:
        done = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, stdin=subprocess.DEVNULL, check=False)
    except OSError as error:
        raise bad_file(f"--git needs the git command: {error.strerror}") from None
    if done.returncode:
        raise bad_file(f"cannot read the Git history of {file}: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout


def revisions_of(file: Path) -> list[Revision]:
    """Oldest first, along the main line and across renames. Work on a branch counts when it is merged."""
    log = _git(
        file,
        *("log", "--first-parent", "--diff-merges=first-parent", "--follow", "--name-status", "--no-relative"),
        *("--encoding=UTF-8", "-z", f"--format={'%x00'.join(_FIELDS)}", "--", file.name),
    )
    words = iter(log.split(b"\0"))
    found = []
    while commit := next(words, b"").strip():
        seconds, author, message, status = (next(words).decode(errors="replace").strip() for _ in range(4))
        paths = [next(words).decode(errors="surrogateescape") for _ in range(2 if status[0] in "RC" else 1)]
        found.append(Revision(commit.decode(), int(seconds), author, message, None if status == "D" else paths[-1]))
    if not found:
        raise bad_file(f"Git has no commit with {file}: commit it, or import it without --git")
    return found[::-1]


@contextmanager
def checked_out(file: Path, revision: Revision, path: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "revision" + "".join(Path(path).suffixes[-2:]))
        with copy.open("wb") as out:
            _git(file, "cat-file", "blob", f"{revision.hash}:{path}", out=out)
        yield str(copy)
