"""Functions of numbers. Those of one number cast their argument; those of arrays ignore nulls."""

import math
import random
from collections.abc import Callable
from itertools import accumulate, repeat, takewhile

from civic.model.values import Json
from civic.query.functions.registry import Invalid, array, function, number
from civic.query.run import Run
from civic.query.values import tidy, to_integer, to_number


def _safely(calculate: Callable[..., float], *arguments: Json) -> Json:
    try:
        return tidy(calculate(*arguments))
    except (ValueError, OverflowError, ZeroDivisionError):
        return None


def _of_one(name: str, calculate: Callable[[float], float]) -> None:
    function(name)(lambda value: _safely(calculate, to_number(value)))


for _name in ("acos", "asin", "atan", "ceil", "cos", "degrees", "exp", "exp2", "floor", "log", "log2", "log10"):
    _of_one(_name.upper(), getattr(math, _name))
for _name in ("radians", "sin", "sqrt", "tan"):
    _of_one(_name.upper(), getattr(math, _name))
_of_one("ABS", abs)
_of_one("ROUND", lambda value: math.floor(value + 0.5))
function("ATAN2")(lambda y, x: _safely(math.atan2, to_number(y), to_number(x)))
function("POW")(lambda base, exponent: _safely(math.pow, to_number(base), to_number(exponent)))
function("PI")(lambda: math.pi)
function("RAND RANDOM", volatile=True)(lambda: random.random())


def _numbers(run: Run, items: Json) -> list[float]:
    return [number(item) for item in run.budget.paced(array(items)) if item is not None]


def _variance(run: Run, items: Json, lost_degrees: int) -> float:
    """By Welford's method, which also rounds as ArangoDB does."""
    values, mean, squares = _numbers(run, items), 0.0, 0.0
    for seen, value in enumerate(run.budget.paced(values), 1):
        mean += (gap := value - mean) / seen
        squares += gap * (value - mean)
    return squares / max(len(values) - lost_degrees, 0)


function("MIN")(
    lambda run, items: min(
        (item for item in run.budget.paced(array(items)) if item is not None), key=run.order, default=None
    )
)
function("MAX")(lambda run, items: max(run.budget.paced(array(items)), key=run.order, default=None))
function("SUM")(lambda run, items: tidy(sum(_numbers(run, items))))
function("PRODUCT")(lambda run, items: tidy(math.prod(map(float, _numbers(run, items)))))
function("AVERAGE AVG")(lambda run, items: _safely(lambda values: sum(values) / len(values), _numbers(run, items)))
function("VARIANCE_POPULATION VARIANCE")(lambda run, items: _safely(_variance, run, items, 0))
function("VARIANCE_SAMPLE")(lambda run, items: _safely(_variance, run, items, 1))
function("STDDEV_POPULATION STDDEV")(lambda run, items: _safely(lambda: math.sqrt(_variance(run, items, 0))))
function("STDDEV_SAMPLE")(lambda run, items: _safely(lambda: math.sqrt(_variance(run, items, 1))))


@function("MEDIAN")
def median(run: Run, items: Json) -> Json:
    values = sorted(_numbers(run, items))
    return tidy((values[(len(values) - 1) // 2] + values[len(values) // 2]) / 2) if values else None


@function("PERCENTILE")
def percentile(run: Run, items: Json, rank: Json, method: Json = "rank") -> Json:
    values = sorted(_numbers(run, items))
    if not 0 <= number(rank) <= 100 or method not in ("rank", "interpolation"):
        raise Invalid
    if len(values) < 2:
        return values[0] if values else None
    if method == "rank":
        return values[max(math.ceil(rank * len(values) / 100), 1) - 1]
    place = rank * (len(values) + 1) / 100
    if not 1 <= (below := math.floor(place)) < len(values):
        return values[-1] if below else values[0]
    return tidy(values[below - 1] + (place - below) * (values[below] - values[below - 1]))


@function("RANGE")
def range_of(run: Run, start: Json, stop: Json, step: Json = None) -> Json:
    if step is None:
        first, last = to_integer(start), to_integer(stop)
        run.budget.require(40 * abs(last - first))
        return list(range(first, last + 1) if first <= last else range(first, last - 1, -1))
    low, high, stride = to_number(start), to_number(stop), to_number(step)
    if float(low) + stride == low or (high != low and (high < low) != (stride < 0)):
        raise Invalid
    run.budget.require(40 * (steps := high / stride - low / stride if high != low else 0))
    if math.isnan(steps):
        raise Invalid
    # The step is added again and again, so rounding errors add up as in ArangoDB.
    values = accumulate(repeat(float(stride), int(steps) + 1), initial=float(low))
    return list(map(tidy, takewhile(lambda value: value <= high if stride > 0 else value >= high, values)))


def _distance(name: str, measure: Callable[[list[float], list[float]], float]) -> None:
    def between(first: Json, second: Json) -> Json:
        for nested, other in ((first, second), (second, first)):
            if array(nested) and type(nested[0]) is list:
                return [between(list(map(number, array(row))), other) for row in nested]
        if len(first) != len(second):
            raise Invalid
        return _safely(measure, list(map(number, first)), list(map(number, second)))

    function(name)(between)


_distance("L1_DISTANCE", lambda x, y: sum(abs(a - b) for a, b in zip(x, y, strict=True)))
_distance("L2_DISTANCE", math.dist)
_distance(
    "COSINE_SIMILARITY", lambda x, y: sum(a * b for a, b in zip(x, y, strict=True)) / math.hypot(*x) / math.hypot(*y)
)


def _decay(name: str, score: Callable[[float, float], float]) -> None:
    """`score` takes the distance beyond the offset, in units of the scale, and the decay."""

    def decayed(run: Run, value: Json, origin: Json, scale: Json, offset: Json, decay: Json) -> Json:
        if number(scale) <= 0 or number(offset) < 0 or not 0 < number(decay) < 1:
            raise Invalid
        if type(value) is list:
            return [decayed(run, number(item), origin, scale, offset, decay) for item in run.budget.paced(value)]
        return _safely(score, max(0, abs(number(value) - number(origin)) - offset) / scale, decay)

    function(name)(decayed)


_decay("DECAY_GAUSS", lambda distance, decay: math.pow(decay, distance * distance))
_decay("DECAY_EXP", lambda distance, decay: math.pow(decay, distance))
_decay("DECAY_LINEAR", lambda distance, decay: max(0, 1 - distance * (1 - decay)))
