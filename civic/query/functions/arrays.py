"""Functions of arrays."""

from collections import Counter
from collections.abc import Hashable
from itertools import chain
from operator import itemgetter

from civic.model.errors import CivicError, Fault
from civic.model.values import Json
from civic.query.functions.registry import array, function
from civic.query.run import Run
from civic.query.values import (
    contains,
    equal,
    flattened,
    tidy,
    to_integer,
    to_number,
    to_string,
    truthy,
)

_GAP = object()


def _distinct(run: Run, items: Json) -> list[Json]:
    seen: dict[Hashable, Json] = {}
    for item in run.budget.paced(array(items)):
        seen.setdefault(run.budget.identity(item), item)
    return list(seen.values())


function("FIRST")(lambda items: array(items)[0] if array(items) else None)
function("LAST")(lambda items: array(items)[-1] if array(items) else None)
function("POP")(lambda items: None if items is None else array(items)[:-1])
function("SHIFT")(lambda items: None if items is None else array(items)[1:])
function("UNIQUE")(lambda run, items: _distinct(run, items))
function("COUNT_DISTINCT COUNT_UNIQUE")(lambda run, items: len(_distinct(run, items)))
function("SORTED")(lambda run, items: run.in_order(array(items)))
function("SORTED_UNIQUE")(lambda run, items: run.in_order(_distinct(run, items)))
function("REVERSE")(lambda items: (items if type(items) is str else array(items))[::-1])


@function("LENGTH COUNT")
def length(value: Json) -> int:
    if value is None or type(value) is bool:
        return int(bool(value))
    return len(value if type(value) in (list, dict) else to_string(value))


@function("APPEND")
def append(run: Run, items: Json, more: Json, unique: Json = False) -> Json:
    if more is None or more == []:
        return items
    if items is None and type(more) is list:
        return more
    joined = array(items, null_is_empty=True) + (more if type(more) is list else [more])
    return _distinct(run, joined) if truthy(unique) else joined


@function("PUSH")
def push(items: Json, value: Json, unique: Json = False) -> Json:
    items = array(items, null_is_empty=True)
    return items if truthy(unique) and contains(items, value) else [*items, value]


@function("UNSHIFT")
def unshift(items: Json, value: Json, unique: Json = False) -> Json:
    items = array(items, null_is_empty=True)
    return items if truthy(unique) and contains(items, value) else [value, *items]


@function("POSITION CONTAINS_ARRAY")
def position(items: Json, wanted: Json, as_index: Json = False) -> Json:
    index = next((index for index, item in enumerate(array(items)) if equal(wanted, item)), -1)
    return index if truthy(as_index) else index >= 0


@function("NTH")
def nth(items: Json, place: Json) -> Json:
    return items[to_integer(place)] if 0 <= to_integer(place) < len(array(items)) else None


@function("FLATTEN")
def flatten(run: Run, items: Json, depth: Json = 1) -> Json:
    run.budget.measure(items)
    return list(flattened(array(items), max(to_integer(depth), 1)))


@function("SLICE")
def slice_of(items: Json, start: Json, count: Json = None) -> Json:
    first = max(to_integer(start) + len(array(items)), 0) if to_integer(start) < 0 else to_integer(start)
    if count is None:
        return array(items)[first:]
    return array(items)[first : to_integer(count) if to_integer(count) < 0 else first + to_integer(count)]


@function("REMOVE_NTH")
def remove_nth(items: Json, place: Json) -> Json:
    items, wanted = array(items, null_is_empty=True), to_number(place)
    if not -len(items) <= wanted < len(items):
        return items
    index = int(wanted + len(items) if wanted < 0 else wanted)  # a fraction is dropped only after counting from the end
    return items[:index] + items[index + 1 :]


@function("REPLACE_NTH")
def replace_nth(run: Run, items: Json, place: Json, value: Json, padding: Json = _GAP) -> Json:
    length, index = len(array(items)), to_integer(place)
    index = max(index + length, 0) if index < 0 else index
    if place is None or (index > length and padding is _GAP):
        raise CivicError(Fault.ARGUMENT_TYPE, "REPLACE_NTH() needs a position, and beyond the end a padding value")
    run.budget.require((index - length) * run.budget.measure(padding))
    return [*items[:index], *[padding] * (index - length), value, *items[index + 1 :]]


@function("REMOVE_VALUE")
def remove_value(items: Json, value: Json, limit: Json = None) -> Json:
    items = array(items, null_is_empty=True)
    matches = [index for index, item in enumerate(items) if equal(value, item)]
    removed = set(matches if limit is None or to_integer(limit) < 0 else matches[: to_integer(limit)])
    return [item for index, item in enumerate(items) if index not in removed]


@function("REMOVE_VALUES")
def remove_values(run: Run, items: Json, unwanted: Json) -> Json:
    if unwanted is None:
        return items
    removed = set(map(run.budget.identity, run.budget.paced(array(unwanted))))
    return [
        item for item in run.budget.paced(array(items, null_is_empty=True)) if run.budget.identity(item) not in removed
    ]


@function("UNION")
def union(run: Run, first: Json, second: Json, *rest: Json) -> Json:
    arrays = [array(items) for items in (first, second, *rest)]
    run.budget.require(16 * sum(map(len, arrays)))
    return list(chain.from_iterable(arrays))


@function("UNION_DISTINCT")
def union_distinct(run: Run, first: Json, second: Json, *rest: Json) -> Json:
    return _distinct(run, union(run, first, second, *rest))


def _by_occurrence(run: Run, values: list[Json], times: int) -> Json:
    counts = Counter(map(run.budget.identity, run.budget.paced(values)))
    return _distinct(run, [value for value in run.budget.paced(values) if counts[run.budget.identity(value)] == times])


@function("INTERSECTION")
def intersection(run: Run, first: Json, second: Json, *rest: Json) -> Json:
    return _by_occurrence(run, union(run, *(_distinct(run, items) for items in (first, second, *rest))), 2 + len(rest))


function("OUTERSECTION")(lambda run, first, second, *rest: _by_occurrence(run, union(run, first, second, *rest), 1))


@function("MINUS")
def minus(run: Run, first: Json, second: Json, *rest: Json) -> Json:
    return remove_values(run, _distinct(run, first), union(run, [], second, *rest))


@function("INTERLEAVE")
def interleave(run: Run, first: Json, second: Json, *rest: Json) -> Json:
    values = union(run, first, second, *rest)
    rounds = (position for items in (first, second, *rest) for position in range(len(items)))
    return [value for _, value in sorted(zip(rounds, values, strict=True), key=itemgetter(0))]


@function("JACCARD")
def jaccard(run: Run, first: Json, second: Json) -> Json:
    left, right = (set(map(run.budget.identity, run.budget.paced(array(items)))) for items in (first, second))
    return tidy(len(left & right) / len(left | right)) if left or right else 1
