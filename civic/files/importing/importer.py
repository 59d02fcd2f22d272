"""Reading a file into a database: as one commit, or as one for each time in a column."""

import time as clock
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

from civic.files.importing import plans
from civic.files.importing.checking import CheckedImport
from civic.files.importing.dating import DatedRows
from civic.files.importing.existing import Live, Readable
from civic.files.importing.reading import Reading, Source
from civic.files.importing.rows import SourceCheck
from civic.files.importing.sources import read_file, sources_in
from civic.files.text import bad_file
from civic.model.errors import quote
from civic.model.limits import Limits
from civic.model.moments import format_time, parse_time
from civic.model.work.progress import Listener
from civic.results import Commit, FileImported, Stored


class Database(Protocol):
    def live(self) -> AbstractContextManager[Readable]: ...
    def at(self, moment: str) -> AbstractContextManager[Readable]: ...
    def commits(self, *, limit: int = ...) -> Iterable[Commit]: ...


class VersionListener(Listener):
    """Says which version of a file each notice is about."""

    def __init__(self, listener: Listener, name: str) -> None:
        self._listener, self._name = listener, name

    def notice(self, text: str) -> None:
        self._listener.notice(f"{self._name}: {text}")


def no_rows() -> FileImported:
    return FileImported(rows=0, created=0, updated=0, deleted=0, commit=None, commits=0)


def add_up(total: FileImported, report: FileImported) -> None:
    for count in ("rows", "created", "updated", "deleted", "commits"):
        total[count] += report[count]
    total["commit"] = report["commit"] or total["commit"]


def changes_anything(trial: FileImported) -> bool:
    return bool(trial["created"] or trial["updated"] or trial["deleted"])


@dataclass
class Importer:
    db: Database
    put: Callable[[CheckedImport, str | datetime | None, Listener, Mapping[str, Any]], Stored]
    limits: Limits
    collection: str | None
    options: Mapping[str, Any]

    def read(self, path: str, listener: Listener, previews: bool = False) -> CheckedImport:
        checked = CheckedImport(self.db.live, self.limits, listener, previews)
        if not plans.is_plan(path):
            read_file(path, self.collection, Reading(**self.options), checked)
        elif self.collection:
            raise bad_file("a plan names its own collections: leave out --collection")
        else:
            plans.read_plan(path, {name: value for name, value in self.options.items() if value}, checked)
        checked.finish()
        return checked

    def store(self, checked: CheckedImport, time: str | datetime | None, signed: Mapping[str, Any]) -> FileImported:
        into = ", ".join(filling["collection"] for filling in checked.fillings())
        message = signed.get("message") or f"Imported {checked.rows:,} into {into}"
        stored = self.put(checked, time, checked.listener, {**signed, "message": message})
        return {
            "rows": checked.rows,
            "created": stored["created"],
            "updated": stored["updated"],
            "deleted": stored["deleted"],
            "commit": stored["commit"],
            "commits": stored.get("commits", int(stored["commit"] is not None)),
        }

    def newest_time(self) -> int | None:
        return next((parse_time(commit["time"]) for commit in self.db.commits(limit=1)), None)

    def by_time(self, path: str, column: str, listener: Listener, signed: Mapping[str, Any]) -> FileImported:
        """Make one commit for each time. Times before the newest commit must be in history already, and are skipped."""
        whole = CheckedImport(self.db.live, self.limits, listener)
        sources = sources_in(path, self.collection, Reading(**self.options), whole)
        dated, times = DatedRows(sources, column, self.limits, listener.notice), []
        for time, own in dated:  # so that a bad row is found before anything is written
            if time > clock.time() * 10**6:
                raise bad_file(f"nothing was imported: {format_time(time)} in {quote(column)} lies in the future")
            self._checked(own, self.db.live, Listener())
            times.append(time)
        total, newest = no_rows(), self.newest_time()
        for done, (time, own) in enumerate(dated):
            listener.progress("Committing", done, len(times))
            if newest is not None and done + 1 < len(times) and times[done + 1] <= newest:
                self._require_in_history(own, time, times[done + 1])
                continue
            checked = self._checked(own, self.db.live, VersionListener(listener, format_time(time)))
            checked.finish()
            if newest is None or time > newest or changes_anything(checked.trial()):
                signature = {**signed, "if_head": signed.get("if_head") if total["commit"] is None else None}
                add_up(total, self.store(checked, format_time(time), signature))
        return total

    def _checked(self, sources: Iterable[Source], live: Live, listener: Listener) -> CheckedImport:
        whole = CheckedImport(live, self.limits, listener)
        for source in sources:
            SourceCheck(whole, source).run()
        return whole

    def _require_in_history(self, sources: Iterable[Source], time: int, until: int) -> None:
        checked = self._checked(sources, lambda: self.db.at(format_time(until - 1)), Listener())
        checked.finish()
        if changes_anything(checked.trial()):
            raise bad_file(
                f"nothing was imported: the rows of {format_time(time)} are not what the database held then, and no "
                "commit can be dated before the newest one: import into a new database"
            )
