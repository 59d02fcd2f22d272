"""Importing files."""

import os
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, Unpack

from civic.files.importing import plans
from civic.files.importing.checking import CheckedImport
from civic.files.importing.git import GitImport
from civic.files.importing.importer import Importer
from civic.files.text import bad_file
from civic.library import arguments
from civic.library.verbs.putting import PuttingVerbs
from civic.library.verbs.querying import QueryVerbs
from civic.library.verbs.reading import ReadingVerbs
from civic.model import names
from civic.model.moments import moment_text, parse_time
from civic.model.options import ImportOptions, SignedImport
from civic.model.work.progress import Listener
from civic.results import FileImported, Stored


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
        importer = Importer(
            self, self._put_checked, self._limits, collection, {**reading, "sync": True} if git else reading
        )
        if git or time_column:
            if time is not None or dry_run or plans.is_plan(path) or (git and time_column):
                raise bad_file("--git and --time-column each take one file, and neither --time nor --dry-run")
            if time_column:
                return importer.by_time(path, time_column, listener, signed)
            return GitImport(importer, Path(path), listener).run(signed)
        checked = importer.read(path, listener, previews=dry_run)
        report = checked.trial() if dry_run else importer.store(checked, time, signed)
        if time is not None and report["commit"]:
            self._tell_if_later(report["commit"], moment_text(time), listener)
        return report

    def _tell_if_later(self, commit: int, time: str, listener: Listener) -> None:
        if parse_time(dated := next(self.commits(to=commit, limit=1))["time"]) > parse_time(time):
            listener.notice(
                f"no two commits share a time, so this one is dated {dated}: a read at {time} does not see it; "
                f"read at that later time, or at commit {commit}, to see it with the earlier ones"
            )

    def _put_checked(
        self, checked: CheckedImport, time: str | datetime | None, listener: Listener, signed: Mapping[str, Any]
    ) -> Stored:
        return self._put_stage(checked.fillings(), checked.stage, time, listener, signed)
