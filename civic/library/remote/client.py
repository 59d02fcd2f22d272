"""Requests to a service, with its errors raised as they would be in this process."""

import codecs
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import quote, unquote, urlencode, urlsplit

import requests

from civic.files.jsonstream import JsonStream
from civic.library.arguments import camel, signature_of
from civic.model import names
from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.values import Json, admit, decode, encode
from civic.results import Rows

_CONNECT_SECONDS, _BLOCK = 10, 1 << 16
_ERROR_FIELDS = ("error", "errorNum", "errorMessage", "code", "advice", "cause")
# The service applies its own limits. These only stop values that JSON lacks, such as NaN, from being sent as null.
SENDABLE = Limits(max_nesting=200, max_document=2**40)


def segment(text: object) -> str:
    """Percent-encode text for use as one path segment or a header value."""
    return quote(str(text), safe="").replace(".", "%2E")


def _collection_segment(name: str) -> str:
    # In a path a number would be taken for a collection's id, and the empty name for another route.
    if not names.is_name(name):
        raise names.no_such_collection(name)
    return segment(name)


def collection_path(name: str) -> str:
    return "/_api/collection/" + _collection_segment(name)


def document_path(collection: str) -> str:
    return "/_api/document/" + _collection_segment(collection)


def on_the_wire(options: Mapping[str, Any]) -> dict[str, Any]:
    return {camel(name): value for name, value in options.items() if value is not None}


def said_in(error: Mapping[str, Any]) -> tuple[str, str]:
    """An error reply's message (its `advice`, if any) and its ArangoDB wording (`errorMessage`)."""
    return error.get("advice", error["errorMessage"]), error["errorMessage"]


class Address:
    """A service and the login for it. Its connections are shared by all its databases."""

    def __init__(self, url: str, user: str | None, password: str | None) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.netloc:
            raise CivicError(Fault.BAD_PARAMETER, "the URL of a service is an address like http://127.0.0.1:8629")
        self.root = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
        self.session = requests.Session()
        if name := unquote(parts.username or "") or user:
            secret = unquote(parts.password or "") or password or ""
            self.session.auth = (name.encode(), secret.encode())  # type: ignore[assignment]

    @contextmanager
    def translating_failures(self) -> Iterator[None]:
        try:
            yield
        except requests.RequestException as error:
            was_cut = isinstance(error, requests.exceptions.ChunkedEncodingError)
            what = "broke off its answer" if was_cut else "cannot be reached"
            message = f"the service at {self.root} {what}: is `civic serve` running?"
            raise CivicError(Fault.UNAVAILABLE, message) from None


class Answer:
    """A reply whose body has not been read yet."""

    def __init__(self, address: Address, response: requests.Response) -> None:
        self._address = address
        self._response = response
        self.status = response.status_code
        self.headers = response.headers

    @property
    def commit(self) -> int | None:
        number = self.headers.get("x-civic-commit")
        return None if number is None else int(number)

    def pieces(self) -> Iterator[bytes]:
        with self._address.translating_failures(), self._response:
            yield from self._response.iter_content(_BLOCK)

    def raw(self) -> bytes:
        return b"".join(self.pieces())

    def json(self) -> Any:
        try:
            return decode(self.raw())
        except ValueError:
            message = f"{self._address.root} did not answer in JSON: is that a Civic service?"
            raise CivicError(Fault.UNAVAILABLE, message) from None

    def rows(self) -> Rows[Any]:
        """The items of a JSON array, as they arrive."""
        texts = filter(None, codecs.iterdecode(self.pieces(), "utf-8"))

        def read(size: int) -> str:
            text = ""
            while len(text) < size and (piece := next(texts, "")):
                text += piece
            return text

        return Rows(self.commit or 0, (item for _, item in JsonStream(read, 2**40)))

    def error(self) -> CivicError:
        with suppress(CivicError, KeyError, TypeError, AttributeError):
            body = self.json()
            details = {name: value for name, value in body.items() if name not in _ERROR_FIELDS}
            return CivicError((body.get("cause", body["errorNum"]), self.status), *said_in(body), **details)
        return CivicError(Fault.UNAVAILABLE, f"{self._address.root} answered {self.status}: is that a Civic service?")


class Client:
    """A client of one database of a service, optionally at a moment. With no name, it uses the default database."""

    def __init__(
        self,
        address: Address,
        database: str | None,
        moment: str | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        self.address = address
        self.database = database
        self.moment = moment
        self._headers = headers or {}

    def at(self, moment: str | None) -> "Client":
        return Client(self.address, self.database, moment)

    def within(self, transaction: str) -> "Client":
        return Client(self.address, self.database, None, {"x-arango-trx-id": segment(transaction)})

    def send(
        self,
        method: str,
        path: str,
        body: Json = None,
        signed: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        /,
        **query: Any,
    ) -> Answer:
        """`body` is JSON, or bytes to be sent as they are."""
        prefix = f"/_db/{segment(self.database)}" if self.database else ""
        data = body if body is None or type(body) is bytes else encode(admit(body, SENDABLE))
        session, sent_headers = self.address.session, {**self._headers, **_signing(signed or {}), **(headers or {})}
        with self.address.translating_failures():
            request = session.prepare_request(requests.Request(method, self.address.root, sent_headers, data=data))
            # Set afterwards, since preparing would resolve a key of `..` to the path above it.
            parameters = urlencode(on_the_wire(query | {"as_of": self.moment}), doseq=True)
            request.url = f"{self.address.root}{prefix}{path}?{parameters}".removesuffix("?")
            environment = session.merge_environment_settings(request.url, {}, True, None, None)
            response = session.send(request, timeout=(_CONNECT_SECONDS, None), **environment)
        answer = Answer(self.address, response)
        if not response.ok:
            raise answer.error()
        return answer

    def json(
        self, method: str, path: str, body: Json = None, signed: Mapping[str, Any] | None = None, /, **query: Any
    ) -> Any:
        return self.send(method, path, body, signed, **query).json()


def _signing(signed: Mapping[str, Any]) -> dict[str, str]:
    signature = signature_of(signed, SENDABLE)
    meta = None if signature.meta is None else encode(signature.meta).decode()
    headers = {"Author": signature.author, "Message": signature.message, "Meta": meta, "If-Head": signature.if_head}
    return {f"X-Civic-{name}": segment(value) for name, value in headers.items() if value is not None}
