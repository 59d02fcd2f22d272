"""Results that are fetched a batch at a time."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Annotated, Any, TypedDict

from msgspec import Meta, Raw

from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.values import Doc, encode
from civic.model.work.cancellation import stop_on_cancel
from civic.query.execution import RunningQuery
from civic.web.http.caller import Owner

_LONGEST_LIFE, _ROW_BYTES, _MOST_STREAMING = 3600, 100, 16
_STATS = (
    "writesExecuted",
    "writesIgnored",
    "documentLookups",
    "scannedFull",
    "scannedIndex",
    "filtered",
    "httpRequests",
)


class CursorOptions(TypedDict, total=False):
    """Those of a request's `options` that concern the cursor rather than the query."""

    stream: Annotated[bool, Meta(description="Compute each batch when it is fetched.")]
    allow_retry: Annotated[bool, Meta(description="Let the last batch be fetched again.")]
    read_only: Annotated[bool, Meta(description="Refuse a query that writes.")]


class CursorRequest(TypedDict, total=False):
    query: str
    bind_vars: dict[str, Any]
    count: bool
    batch_size: Annotated[int, Meta(ge=1, le=2**53)]
    ttl: Annotated[float, Meta(ge=0, description="Seconds that the cursor lives between fetches; 30 by default.")]
    memory_limit: Annotated[int, Meta(ge=0, description="Bytes; it can only lower the service's limit.")]
    dry_run: Annotated[bool, Meta(description="Show what the query would change, and write nothing.")]
    options: Annotated[
        dict[str, Any],
        Meta(
            description="fullCount, failOnWarning, maxWarningCount, maxRuntime, stream, allowRetry, profile; "
            "also asOf and dryRun."
        ),
    ]


class Cursor:
    """Without `stream` the whole result is computed at once, as ArangoDB does, and kept as JSON text."""

    def __init__(
        self, query: RunningQuery, request: CursorRequest, options: CursorOptions, release: Callable[[], None]
    ) -> None:
        self.id = str(secrets.randbits(62))
        self.commit = query.commit
        self.is_current = query.is_current
        self.lock = threading.Lock()
        self.release = release
        self._run = run = query.run
        self._size = request.get("batch_size", 1000)
        self._ttl = min(request.get("ttl") or 30, _LONGEST_LIFE)
        self._may_retry = options.get("allow_retry", False)
        self.streams = options.get("stream", False) and not query.is_finished
        query.tracked.is_streaming = self.streams
        self._profile = query.profile
        self._extra: Doc = {}
        self._rows: Iterator[Raw] = map(self._encoded, query.values)
        self._count: int | None = None
        if not self.streams:
            rows = list(self._rows)
            release()
            if run.counts_in_full:
                run.stats["fullCount"] = run.stats.get("fullCount", len(rows))
            self._rows, self._count = iter(rows), len(rows) if request.get("count") else None
        self._ahead: list[Raw] = []
        self._batches = 0
        self._last: Doc = {}
        self.expires = 0.0

    @property
    def held(self) -> int:
        return self._run.budget.used

    @property
    def stays_open(self) -> bool:
        """Whether there are more rows, or the last batch may still be fetched again."""
        return bool(self._ahead) or (self._may_retry and self._batches > 1)

    def _encoded(self, value: Any) -> Raw:
        budget = self._run.budget
        budget.require(budget.measure(value))
        text = encode(value)
        budget.charge(len(text) + _ROW_BYTES)
        return Raw(text)

    def fetch(self, batch: str | None = None) -> Doc:
        self.expires = time.monotonic() + self._ttl
        if batch == str(self._batches) and self._may_retry:
            return self._last
        if batch not in (None, str(self._batches + 1)) or self._last.get("hasMore") is False:
            if batch is None:
                raise CivicError(Fault.CURSOR_NOT_FOUND, "the cursor has no further batch to give")
            advice = "ask for the next one, or with allowRetry for the last one again"
            raise CivicError(Fault.BAD_REQUEST, f"the cursor has no batch {quote(batch)} to give: {advice}")
        run = self._run
        run.budget.restart()
        if self.streams:
            stop_on_cancel(run.budget)
        rows = self._ahead + list(islice(self._rows, self._size + 1 - len(self._ahead)))
        rows, self._ahead = rows[: self._size], rows[self._size :]
        run.budget.release(sum(len(row) + _ROW_BYTES for row in rows))
        self._batches += 1
        self._last = page = {"result": rows, "hasMore": bool(self._ahead), "cached": False}
        if self._count is not None:
            page["count"] = self._count
        if self._ahead:
            page["id"] = self.id
            page["nextBatchId"] = str(self._batches + 1)
        if not (self.streams and self._ahead):
            page["extra"] = self._extra = self._extra or self._describe_run()
        self.expires = time.monotonic() + self._ttl
        return page

    def _describe_run(self) -> Doc:
        run, phases = self._run, self._run.profile()
        timing = {"executionTime": sum(phases.values()), "peakMemoryUsage": run.budget.peak}
        extra: Doc = {"warnings": run.warnings, "stats": dict.fromkeys(_STATS, 0) | dict(run.stats) | timing}
        if "plan" in (profile := self._profile()):
            extra["plan"], extra["stats"]["nodes"] = profile["plan"], profile["nodes"]
        return extra | {"profile": profile["phases"]} if profile else extra


