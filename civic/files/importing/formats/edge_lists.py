"""Edge lists, as networkx, SNAP, KONECT and Network Repository publish them."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, takewhile
from typing import IO

from civic.files.importing.reading import Notice, Reading
from civic.files.importing.tables.cells import number_in
from civic.files.text import bad_file
from civic.model.errors import quote
from civic.model.values import Doc, Json

_MARK = re.compile(r"%\s*(bip|sym|asym)\b")
_END_NAME = re.compile(
    r"(?i)_?(source|target|src|dst|dest|from|to|start|end|head|tail)(_?(node)?_?(id)?)|(node|vertex|id)_?[12ab]"
)
_SEPARATOR = re.compile(r"\s*[,;]\s*")
_SAMPLE = 1000


def _are_times(cells: list[Json]) -> bool:
    """Whether the cells look like years, or like seconds since 1970."""
    numbers = [cell for cell in cells if type(cell) is int]
    are_years = all(1800 <= number <= 2100 for number in numbers)
    return bool(cells) and numbers == cells and (are_years or all(10**8 * 6 < each < 2**32 for each in numbers))


def _value(cell: str) -> Json:
    return cell if (number := number_in(cell, ".")) is None else number


class EdgeList:
    """Two ends on each line, and then further columns or, as networkx writes them, attributes."""

    def __init__(self, text: IO[str], reading: Reading, notice: Notice) -> None:
        self._text, self._notice = text, notice
        self._skipped = reading.header_line or 0  # how many lines to skip
        text.seek(0)
        comments = takewhile(lambda line: line.lstrip()[:1] in "#%", text)
        mark = next((found[1] for line in comments if (found := _MARK.match(line.lstrip()))), None)
        self.is_two_sided, self.is_undirected = mark == "bip", mark == "sym"
        # Blanks separate cells, unless every sampled line is one word, or its first word ends in a comma or semicolon.
        first = [line.split() for _, line in islice(self._lines(), _SAMPLE)]
        self._has_commas = bool(first) and all(len(words) < 2 or words[0][-1] in ",;" for words in first)
        self._names = list(reading.columns[2:])
        self._is_named = bool(reading.columns)
        if not (self._is_named or self._skipped):
            self._read_first_line()
        if not self._is_named:
            self._guess_names()

    def _lines(self) -> Iterator[tuple[int, str]]:
        self._text.seek(0)
        lines = ((number, line.strip()) for number, line in enumerate(self._text, 1))
        return ((number, line) for number, line in lines if number > self._skipped and line[:1] not in "#%")

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        for number, line in self._lines():
            start, brace, rest = line.partition(" {")
            cells = _SEPARATOR.split(start.rstrip(",;")) if self._has_commas else start.split()
            if len(cells) != 2 and brace:  # the brace is part of a name
                cells, brace = line.split(), ""
            yield number, [*cells, "{" + rest] if brace else cells

    def _read_first_line(self) -> None:
        for number, cells in islice(self._rows(), 1):
            if len(cells) > 1 and all(map(_END_NAME.fullmatch, cells[:2])):
                self._skipped, self._names, self._is_named = number, cells[2:], True
                self._notice(f"line {number} is read as the header; with --columns it is an edge")
            elif len(cells) < 4 and all(cell.isdecimal() and len(cell) < 19 for cell in cells):
                self._look_for_counts(number, cells)

    def _look_for_counts(self, number: int, cells: list[str]) -> None:
        """Some files begin with the numbers of their vertices and edges."""
        vertices, widths, count = set[str](), set[int](), 0
        for _, row in islice(self._rows(), 1, None):
            vertices.update(row[:2])
            widths.add(len(row))
            count += 1
        stated = list(map(int, cells))
        fits = stated[0] >= len(vertices) / (1 + self.is_two_sided) if len(cells) > 1 else False
        if not (count and ((fits and stated[-1] == count) or stated in ([count], [len(vertices)]))):
            return
        if len(cells) in widths and vertices.issuperset(cells[:2]):
            self._notice(f"line {number} is read as an edge; if it counts the others, give --header-line {number}")
        else:
            self._skipped = number
            self._notice(f"line {number} is read as a count of the vertices or edges; with --columns it is an edge")

    def _guess_names(self) -> None:
        extras = [cells[2:] for _, cells in islice(self._rows(), _SAMPLE) if cells[2:] and cells[2][:1] != "{"]
        advice = "--columns names them, and --time-column makes a commit for each time"
        if any(len(cells) > 1 for cells in extras):
            self._names = ["weight", "time"]
            self._notice(f"the third and fourth columns are read as weight and time: {advice}")
        else:
            self._names = ["weight"]
            if _are_times([_value(cells[0]) for cells in extras]):
                self._notice(f"the third column is read as weight, though it looks like a time or a year: {advice}")

    def __iter__(self) -> Iterator[tuple[int, Doc]]:
        for number, cells in self._rows():
            if len(cells) < 2:
                raise bad_file("an edge list has two vertices on each line, with blanks between them", number)
            yield number, self._data(cells[2:], number) | {"_from": cells[0], "_to": cells[1]}

    def _data(self, cells: list[str], line: int) -> Doc:
        rest = " ".join(cells)
        if rest.startswith("{"):
            with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                if type(attributes := ast.literal_eval(rest)) is dict:
                    return attributes
        data = dict(zip(self._names, map(_value, cells), strict=False))
        if len(cells) > len(data):
            raise bad_file(f"this line has {len(cells) + 2} columns: name them all with --columns", line)
        if type(data.get("weight")) is str and not self._is_named:
            raise bad_file(f"{quote(rest, 30)} is no weight: name the columns with --columns", line)
        return data

    def vertices(self, *sides: str) -> Iterator[tuple[int, Doc]]:
        keys = dict.fromkeys(edge[side] for _, edge in self for side in sides)
        return enumerate(({"_key": key} for key in keys), 1)
