"""Things deferred until first use: a computed property, and the import of an optional dependency."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, Generic, TypeVar

from civic.model.errors import CivicError, Fault

T = TypeVar("T")


class lazy(Generic[T]):
    """A cached property. Before Python 3.12, `cached_property` shares one lock, so one slow request stalls all."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute

    def __get__(self, instance: object, owner: type | None = None) -> T:
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


def require_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        advice = f"where Civic is installed, run: pip install 'civicgraph[{extra}]'"
        raise CivicError(Fault.NOT_IMPLEMENTED, f"this needs the extra {extra}; {advice}") from None
