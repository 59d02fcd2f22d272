"""Receiving a request's body within its limits, and refusing what is too large before it is decoded."""

import asyncio
import codecs
import re
import zlib
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from typing import Any

import msgspec
from msgspec.structs import replace

from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import MIB, Limits
from civic.model.values import Json, parse
from civic.web.http.caller import Caller

_WITHOUT_LOGIN, _BODIES_AT_ONCE = 64 * 1024, 8
_CONTAINER_BYTES, _ITEM_BYTES = 80, 32  # in memory
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"')
_WINDOWS = {"gzip": [zlib.MAX_WBITS | 16], "deflate": [zlib.MAX_WBITS, -zlib.MAX_WBITS]}  # some send no zlib header


class Bodies:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._without_login = replace(limits, max_body=_WITHOUT_LOGIN, max_body_seconds=limits.max_header_seconds)
        # A piece of a dump ends with a whole patch, which can be several times the size of its document.
        self._for_dumps = replace(limits, max_body=limits.max_body + 8 * limits.max_document + 8 * MIB)
        self._held = Counter[str]()

    def limits_for(self, caller: Caller) -> Limits:
        if caller.route.access == "anyone":
            return self._without_login
        return self._for_dumps if caller.route.takes_dumps else self._limits

    def hold(self, caller: Caller, size: int, until: ExitStack) -> None:
        client = caller.client
        if size and self._held[client] + size > _BODIES_AT_ONCE * self.limits_for(caller).max_body + MIB:
            message = f"your requests under way hold {_BODIES_AT_ONCE} times max_body: send fewer at once"
            raise CivicError(Fault.UNAVAILABLE, message)
        self._held[client] += size
        until.callback(self._release, client, size)

    def _release(self, client: str, size: int) -> None:
        self._held[client] -= size
        if not self._held[client]:
            del self._held[client]

    async def receive(self, caller: Caller, receive: Callable[[], Awaitable[Any]], until: ExitStack) -> bytes:
        limits, body = self.limits_for(caller), bytearray()
        declared = int(caller.header("content-length") or 0)
        if not declared and caller.header("transfer-encoding") is None:
            return b""
        try:
            async with asyncio.timeout(limits.max_body_seconds):
                while max(len(body), declared) <= limits.max_body:
                    if (message := await receive())["type"] != "http.request":
                        raise CivicError(Fault.BAD_REQUEST, "the connection closed before the body was complete")
                    self.hold(caller, len(piece := message.get("body", b"")), until)
                    body += piece
                    if not message.get("more_body") and len(body) <= limits.max_body:
                        return bytes(body)
        except TimeoutError:
            raise limits.exceeded("max_body_seconds", "the wait for the body", Fault.TOO_SLOW) from None
        raise limits.exceeded("max_body", f"a body of {max(len(body), declared)} bytes", Fault.BODY_TOO_LARGE)


def _weight(raw: bytes) -> int:
    return _CONTAINER_BYTES * (raw.count(b"[") + raw.count(b"{")) + _ITEM_BYTES * raw.count(b",")


def check_weight(raw: bytes, limits: Limits) -> None:
    """Refuse a body that would take too much memory: tiny values take many times their size once decoded."""
    most = max(limits.max_query_memory, 8 * limits.max_body)
    if len(raw) * _CONTAINER_BYTES <= most or _weight(raw) <= most:
        return
    weight, start = 0, 0
    for string in _STRING.finditer(raw):
        weight, start = weight + _weight(raw[start : string.start()]), string.end()
    if weight + _weight(raw[start:]) > most:
        raise limits.exceeded("max_query_memory", "the memory for this body's many values", Fault.BODY_TOO_LARGE)


def parse_document(raw: bytes, limits: Limits, what: str = "the body") -> Json:
    if len(raw) > limits.max_document:
        try:
            compact = msgspec.json.format(raw, indent=-1)
        except (ValueError, RecursionError):
            compact = raw
        # An escape is longer than the character that it stands for, so discount escapes.
        if (least := len(compact) - 5 * compact.count(b"\\u") - compact.count(b"\\/")) > limits.max_document:
            raise limits.exceeded("max_document", f"a document of {least} bytes", Fault.DOCUMENT_TOO_LARGE)
    return parse(raw, what)


def parse_documents(raw: bytes, limits: Limits) -> Json:
    """Parse a document or an array of documents. In an array, an item that is too large is replaced by its error."""
    raw = raw.removeprefix(codecs.BOM_UTF8)
    if not raw.lstrip().startswith(b"["):
        return parse_document(raw, limits)
    check_weight(raw, limits)
    try:
        texts = msgspec.json.decode(raw, type=list[msgspec.Raw])
    except (ValueError, RecursionError):
        return parse(raw)  # raises an error that says what is wrong
    limits.check_changes(len(texts))
    items = []
    for text in texts:
        try:
            items.append(parse_document(bytes(text), limits))
        except CivicError as error:
            if not error.is_a(Fault.DOCUMENT_TOO_LARGE):
                raise
            items.append(error)
    return items


def inflated(raw: bytes, encoding: str | None, limits: Limits) -> bytes:
    if not raw or (encoding := (encoding or "identity").strip().lower()) == "identity":
        return raw
    if encoding not in _WINDOWS:
        raise CivicError(
            Fault.UNSUPPORTED_TYPE, f"the Content-Encoding {quote(encoding)} is unknown: use gzip or deflate"
        )
    for window in _WINDOWS[encoding]:
        try:
            body = (stream := zlib.decompressobj(window)).decompress(raw, limits.max_body + 1)
        except zlib.error:
            continue
        if len(body) > limits.max_body:
            raise limits.exceeded("max_body", "the body, once inflated,", Fault.BODY_TOO_LARGE)
        if stream.eof and not stream.unused_data:
            return body
    raise CivicError(Fault.BAD_REQUEST, f"the body is not one whole {encoding} stream, as Content-Encoding says")
