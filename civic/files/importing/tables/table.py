"""Reading CSV and TSV as cells: the delimiter, the use of quotes and the header."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice, pairwise, takewhile
from typing import IO, TypeAlias

from civic.files.importing.reading import Notice, Reading
from civic.files.importing.tables.cells import is_mark, number_in
from civic.files.text import bad_file
from civic.model.errors import CivicError
from civic.model.names import folded

Rows: TypeAlias = list[tuple[int, list[str]]]
_COMMENT = re.compile(r"\ufeff?[#%]+ (?!of )")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b")
_YEAR = re.compile(r"1[89]\d\d|20\d\d")
_DELIMITERS = ",;\t|"
_SAMPLE = 200
_EXPORTED = (["_key", "_id"], ["_key", "_id", "_rev"])
_WAS_QUOTED = "\x01"


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text)) or text.strip() in ("#", "%")


def is_comment_row(cells: list[str]) -> bool:
    """Whether the row is a comment. If more cells follow, a cell such as `% change` is a column name instead."""
    return is_comment(cells[0]) and cells[0] not in ("#", "%") and not (cells[0][0] == "%" and filled(cells) > 1)


def filled(cells: list[str]) -> int:
    """The width without empty cells at the end."""
    return next((len(cells) - back for back, cell in enumerate(reversed(cells)) if cell.strip()), 0)


def uncommented(cells: list[str]) -> list[str]:
    return [_COMMENT.sub("", cells[0], 1) if is_comment_row(cells) else cells[0], *cells[1:]]


def _kinds(cells: list[str]) -> list[str]:
    return ["number" if number_in(cell) is not None else "date" if _DATE.match(cell) else "" for cell in cells]


def _has_only_years(cells: list[str]) -> bool:
    return all(_YEAR.fullmatch(cell.strip()) for cell, kind in zip(cells, _kinds(cells), strict=True) if kind)


def _looks_like_data(cells: list[str], below: Rows) -> bool:
    """Whether the row has numbers or dates just where the next rows do. Years above other numbers are a header."""
    if "\\N" in cells:
        return True
    kinds = _kinds(cells)
    alike = [row for _, row in below[:5] if _kinds(row) == kinds]
    if not (alike and any(kinds)):
        return False
    return not _has_only_years(cells) or all(map(_has_only_years, alike))


def find_header(rows: Rows, named: Collection[str]) -> tuple[int, list[str]]:
    """The header and its line: the first row after any comments and titles (rows narrower than the table)."""
    if wanted := set(map(folded, named)):
        for line, cells in rows:
            if wanted <= {folded(cell) for cell in [*cells, *uncommented(cells)]}:
                return line, cells
    width = Counter(len(cells) for _, cells in rows[::-1]).most_common(1)[0][0]
    start = next((place for place, (_, cells) in enumerate(rows) if not is_comment_row(cells)), 0)
    found = next((place for place in range(start, len(rows)) if filled(rows[place][1]) > 1 or width == 1), start)
    line, cells = rows[found]
    if not _looks_like_data(cells, rows[found + 1 :]):
        return line, cells
    if found == start > 0 and len(rows[found - 1][1]) == len(cells):  # the last comment names the columns
        return rows[found - 1]
    advice = f"name the columns with --columns a,b,c, or insist with --header-line {line}"
    raise bad_file(f"this looks like data, not like a header: {advice}", line)


def _rows(
    lines: Iterable[str], delimiter: str, strict: bool, spaced: bool = True, quotes: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line it starts on."""
    if delimiter == " ":
        lines, spaced = ("" if is_comment(line) else line.strip() for line in lines), True
    reader = csv.reader(
        lines, delimiter=delimiter, skipinitialspace=spaced, strict=strict, quotechar='"' if quotes else None
    )
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip(" \t\xa0\x1a"):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise bad_file(f"a quote is unbalanced or misplaced ({error})", line) from None


