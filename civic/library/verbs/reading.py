"""Reading the live data and the past."""

from functools import partial
from typing import Any, Unpack, overload

from civic.history.core.slices import view_at
from civic.history.reading import log
from civic.history.versioning.relatives import related_log
from civic.library.arguments import checked
from civic.library.routes import LISTING, route
from civic.library.verbs.base import Verbs
from civic.library.view import View
from civic.model.moments import moment_text
from civic.model.options import CommitsOptions, DiffOptions, EventOptions, LogOptions, Moment
from civic.query import reading
from civic.results import Commit, CommitDetail, Diff, Event, LogGroup, Rows


class ReadingVerbs(Verbs):
    @property
    def head(self) -> int:
        """The number of the newest commit."""
        return self._repository.store.state().head

    def resolve(self, moment: Moment) -> int:
        """The commit number of a moment."""
        return self._repository.resolve(moment_text(moment), self._repository.store.state())

    def at(self, moment: Moment = "HEAD") -> View:
        """The database at a moment, or a slice of its history."""
        return View(view_at(self._repository, moment_text(moment)), self._engine, self._account)

    @route("commits", "GET /commits", "read", historical=True)
    def commits(self, **options: Unpack[CommitsOptions]) -> Rows[Commit]:
        """Commits, newest first."""
        return log.list_commits(self._repository, checked(options, CommitsOptions))

    @route("commits", "GET /commits/{moment}", "read", reports=True)
    def get_commit(self, moment: Moment, streamed: bool = False) -> CommitDetail:
        """One commit, with its events and changed definitions. With `streamed`, the events can be read only once."""
        return log.one_commit(self._repository, moment_text(moment), streamed)

    @overload
    def log(self, **options: Unpack[EventOptions]) -> Rows[Event]: ...
    @overload
    def log(self, **options: Unpack[LogOptions]) -> Rows[LogGroup]: ...
    @route("history", "GET POST /event/log", "read", returns=(list[Event], list[LogGroup]), historical=True, **LISTING)
    def log(self, **options: Unpack[LogOptions]) -> Rows[Any]:
        """List events, newest first. With `group_by` or `counts_only`, list groups of events instead."""
        options = checked(options, LogOptions)
        read = partial(reading.log, may_see=self._engine.shows_credit_to(self._account))
        if options.get("related"):
            return related_log(self._engine.databases, self._repository, options, self._may_read, read)
        return read(self._repository, options)

    @route("history", "GET POST /event/diff", "read", historical=True, **LISTING)
    def diff(self, **options: Unpack[DiffOptions]) -> Rows[Diff]:
        """For each changed document, its JSON Patches."""
        return reading.diff(self._repository, checked(options, DiffOptions))
