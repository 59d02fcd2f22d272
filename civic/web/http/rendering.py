"""Replies as bytes. Long ones are streamed, after a first piece large enough to catch most errors in time."""

from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NotRequired, TypedDict

from civic.model.errors import CivicError
from civic.model.values import encode
from civic.model.work.streaming import PIECE, joined, pieces_of, streams
from civic.results import Conflict
from civic.web.http.route import JSON, Reply


class Error(TypedDict):
    error: bool
    code: int
    errorNum: int
    errorMessage: str
    advice: NotRequired[str]
    cause: NotRequired[int]
    conflicts: NotRequired[list[Conflict]]


@dataclass(slots=True)
class Rendered:
    status: int
    headers: dict[str, str]
    media_type: str
    first: bytes
    rest: Iterator[bytes] | AsyncIterator[bytes] | None = None
    error: int | None = None


def render(reply: Reply, default_status: int) -> Rendered:
    if reply.commit is not None:
        reply.headers["X-Civic-Commit"] = str(reply.commit)
    rendered = Rendered(reply.status or default_status, reply.headers, reply.media_type or JSON, b"")
    body = reply.body
    if isinstance(body, bytes):
        rendered.first = body
    elif isinstance(body, AsyncIterator):
        rendered.rest = body
    elif not streams(body):
        rendered.first = encode(body)
    else:
        pieces = joined(body) if reply.media_type else pieces_of(body)
        rendered.first = next(pieces, b"")
        if len(rendered.first) >= PIECE and (second := next(pieces, None)):
            rendered.rest = chain([second], pieces)
    return rendered


def render_error(error: CivicError) -> Rendered:
    headers = {"Retry-After": "1"} if error.status == 503 else {}
    if "_rev" in error.details:
        headers["ETag"] = f'"{error.details["_rev"]}"'
    if error.status == 401:
        headers["WWW-Authenticate"] = 'Bearer realm="Civic"'
    return Rendered(error.status, headers, JSON, encode(error.as_body()), error=error.number)