class Table:
    def __init__(self, text: IO[str], reading: Reading, longest: int, notice: Notice, is_typed: bool = False) -> None:
        """In a table that `is_typed`, whatever is quoted is text."""
        csv.field_size_limit(max(longest, csv.field_size_limit()))
        self._text = text
        self._is_typed = is_typed
        self._notice = notice
        self._repeats_header = False
        preamble = sum(1 for _ in takewhile(lambda line: is_comment(line) or not line.strip(), text))
        text.seek(0)
        sample = list(islice(text, _SAMPLE + max(preamble, reading.header_line or 0)))
        delimiter = reading.delimiter or ("\t" if reading.format == "tsv" else None)
        skipped = (reading.header_line or 1) - 1
        if sample and (declared := sample[0].strip('\r\n"')).lower().startswith("sep=") and len(declared) == 5:
            delimiter, skipped = delimiter or declared[4], max(skipped, 1)
        sample[:skipped] = ["\n"] * skipped
        self.delimiter = delimiter or _detect(sample, reading)
        rows = list(_rows(sample, self.delimiter, strict=False))
        if not rows:
            raise bad_file("the file is empty: it needs at least a header")
        self._has_header = not reading.columns or bool(reading.header_line)
        self._first_line, cells = self._first_row(rows, reading, notice)
        # Blanks around a value are part of it, unless the header shows that the file is laid out with them.
        self._spaced = self.delimiter + " " in sample[self._first_line - 1]
        self.is_export = self.delimiter == "," and cells[:3] in _EXPORTED  # Civic wrote it
        self.header = list(reading.columns) or (cells if self.is_export else uncommented(cells[: filled(cells) or 1]))
        self._quotes = True
        self.lacks_line_end = self._is_last_line = False  # both describe the line that was read last
        if self.delimiter == "\t" and self._quotes_are_text():
            self._quotes = False
            notice("quotation marks are read as part of the text, since they do not enclose cells")
        self._is_sampled_whole = len(sample) < _SAMPLE + preamble
        self._sample = sample[self._first_line - (not self._has_header) :]

    def _first_row(self, rows: Rows, reading: Reading, notice: Notice) -> tuple[int, list[str]]:
        if reading.header_line:
            return rows[0]
        if reading.columns:
            line, cells = next((row for row in rows if not is_comment(row[1][0])), rows[0])
            self._has_header = list(map(folded, cells)) == list(map(folded, reading.columns))
            return line, cells
        line, cells = find_header(rows, reading.named)
        if line != rows[0][0]:
            notice(f"the header is taken from line {line}; if that is wrong, use --header-line")
        return line, cells

    def _lines(self) -> Iterator[str]:
        self._text.seek(0)
        for number, (line, following) in enumerate(pairwise(chain(self._text, [""])), 1):
            self.lacks_line_end, self._is_last_line = line[-1] not in "\r\n", not following
            yield line if number >= self._first_line else "\n"

    def _quotes_are_text(self) -> bool:
        """Whether quotes are literal, as in most TSV: each line is a row, and CSV quoting would fail or join lines."""
        widths, has_quotes = set(), False
        for line in self._lines():
            if line.strip():
                widths.add(line.count("\t"))
                has_quotes = has_quotes or line.startswith('"') or '\t"' in line
        if len(widths) > 1 or not has_quotes:
            return False
        try:
            cells = (cell for _, cells in _rows(self._lines(), "\t", strict=True) for cell in cells)
            return any("\n" in cell or "\r" in cell for cell in cells)
        except CivicError:
            return True

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        rows = _rows(self._lines(), self.delimiter, strict=True, spaced=self._spaced, quotes=self._quotes)
        header = next(rows, (0, None))[1] if self._has_header else None
        for row in rows:
            if row[1] != header or len(row[1]) == 1:
                yield row
            elif not self._repeats_header:
                self._repeats_header = True
                self._notice(f"line {row[0]} repeats the header, as where files were joined: such lines are left out")

    def _sampled_cells(self) -> Iterator[tuple[int, str, bool]]:
        """The position, text and quoting of each non-empty cell in the first rows."""
        enclosed = re.compile(rf'((?:^|[\r\n{re.escape(self.delimiter)}]) *)"((?:[^"]|"")*)"')
        marked = enclosed.sub(rf'\1"{_WAS_QUOTED}\2"', "".join(self._sample)) if self._quotes else ""
        rows = list(_rows(re.findall(r"[^\r\n]*(?:\r\n?|\n|$)", marked), self.delimiter, strict=False))
        if not self._is_sampled_whole:
            del rows[-1:]  # the sample may end within a cell
        for _, cells in rows:
            for place, cell in enumerate(cells):
                if bare := cell.removeprefix(_WAS_QUOTED):
                    yield place, bare, bare != cell

    def quoted_columns(self) -> set[int]:
        """The columns whose sampled cells are all quoted needlessly, in a file that does not quote everything."""
        quoted, others, has_bare_cells = set(), set(), self._is_typed
        for place, cell, is_quoted in self._sampled_cells():
            if is_mark(cell):
                continue
            has_bare_cells |= not is_quoted
            # Excel quotes a cell with a comma between tabs too.
            needs_quotes = self.delimiter in cell or (self.delimiter == "\t" and "," in cell)
            if is_quoted and (self._is_typed or not needs_quotes):
                quoted.add(place)
            else:
                others.add(place)
        return quoted - others if has_bare_cells else set()

    def bare_marks(self) -> dict[int, str]:
        """The columns that have NA or NULL without quotes, which is how R and MySQL write no value."""
        cells = self._sampled_cells()
        return {place: cell for place, cell, is_quoted in cells if cell in ("NA", "NULL") and not is_quoted}

    def misfit(self, cells: list[str]) -> str | None:
        """Why the row that was just read does not fit the header."""
        width = len(self.header)
        if filled(cells) > width:
            return (
                f"{filled(cells)} cells, but {width} columns: is there a {self.delimiter!r} in a cell without quotes?"
            )
        if len(cells) < width and self.lacks_line_end:
            return f"only {len(cells)} of {width} cells, and no line end: is the file cut short?"
        if len(cells) == 1 < width and (" " in cells[0].strip() or self._is_last_line):
            return f"1 cell, but {width} columns: is it a message or a footer?"
        return None


