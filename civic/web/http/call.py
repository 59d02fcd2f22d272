"""One request, as a handler sees it."""

import re
import time
from base64 import b64decode
from collections.abc import Collection, Mapping
from contextlib import ExitStack, suppress
from email.utils import formatdate, parsedate_to_datetime
from typing import Any
from urllib.parse import parse_qsl, unquote_to_bytes

from civic.files.text import marked_encoding
from civic.library.arguments import checked, field_types, require
from civic.library.database import Database
from civic.library.verbs.transactions import Transaction
from civic.library.view import View
from civic.linked.rdf.history import commit_of_version
from civic.model.errors import CivicError, Fault, quote
from civic.model.moments import format_time, microseconds_of, parse_time
from civic.model.options import Signed
from civic.model.values import Json, parse
from civic.model.work.lazy import lazy
from civic.web.http.bodies import check_weight, parse_documents
from civic.web.http.caller import Caller, Owner
from civic.web.http.route import Route
from civic.web.http.state import ServiceState

_HARMFUL = re.compile(rb'(?i)"(?:dry[-_]?run|as[-_]?of)"')  # a pre-check, since many routes never parse their body


def parse_pairs(raw: bytes) -> list[tuple[str, str]]:
    try:
        return parse_qsl(raw.decode(), keep_blank_values=True, errors="strict") if raw else []
    except ValueError:
        raise CivicError(Fault.BAD_PARAMETER, "the query string is not UTF-8: percent-encode it as UTF-8") from None


def is_on(switch: Json) -> bool:
    return str(switch).lower() not in ("false", "0", "none", "null", "undefined")


def refuse_if_harmful(options: Mapping[str, Any], heeded: Collection[str]) -> None:
    """Refuse an unheeded `asOf` or `dryRun` even on a lenient route, or it would read the present or really write."""
    for name, value in options.items():
        meant = None if name in heeded else name.lower().replace("_", "").replace("-", "")
        if meant == "asof":
            advice = "this route reads no moment here" if name == "asOf" else "write asOf"
            raise CivicError(Fault.BAD_MOMENT, f"unknown option {quote(name)}: {advice}")
        if meant == "dryrun" and is_on(value):
            advice = "write dryRun" if "dryRun" in heeded else "this route has no dry run, so nothing was done"
            raise CivicError(Fault.BAD_PARAMETER, f"unknown option {quote(name)}: {advice}")


def _end_of_second(date: str) -> str:
    """The end of an HTTP date's second, so that a commit's Memento-Datetime finds that commit again."""
    try:
        return format_time(microseconds_of(parsedate_to_datetime(date)) + 999_999)
    except (ValueError, OverflowError):
        example = "Sun, 01 Mar 2026 12:00:00 GMT"
        raise CivicError(Fault.BAD_MOMENT, f"Accept-Datetime is {quote(date)}: write it like {example}") from None


def _encoding(raw: bytes, content_type: str) -> str:
    """A body's encoding: from its byte-order mark, or else the zero bytes of UTF-16, or else Content-Type."""
    if marked := marked_encoding(raw):
        return marked
    if raw[:2].count(0) == 1:
        return "utf-16-le" if raw[0] else "utf-16-be"
    declared = re.search(r'(?i);\s*charset="?([\w.:-]+)', content_type)
    return declared[1] if declared else "utf-8"


def _either(what: str, ours: str | None, theirs: str | None) -> str | None:
    """The value of one of Civic's headers, or of jena-es's header for the same thing."""
    if None not in (ours, theirs) and ours != theirs:
        raise CivicError(Fault.BAD_PARAMETER, f"two headers name the {what}, and they differ: send one")
    return theirs if ours is None else ours


def _from_base64(text: str | None) -> str | None:
    """Decode a base 64 message. Text that does not decode to a readable message is returned unchanged."""
    with suppress(ValueError):
        if text and not re.search(r"[\x00-\x08\x0e-\x1f]", decoded := b64decode(text, validate=True).decode()):
            return decoded
    return text


