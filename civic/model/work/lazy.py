"""What is put off until its first use: a computed property, and a library that is installed only on request."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, Generic, TypeVar

from civic.model.errors import CivicError, Fault

T = TypeVar("T")


class lazy(Generic[T]):
    """Before Python 3.12, `cached_property` has one lock for all instances, so one slow request stalls all."""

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
