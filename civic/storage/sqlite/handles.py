"""Limiting how many databases have their files open at once."""

import threading
from typing import Protocol


class Resting(Protocol):
    def rest(self) -> bool:
        """Close the files that are not in use, and return whether all are closed. They reopen on demand."""


class Handles:
    def __init__(self, most: int) -> None:
        self._most = most
        self._awake: dict[Resting, None] = {}  # the open databases, in the order in which they were opened
        self._lock = threading.Lock()

    def add(self, woken: Resting) -> None:
        with self._lock:
            self._awake[woken] = None
            others = [each for each in self._awake if each is not woken]
        for each in others:
            if len(self._awake) <= self._most:
                return
            each.rest()

    def discard(self, resting: Resting) -> None:
        with self._lock:
            self._awake.pop(resting, None)
