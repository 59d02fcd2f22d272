"""What can be said of a range by its bounds, without building it."""

from collections.abc import Callable

from civic.model.values import Json
from civic.query.values import is_number


def size_of(span: range) -> int:
    return abs(span.stop - span.start)  # len() stops at 63 bits


def holds(span: range, value: Json) -> bool:
    return is_number(value) and value == int(value) and int(value) in span


MEASURES: dict[str, Callable[[range], int]] = {
    "LENGTH": size_of,
    "COUNT": size_of,
    "FIRST": lambda span: span[0],
    "LAST": lambda span: span[-1],
    "MIN": lambda span: min(span[0], span[-1]),
    "MAX": lambda span: max(span[0], span[-1]),
}
