"""Importing each version that Git has of a file, as a commit of its own."""

import subprocess
import tempfile
import time as clock
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from msgspec import Struct

from civic.files.importing.importer import Importer, VersionListener, add_up, changes_anything, no_rows
from civic.files.text import bad_file
from civic.model.errors import CivicError, Fault, quote
from civic.model.moments import format_time
from civic.model.work.progress import Listener
from civic.results import FileImported

_FIELDS = ("%H", "%at", "%aN", "%B")
_LONGEST_MESSAGE = 60_000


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
    """The file's revisions, oldest first, along first parents and across renames. A branch counts at its merge."""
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


@dataclass
class GitImport:
    importer: Importer
    file: Path
    listener: Listener

    def run(self, signed: Mapping[str, Any]) -> FileImported:
        waiting, importer, total = self._waiting(), self.importer, no_rows()
        for done, revision in enumerate(waiting):
            self.listener.progress("Replaying", done, len(waiting))
            own = VersionListener(self.listener, revision.hash[:8])
            if revision.path is None:
                own.notice("the file was deleted here, which is not replayed")
                continue
            authored = format_time(revision.seconds * 10**6)
            meta = {"git": revision.hash, "authored": authored, "into": importer.collection}
            said = {"author": revision.author, "message": revision.message[:_LONGEST_MESSAGE]}
            signature: dict[str, Any] = said | {"meta": dict(signed.get("meta") or {}) | meta}
            signature |= {"if_head": signed.get("if_head")} if total["commit"] is None else {}
            try:
                with checked_out(self.file, revision, revision.path) as copy:
                    time = self._date(revision, own)
                    add_up(total, importer.store(importer.read(copy, own), time, signature))
            except CivicError as error:
                _skip_or_stop(error, revision, total, own, bool(importer.options.get("skip_bad_rows")))
        return total

    def _waiting(self) -> list[Revision]:
        """The versions that have not been imported yet."""
        found, kinds = revisions_of(self.file), set[str]()
        for commit in self.importer.db.commits():
            kinds.add(commit["kind"])
            meta, part = commit.get("meta") or {}, commit.get("part")
            if "git" in meta and meta.get("into", "") == self.importer.collection and (not part or part["last"]):
                hashes = [revision.hash for revision in found]
                if meta["git"] not in hashes:
                    raise bad_file(
                        f"commit {commit['commit']} came from {quote(meta['git'])}, which this file's Git history "
                        "does not have: check out the same branch, or replay into another collection"
                    )
                return found[hashes.index(meta["git"]) + 1 :]
        # After a prune, fork, merge or rename, the collection may hold replayed data that no commit's meta records.
        has_other_content = False
        for place in reversed(range(len(found))) if kinds & {"prune", "fork", "merge", "rename"} else ():
            if (trial := self._tried(found[place])) is None or not trial["rows"]:
                continue
            if trial["created"] == trial["rows"] and not trial["deleted"]:  # the collection is empty
                return found
            if not (has_other_content := changes_anything(trial)):
                short = found[place].hash[:8]
                self.listener.notice(f"the collection equals Git's commit {short}, and goes on from there")
                return found[place + 1 :]
        if has_other_content and "prune" in kinds:
            raise bad_file(
                "the history has been pruned, and the collection equals no version of the file, so it is not known "
                "where a replay had stopped: import the file once with --sync and without --git, then go on"
            )
        return found

    def _tried(self, revision: Revision) -> FileImported | None:
        if revision.path is not None:
            with suppress(CivicError), checked_out(self.file, revision, revision.path) as copy:
                return self.importer.read(copy, Listener()).trial()
        return None

    def _date(self, revision: Revision, listener: Listener) -> str | None:
        """The time for the revision's commit, or None for now. Git's dates may run backwards, but Civic's may not."""
        if revision.seconds >= clock.time():
            return None
        newest = self.importer.newest_time()
        if newest is None or newest <= revision.seconds * 10**6:
            return format_time(revision.seconds * 10**6)
        dated = format_time(newest)
        if newest > (revision.seconds + 1) * 10**6:
            listener.notice(f"it is older than the newest commit, so it is dated {dated}; its meta has Git's date")
        return dated


def _skip_or_stop(
    error: CivicError, revision: Revision, total: FileImported, listener: Listener, may_skip: bool
) -> None:
    is_the_files = error.is_a(Fault.BAD_PARAMETER)
    if may_skip and is_the_files:
        listener.notice(f"this version is skipped: {error.message}")
        return
    advice = "--skip-bad-rows goes on past it" if is_the_files else "run it again to go on"
    where = f"the replay stopped at Git's commit {revision.hash[:8]}, after {total['commits']} commit(s)"
    raise CivicError((error.number, error.status), f"{where} ({advice}): {error.message}") from None
