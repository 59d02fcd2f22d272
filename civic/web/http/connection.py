"""One client's connection: uvicorn's protocol, with a size and a deadline for headers, and a bound on connections."""

import asyncio
import math
import time
from collections import Counter
from http import HTTPStatus
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.work.cancellation import Cancellation
from civic.web.http.rendering import render_error

CANCELLATIONS = "civic.cancellations"  # key in a request's scope: the cancellations to fire if the client leaves
BREAK_OFF = "civic.break"  # key in a request's scope: a function that breaks the connection
KEEP_ALIVE_SECONDS = 75
_LARGEST_READ = 256 * 1024


def headers_too_large(limits: Limits) -> CivicError:
    return limits.exceeded("max_headers", "the size of the headers", Fault.HEADERS_TOO_LARGE)


class Connection(HttpToolsProtocol):
    limits: Limits
    most: int

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._active = time.monotonic()
        self._deadline = self._active + self.limits.max_header_seconds
        self._has_been_served = False
        self._unparsed = 0  # bytes since the last whole headers or piece of a body
        self._unread: tuple[int, float] = 0, 0  # how many bytes the client has yet to read, and since when
        self._cancellations: list[Cancellation] = []
        if len(self.connections) > self.most:
            self._make_room()

    @property
    def _is_idle(self) -> bool:
        return self.cycle is None or self.cycle.response_complete

    def _make_room(self) -> None:
        """Close a connection of the busiest address: preferably a silent one, then an idle one, then a busy one."""
        others = [each for each in self.connections if isinstance(each, Connection)]
        addresses = Counter(each.client and each.client[0] for each in others)

        def worth(each: Connection) -> tuple[int, bool, bool, float]:
            is_at_work = not (each._is_idle or each.cycle.more_body)
            is_spared = each._has_been_served or each is self
            return -addresses[each.client and each.client[0]], is_at_work, is_spared, each._active

        least = min(others, key=worth)
        self.connections.discard(least)
        least.transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        for cancellation in self._cancellations:
            cancellation.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._active = time.monotonic()
        if self._is_idle:
            self._deadline = min(self._deadline, self._active + self.limits.max_header_seconds)
        self._unparsed += len(data)
        super().data_received(data)
        if self._unparsed > self.limits.max_headers + _LARGEST_READ:
            self._refuse(headers_too_large(self.limits))

    def on_headers_complete(self) -> None:
        self._deadline, self._unparsed = math.inf, 0
        scope: Any = self.scope
        scope[CANCELLATIONS], scope[BREAK_OFF] = self._cancellations, self._break_off
        super().on_headers_complete()

    def _break_off(self) -> None:
        """Close the connection and send nothing more, so that a reply that has begun stays incomplete."""
        self.cycle.disconnected = True
        self.transport.close()

    def on_body(self, body: bytes) -> None:
        self._unparsed = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        if self._is_idle:  # the request was refused before its body had arrived
            self._deadline = time.monotonic() + KEEP_ALIVE_SECONDS
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._cancellations.clear()
        self._has_been_served = True
        if not self.pipeline:
            self._deadline = time.monotonic() + (self.limits.max_header_seconds if self.cycle.more_body else math.inf)
        super().on_response_complete()

    def check_deadlines(self, now: float) -> None:
        if (unread := self.transport.get_write_buffer_size()) != self._unread[0]:
            self._unread = unread, now
        if unread and now - self._unread[1] > self.limits.max_body_seconds:
            self.transport.abort()
        elif now > self._deadline and self._unparsed:
            self._refuse(self.limits.exceeded("max_header_seconds", "the wait for the headers", Fault.TOO_SLOW))
        elif now > self._deadline:
            self.transport.close()

    def _refuse(self, error: CivicError) -> None:
        if self._is_idle and not self.transport.is_closing():
            body, status = render_error(error).first, HTTPStatus(error.status)
            head = f"HTTP/1.1 {status.value} {status.phrase}\r\ncontent-type: application/json\r\nconnection: close"
            self.transport.write(f"{head}\r\ncontent-length: {len(body)}\r\n\r\n".encode() + body)
        self.transport.close()
