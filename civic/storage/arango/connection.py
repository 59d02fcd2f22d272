"""Requests to the server through python-arango, with its resending turned off, and its errors translated.

Requests are built here rather than by the driver's collection objects, which do not escape keys in URLs, turn a
stored `errorNum` into an error and hide failed items.
"""

import base64
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Literal
from urllib.parse import quote, unquote, urlsplit

from arango.connection import BaseConnection
from arango.exceptions import ArangoError
from arango.http import DefaultHTTPClient
from arango.request import Request
from arango.resolver import SingleHostResolver
from arango.response import Response
from msgspec import Struct
from msgspec.json import Decoder
from requests.adapters import HTTPAdapter
from requests.exceptions import ReadTimeout, SSLError

from civic.model.errors import CivicError, Fault
from civic.model.values import Doc, Json, canonical_number, encode
from civic.storage.port import LoginRefused

_BATCH, _CURSOR_SECONDS, _TOUCH_SECONDS = 10_000, 600, 2
_BESIDE: ContextVar[Callable[[], None] | None] = ContextVar("beside", default=None)
LOCK_TIMEOUT, _TOO_LARGE, _NOT_FOUND, _UNDECLARED = 18, 32, 1202, 1652
_ENDED = (1653, 1654, 1655)
# The server may spell a whole number as 1e+18, and a commit's hash must not depend on that.
_decode = Decoder(float_hook=lambda text: canonical_number(float(text))).decode


class Login(Struct, frozen=True):
    urls: str
    user: str = "root"
    password: str = ""
    method: Literal["basic", "jwt"] = "basic"
    ca_file: str | None = None
    timeout: float = 120

    def __repr__(self) -> str:
        return "Login(...)"


class Unreachable(CivicError):
    """No answer, or one that says the server cannot work now. A request may or may not have run."""

    def __init__(self, message: str) -> None:
        super().__init__(Fault.UNAVAILABLE, message)


class Ended(Unreachable):
    """The server has ended the transaction that a request was for."""


def lock_timeout() -> CivicError:
    return CivicError(Fault.UNAVAILABLE, "another writer holds the lock in ArangoDB: try again shortly")


class _Connection(BaseConnection):
    """Bypasses the driver's logins, which send passwords as Latin-1 and refuse a token from a clock that is ahead."""

    def send_request(self, request: Request) -> Response:
        return self.process_request(0, request, skip_db_prefix=request.endpoint.startswith("/_open/"))


class Host:
    """One server or coordinator. With a single host and a single try, the driver never sends anything twice."""

    def __init__(self, url: str, login: Login) -> None:
        try:
            parts = urlsplit(url.strip())
            self.address = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid:
            raise CivicError(Fault.BAD_PARAMETER, "--arango needs URLs like http://host:8529, separated by commas")
        self.user = unquote(parts.username) if parts.username else login.user
        self._password = unquote(parts.password) if parts.password else login.password
        self._seconds = login.timeout
        self._uses_tokens = login.method == "jwt"
        basic = base64.b64encode(f"{self.user}:{self._password}".encode(errors="surrogateescape")).decode()
        self._authorization = "" if self._uses_tokens else f"Basic {basic}"
        self._http = DefaultHTTPClient(login.timeout, retry_attempts=0, pool_maxsize=40)
        self._session = self._http.create_session(self.address)
        # The driver's own setting would turn a late answer into a failure to connect.
        self._session.mount(self.address, HTTPAdapter(pool_maxsize=40, max_retries=0))
        self._session.trust_env = False  # or REQUESTS_CA_BUNDLE would override the CA file, and .netrc the login
        self._session.verify = login.ca_file or True

    def _exchange(self, database: str, request: Request) -> Response:
        serializer: Any = encode  # bytes pass through the driver as they are
        once = SingleHostResolver(1, max_tries=1)
        connection = _Connection(
            [self.address], once, [self._session], quote(database, safe=""), self._http, serializer, _decode
        )
        if self._authorization:
            request.headers["authorization"] = self._authorization
            response = connection.send_request(request)
            if response.status_code != 401 or not self._uses_tokens:
                return response
        # There is no token yet, or it has expired. A 401 ran nothing, so the request may go again.
        credentials = {"username": self.user, "password": self._password}
        response = connection.send_request(Request("post", "/_open/auth", data=credentials))
        if not response.is_success:
            return response
        if not isinstance(response.body, dict) or "jwt" not in response.body:
            raise Unreachable(f"ArangoDB at {self.address} gave no token")
        request.headers["authorization"] = self._authorization = f"bearer {response.body['jwt']}"
        return connection.send_request(request)

    def send(self, database: str, request: Request) -> Json:
        try:
            response = self._exchange(database, request)
        except SSLError:
            raise Unreachable(f"TLS to ArangoDB at {self.address} failed: check --arango-ca") from None
        except ReadTimeout:
            advice = "it may be overloaded, or still at work; raise --arango-seconds"
            raise Unreachable(
                f"ArangoDB at {self.address} did not answer within {self._seconds:g} s: {advice}"
            ) from None
        except (OSError, ArangoError) as error:
            # The driver's own text may quote a URL or a header.
            advice = "check that it runs" + (", and --arango-ca" if self.address.startswith("https") else "")
            raise Unreachable(f"ArangoDB at {self.address} gave no answer ({type(error).__name__}): {advice}") from None
        if response.is_success and isinstance(response.body, dict | list):
            return response.body
        if response.status_code == 401:
            raise self._refused()
        raise self.error(response.status_code, response.body if isinstance(response.body, dict) else {})

    def _refused(self) -> CivicError:
        advice = "check CIVIC_ARANGO_USER, CIVIC_ARANGO_PASSWORD, the database's name and that user's rights on it"
        return LoginRefused(f"ArangoDB at {self.address} refused the user {self.user!r}: {advice}")

    def error(self, status: int, body: Doc) -> CivicError:
        number, message = body.get("errorNum", 0), body.get("errorMessage", f"HTTP status {status}")
        if number == LOCK_TIMEOUT:
            return lock_timeout()
        if number == _TOO_LARGE:
            return CivicError(Fault.MEMORY_LIMIT, f"ArangoDB refused: {message}; ask for less at once")
        if number == _UNDECLARED:
            return CivicError(Fault.FORBIDDEN, f"that is not a collection of yours: {message}")
        if number in _ENDED:
            return Ended(f"ArangoDB at {self.address} failed: {message}")
        if not number or (status >= 500 and not 1500 <= number < 1600):
            return Unreachable(f"ArangoDB at {self.address} failed: {message}")
        return CivicError((number, min(status, 400) if status >= 500 else status), message)

    def close(self) -> None:
        self._session.close()


