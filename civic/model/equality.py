"""Equality as AQL and its indexes have it: a missing attribute or element equals null, and true is not 1."""

from collections.abc import Hashable

from civic.model.values import Json, canonical_number

_THEIR_OWN_IDENTITY = frozenset({str, int, float, type(None)})


def identity(value: Json) -> Hashable:
    """Equal for equal values."""
    kind = type(value)
    if kind is list:
        items = without_trailing_nulls(value)
        # The first way is ten times as fast, which matters since a query cannot be killed in here.
        return tuple(items) if _THEIR_OWN_IDENTITY.issuperset(map(type, items)) else tuple(map(identity, items))
    if kind is dict:
        return frozenset((name, identity(item)) for name, item in value.items() if item is not None)
    hashable: Hashable = (bool, value) if kind is bool else value
    return hashable


def without_trailing_nulls(array: list[Json]) -> list[Json]:
    end = len(array)
    while end and array[end - 1] is None:
        end -= 1
    return array if end == len(array) else array[:end]


def without_nulls(value: Json) -> Json:
    """One form for equal values, which gives them one text if its attributes are sorted."""
    kind = type(value)
    if kind is list:
        return list(map(without_nulls, without_trailing_nulls(value)))
    if kind is dict:
        return {name: without_nulls(item) for name, item in value.items() if item is not None}
    return canonical_number(value) if kind is float else value
