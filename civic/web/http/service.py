"""The steps of every request: admission, reading its body, running its handler on a worker thread, and replying."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, TypeVar

from litestar import Request
from litestar.response.base import ASGIResponse
from litestar.response.streaming import ASGIStreamingResponse

from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.work.cancellation import Cancellation
from civic.web.http.bodies import Bodies, inflated
from civic.web.http.call import Call, parse_pairs
from civic.web.http.connection import BREAK_OFF, CANCELLATIONS, headers_too_large
from civic.web.http.rendering import Rendered, render, render_error
from civic.web.http.route import Route
from civic.web.http.router import Endpoint
from civic.web.http.state import ServiceState

T = TypeVar("T")
TARGET = "civic.database"
_LARGEST_GROUPED_BODY = 64 * 1024
# No cache may keep even the past, since a purge must leave no copy behind.
_OF_A_MOMENT = {
    "Vary": "X-Civic-As-Of, X-Accept-EventSource-Version, Accept-Datetime, Accept",
    "Cache-Control": "no-store",
}
_log = logging.getLogger("civic.web")


def internal_error(error: BaseException) -> CivicError:
    _log.error("unexpected error", exc_info=error)
    return CivicError(Fault.INTERNAL, f"internal error ({type(error).__name__}): the service's log says where")


def _log_level(status: int) -> int:
    if status >= 500:
        return logging.WARNING
    return logging.INFO if status in (401, 403) else logging.DEBUG


def _check_headers(scope: Any, limits: Limits) -> None:
    size = len(scope["raw_path"]) + len(scope["query_string"]) + sum(len(a) + len(b) for a, b in scope["headers"])
    if size > limits.max_headers:
        raise headers_too_large(limits)


def _check_wait(call: Call, waited: float) -> None:
    with suppress(ValueError):  # as in ArangoDB, a value that is not a number sets no limit
        if 0 < float(call.header("x-arango-queue-time-seconds") or 0) < waited:
            raise CivicError(
                Fault.QUEUE_TIME, f"queue time violated: the request waited {waited:.3f} s, and was not run"
            )


def _common_headers(route: Route, call: Call | None, rendered: Rendered) -> dict[str, str]:
    """The headers that both successful replies and errors carry."""
    headers = dict(_OF_A_MOMENT) if route.historical or route.access == "read" else {}
    if call and call.seen is not None:
        commit = rendered.headers.get("X-Civic-Commit")
        headers |= dict.fromkeys(("X-Civic-Commit", "X-EventSource-Version"), commit or str(call.seen))
        if route.writes and commit is None:
            headers["X-Civic-Unchanged"] = "true"
    return headers


class Service:
    def __init__(self, state: ServiceState) -> None:
        self._state = state
        self._workers = state.workers
        self._gate = state.gate
        self.has_a_server = state.engine.databases.backend.has_server
        self._bodies = Bodies(state.engine.limits)
        self._deferred: set[asyncio.Task[None]] = set()

    async def handle(self, route: Endpoint, request: Request[Any, Any, Any]) -> ASGIResponse:
        scope: Any = request.scope
        began, call = time.perf_counter(), None
        try:
            _check_headers(scope, self._state.engine.limits)
            pairs = parse_pairs(scope["query_string"])
            route = route.for_query(dict(pairs))
            sender = dict(scope["headers"]), (scope.get("client") or [""])[0]
            call = Call(self._state, route, scope.get(TARGET), scope["path_params"], pairs, *sender)
            scope[CANCELLATIONS].append(call.cancellation)
            await self._gate.admit(call, (scope.get("server") or [""])[0])
            if call.is_historical and route.writes:
                raise CivicError(Fault.READ_ONLY, "the past is read-only: write without a moment, or fork that moment")
            with ExitStack() as held:
                call.raw = await self._bodies.receive(call, request.receive, held)
                # Admit only after the body has arrived, so that a client that sends nothing takes no slot.
                held.enter_context(self._workers.admitted(route.pool, call.client))
                rendered = await self._answer(route, call, held)
        except CivicError as error:
            rendered = render_error(error)
        self._record(route, call, rendered, time.perf_counter() - began)
        rendered.headers = _common_headers(route, call, rendered) | rendered.headers
        return self._respond(call, rendered, route.method == "HEAD", scope[BREAK_OFF])

    async def _answer(self, route: Endpoint, call: Call, held: ExitStack) -> Rendered:
        call.arrived = time.perf_counter()
        if encoding := call.header("content-encoding"):
            call.raw = await self._in_turn(call, partial(inflated, call.raw, encoding, self._bodies.limits_for(call)))
            self._bodies.hold(call, len(call.raw), held)
        if (mode := (call.header("x-arango-async") or "false").lower()) != "false":
            return await self._defer(route, call, mode, held)
        if route.pool == "document" and len(call.raw) <= _LARGEST_GROUPED_BODY and not call.transaction_id:
            return await self._workers.run_grouped(call.database, lambda: self._execute(route, call))
        return await self._in_turn(call, lambda: self._execute(route, call))

    async def _in_turn(self, call: Call, work: Callable[[], T]) -> T:
        return await self._workers.run_in_turn(call.route.pool, call.client, call.database, work)

    async def _defer(self, route: Endpoint, call: Call, mode: str, held: ExitStack) -> Rendered:
        if mode not in ("true", "store") or route.access == "anyone" or route.pool == "feed":
            raise CivicError(
                Fault.BAD_PARAMETER, "x-arango-async is true or store, and not for a login, a page or a feed"
            )
        jobs = self._state.deferred
        call.cancellation = Cancellation()  # a new one, since the job continues if its client leaves
        job = jobs.add(await self._workers.run("gate", lambda: call.owner), mode == "store", call.without_its_body())

        async def run(waiting: ExitStack) -> None:
            with waiting:  # the job counts towards its client's quotas until it has run
                await self._in_turn(call, lambda: jobs.run(job, lambda: self._execute(route, call)))

        self._deferred.add(task := asyncio.create_task(run(held.pop_all())))
        task.add_done_callback(self._deferred.discard)
        return Rendered(202, {"x-arango-async-id": job.id} if job.is_stored else {}, "text/plain", b"")

    async def finish(self) -> None:
        """Async jobs that were accepted are carried out before the service stops."""
        await asyncio.gather(*self._deferred)

    def _record(self, route: Route, call: Call | None, rendered: Rendered, seconds: float) -> None:
        self._state.metrics.observe(
            route, rendered.status, seconds, route.commits and "X-Civic-Commit" in rendered.headers
        )
        level = _log_level(rendered.status)
        if _log.isEnabledFor(level):
            about = {"method": route.method, "route": route.path, "status": rendered.status, "errorNum": rendered.error}
            _log.log(level, "request", extra=about | {"user": call and call.user, "seconds": round(seconds, 6)})

    def _execute(self, route: Endpoint, call: Call) -> Rendered:
        waited = time.perf_counter() - call.arrived
        try:
            with call.cleanup, call.cancellation.active():
                self._gate.check_again(call)
                if call.cancellation.is_cancelled and route.pool in ("query", "login"):
                    raise CivicError(Fault.CANCELLED, "canceled request: its client has left")
                call.options  # noqa: B018 - bad options are refused before any work, even those a handler never reads
                call.check_transaction()
                _check_wait(call, waited)
                if route.names_a_version:
                    call.seen = call.past().commit
                reply = route.handler(call)
                reply.headers |= call.memento_headers(reply.commit)
                if route.is_arango:
                    reply.headers["x-arango-queue-time-seconds"] = f"{waited:.6f}"
                return render(reply, call.route.status)
        except CivicError as error:
            return render_error(error)
        except Exception as error:
            return render_error(internal_error(error))

    def _respond(
        self, call: Call | None, rendered: Rendered, head_only: bool, break_off: Callable[[], None]
    ) -> ASGIResponse:
        shape: dict[str, Any] = {
            "status_code": rendered.status,
            "headers": rendered.headers,
            "media_type": rendered.media_type,
        }
        if call and rendered.rest is not None:
            return ASGIStreamingResponse(iterator=self._stream(call, rendered.first, rendered.rest, break_off), **shape)
        if head_only or rendered.status in (204, 304):
            return ASGIResponse(content_length=len(rendered.first), **shape)
        return ASGIResponse(body=rendered.first, **shape)

    async def _stream(
        self, call: Call, first: bytes, rest: Iterator[bytes] | AsyncIterator[bytes], break_off: Callable[[], None]
    ) -> AsyncIterator[bytes]:
        yield first
        try:
            async for piece in rest if isinstance(rest, AsyncIterator) else self._state.pieces_for(call, rest):
                yield piece
        except CivicError as error:  # for example, the user's access was revoked during the reply
            about = {"route": call.route.path, "status": error.status, "errorNum": error.number, "user": call.user}
            _log.log(_log_level(error.status), "reply broken off", extra=about)
            break_off()  # so that a truncated list is never mistaken for a complete one