class Call(Caller):
    def __init__(
        self,
        service: ServiceState,
        route: Route,
        target: str | None,
        path: Mapping[str, str],
        pairs: list[tuple[str, str]],
        headers: Mapping[bytes, bytes],
        address: str,
    ) -> None:
        self.service = service
        self.settings = service.engine.settings
        self.limits = service.engine.limits
        database, at, suffix = (self.settings.database if target is None else target).partition("@")
        super().__init__(route, database, path, headers, address)
        self.pairs = pairs  # of the query string, in which a name may be repeated
        self.query = query = dict(pairs)
        self.raw = b""
        self.arrived = time.perf_counter()
        self.cleanup = ExitStack()
        self._view: View | None = None
        self._moment = suffix if at else None
        self.name_moment(query.pop("asOf", None))
        self.name_moment(self.text_header("x-civic-as-of"))
        self._version = self._text("x-accept-eventsource-version")
        if self._version is not None:
            self._version = commit_of_version(self._version, database)
            self.name_moment(None if route.writes else self._version)
        self.seen: int | None = None  # the commit to report if the request makes or reads no other
        if route.historical and (date := self.header("accept-datetime")):
            self.name_moment(_end_of_second(date))

    def without_its_body(self) -> Caller:
        caller = Caller(self.route, self.database, self.path, {}, self.address)
        caller.login, caller.cancellation = self.login, self.cancellation
        return caller

    def name_moment(self, moment: str | None) -> None:
        if moment is not None:
            if self._moment not in (None, moment):
                raise CivicError(Fault.BAD_MOMENT, "the request names different moments: give one")
            self._moment = moment

    @property
    def owner(self) -> Owner:
        """The owner of the cursors and jobs that the request creates or asks for."""
        Database(self.service.engine, self.database).use(self.database)  # fails if it has been dropped
        return Owner(self.database, self.client if self.account else "")

    def text_header(self, name: str) -> str | None:
        """UTF-8, raw or percent-encoded. Text that only looks encoded, such as `100%ff`, is left as it is."""
        if (raw := self._headers.get(name.encode())) is None:
            return None
        try:
            return unquote_to_bytes(raw).decode()
        except UnicodeDecodeError:
            return self._text(name)

    def _text(self, name: str) -> str | None:
        if (raw := self._headers.get(name.encode())) is None:
            return None
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw.decode("latin-1")  # what Python's HTTP clients send for accented letters

    @property
    def is_historical(self) -> bool:
        return self._moment is not None

    @property
    def moment(self) -> str | None:
        if not (timestamp := self.options.get("timestamp")):
            return self._moment
        if self._moment is not None:
            raise CivicError(Fault.BAD_MOMENT, "both timestamp and a moment are given: give one")
        return format_time(round(timestamp * 1e6))

    @lazy
    def db(self) -> Database:
        return Database(self.service.engine, self.database, self.account)

    @property
    def transaction_id(self) -> str | None:
        return self.header("x-arango-trx-id")

    @lazy
    def target(self) -> Database | Transaction:
        """Where documents are read and written."""
        name = self.transaction_id
        return self.db if name is None or not self.route.joins else self.db.get_transaction(name)

    def check_transaction(self) -> None:
        """Refuse a write that names a transaction but cannot join it, so that it is never mistaken for part of it."""
        route = self.route
        if self.transaction_id is None or not (route.joins or route.writes):
            return
        self.db.get_transaction(self.transaction_id)
        if self.is_historical:
            raise CivicError(Fault.BAD_MOMENT, "the request names a transaction and a moment: give one")
        if not (route.joins or route.is_arango):  # as on a server, /_api changes definitions outside the transaction
            raise CivicError(Fault.NOT_IN_A_TRANSACTION, f"{route.method} {route.path} cannot be part of a transaction")

    def memento_headers(self, commit: int | None) -> dict[str, str]:
        if commit is None or not (self.route.historical and self.header("accept-datetime")):
            return {}
        made = next((parse_time(record["time"]) for record in self.db.commits(to=commit, limit=1)), 0)
        return {"Memento-Datetime": formatdate(made // 1_000_000, usegmt=True)}

    def past(self) -> View:
        """The moment asked for, or else the newest commit."""
        return self.db.at("HEAD" if self.moment is None else self.moment)

    def view(self) -> View:
        """The moment asked for, or else the live data."""
        if self._view is None:
            self._view = self.past() if self.is_historical else self.target.live()
            self.cleanup.callback(self._view.close)
        return self._view

    @lazy
    def text(self) -> str:
        """The body as text, in whichever encoding it was saved in. A code page is never guessed."""
        encoding = _encoding(self.raw, self.header("content-type") or "")
        try:
            text = self.raw.decode(encoding)
            text.encode()  # some codecs let half a surrogate pair through
        except LookupError:
            raise CivicError(Fault.UNSUPPORTED_TYPE, f"the charset {quote(encoding)} is unknown: send UTF-8") from None
        except UnicodeError as error:
            line = self.raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            advice = "save it as UTF-8, or name its encoding in Content-Type, as in `; charset=cp1252`"
            raise CivicError(Fault.BAD_PARAMETER, f"line {line} of the body is not {encoding}: {advice}") from None
        return text.lstrip("\ufeff")

    @lazy
    def body(self) -> Json:
        if not self.route.takes_dumps:
            check_weight(self.raw, self.limits)
        return parse(self.raw)

    @lazy
    def documents(self) -> Json:
        """The body as a document or an array of documents. A document that is far too large is refused unparsed."""
        return self.body if len(self.raw) <= self.limits.max_document else parse_documents(self.raw, self.limits)

    @lazy
    def options(self) -> Any:
        """The route's options, from the query string and the body. ArangoDB's routes ignore unknown ones."""
        kind, lenient = self.route.options, self.route.lenient or self.route.is_arango or self.route.access == "anyone"
        dry_run = ["dryRun", "dry_run"] if "dry_run" in field_types(kind) else []
        refuse_if_harmful(self.query, dry_run[:1])
        if lenient and self.route.body is None and _HARMFUL.search(self.raw) and type(self.body) is dict:
            refuse_if_harmful(self.body, ["asOf", *dry_run] if self.route.historical else dry_run)
        options: dict[str, Any] = checked(self.query, kind, wire=True, text=True, lenient=lenient)
        if self.route.in_body and self.route.body is None and self.raw.strip():
            if type(self.body) is not dict:
                raise CivicError(Fault.BAD_PARAMETER, f"the body must be a JSON object, not {type(self.body).__name__}")
            if self.route.historical and (moment := self.body.pop("asOf", None)) is not None:
                self.name_moment(str(moment))
            options |= checked(self.body, kind, wire=True, lenient=lenient)
        require(options, kind)
        return options

    def options_of(self, kind: type) -> Any:
        """The request's options, limited to the fields of a verb's TypedDict."""
        names = field_types(kind)
        return {name: value for name, value in self.options.items() if name in names}

    @lazy
    def signed(self) -> Signed:
        """The keywords with which a verb signs its commit."""
        signed: Signed = {}
        if author := _either("author", self.text_header("x-civic-author"), self._text("x-eventsource-creator")):
            signed["author"] = author
        paragraphs = (_from_base64(self._text("x-eventsource-" + name)) for name in ("title", "description"))
        if message := _either(
            "message", self.text_header("x-civic-message"), "\n\n".join(filter(None, paragraphs)) or None
        ):
            signed["message"] = message
        if meta := self._headers.get(b"x-civic-meta"):
            signed["meta"] = parse(meta if meta.lstrip().startswith(b"{") else unquote_to_bytes(meta), "X-Civic-Meta")
            if type(signed["meta"]) is not dict:
                raise CivicError(Fault.BAD_PARAMETER, "X-Civic-Meta must be a JSON object")
        if (head := _either("newest commit", self.header("x-civic-if-head"), self._version)) is not None:
            if not (head.isascii() and head.isdigit() and len(head) < 19):
                name = "X-Civic-If-Head" if self._version is None else "X-Accept-EventSource-Version"
                raise CivicError(Fault.BAD_PARAMETER, f"{name} must be a commit number, not {quote(head)}")
            signed["if_head"] = int(head)
        return signed