def _detect(sample: list[str], reading: Reading) -> str:
    """The delimiter that splits the most rows into the same number of cells."""
    sample = [line for line in sample if not is_comment(line)] or sample
    scores = {}
    for delimiter in _DELIMITERS:
        widths = Counter(len(cells) for _, cells in _rows(sample, delimiter, strict=False, quotes=delimiter != "\t"))
        width, count = max(widths.items(), key=lambda item: (item[1], item[0]), default=(1, 0))
        if width > 1:
            scores[delimiter] = count
    if not scores and '"' in "".join(sample[1:]) and "\t" in sample[0]:
        return "\t"
    best = [delimiter for delimiter, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and "\t" not in best:
        raise bad_file(f"the columns could be separated by {' or '.join(map(repr, best))}: say which with --delimiter")
    if best:
        return "\t" if "\t" in best else best[0]
    return " " if _is_separated_by_blanks(sample, reading) else ","


def _is_separated_by_blanks(sample: list[str], reading: Reading) -> bool:
    rows = [words for line in sample if (words := line.split())]
    if len(widths := set(map(len, rows))) != 1 or widths == {1}:
        return False
    if reading.columns:
        return widths == {len(reading.columns)}
    is_named = bool(reading.named) and set(map(folded, reading.named)) <= set(map(folded, rows[0]))
    return is_named or all(number_in(word) is not None for row in rows[1:] or rows for word in row)
