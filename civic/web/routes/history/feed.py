"""Following commits: the feed, and webhooks."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator

from civic.model.errors import CivicError, Fault
from civic.model.options import FeedOptions
from civic.model.values import Doc
from civic.model.work.streaming import joined, pieces_of
from civic.results import FeedPage
from civic.web.http.call import Call
from civic.web.http.route import JSON, Reply
from civic.web.http.router import Router

route = Router("feed", "Following commits: by polling, by server-sent events or by webhooks.")
EVENT_STREAM = "text/event-stream"
_LONGEST_STREAM, _KEEP_ALIVE, _POLL = 300, 15, 0.05


@route(
    "GET POST",
    "/feed",
    "read",
    options=FeedOptions,
    in_body=("query", "bind_vars"),
    returns=FeedPage,
    media_types=(EVENT_STREAM,),
    pool="query",
)
def follow(call: Call) -> Reply:
    """Commits after a cursor, oldest first. With `Accept: text/event-stream`, as server-sent events."""
    if call.is_historical:
        raise CivicError(Fault.BAD_MOMENT, "the feed runs up to the newest commit: use `after`, without a moment")
    first = _read(call, call.header("last-event-id") or call.options.get("after"))
    streams = EVENT_STREAM in (call.header("accept") or "")
    if not streams and (first["commits"] or not call.options.get("wait")):
        return Reply(_streaming(first), commit=first["next"])
    call.service.workers.check_room("feed", call.client)
    if streams:
        return Reply(
            _events(call, first),
            headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"},
            media_type=EVENT_STREAM,
        )
    return Reply(_long_poll(call, first), media_type=JSON)


def _read(call: Call, after: str | int | None) -> FeedPage:
    return call.db.feed(streamed=True, **call.options | {"after": after, "wait": 0})


def _streaming(page: FeedPage) -> Doc:
    return {**page, "commits": iter(page["commits"])}


def _messages(page: FeedPage) -> Iterator[bytes]:
    for commit in page["commits"]:
        yield b"id: %d\ndata: " % commit["commit"]
        yield from pieces_of(commit)
        yield b"\n\n"
    # An id without data moves the client's cursor past what did not match, and keeps the connection alive.
    if not page["commits"] or page["commits"][-1]["commit"] < page["next"]:
        yield b"id: %d\n\n" % page["next"]


async def _next_page(call: Call, page: FeedPage, deadline: float) -> FeedPage:
    """Wait for the next page without holding a thread. Polling the store also finds other processes' commits."""
    service, cursor = call.service, page["next"]
    while time.monotonic() < deadline and not service.is_stopping():
        if await service.watch.newest(call.db) > cursor:
            return await service.work_for(call, lambda: _read(call, cursor))
        await asyncio.sleep(_POLL)
    return {"commits": [], "next": cursor}


async def _long_poll(call: Call, page: FeedPage) -> AsyncIterator[bytes]:
    deadline = time.monotonic() + min(call.options["wait"], _LONGEST_STREAM)
    with call.service.workers.counted("feed", call.client):
        while not page["commits"] and time.monotonic() < deadline and not call.service.is_stopping():
            page = await _next_page(call, page, deadline)
    async for piece in call.service.pieces_for(call, pieces_of(_streaming(page))):
        yield piece


async def _events(call: Call, page: FeedPage) -> AsyncIterator[bytes]:
    deadline = time.monotonic() + min(call.options.get("wait") or _LONGEST_STREAM, _LONGEST_STREAM)
    with call.service.workers.counted("feed", call.client):
        while True:
            async for piece in call.service.pieces_for(call, joined(_messages(page))):
                yield piece
            if time.monotonic() >= deadline or call.service.is_stopping():
                return
            page = await _next_page(call, page, min(deadline, time.monotonic() + _KEEP_ALIVE))
