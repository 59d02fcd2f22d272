"""Dividing a file's rows by the time in one of their columns."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from msgspec.structs import replace

from civic.files.importing.identity import closest
from civic.files.importing.reading import Misfit, Notice, Shelf, Source, spelling
from civic.files.text import bad_file
from civic.model.errors import CivicError, quote
from civic.model.limits import Limits
from civic.model.moments import parse_time
from civic.model.values import Json, admit, decode, encode
from civic.storage.spool import Spool

_BEFORE_ALL = -(10**17)  # subtracted from times, so that they are positive and sort as text
_ENDS = {"_from": "source_collection", "_to": "target_collection"}


def _time_in(value: Json) -> int:
    """A whole number of four digits is a year, and any other number is seconds since 1970."""
    if (text := spelling(value)).isdecimal() and len(text) == 4:
        return parse_time(f"{text}-01-01")
    return parse_time(f"@{text}" if text.replace(".", "", 1).isdecimal() else text)


class DatedRows:
    """A file's rows, grouped by time. A vertex without a time takes the time of its first edge."""

    def __init__(self, sources: Iterable[Source], column: str, limits: Limits, notice: Notice) -> None:
        self._column, self._limits, self._notice = column, limits, notice
        self._sources: list[Source] = []
        self._rows, self._undated = Spool(), Shelf()
        self._first_edge: dict[tuple[str | None, str], int] = {}
        for source in sources:
            self._sources.append(source)
            self._rows.add(self._entries(source))
        start = min(self._first_edge.values(), default=None)
        for line, (place, row) in self._undated:
            if (time := self._first_edge.get((self._sources[place].collection, spelling(row["_key"])), start)) is None:
                raise bad_file(f"no edge has a time in {quote(column)}")
            # Each time has only some of these vertices, so --sync would delete the others.
            self._sources[place].reading = replace(self._sources[place].reading, sync=False)
            self._rows.add([self._entry(time, place, line, row, row)])

    @staticmethod
    def _entry(time: int, place: int, line: int, row: Json, spelt: Json) -> str:
        return f"{time - _BEFORE_ALL:019d} {place:03d} {line:012d} {encode([line, row, spelt]).decode()}"

    def _entries(self, source: Source) -> Iterator[str]:
        place = len(self._sources) - 1
        for line, row, spelt in source.rows:
            try:
                if type(row) is not dict:
                    raise bad_file(row.reason if type(row) is Misfit else f"expected an object, not {quote(row, 30)}")
                row = admit(row, self._limits)
                if (name := closest(self._column, row)) is not None:
                    yield self._entry(time := _time_in(row[name]), place, line, row, spelt)
                    for side in _ENDS.keys() & row.keys():
                        end = getattr(source.reading, _ENDS[side]), spelling(row[side])
                        self._first_edge[end] = min(time, self._first_edge.get(end, time))
                elif source.unit == "vertex" and "_key" in row:
                    self._undated.add(line, [place, row])
                else:
                    raise bad_file(f"it has no time in {quote(self._column)}, only {quote(', '.join(row), 120)}")
            except CivicError as error:
                if not source.reading.skip_bad_rows or source.reading.sync:
                    raise bad_file(f"nothing was imported: {source.unit} {line}: {error.message}") from None
                self._notice(f"skipped {source.unit} {line}: {error.message}")

    def __iter__(self) -> Iterator[tuple[int, Iterator[Source]]]:
        """Each time with its rows, oldest first. Can be iterated more than once."""
        entries = (entry.split(" ", 3) for entry in self._rows)
        for time, own in groupby(entries, lambda entry: int(entry[0]) + _BEFORE_ALL):
            by_source = groupby(own, lambda entry: self._sources[int(entry[1])])
            yield time, (replace(source, rows=(decode(entry[3]) for entry in rows)) for source, rows in by_source)
