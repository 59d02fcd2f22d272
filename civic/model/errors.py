"""The one error type, and the table of error numbers."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from typing import Any


class Fault(Enum):
    """An error number with its HTTP status. Numbers below 90000 are ArangoDB's."""

    INTERNAL = 4, 500
    NOT_IMPLEMENTED = 9, 501
    BAD_PARAMETER = 10, 400
    FORBIDDEN = 11, 403
    CANCELLED = 21, 410
    LOCKED = 28, 409
    MEMORY_LIMIT = 32, 400
    BAD_REQUEST = 400, 400
    UNAUTHORIZED = 401, 401
    NO_SUCH_ROUTE = 404, 404
    METHOD_NOT_ALLOWED = 405, 405
    NOT_ACCEPTABLE = 406, 406
    TOO_SLOW = 408, 408
    BODY_TOO_LARGE = 413, 413
    UNSUPPORTED_TYPE = 415, 415
    HEADERS_TOO_LARGE = 431, 431
    BAD_JSON = 600, 400
    READ_ONLY = 1004, 403
    DISK_FULL = 1104, 507
    REVISION_MISMATCH = 1200, 412
    DOCUMENT_NOT_FOUND = 1202, 404
    COLLECTION_NOT_FOUND = 1203, 404
    COLLECTION_MISSING = 1204, 400
    BAD_HANDLE = 1205, 400
    DUPLICATE_NAME = 1207, 409
    ILLEGAL_NAME = 1208, 400
    DUPLICATE_KEY = 1210, 409
    INDEX_NOT_FOUND = 1212, 404
    DOCUMENT_TOO_LARGE = 1216, 413
    COLLECTION_TYPE = 1218, 400
    BAD_KEY = 1221, 400
    UNEXPECTED_KEY = 1222, 400
    KEY_MISSING = 1226, 400
    BAD_DOCUMENT = 1227, 400
    DATABASE_NOT_FOUND = 1228, 404
    BAD_DATABASE_NAME = 1229, 400
    USE_SYSTEM_DATABASE = 1230, 403
    BAD_KEY_GENERATOR = 1232, 400
    BAD_EDGE = 1233, 400
    QUERY_KILLED = 1500, 410
    QUERY_SYNTAX = 1501, 400
    QUERY_EMPTY = 1502, 400
    NUMBER_OUT_OF_RANGE = 1504, 400
    VARIABLE_REDECLARED = 1511, 400
    VARIABLE_UNKNOWN = 1512, 400
    QUERY_NESTING = 1524, 400
    UNKNOWN_OPTION = 1539, 400
    FUNCTION_UNKNOWN = 1540, 400
    ARGUMENT_COUNT = 1541, 400
    ARGUMENT_TYPE = 1542, 400
    BAD_REGEX = 1543, 400
    BIND_MISSING = 1551, 400
    BIND_UNDECLARED = 1552, 400
    BIND_TYPE = 1553, 400
    BAD_ARITHMETIC = 1561, 400
    DIVISION_BY_ZERO = 1562, 400
    ARRAY_EXPECTED = 1563, 400
    COLLECTION_AS_VALUE = 1568, 400
    FAIL_CALLED = 1569, 400
    GEO_INDEX_MISSING = 1570, 400
    FULLTEXT_INDEX_MISSING = 1571, 400
    BAD_DATE = 1572, 400
    BAD_AGGREGATE = 1574, 400
    OPTIONS_NOT_CONSTANT = 1575, 400
    ACCESS_AFTER_MODIFICATION = 1579, 400
    QUERY_NOT_FOUND = 1591, 404
    USER_ASSERT = 1593, 400
    USER_WARN = 1594, 400
    CURSOR_NOT_FOUND = 1600, 404
    CURSOR_BUSY = 1601, 409
    SCHEMA_VIOLATED = 1620, 400
    BAD_SCHEMA = 1621, 400
    UNDECLARED_COLLECTION = 1652, 400
    NOT_IN_A_TRANSACTION = 1653, 400
    TRANSACTION_ABORTED = 1654, 410
    TRANSACTION_NOT_FOUND = 1655, 404
    USER_EXISTS = 1702, 409
    USER_NOT_FOUND = 1703, 404
    EDGE_COLLECTION_REPEATED = 1920, 400
    EDGE_DEFINITION_DIFFERS = 1921, 400
    GRAPH_NAME_MISSING = 1922, 400
    BAD_EDGE_DEFINITION = 1923, 400
    GRAPH_NOT_FOUND = 1924, 404
    GRAPH_EXISTS = 1925, 409
    NOT_AN_ORPHAN = 1928, 400
    USED_IN_EDGE_DEFINITION = 1929, 400
    EDGE_COLLECTION_NOT_USED = 1930, 404
    ALREADY_AN_ORPHAN = 1938, 400
    COLLECTION_IN_GRAPH = 1942, 409
    NOT_AN_EDGE_COLLECTION = 1944, 400
    VERTEX_OUTSIDE_GRAPH = 1947, 400
    NEGATIVE_WEIGHT = 1948, 400
    QUEUE_TIME = 21004, 412
    HEAD_MOVED = 90000, 409
    MOMENT_NOT_FOUND = 90001, 404
    BAD_MOMENT = 90002, 400
    BAD_PATH = 90003, 400
    LIMIT = 90004, 400
    CONFLICTS = 90005, 409
    UNREADABLE_ROW = 90006, 409
    NEWER_FORMAT = 90007, 503
    UNAVAILABLE = 90008, 503
    TAG_EXISTS = 90009, 409
    BAD_PATCH = 90010, 400
    UNRELATED = 90011, 400
    DAMAGED = 90012, 500
    PRUNED = 90013, 410
    STILL_NEEDED = 90014, 409

    def __init__(self, number: int, status: int) -> None:
        self.number = number
        self.status = status


