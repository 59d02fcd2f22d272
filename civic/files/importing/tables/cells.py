"""Inferring a column's type: from the stored documents first, then from all its cells, never from one cell alone."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress

from civic.files.importing.existing import NULL_MARKS
from civic.files.text import bad_file
from civic.model.errors import CivicError, quote
from civic.model.options import ColumnType
from civic.model.values import LARGEST_INTEGER, Json, parse

_WHOLE = r"0|[1-9]\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+"
# An exponent without a decimal point may follow at most three digits: codes such as 2310009E13 are not numbers.
_NUMBER = r"[-+]?(?:(?:{whole})|(?:{whole})?{point}\d+(?:[eE][-+]?\d{{1,3}})?|[1-9]\d?\d?[eE][-+]?\d{{1,3}})"
_SPELLINGS = {
    ".": re.compile(_NUMBER.format(whole=_WHOLE.format(group=","), point=r"\."), re.ASCII),
    ",": re.compile(_NUMBER.format(whole=_WHOLE.format(group=".\xa0\u202f"), point=","), re.ASCII),
}
_GROUPING = {".": str.maketrans("", "", ","), ",": str.maketrans(",", ".", ".\xa0\u202f")}
_IDENTIFIER = re.compile(r"0\d+|-?\d{16,}(?:[.,]\d+)?|\+\d{7,}", re.ASCII)
_VERSION = re.compile(r"\d+\.\d+\.\d", re.ASCII)
_ENOUGH_WORDS = 100
_OTHER_SIGN = {".": ",", ",": "."}
BOOLEANS = {spelling: word == "true" for word in ("true", "false") for spelling in (word, word.title(), word.upper())}


def is_mark(cell: str) -> bool:
    return cell.strip().lower() in NULL_MARKS


def number_in(cell: str, signs: Iterable[str] = ".,") -> int | float | None:
    """The number in a cell, read with the first decimal sign in `signs` that fits, or None."""
    bare = cell.strip()
    for sign in signs:
        if _SPELLINGS[sign].fullmatch(bare):
            plain = bare.translate(_GROUPING[sign])
            if plain.lstrip("+-").isdigit():
                return int(plain) if len(plain) < 22 and abs(int(plain)) <= LARGEST_INTEGER else None
            return number if math.isfinite(number := float(plain)) else None
    return None


def converter(kind: ColumnType, signs: str = ".,") -> Callable[[str], Json]:
    """A parser for cells. It returns None for a null marker, and raises ValueError for a cell of another type."""

    def convert(cell: str) -> Json:
        value: Json = None
        if kind == "number":
            value = int(cell) if len(cell) < 19 and cell.isascii() and cell.isdigit() else number_in(cell, signs)
        elif kind == "boolean":
            value = BOOLEANS.get(cell.strip())
        else:
            with suppress(CivicError):
                return parse(cell.encode())
        if value is None and cell.strip() and not is_mark(cell):
            raise ValueError(f"{quote(cell, 30)} is no {'JSON' if kind == 'json' else kind}")
        return value

    return str if kind == "text" else convert


class Column:
    """Collects evidence from a column's cells, to choose its type and its parser."""

    def __init__(
        self, name: str, held: Counter[ColumnType], decimal: str | None, absent: Collection[str], is_number: bool
    ) -> None:
        """`held` counts the stored types. `is_number` means that --type set the type, but not the decimal sign."""
        self.name, self.held, self.is_number = name, held, is_number
        self._decimal, self._absent = decimal, absent
        self.seen: Counter[ColumnType] = Counter()
        self._is_settled = False
        self.marks = 0
        self.stray: dict[ColumnType, tuple[int, str]] = {}  # for a type, the first cell that is not of it
        self._has_versions = False
        self._only: dict[str, tuple[int, str]] = {}  # for each decimal sign, a cell that can be read only with it
        self.either: tuple[int, str] | None = None
        self._places: set[int] = set()  # how many digits follow a comma
        self._ends_in_zero = False
        self.sign = decimal or "."

    def watch(self, line: int, cell: str) -> None:
        if cell in self._absent or self._is_settled or not (cell := cell.strip()):
            return
        kind: ColumnType = "number"
        if not (len(cell) < 16 and cell.isdigit() and cell.isascii() and (cell[0] != "0" or cell == "0")):
            if cell.lower() in NULL_MARKS:
                self.marks += 1
                return
            kind = self._type_of(line, cell)
            self._is_settled = self.seen["text"] > _ENOUGH_WORDS and not self.held
        self.seen[kind] += 1
        if self.seen[kind] == 1:
            for other in ("number", "boolean", "json"):
                if other != kind:
                    self.stray.setdefault(other, (line, cell))

    def _type_of(self, line: int, cell: str) -> ColumnType:
        if cell in BOOLEANS:
            return "boolean"
        if cell[0] in "[{" and cell[-1] in "]}":
            return "json"
        signs = [sign for sign in self._decimal or ".," if number_in(cell, sign) is not None]
        if not signs or (_IDENTIFIER.fullmatch(cell) and "number" not in self.held):
            self._has_versions |= bool(_VERSION.match(cell))
            return "text"
        if len(signs) == 1:
            self._only.setdefault(signs[0], (line, cell))
        elif "," in cell or "." in cell:
            self.either = self.either or (line, cell)
        if signs == [","] and "," in cell:
            self._places.add(len(cell.rpartition(",")[2]))
            self._ends_in_zero |= cell.endswith("0")
        return "number"

    def type(self, delimiter: str, is_quoted: bool, may_be_json: bool) -> ColumnType:
        if self.is_number:
            return "number"
        if self.held:
            most = max(self.held, key=lambda kind: (self.held[kind], kind == "text"))
            return "text" if self._has_versions else most
        if len(self.seen) != 1 or (is_quoted and not may_be_json):
            return "text"
        (kind,) = self.seen
        # No program writes one number as 1,2 and the next as 3,10: these are lists.
        are_lists = delimiter == "," and not self._decimal and len(self._places) > 1 and self._ends_in_zero
        return "text" if are_lists or (kind == "json" and not may_be_json) else kind

    @property
    def is_mostly_numbers(self) -> bool:
        return "number" in self.stray and not self._is_settled and 3 * self.seen["number"] >= 2 * self.seen.total()

    def choose_sign(self, delimiter: str, pairs: Iterable[tuple[str, Json]]) -> None:
        """Choose the decimal sign. `pairs` are ambiguous cells, each with the value that is stored for its row."""
        if self._decimal:
            return
        agreeing, nearer = _votes(pairs)
        shown = set(self._only)
        if len(agreeing) == 1 and (shown <= agreeing or len(self.held) > 1):
            (self.sign,) = agreeing
            return
        if len(shown) == 1 and (not agreeing or shown <= agreeing):
            (self.sign,) = shown
            return
        if not shown and not self.either:
            return
        line, cell = self.either or self._only[","]
        if shown or "," in cell or delimiter == ";" or "," in agreeing | nearer:
            advice = f"name the decimal sign with --decimal, or keep it as text with --text {quote(self.name)}"
            raise bad_file(f"{quote(cell)} in the column {quote(self.name)} could be read in two ways: {advice}", line)

    @property
    def signs(self) -> str:
        return self._decimal or self.sign + _OTHER_SIGN[self.sign]

    def reader(self, kind: ColumnType) -> Callable[[str], Json]:
        """A parser for the cells. A cell that does not fit the stored type stays text, so that nothing is lost."""
        convert = converter(kind, self.signs)
        if self.is_number:
            return convert

        def read(cell: str) -> Json:
            if kind == "number" and (value := number_in(cell, self.signs)) is not None:
                return value
            with suppress(ValueError):
                return cell if kind == "number" and not is_mark(cell) and cell.strip() else convert(cell)
            return cell

        return read if kind in self.stray or kind == "json" else convert


def _votes(pairs: Iterable[tuple[str, Json]]) -> tuple[set[str], set[str]]:
    """The decimal signs that make a cell equal its stored value, and the signs that give the nearer reading."""
    agreeing, nearer = set(), set()
    for cell, stored in pairs:
        readings = {sign: number for sign in ".," if (number := number_in(cell, sign))}
        if type(stored) in (int, float) and stored and len(set(readings.values())) == 2:
            agreeing |= {sign for sign, number in readings.items() if number == stored}
            nearer.add(min(readings, key=lambda sign: abs(math.log(abs(readings[sign] / stored)))))
    return agreeing, nearer