class Cursors:
    """The open cursors of one process. Each belongs to the database and the user that opened it."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._open: dict[str, tuple[Owner, Cursor]] = {}

    def _of(self, owner: Owner) -> list[Cursor]:
        """The cursors of the owner's user, in any database."""
        return [cursor for opener, cursor in list(self._open.values()) if opener.user == owner.user]

    def check_room(self, owner: Owner) -> None:
        self.sweep()
        own, limits = self._of(owner), self._limits
        what = "too many results are waiting in cursors, so read or delete some first: one more"
        if len(own) >= limits.max_cursors:
            raise limits.exceeded("max_cursors", what, Fault.UNAVAILABLE)
        if sum(cursor.held for cursor in own) > 2 * limits.max_query_memory:
            raise limits.exceeded("max_query_memory", what, Fault.UNAVAILABLE)

    def may_hold_files(self, owner: Owner) -> bool:
        """Whether another cursor may stream. Streaming live data holds a store connection, so only a few may."""
        return sum(cursor.streams for cursor in self._of(owner)) < _MOST_STREAMING

    def first(self, owner: Owner, cursor: Cursor, has_room: bool) -> Doc:
        page = cursor.fetch()
        if not cursor.stays_open:
            cursor.release()
            return page
        if not has_room:
            self.check_room(owner)
        self._open[cursor.id] = owner, cursor
        return page

    def _find(self, owner: Owner, cursor_id: str) -> Cursor:
        self.sweep()
        opener, cursor = self._open.get(cursor_id, (None, None))
        if cursor and opener == owner:
            if cursor.is_current():
                return cursor
            self._close(cursor_id)
        raise CivicError(
            Fault.CURSOR_NOT_FOUND, f"cursor not found: {quote(cursor_id)} has ended, expired or met a purge"
        )

    def fetch(self, owner: Owner, cursor_id: str, batch: str | None) -> tuple[int, Doc]:
        cursor = self._find(owner, cursor_id)
        if not cursor.lock.acquire(blocking=False):
            raise CivicError(Fault.CURSOR_BUSY, "the cursor is busy: fetch one batch at a time")
        try:
            page = cursor.fetch(batch)
        except CivicError as error:
            if not error.is_a(Fault.CURSOR_NOT_FOUND, Fault.BAD_REQUEST):
                self._open.pop(cursor_id, None)
                cursor.release()
            raise
        finally:
            cursor.lock.release()
        if not cursor.stays_open:
            self._close(cursor_id)
        return cursor.commit, page

    def delete(self, owner: Owner, cursor_id: str) -> None:
        self._close(self._find(owner, cursor_id).id)

    def sweep(self) -> None:
        now = time.monotonic()
        for cursor_id, (_, cursor) in list(self._open.items()):
            if cursor.expires < now and not cursor.lock.locked():
                self._close(cursor_id)

    def close_all(self, database: str | None = None) -> None:
        for cursor_id, (owner, _) in list(self._open.items()):
            if database in (None, owner.database):
                self._close(cursor_id)

    def _close(self, cursor_id: str) -> None:
        if entry := self._open.pop(cursor_id, None):
            _, cursor = entry
            with cursor.lock:
                cursor.release()
