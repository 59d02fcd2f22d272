"""Noticing that a store has been replaced, as by restoring a backup over it, while this process has it open."""

import logging

from civic.model.records import State

_STORED_BITS = 56
_log = logging.getLogger("civic.storage")


def stored_epoch(state: State) -> int:
    return state.epoch % (1 << _STORED_BITS)


class Continuity:
    """Detects a replaced store by a change in a commit's time, and raises this process's epoch to drop its caches."""

    def __init__(self, database: str) -> None:
        self._database = database
        self._breaks = 0
        self.seen: tuple[int, int | None] = 0, None  # the newest commit so far, and its time

    def check(self, seen: tuple[int, int | None], its_time: int | None, state: State, newest_time: int | None) -> State:
        """Return the state, with a higher epoch if the store was replaced. Read `seen` before the other arguments."""
        if its_time != seen[1] and seen[0] >= state.oldest:
            self._breaks += 1
            _log.warning("the store was replaced or set back", extra={"database": self._database})
        self.seen = state.head, newest_time
        return self.applied(state)

    def applied(self, state: State) -> State:
        state.epoch += self._breaks << _STORED_BITS
        return state
