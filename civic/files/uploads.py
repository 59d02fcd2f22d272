"""Work that arrives in several requests, and waits in this process for the last."""

import threading
import time
from typing import Generic, TypeVar

from civic.model.errors import CivicError, Fault

T = TypeVar("T")
_IDLE_SECONDS, _MOST_FOR_ONE_OWNER = 600, 8


class Uploads(Generic[T]):
    """Unfinished uploads. A request removes an upload while working on it, so two requests never share one."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[object, str], tuple[float, T]] = {}
        self._lock = threading.Lock()

    def keep(self, owner: object, name: str, upload: T) -> None:
        """Store an upload until its next request. If the owner has too many, the oldest is dropped."""
        self.sweep()
        with self._lock:
            self._waiting[owner, name] = time.monotonic(), upload
            for key in [key for key in self._waiting if key[0] == owner][:-_MOST_FOR_ONE_OWNER]:
                del self._waiting[key]

    def sweep(self) -> None:
        with self._lock:
            now = time.monotonic()
            self._waiting = {key: kept for key, kept in self._waiting.items() if now - kept[0] < _IDLE_SECONDS}

    def take(self, owner: object, name: str) -> T:
        with self._lock:
            if (kept := self._waiting.pop((owner, name), None)) is None:
                reason = "it was left idle, one of its pieces failed, or it began on another process of the service"
                raise CivicError(Fault.CURSOR_NOT_FOUND, f"the upload is gone, since {reason}: start it again")
        return kept[1]
