"""From the cells of a table to documents."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice

from civic.files.exporting import unguarded
from civic.files.importing.checking import CheckedImport
from civic.files.importing.identity import end_of, key_from, own_key
from civic.files.importing.reading import Misfit, Reading, Source, SourceRow, spelling
from civic.files.importing.tables import attributes
from civic.files.importing.tables.attributes import Inference
from civic.files.importing.tables.cells import BOOLEANS, Column, converter, number_in
from civic.files.importing.tables.neo4j import Neo4jHeader, is_neo4j
from civic.files.importing.tables.table import Table
from civic.files.text import bad_file
from civic.model.errors import CivicError, quote
from civic.model.values import Doc, Json, parse, same

_TOTALS = {"Total", "TOTAL", "Grand Total", "Sum"}
_WHOLE_FLOAT = re.compile(r"-?\d+\.0")
_SAMPLE = 200


def _normal(text: str) -> str:
    """Normalise what saving a file may change: line ends, and how accents are composed."""
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def _without_point(cell: str) -> str:
    return cell.strip().removesuffix(".0")


class TypedTable:
    """Converts `rows`, the table's rows for one collection, to documents."""

    def __init__(
        self,
        table: Table,
        rows: Iterable[tuple[int, list[str]]],
        collection: str,
        reading: Reading,
        whole: CheckedImport,
    ) -> None:
        self._table, self._rows, self._whole = table, rows, whole
        self._existing = whole.existing(collection)
        self._notice = whole.notice
        self._is_export = table.is_export
        self._absent = {"", *reading.null} | (set() if self._is_export else {"\\N"})
        self._readers: dict[str, Callable[[str], Json]] = {}
        self._is_neo4j = is_neo4j(table.header) and not is_neo4j(self._existing.attributes)
        self._names, self._reading = self._named(reading)
        self._places = {
            name: place
            for place, name in enumerate(self._names)
            if (name or self._is_export) and name not in self._reading.ignore
        }

    def _named(self, reading: Reading) -> tuple[list[str], Reading]:
        header = self._table.header
        if self._is_export:
            columns = list(map(unguarded, header))
        elif self._is_neo4j:
            found = Neo4jHeader(header, reading)
            columns, reading, self._readers = found.names, found.reading, found.readers
        else:
            columns = attributes.attribute_names(header, self._existing, self._notice)
            reading = attributes.name_the_index(columns, (cells[0] for cells in self._sample()), reading, self._notice)
        attributes.refuse_repeats(columns)
        reading = attributes.resolved(reading, columns, header)
        if reading.sync and not (reading.identifiers or {"_key", "_id", "_from"} & set(columns)):
            found_there = quote(", ".join(columns), 120)
            raise bad_file(f"--sync needs a key, and the header has only {found_there}: name its column with --key")
        return columns, reading

    def _sample(self) -> list[list[str]]:
        return [cells for _, cells in islice(self._rows, _SAMPLE)]

    def source(self) -> Source:
        reading = self._reading
        for name in {*reading.identifiers, "_key", "_id", "_rev", "_from", "_to"} & self._places.keys():
            self._readers[name] = str.strip
        self._drop_points()
        for name, kind in reading.declared.items():
            if kind == "number" and name not in reading.identifiers:
                self._readers.pop(name, None)  # its decimal sign is still to be inferred
            elif name not in reading.identifiers or kind != "text":
                self._readers[name] = converter(kind, reading.decimal or ".,")
        self._infer([name for name in self._places if name not in self._readers])
        return Source(
            self._existing.collection,
            reading,
            self._documents(),
            list(self._places),
            self._spells,
            is_graph=self._is_neo4j,
            told_apart_by=["type"] if self._is_neo4j else (),
        )

    def _drop_points(self) -> None:
        """pandas writes whole numbers as 1.0 where their column has gaps. As keys and ends they mean 1."""
        reading, sample = self._reading, self._sample()
        for name in self._places.keys() & reading.identifiers:
            place = self._places[name]
            cells = [row[place].strip() for row in sample if len(row) > place and row[place] not in self._absent]
            if cells and all(map(_WHOLE_FLOAT.fullmatch, cells)) and self._means_whole_numbers(name, cells):
                self._readers[name] = _without_point
                self._notice(f"in the column {quote(name)}, {cells[0]} is read as {_without_point(cells[0])}")

    def _means_whole_numbers(self, name: str, cells: list[str]) -> bool:
        reading, existing = self._reading, self._existing
        if name not in (reading.source, reading.target):
            return any(_without_point(cell) in existing.some_keys for cell in cells)
        vertices = reading.source_collection if name == reading.source else reading.target_collection
        ends = sorted({f"{vertices}/{cell}" for cell in cells})
        return not existing.some_ends.intersection(ends) and list(self._whole.missing(ends)) == ends

    def _infer(self, columns: list[str]) -> None:
        untyped = {}
        for name in columns:
            is_number = name in self._reading.declared
            if set(held := self._existing.types_of(name)) == {"text"} and not is_number:
                self._readers[name] = str
            else:
                untyped[self._places[name]] = Column(name, held, self._reading.decimal, self._absent, is_number)
        inference = Inference(self._table, untyped, self._notice)
        inference.watch(self._rows)
        self._readers |= inference.readers(self._ambiguous)

    def _ambiguous(self, column: Column) -> Iterator[tuple[str, Json]]:
        """Some cells that could be read in two ways, each with the value that is stored for its row."""
        if not (column.either and column.held):
            return
        place, cells_by_id = self._places[column.name], {}
        for _, cells in self._rows:
            readings = {number_in(cells[place], sign) for sign in ".,"} - {None} if len(cells) > place else set()
            with suppress(CivicError, ValueError):
                if len(readings) == 2 and (key := self._key(cells)):
                    cells_by_id[f"{self._existing.collection}/{key}"] = cells[place]
            if len(cells_by_id) == _SAMPLE:
                break
        for cell, stored in zip(cells_by_id.values(), self._existing.get(list(cells_by_id)), strict=True):
            yield cell, stored and stored.get(column.name)

    def _identifying(self, cells: list[str]) -> Doc:
        places = ((name, self._places.get(name)) for name in (*self._reading.identifiers, "_key", "_from", "_to"))
        found = ((name, cells[place]) for name, place in places if place is not None and place < len(cells))
        return {
            name: _without_point(cell) if self._readers[name] is _without_point else cell.strip()
            for name, cell in found
            if cell not in self._absent
        }

    def _key(self, cells: list[str]) -> str:
        values, reading = self._identifying(cells), self._reading
        key = own_key(values, reading, reading.keys)
        return key or key_from(end_of(values, "_from", reading), end_of(values, "_to", reading))

    def _is_cut_short(self, cells: list[str], count: int) -> bool:
        """Whether a last row, the `count`th, breaks off, so that --sync would delete the rows that were to follow."""
        if not self._reading.sync or self._rows is not self._table:
            return False
        if len(cells) < len(self._names):
            return True
        if len(cells) > len(self._names) or count >= self._existing.count:
            return False
        try:
            (stored,) = self._existing.get([f"{self._existing.collection}/{self._key(cells)}"])
        except CivicError:
            return False
        if not stored or (whole := stored.get(self._names[-1])) is None:
            return False
        cell = cells[-1] if type(whole) is str else cells[-1].replace(",", ".").lower()
        return cell != spelling(whole) and spelling(whole).startswith(cell)

    def _documents(self) -> Iterator[SourceRow]:
        columns = [(name, place, self._readers[name]) for name, place in self._places.items()]
        unnamed = [] if self._is_export else [place for place, name in enumerate(self._names) if not name]
        width, absent = len(self._names), self._absent
        short = first_short = 0
        for count, (line, cells) in enumerate(self._rows, 1):
            if self._table.lacks_line_end and self._is_cut_short(cells, count):
                raise bad_file("is the file cut short? If this row is whole, end it with a line end", line)
            if cells[0] in _TOTALS:
                self._notice(f"line {line} looks like a total, and is imported like any other row")
            if len(cells) != width:
                if reason := self._table.misfit(cells):
                    leading = cells[: len(self._reading.keys) or 1]  # later cells may have moved
                    yield line, Misfit(reason, self._identifying(leading), is_shifted=True), cells
                    continue
                if len(cells) < width:
                    short, first_short = short + 1, first_short or line
                    cells += [""] * (width - len(cells))
            if unnamed and any(cells[place].strip() for place in unnamed):
                yield (
                    line,
                    Misfit("a value in a column that has no name in the header", self._identifying(cells)),
                    cells,
                )
                continue
            plain = list(map(unguarded, cells)) if self._is_export else cells
            try:
                values = {
                    name: value
                    for name, place, read in columns
                    if (cell := plain[place]) not in absent and (value := read(cell)) is not None
                }
            except ValueError as error:
                yield line, Misfit(str(error), self._identifying(plain)), cells
            else:
                yield line, values, cells
        if short:
            self._notice(
                f"rows lack their last cells, which are left out: {short:,} in all, from line {first_short} on"
            )

    def _spells(self, cells: list[str], name: str, stored: Json) -> bool:
        if name not in self._places:
            return False
        cell = cells[self._places[name]]
        if stored is None:
            return cell in self._absent or self._readers[name](cell) is None
        if cell in self._reading.null or self._reading.declared.get(name, "text") != "text":
            return False
        if type(stored) is str:
            return _normal(stored) in (_normal(cell), _normal(unguarded(cell)))
        if name in self._reading.declared:
            return False
        if type(stored) is bool:
            return BOOLEANS.get(cell.strip()) is stored
        if type(stored) in (list, dict):
            with suppress(CivicError):
                return same(parse(cell.encode()), stored)
            return False
        if type(self._readers[name](cell)) in (int, float):  # the column's parser gives a number, so try no other sign
            return False
        return stored in [number_in(cell, sign) for sign in self._reading.decimal or ".,"]
