"""New keys and revisions."""

import itertools
import random
import threading
import time
import uuid
from collections.abc import Iterator

from civic.model.values import Doc

# Revisions are numbers that SQLite stores in six bytes.
_FIRST_REVISIONS = range(10**13, 2**47 - 2**32)
# Each fork generates keys in its own range. The ranges lie above the clock-based keys, and fit in 63 bits.
FORK_KEYS = 10**16
_RANGES, _KEYS_IN_A_RANGE = 900_000_000, 10**10


def revisions() -> Iterator[str]:
    return map(str, itertools.count(random.SystemRandom().choice(_FIRST_REVISIONS)))


class _KeyClock:
    """Keys follow the clock, so that copies of one database do not generate the same keys."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._next = 0  # a large batch runs ahead of the clock

    def reserve(self, least: int, count: int) -> int:
        with self._lock:
            first = max(least, self._next, time.time_ns() // 1000)
            self._next = first + count
        return first


_KEY_CLOCK = _KeyClock()


def key_range(token: str) -> int:
    """The start of a fork's key range, derived from the fork's random hexadecimal token."""
    return FORK_KEYS + int(token[-12:], 16) % _RANGES * _KEYS_IN_A_RANGE


def is_in_range(number: int, start: int) -> bool:
    return start <= number < (start + _KEYS_IN_A_RANGE if start else FORK_KEYS)


def number_of(key: str, options: Doc) -> int:
    """The counter value that a key was generated from, or 0 if the key is not a number."""
    try:
        return int(key, 16 if options.get("type") == "padded" else 10)
    except ValueError:
        return 0


def keys_after(last: int | None, options: Doc, count: int, start: int) -> tuple[list[str], int]:
    """Keys as a collection's `keyOptions` ask, and the number to pass as `last` the next time.

    `start` is the database's `key_range`, or 0 if it is no fork.
    """
    kind, step, offset = options.get("type"), options.get("increment", 1), options.get("offset", 0)
    if kind == "uuid":
        return [str(uuid.uuid4()) for _ in range(count)], 0
    if start or kind == "autoincrement":
        last = max(last or 0, start)
        first = offset if last < offset else last + step - (last - offset) % step
    else:
        first = _KEY_CLOCK.reserve((last or 0) + 1, count * step)
    numbers = range(first, first + count * step, step)
    return [f"{number:016x}" if kind == "padded" else str(number) for number in numbers], numbers[-1]
