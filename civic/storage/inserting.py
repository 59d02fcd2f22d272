"""Inserting many rows into SQLite quickly."""

import sqlite3
from collections.abc import Sequence
from itertools import chain
from typing import Any

_ROWS_IN_A_STATEMENT = 50


class Insert:
    """Several rows go in each statement, which takes a third off the time of `executemany`.

    Python binds None and bytes much more slowly than str, int and bytearray, so callers with many rows avoid those two.
    """

    def __init__(self, start: str, row: str, end: str = "") -> None:
        self._one = f"{start} VALUES {row} {end}"
        self._several = f"{start} VALUES {', '.join([row] * _ROWS_IN_A_STATEMENT)} {end}"

    def run(self, connection: sqlite3.Connection, rows: Sequence[Sequence[Any]]) -> int:
        """Insert the rows, and return how many were stored."""
        if len(rows) == 1:
            return connection.execute(self._one, rows[0]).rowcount
        stored, whole = 0, len(rows) - len(rows) % _ROWS_IN_A_STATEMENT
        for start in range(0, whole, _ROWS_IN_A_STATEMENT):
            values = list(chain.from_iterable(rows[start : start + _ROWS_IN_A_STATEMENT]))
            stored += connection.execute(self._several, values).rowcount
        return stored + (connection.executemany(self._one, rows[whole:]).rowcount if whole < len(rows) else 0)
