"""A cache of recently read past versions. A past version never changes, unless a purge erases it."""

import threading
import time
from collections.abc import Callable, Hashable, Sequence, Sized
from typing import TypeVar, cast

from civic.model.changes import recipes
from civic.model.records import Node, State
from civic.model.values import Doc
from civic.storage.port import Store

# The cache is trusted for this long after the epoch was last read. A purge waits this long before it returns, so no
# process serves data that an acknowledged purge erased.
TRUST_SECONDS = 0.05
_GENERATION_BYTES, _ENTRY_BYTES, _ITEM_BYTES = 16 << 20, 200, 48
T = TypeVar("T", bound=Sized | None)


class VersionCache:
    """Results keyed by request, in two generations. When the newer generation is full, the older one is dropped."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._state = State(0, 0, 0, 0, -1)
        self._confirmed = 0.0
        self._size = 0
        self._generations: tuple[dict[Hashable, Sized | None], ...] = {}, {}

    def state(self) -> State:
        """Read the database's state. If a purge has raised the epoch since the last call, empty the cache."""
        asked = time.monotonic()
        state = self._store.state()
        with self._lock:
            if state.epoch != self._state.epoch:
                self._generations, self._size = ({}, {}), 0
            self._state, self._confirmed = state, asked
        return state

    def clear(self) -> None:
        with self._lock:
            self._generations, self._size = ({}, {}), 0

    def state_with(self, commit: int) -> State:
        """A state that includes this commit, if the commit exists. The state may be slightly stale."""
        state = self._state
        return state if commit <= state.head and self._is_trusted() else self.state()

    def recent_state(self, seconds: float) -> State:
        return self._state if time.monotonic() - self._confirmed <= seconds else self.state()

    def _is_trusted(self) -> bool:
        return time.monotonic() - self._confirmed <= TRUST_SECONDS

    def documents(self, nodes: Sequence[Node], commit: int) -> list[Doc | None]:
        if not nodes:
            return []
        text = self.remembered((commit, *nodes), lambda: self._store.recipes(nodes, [commit] * len(nodes)))
        return recipes.follow(text, len(nodes))

    def remembered(self, key: tuple[Hashable, ...], read: Callable[[], T]) -> T:
        """The cached result of `read`: bytes or a list, which the caller must not change."""
        # Store into the generations captured here, so that a concurrent purge discards the new value with them.
        newer, older = generations = self._generations
        if (found := newer.get(key) or older.get(key)) is not None:
            if not self._is_trusted():
                self.state()
            if self._generations is generations:
                return cast(T, found)
        newer[key] = value = read()
        self._size += _ENTRY_BYTES + _ITEM_BYTES * len(key) + _size_of(value)
        if self._size > _GENERATION_BYTES:
            with self._lock:
                if self._generations is generations:
                    self._generations, self._size = ({}, newer if self._size < 2 * _GENERATION_BYTES else {}), 0
        return value


def _size_of(value: Sized | None) -> int:
    return 0 if value is None else len(value) if isinstance(value, bytes) else _ITEM_BYTES * len(value)
