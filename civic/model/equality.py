"""Equality as AQL and its indexes have it: a missing attribute or element equals null, and true is not 1."""

from collections.abc import Callable, Hashable, Iterable

from civic.model.values import Json, canonical_number

_THEIR_OWN_IDENTITY = frozenset({str, int, float, type(None)})


def identity(value: Json, paced: Callable[[list[Json]], Iterable[Json]] = iter) -> Hashable:
    """Equal for equal values. The items of an array that takes long pass through `paced`."""
    kind = type(value)
    if kind is list:
        items = without_trailing_nulls(value)
        is_flat = _THEIR_OWN_IDENTITY.issuperset(map(type, items))
        return tuple(items) if is_flat else tuple([identity(item, paced) for item in paced(items)])
    if kind is dict:
        return frozenset((name, identity(item, paced)) for name, item in value.items() if item is not None)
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
