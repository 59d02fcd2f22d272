"""The queries that are running in one process, and the slow ones that ran lately."""

import itertools
import time
import weakref
from collections import defaultdict, deque

from civic.model.errors import CivicError, Fault, quote
from civic.model.moments import format_time
from civic.query.run import Run
from civic.results import QueryTracking, TrackedQuery

_USUAL: QueryTracking = {
    "enabled": True,
    "trackSlowQueries": True,
    "trackBindVars": True,
    "maxSlowQueries": 64,
    "slowQueryThreshold": 10,
    "slowStreamingQueryThreshold": 10,
    "maxQueryStringLength": 4096,
}
_LARGEST_BIND = 65_536  # a slow query's bind variables are kept only below this many estimated bytes


class Tracked:
    """A running query's entry. The tracker holds it weakly, so it is listed only while the query refers to it."""

    def __init__(self, tracker: "Tracker", number: str, run: Run, text: str) -> None:
        self._tracker = tracker
        self.number = number
        self.run = run
        self.text = text
        self.is_streaming = False
        self.started = time.time()
        self._began = time.monotonic()

    def describe(self, state: str) -> TrackedQuery:
        run, settings = self.run, self._tracker.settings
        return {
            "id": self.number,
            "database": run.database,
            "user": run.user or "",
            "query": self.text[: settings["maxQueryStringLength"]],
            "bindVars": run.bind if settings["trackBindVars"] else {},
            "started": format_time(round(self.started * 1e6)),
            "runTime": time.monotonic() - self._began,
            "peakMemoryUsage": run.budget.peak,
            "state": "killed" if run.budget.is_killed else state,
            "stream": self.is_streaming,
            "modificationQuery": run.editor is not None,
            "warnings": len(run.warnings),
        }

    def end(self, error: BaseException | None = None) -> None:
        tracker, settings = self._tracker, self._tracker.settings
        was_running = tracker.running.pop(self.number, None) is not None
        slow = settings["slowStreamingQueryThreshold" if self.is_streaming else "slowQueryThreshold"]
        if was_running and settings["trackSlowQueries"] and time.monotonic() - self._began >= slow:
            ended = self.describe("finished")
            ended["exitCode"] = error.number if isinstance(error, CivicError) else 0
            tracker.slow.append(ended if len(repr(ended["bindVars"])) < _LARGEST_BIND else ended | {"bindVars": {}})


class Tracker:
    """The running and slow queries of one database."""

    def __init__(self) -> None:
        self.settings = _USUAL
        self.running: weakref.WeakValueDictionary[str, Tracked] = weakref.WeakValueDictionary()
        self.slow: deque[TrackedQuery] = deque(maxlen=_USUAL["maxSlowQueries"])
        self._numbers = itertools.count(time.time_ns() // 1000)

    def begin(self, run: Run, text: str) -> Tracked:
        tracked = Tracked(self, str(next(self._numbers)), run, text)
        if self.settings["enabled"]:
            self.running[tracked.number] = tracked
        return tracked

    def current(self) -> list[Tracked]:
        return [tracked for reference in self.running.valuerefs() if (tracked := reference())]

    def kill(self, number: str, user: str | None) -> None:
        """Kill a running query. If `user` is given, the query must be that user's."""
        if (tracked := self.running.get(number)) is None or user not in (None, tracked.run.user):
            raise CivicError(Fault.QUERY_NOT_FOUND, f"query ID not found: {quote(number)} is not running here")
        tracked.run.budget.kill()

    def configure(self, changes: QueryTracking) -> QueryTracking:
        self.settings = self.settings | changes
        self.slow = deque(self.slow, maxlen=self.settings["maxSlowQueries"])
        return self.settings


class Trackers(defaultdict[str, Tracker]):
    """The tracker of each database, by name."""

    def __init__(self) -> None:
        super().__init__(Tracker)