_WORDINGS = {
    Fault.DOCUMENT_NOT_FOUND.number: "document not found",
    Fault.DATABASE_NOT_FOUND.number: "database not found",
    Fault.CURSOR_NOT_FOUND.number: "cursor not found",
    Fault.GRAPH_EXISTS.number: "graph already exists",
}


def status_of(number: int) -> int:
    """The usual HTTP status of an error number."""
    return next((fault.status for fault in Fault if fault.number == number), 400)


class CivicError(Exception):
    """A failure with a message for people, and a number, an HTTP status and details for programs.

    `wording` is ArangoDB's own message, for clients that read it. Over HTTP, Civic's message then goes in `advice`.
    """

    def __init__(self, fault: Fault | tuple[int, int], message: str, wording: str = "", **details: Any) -> None:
        super().__init__(message)
        self.number, self.status = fault.value if isinstance(fault, Fault) else fault
        self.message = message
        self.wording = wording or _WORDINGS.get(self.number, message)
        self.details = details

    def is_a(self, *faults: Fault) -> bool:
        return any(self.number == fault.number for fault in faults)

    def with_status(self, status: int) -> "CivicError":
        return CivicError((self.number, status), self.message, self.wording, **self.details)

    def as_item(self) -> dict[str, Any]:
        """The form an error takes in one slot of a batch reply."""
        wording, message = (text.encode(errors="replace").decode() for text in (self.wording, self.message))
        advice = {} if message == wording else {"advice": message}
        return {"error": True, "errorNum": self.number, "errorMessage": wording, **advice}

    def as_body(self) -> dict[str, Any]:
        return {**self.as_item(), "code": self.status, **self.details}


@contextmanager
def unless_dropped() -> Iterator[None]:
    """Skip the rest of the block if the database that it works on has been dropped meanwhile."""
    try:
        yield
    except CivicError as error:
        if not error.is_a(Fault.DATABASE_NOT_FOUND):
            raise


def quote(value: object, most: int = 80) -> str:
    """A user's value as it appears in a message: escaped and short."""
    text = repr(value[: most + 1] if isinstance(value, str) else value)
    return text if len(text) <= most else text[:most] + "..."


def needs_arangodb(name: str, feature: str) -> CivicError:
    return CivicError(
        Fault.NOT_IMPLEMENTED,
        f"{name} is not supported: {feature} needs an ArangoDB server. Fork the moment into a database there "
        "(POST /forks) and query that",
    )
