"""Functions of 32-bit whole numbers."""

import operator
import re
from collections.abc import Callable
from functools import reduce

from civic.model.values import Json
from civic.query.functions.registry import Invalid, array, function, number, text

_NOTHING = object()


def _whole(value: Json, most: int = 2**32 - 1) -> int:
    if not 0 <= number(value) <= most or value != int(value):
        raise Invalid
    return int(value)


def _masked(value: int, bits: Json) -> int:
    return value & ((1 << _whole(bits, 32)) - 1)


def _combining(name: str, combine: Callable[[int, int], int]) -> None:
    def combined(first: Json, second: Json = _NOTHING) -> Json:
        values = [item for item in array(first) if item is not None] if second is _NOTHING else [first, second]
        return reduce(combine, map(_whole, values)) if values else None

    function(name)(combined)


_combining("BIT_AND", operator.and_)
_combining("BIT_OR", operator.or_)
_combining("BIT_XOR", operator.xor)
function("BIT_CONSTRUCT")(lambda positions: sum({1 << _whole(position, 31) for position in array(positions)}))
function("BIT_DECONSTRUCT")(lambda value: [position for position in range(32) if _whole(value) >> position & 1])
function("BIT_NEGATE")(lambda value, bits: _masked(~_whole(value), bits))
function("BIT_POPCOUNT")(lambda value: _whole(value).bit_count())
function("BIT_SHIFT_LEFT")(lambda value, shift, bits: _masked(_whole(value) << _whole(shift, 32), bits))
function("BIT_SHIFT_RIGHT")(lambda value, shift, bits: _masked(_whole(value) >> _whole(shift, 32), bits))
function("BIT_TEST")(lambda value, position: bool(_whole(value) >> _whole(position, 31) & 1))
function("BIT_TO_STRING")(lambda value, bits: f"{_whole(value):032b}"[32 - _whole(bits, 32) :])


@function("BIT_FROM_STRING")
def from_string(digits: Json) -> int:
    if not re.fullmatch("[01]{0,32}", text(digits)):
        raise Invalid
    return int("0" + digits, 2)
