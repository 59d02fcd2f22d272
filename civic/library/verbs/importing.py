"""Importing files."""

import os
import time as clock
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Unpack

from civic.files.importing import plans, revisions
from civic.files.importing.checking import CheckedImport
from civic.files.importing.dating import DatedRows
from civic.files.importing.reading import Reading, Source
from civic.files.importing.rows import SourceCheck
from civic.files.importing.sources import read_file, sources_in
from civic.files.text import bad_file
from civic.library import arguments
from civic.library.verbs.putting import PuttingVerbs
from civic.library.verbs.querying import QueryVerbs
from civic.library.verbs.reading import ReadingVerbs
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.moments import format_time, moment_text, parse_time
from civic.model.options import ImportOptions, SignedImport
from civic.model.progress import Listener
from civic.results import FileImported, Stored

_LONGEST_MESSAGE = 60_000


class _OfVersion(Listener):
    def __init__(self, listener: Listener, name: str) -> None:
        self._listener, self._name = listener, name

    def notice(self, text: str) -> None:
        self._listener.notice(f"{self._name}: {text}")


class ImportVerbs(QueryVerbs, PuttingVerbs, ReadingVerbs):
    def import_file(
        self,
        file: str | os.PathLike[str],
        collection: str | None = None,
        *,
        time: str | datetime | None = None,
        listener: Listener | None = None,
        dry_run: bool = False,
        git: bool = False,
        time_column: str | None = None,
        **options: Unpack[SignedImport],
    ) -> FileImported:
        """Import a file, an arangodump folder or a TOML plan as one commit. A row replaces its whole document.

        `git` makes a commit for each version of the file that Git has and this database lacks, and `time_column`
        one for each time in that column.
        """
        reading, signed = arguments.split_signed(options, ImportOptions)
        if time is not None:
            parse_time(moment_text(time))  # refused now, not after the whole file has been read
        if collection is not None:
            names.check_collection_name(collection)
        path, listener = os.fspath(file), listener or Listener()
        if not (git or time_column):
            report = self._import(path, collection, reading, listener, dry_run, time, signed)
            if time is not None and report["commit"]:
                self._tell_if_later(report["commit"], moment_text(time), listener)
            return report
        if time is not None or dry_run or plans.is_plan(path) or (git and time_column):
            raise bad_file("--git and --time-column each take one file, and neither --time nor --dry-run")
        if time_column:
            return self._import_by_time(path, collection, reading, time_column, listener, signed)
        return self._replay(Path(path), collection, {**reading, "sync": True}, listener, signed)

    def _tell_if_later(self, commit: int, time: str, listener: Listener) -> None:
        if parse_time(dated := next(self.commits(to=commit, limit=1))["time"]) > parse_time(time):
            listener.notice(
                f"no two commits share a time, so this one is dated {dated}: a read at {time} does not see it; "
                f"read at that later time, or at commit {commit}, to see it with the earlier ones"
            )

    def _import_by_time(
        self,
        path: str,
        collection: str | None,
        options: Mapping[str, Any],
        column: str,
        listener: Listener,
        signed: Mapping[str, Any],
    ) -> FileImported:
        def checked(sources: Iterable[Source], own: Listener) -> CheckedImport:
            whole = CheckedImport(self.live, self._limits, own)
            for source in sources:
                SourceCheck(whole, source).run()
            return whole

        everything = sources_in(path, collection, Reading(**options), CheckedImport(self.live, self._limits, listener))
        dated, times = DatedRows(everything, column, self._limits, listener.notice), 0
        for time, sources in dated:  # so that a bad row is found before anything is written
            if time > clock.time() * 10**6:
                raise bad_file(f"nothing was imported: {format_time(time)} in {quote(column)} lies in the future")
            checked(sources, Listener())
            times += 1
        total = FileImported(rows=0, created=0, updated=0, deleted=0, commit=None, commits=0)
        for done, (time, sources) in enumerate(dated):
            listener.progress("Committing", done, times)
            (whole := checked(sources, own := _OfVersion(listener, format_time(time)))).finish()
            signature = {**signed, "if_head": signed.get("if_head") if total["commit"] is None else None}
            _add(total, self._store(whole, format_time(time), own, signature))
        return total

    def _import(
        self,
        path: str,
        collection: str | None,
        options: Mapping[str, Any],
        listener: Listener,
        dry_run: bool,
        time: str | datetime | None,
        signed: Mapping[str, Any],
    ) -> FileImported:
        checked = CheckedImport(self.live, self._limits, listener, previews=dry_run)
        if not plans.is_plan(path):
            read_file(path, collection, Reading(**options), checked)
        elif collection:
            raise bad_file("a plan names its own collections: leave out --collection")
        else:
            plans.read_plan(path, {name: value for name, value in options.items() if value}, checked)
        checked.finish()
        return checked.trial() if dry_run else self._store(checked, time, listener, signed)

    def _store(
        self, checked: CheckedImport, time: str | datetime | None, listener: Listener, signed: Mapping[str, Any]
    ) -> FileImported:
        into = ", ".join(filling["collection"] for filling in checked.fillings())
        message = signed.get("message") or f"Imported {checked.rows:,} into {into}"
        stored = self._put_checked(checked, time, listener, {**signed, "message": message})
        return {
            "rows": checked.rows,
            "created": stored["created"],
            "updated": stored["updated"],
            "deleted": stored["deleted"],
            "commit": stored["commit"],
            "commits": stored.get("commits", int(stored["commit"] is not None)),
        }

    def _put_checked(
        self, checked: CheckedImport, time: str | datetime | None, listener: Listener, signed: Mapping[str, Any]
    ) -> Stored:
        return self._put_stage(checked.fillings(), checked.stage, time, listener, signed)

    def _replay(
        self,
        file: Path,
        collection: str | None,
        options: Mapping[str, Any],
        listener: Listener,
        signed: Mapping[str, Any],
    ) -> FileImported:
        waiting = self._not_yet_replayed(file, collection, options, listener)
        total = FileImported(rows=0, created=0, updated=0, deleted=0, commit=None, commits=0)
        for done, revision in enumerate(waiting):
            listener.progress("Replaying", done, len(waiting))
            own = _OfVersion(listener, revision.hash[:8])
            if revision.path is None:
                own.notice("the file was deleted here, which is not replayed")
                continue
            meta = {"git": revision.hash, "authored": format_time(revision.seconds * 10**6), "into": collection}
            said = {"author": revision.author, "message": revision.message[:_LONGEST_MESSAGE]}
            signature: dict[str, Any] = said | {"meta": dict(signed.get("meta") or {}) | meta}
            signature |= {"if_head": signed.get("if_head")} if total["commit"] is None else {}
            try:
                with revisions.checked_out(file, revision, revision.path) as copy:
                    report = self._import(copy, collection, options, own, False, self._date(revision, own), signature)
            except CivicError as error:
                _skip_or_stop(error, revision, total, own, bool(options.get("skip_bad_rows")))
                continue
            _add(total, report)
        return total

    def _not_yet_replayed(
        self, file: Path, collection: str | None, options: Mapping[str, Any], listener: Listener
    ) -> list[revisions.Revision]:
        found, kinds = revisions.revisions_of(file), set[str]()
        for commit in self.commits():
            kinds.add(commit["kind"])
            meta, part = commit.get("meta") or {}, commit.get("part")
            if "git" in meta and meta.get("into", "") == collection and (not part or part["last"]):
                hashes = [revision.hash for revision in found]
                if meta["git"] not in hashes:
                    raise bad_file(
                        f"commit {commit['commit']} came from {quote(meta['git'])}, which this file's Git history "
                        "does not have: check out the same branch, or replay into another collection"
                    )
                return found[hashes.index(meta["git"]) + 1 :]
        # After these, the collection may hold what was replayed although no commit here says so.
        has_other_content = False
        for place in reversed(range(len(found))) if kinds & {"prune", "fork", "merge", "rename"} else ():
            if (trial := self._tried(file, found[place], collection, options)) is None or not trial["rows"]:
                continue
            if trial["created"] == trial["rows"] and not trial["deleted"]:  # the collection is empty
                return found
            if not (has_other_content := bool(trial["created"] or trial["updated"] or trial["deleted"])):
                listener.notice(f"the collection equals Git's commit {found[place].hash[:8]}, and goes on from there")
                return found[place + 1 :]
        if has_other_content and "prune" in kinds:
            raise bad_file(
                "the history has been pruned, and the collection equals no version of the file, so it is not known "
                "where a replay had stopped: import the file once with --sync and without --git, then go on"
            )
        return found

    def _tried(
        self, file: Path, revision: revisions.Revision, collection: str | None, options: Mapping[str, Any]
    ) -> FileImported | None:
        if revision.path is not None:
            with suppress(CivicError), revisions.checked_out(file, revision, revision.path) as copy:
                return self._import(copy, collection, options, Listener(), True, None, {})
        return None

    def _date(self, revision: revisions.Revision, listener: Listener) -> str | None:
        """Git's dates may run backwards, and those of a history do not."""
        if revision.seconds >= clock.time():
            return None
        newest = next((commit["time"] for commit in self.commits(limit=1)), None)
        if newest is None or parse_time(newest) <= revision.seconds * 10**6:
            return format_time(revision.seconds * 10**6)
        if parse_time(newest) > (revision.seconds + 1) * 10**6:
            listener.notice(f"it is older than the newest commit, so it is dated {newest}; its meta has Git's date")
        return str(newest)


def _add(total: FileImported, report: FileImported) -> None:
    for count in ("rows", "created", "updated", "deleted", "commits"):
        total[count] += report[count]
    total["commit"] = report["commit"] or total["commit"]


def _skip_or_stop(
    error: CivicError, revision: revisions.Revision, total: FileImported, listener: Listener, may_skip: bool
) -> None:
    is_the_files = error.is_a(Fault.BAD_PARAMETER)
    if may_skip and is_the_files:
        listener.notice(f"this version is skipped: {error.message}")
        return
    advice = "--skip-bad-rows goes on past it" if is_the_files else "run it again to go on"
    where = f"the replay stopped at Git's commit {revision.hash[:8]}, after {total['commits']} commit(s)"
    raise CivicError((error.number, error.status), f"{where} ({advice}): {error.message}") from None
