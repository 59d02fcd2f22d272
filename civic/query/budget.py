"""The time and memory that one query may use."""

import math
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain
from typing import Any, TypeVar

from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.values import Json, batches, identity
from civic.model.work.cancellation import Cancellation, stop_on_cancel

T = TypeVar("T")
_POINTER, _CONTAINER, _AT_A_TIME = 8, 200, 32_768


class Budget:
    """Memory is estimated from what a query keeps, since Python cannot measure it for one thread."""

    def __init__(self, limits: Limits, seconds: float = 0, memory: int = 0) -> None:
        self.limits = limits
        self._seconds = min(seconds or limits.max_query_seconds, limits.max_query_seconds)
        self.most: float = min(memory or limits.max_query_memory, limits.max_query_memory)
        self.used = self.peak = 0
        self.is_killed = False
        self._cancellation: Cancellation | None = None
        self.restart()
        stop_on_cancel(self)

    def restart(self, spent: float = 0) -> None:
        """Give a streaming query its full time again, for its next batch, less any seconds that it has `spent`."""
        self._deadline = time.monotonic() + self._seconds - spent
        if self.is_killed:  # checked last, so that a kill from another thread cannot be undone
            self._deadline = 0

    @contextmanager
    def enclosing(self) -> Iterator[None]:
        """Within the block, charge the computed values of this thread's writes to this query's budget."""
        token = _ENCLOSING.set(self)
        try:
            yield
        finally:
            _ENCLOSING.reset(token)

    def kill(self) -> None:
        self.is_killed, self._deadline = True, 0
        if cancellation := self._cancellation:
            cancellation.cancel()

    @contextmanager
    def delegating(self) -> Iterator[None]:
        """Within the block, killing the query also cancels the work that this thread starts elsewhere."""
        self._cancellation = cancellation = Cancellation()
        self.tick()
        with cancellation.active():
            yield

    def lift(self) -> None:
        """Remove the limits once the work is done, so that they cannot stop the result from being delivered."""
        self.most = self._seconds = math.inf
        self.used, self.is_killed = 0, False
        self.restart()

    def for_each(self, items: Iterable[T]) -> Iterator[T]:
        """Give each item the full time, so that a long stream or a slow reader does not run into the limit."""
        self.restart()
        for item in items:
            yield item
            self.restart()

    def remaining(self) -> float:
        return max(self._deadline - time.monotonic(), 0.001)

    @property
    def is_spent(self) -> bool:
        return time.monotonic() > self._deadline

    def tick(self) -> None:
        if time.monotonic() > self._deadline:
            raise self.out_of_time()

    def paced(self, items: Iterable[T]) -> Iterable[T]:
        """Iterate with a deadline check between batches, for a long loop that has no other check."""
        if type(items) is list and len(items) <= _AT_A_TIME:
            self.tick()
            return items
        return chain.from_iterable(self._ticking(batches(items, _AT_A_TIME)))

    def identity(self, value: Json) -> Hashable:
        return identity(value, self.paced)

    def _ticking(self, items: Iterable[T]) -> Iterator[T]:
        for item in items:
            self.tick()
            yield item

    def sort(self, items: list[T], key: Callable[[T], Any], reverse: bool = False) -> None:
        """A sort cannot be interrupted, so a long list is sorted in ever longer runs, which merge quickly."""
        width = _AT_A_TIME
        while width < len(items):
            for start in self._ticking(range(0, len(items), width)):
                items[start : start + width] = sorted(items[start : start + width], key=key, reverse=reverse)
            width *= 4
        items.sort(key=key, reverse=reverse)

    def out_of_time(self) -> CivicError:
        self._deadline = 0  # a pattern's own timer may fire a little early
        if self.is_killed:
            return CivicError(Fault.QUERY_KILLED, "query killed on request")
        return self.limits.exceeded(
            "max_query_seconds", f"query killed after {self._seconds:g} s: it", Fault.QUERY_KILLED
        )

    def require(self, size: float) -> None:
        """Raise if `size` more bytes would exceed the memory limit."""
        if self.used + size > self.most:
            what = f"the query would use more than {self.most} bytes: it"
            raise self.limits.exceeded("max_query_memory", what, Fault.MEMORY_LIMIT)

    def charge(self, size: int) -> int:
        self.require(size)
        self.used += size
        if self.used > self.peak:
            self.peak = self.used
        return size

    def release(self, size: int) -> None:
        self.used -= size

    def keep(self, value: Json) -> int:
        return self.charge(self.measure(value))

    def measure(self, value: Json) -> int:
        """The size of a value with shared parts counted each time, as they will be when it is compared or sent."""
        kind = type(value)
        if kind is str:
            return 56 + len(value)
        if kind is not list and kind is not dict and kind is not tuple:
            return 32
        size, level = 0, [value]
        for _ in range(4 * self.limits.max_nesting):
            deeper = []
            for container in level:
                size += _CONTAINER + 5 * _POINTER * len(container)
                for item in container.values() if type(container) is dict else container:
                    kind = type(item)
                    if kind is str:
                        size += 24 + len(item)
                    elif kind is list or kind is dict or kind is tuple:
                        deeper.append(item)
                if size > 65536:
                    self.require(size)
                    self.tick()
            if not (level := deeper):
                return size
        raise self.limits.exceeded("max_nesting", "the depth of a value in the query", Fault.QUERY_NESTING)


_ENCLOSING: ContextVar[Budget | None] = ContextVar("budget", default=None)


def enclosing_budget() -> Budget | None:
    return _ENCLOSING.get()