class Channel:
    """A database on one host, and optionally one transaction there."""

    def __init__(self, host: Host, database: str, transaction: str | None = None) -> None:
        self.host = host
        self.database = database
        self.transaction = transaction
        self.last_used = time.monotonic()
        self._open_cursors = 0

    def is_idle(self) -> bool:
        return not self._open_cursors and time.monotonic() - self.last_used > _TOUCH_SECONDS

    @contextmanager
    def kept_alive(self, touch: Callable[[], object]) -> Iterator[None]:
        """Call `touch` when due as this thread reads outside the transaction, or the server would abort it as idle."""

        def if_due() -> None:
            if self.is_idle():
                touch()

        token = _BESIDE.set(if_due)
        try:
            yield
        finally:
            _BESIDE.reset(token)

    def send(self, method: str, path: str, body: Json = None, **parameters: Any) -> Json:
        if not self.transaction and (keep_alive := _BESIDE.get()):
            keep_alive()
        headers = {"x-arango-trx-id": self.transaction} if self.transaction else {}
        self.last_used = time.monotonic()
        given = {name: value for name, value in parameters.items() if value is not None}
        return self.host.send(self.database, Request(method, "/_api/" + path, headers, given, body))

    def outside(self) -> "Channel":
        return Channel(self.host, self.database)

    def begin(self, options: Doc) -> "Channel":
        return Channel(self.host, self.database, self.send("post", "transaction/begin", options)["result"]["id"])

    def end(self, method: Literal["put", "delete"]) -> None:
        self.outside().send(method, f"transaction/{self.transaction}")

    def abort(self) -> None:
        with suppress(CivicError):  # if the request is lost, the server's idle timeout aborts the transaction
            self.end("delete")

    def documents(self, method: str, collection: str, items: list[Json], **parameters: Any) -> list[Doc]:
        """A batch call, whose keys travel in the body. Any slot of the reply may be an error."""
        replies = self.send(method, "document/" + quote(collection, safe=""), items, **parameters) if items else []
        if type(replies) is not list or len(replies) != len(items):
            raise Unreachable(f"ArangoDB at {self.host.address} gave a batch reply of the wrong length")
        for reply in replies:
            if reply.get("error"):  # a coordinator gives only the number when a whole shard failed
                reply.setdefault("errorMessage", f"error {reply['errorNum']} from a shard")
        return replies

    def fetch(self, collection: str, keys: list[Json]) -> list[Doc]:
        """Fetch Civic's own records by key, omitting missing ones. Any other error on an item is raised."""
        replies = self.documents("put", collection, keys, onlyget=True)
        for reply in replies:
            if reply.get("error") and reply["errorNum"] != _NOT_FOUND:
                raise self.host.error(503, reply)
        return [reply for reply in replies if not reply.get("error")]

    def pages(self, request: Mapping[str, Any]) -> Iterator[Doc]:
        page = self.send("post", "cursor", {"batchSize": _BATCH, "ttl": _CURSOR_SECONDS, **request})
        self._open_cursors += 1
        try:
            yield page
            while page["hasMore"]:
                yield (page := self.outside().send("post", f"cursor/{page['id']}"))
        finally:
            if page["hasMore"]:  # an open cursor would block its transaction, and keep a collection from being dropped
                with suppress(CivicError):
                    self.outside().send("delete", f"cursor/{page['id']}")
            self._open_cursors -= 1

    def stream(self, query: str, bind: Doc) -> Generator[Json, None, None]:
        for page in self.pages({"query": query, "bindVars": bind, "options": {"stream": True}}):
            yield from page["result"]

    def value(self, query: str, bind: Doc) -> Json:
        """The result of a query that returns one row, and so takes one round trip."""
        return self.send("post", "cursor", {"query": query, "bindVars": bind})["result"][0]
