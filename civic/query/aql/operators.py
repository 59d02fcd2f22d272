"""AQL's binary operators, as functions of two values, and what can be said of a range without building it."""

import math
import operator
from collections.abc import Callable
from typing import TypeAlias

from civic.model.errors import Fault
from civic.model.values import Json
from civic.query import patterns
from civic.query.run import Run
from civic.query.values import contains, equal, is_number, tidy, to_number, to_string

Binary: TypeAlias = Callable[[Json, Json], Json]


_ORDERINGS: dict[str, Binary] = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_EQUALITIES: dict[str, Binary] = {
    "==": equal,
    "!=": lambda left, right: not equal(left, right),
    "IN": lambda left, right: contains(right, left),
    "NOT IN": lambda left, right: type(right) is list and not contains(right, left),
}
_ARITHMETIC: dict[str, Binary] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": math.fmod,
}


def binary(symbol: str, run: Run) -> Binary:
    if symbol in _EQUALITIES:
        return _EQUALITIES[symbol]
    if symbol in _ORDERINGS:
        return _ordering(_ORDERINGS[symbol], run)
    return _arithmetic(_ARITHMETIC[symbol], symbol in "/%", run) if symbol in _ARITHMETIC else _matching(symbol, run)


def _ordering(compare: Binary, run: Run) -> Binary:
    collation = run.collation

    def ordered(left: Json, right: Json) -> Json:
        kind = type(left)
        if kind is type(right):
            if kind is int or kind is float:
                return compare(left, right)
            if kind is str:
                return compare(collation.compare(left, right), 0)
        return compare(run.order(left), run.order(right))

    return ordered


def _arithmetic(calculate: Binary, divides: bool, run: Run) -> Binary:
    def calculated(left: Json, right: Json) -> Json:
        right = to_number(right)
        if divides and not right:
            run.warn(Fault.DIVISION_BY_ZERO, "division by zero")
            return None
        return tidy(calculate(to_number(left), right))

    return calculated


def _matching(symbol: str, run: Run) -> Binary:
    test = patterns.like if symbol.endswith("LIKE") else patterns.search
    wanted = symbol.startswith("NOT") == symbol.endswith("!~")

    def matches(text: Json, pattern: Json) -> Json:
        try:
            return bool(test(run.budget, to_string(text), to_string(pattern))) == wanted
        except patterns.BadPattern as error:
            run.warn(Fault.BAD_REGEX, str(error))
            return None if wanted else True

    return matches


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
