"""AQL's values: casts and equality."""

import math
import re
from collections.abc import Iterable
from itertools import starmap, zip_longest

from civic.model.values import Json, encode

EXACT = 2**53
_NUMERAL = re.compile(r"\s*[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d+)?\s*", re.ASCII)
TYPE_NAMES = {
    type(None): "null",
    bool: "bool",
    int: "number",
    float: "number",
    str: "string",
    list: "array",
    dict: "object",
}


def is_number(value: Json) -> bool:
    return type(value) is int or type(value) is float


def tidy(number: float) -> float | None:
    """Round a result to a double. It becomes an int if it is whole, and null if it is not finite."""
    if type(number) is int and -EXACT <= number <= EXACT:
        return number
    try:
        number = float(number)
    except OverflowError:
        return None
    if not math.isfinite(number):
        return None
    return int(number) if number.is_integer() and abs(number) < 2**63 else number


def truthy(value: Json) -> bool:
    return bool(value) or type(value) is list or type(value) is dict


def to_number(value: Json) -> float:
    kind = type(value)
    if kind is int or kind is float:
        number: float = value
        return number
    if kind is str:
        return (tidy(float(value)) or 0) if _NUMERAL.fullmatch(value) else 0
    if kind is list:
        return to_number(value[0]) if len(value) == 1 else 0
    return 1 if value is True else 0


def to_integer(value: Json) -> int:
    return max(-(2**62), min(int(to_number(value)), 2**62))


def to_string(value: Json) -> str:
    if type(value) is str:
        return value
    if type(value) is float:
        return re.sub(r"e(?=\d)", "e+", encode(value).decode())
    return "" if value is None else encode(value).decode()


def equal(left: Json, right: Json) -> bool:
    """A missing attribute or element equals null, and true is not 1."""
    kind = type(left)
    if kind is list:
        return type(right) is list and all(starmap(equal, zip_longest(left, right)))
    if kind is dict:
        if type(right) is not dict or not all(map(equal, left.values(), map(right.get, left))):
            return False
        return all(item is None or name in left for name, item in right.items())
    return left == right and (kind is bool) == (type(right) is bool)


def contains(array: Json, value: Json) -> bool:
    if type(array) is not list:
        return False
    if type(value) is str or value is None:
        return value in array
    return any(equal(value, item) for item in array)


def member(container: Json, key: Json) -> Json:
    """`container[key]`, or null if there is no such member."""
    if type(container) is dict:
        return container.get(key if type(key) is str else to_string(int(key)) if is_number(key) else None)
    is_array = type(container) is list or type(container) is range
    if is_array and (is_number(key) or (type(key) is str and re.fullmatch(r"-?[0-9]{1,18}", key))):
        try:
            return container[int(key)]
        except IndexError:
            return None
    return None


def flattened(array: list[Json], depth: int) -> Iterable[Json]:
    for item in array:
        if depth > 0 and type(item) is list:
            yield from flattened(item, depth - 1)
        else:
            yield item
