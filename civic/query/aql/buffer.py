"""Holding rows back, for an operation that needs them all."""

from civic.model.values import Json
from civic.query.run import Row, Run


class Buffer:
    """Copies of rows, counted against the memory limit until the block ends."""

    def __init__(self, run: Run) -> None:
        self._budget = run.budget
        self._previous: Row = []
        self._original: Row = []
        self._held = self._rows = 0

    def __enter__(self) -> "Buffer":
        return self

    def __exit__(self, *exception: object) -> None:
        self._budget.release(self._held)

    def hold(self, row: Row, derived: list[Json], more_bytes: int = 0) -> Row:
        """Keep and return a copy of a row. `derived` values, which the caller keeps with it, are charged too."""
        # A value that neighbouring rows share, such as an outer loop's, is kept and counted once.
        fresh = [
            value for value, known in zip(row, self._previous or [None] * len(row), strict=True) if value is not known
        ]
        self._held += self._budget.keep(fresh + derived) + self._budget.charge(more_bytes)
        self._rows += 1
        self._original, self._previous = row, row.copy()
        return self._previous

    def restore(self, copy: Row) -> Row:
        """Put a held copy back into the original row, which must be reused: COLLECT reads outer variables from it."""
        self._budget.tick()
        self._original[:] = copy
        return self._original

    def keep_only(self, rows: int) -> None:
        """Release the memory charged for dropped rows, in proportion, when only `rows` remain."""
        freed = self._held - self._held * rows // self._rows
        self._budget.release(freed)
        self._held, self._rows = self._held - freed, rows
