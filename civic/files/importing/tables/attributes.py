"""The columns of a table: the attribute that each becomes, and the type that is inferred for it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from civic.files.importing.existing import Existing
from civic.files.importing.identity import closest
from civic.files.importing.reading import Notice, Reading
from civic.files.importing.tables.cells import Column
from civic.files.importing.tables.table import Table
from civic.files.text import bad_file
from civic.model.errors import quote
from civic.model.options import ColumnType
from civic.model.values import Json

_OWN = ("_key", "_id", "_from", "_to")
_INDEX = "index"
_PLURALS = {"number": "numbers", "boolean": "booleans", "json": "JSON"}


def attribute_names(header: list[str], existing: Existing, notice: Notice) -> list[str]:
    """The attribute for each column. A name that matches a stored name but for case takes the stored spelling."""
    given = [cell.strip().lstrip("\ufeff") for cell in header]
    if given[0] not in existing.attributes and f"# {given[0]}" in existing.attributes:  # as release 1 named it
        given[0] = f"# {given[0]}"
    stored = [name for name in dict.fromkeys([*_OWN, *existing.attributes]) if name not in given]
    taken = [(name and name not in existing.attributes and closest(name, stored)) or name for name in given]
    if len(set(filter(None, taken))) < len(set(filter(None, given))):
        taken = given
    if respelt := [f"{quote(old)} as {quote(new)}" for old, new in zip(given, taken, strict=True) if old != new]:
        notice(f"columns are named as the collection names them: {', '.join(respelt)}")
    return taken


def refuse_repeats(columns: list[str]) -> None:
    if repeated := [name for name, count in Counter(columns).items() if name and count > 1]:
        raise bad_file(f"the column {quote(repeated[0])} appears twice in the header", 1)


def name_the_index(columns: list[str], first_cells: Iterable[str], reading: Reading, notice: Notice) -> Reading:
    """Name the unnamed first column that pandas and R write as an index. Ignore it if it only numbers the rows."""
    cells = list(filter(None, first_cells))
    if columns[0] or not cells:
        return reading
    columns[0] = name = next(name for name in (_INDEX, f"{_INDEX}_0", f"{_INDEX}_00") if name not in columns)
    if name in reading.named:
        return reading
    if not all(map(str.isdigit, cells)):
        notice(f"the first column has no name, and is imported as {quote(name)}")
        return reading
    notice(f"the first column has no name and numbers the rows, so it is left out; --type {name}=number keeps it")
    return replace(reading, ignore=[*reading.ignore, name])


def resolved(reading: Reading, columns: list[str], header: list[str]) -> Reading:
    """The options, with their column names spelt as in `columns`. `header` is the spelling in the file."""

    def find(name: str) -> str:
        if found := closest(name, columns):
            return found
        for spelt in ([cell.strip() for cell in header], [cell.lstrip("#% ") for cell in header]):
            if found := closest(name, spelt):
                return columns[spelt.index(found)]
        advice = "if that is no header, name the columns with --columns"
        raise bad_file(f"there is no column {quote(name)}; the header has {quote(', '.join(columns), 300)} ({advice})")

    return replace(
        reading,
        key=list(map(find, reading.keys)),
        source=reading.source and find(reading.source),
        target=reading.target and find(reading.target),
        text=(),
        types={find(name): kind for name, kind in reading.declared.items()},
        ignore=list(map(find, reading.ignore)),
    )


class Inference:
    """Infers the types of `columns`, the columns that have no type yet, keyed by their position in a row."""

    def __init__(self, table: Table, columns: dict[int, Column], notice: Notice) -> None:
        self._table, self._columns, self._notice = table, columns, notice

    def watch(self, rows: Iterable[tuple[int, list[str]]]) -> None:
        if not self._columns:
            return
        watchers = [(place, column.watch) for place, column in self._columns.items()]
        width = len(self._table.header)
        for line, cells in rows:
            if len(cells) != width:
                if self._table.misfit(cells):
                    continue
                cells += [""] * (width - len(cells))
            for place, watch in watchers:
                watch(line, cells[place])

    def readers(self, ambiguous: Callable[[Column], Iterable[tuple[str, Json]]]) -> dict[str, Callable[[str], Json]]:
        """`ambiguous` gives cells that could be read in two ways, each with the value that is stored for its row."""
        table, readers, inferred = self._table, {}, defaultdict(list)
        quoted, marks = table.quoted_columns(), table.bare_marks()
        for place, column in self._columns.items():
            kind = column.type(table.delimiter, place in quoted, table.is_export)
            if kind == "number":
                column.choose_sign(table.delimiter, ambiguous(column))
            readers[column.name] = column.reader(kind)
            if column.is_number:
                continue
            self._tell_about(column, kind)
            if kind == "text" and place in quoted and place in marks and column.marks:
                advice = f"--null {marks[place]} reads it as no value"
                self._notice(f"in the column {quote(column.name)}, {marks[place]} without quotes is text: {advice}")
            if kind != "text" and not column.held:
                inferred[_PLURALS[kind] + (" with a decimal comma" if column.sign == "," else "")].append(column.name)
        if inferred:
            listed = "; ".join(f"as {kind}: {', '.join(found)}" for kind, found in inferred.items())
            self._notice(f"read {listed}; --type COLUMN=text keeps a column as it is written")
        return readers

    def _tell_about(self, column: Column, kind: ColumnType) -> None:
        name = quote(column.name)
        if column.marks and kind != "text":
            self._notice(f"in the column {name}, marks such as N/A are read as no value, {column.marks:,} in all")
        if self._table.is_export:
            return
        if kind in column.stray and column.held:
            line, cell = column.stray[kind]
            self._notice(
                f"line {line}: {quote(cell, 30)} is kept as text, though the column {name} holds {_PLURALS[kind]}: "
                f"--text {name} makes all of it text, and --null {quote(cell, 30)} reads the cell as no value"
            )
        elif kind == "text" and not column.held and column.is_mostly_numbers:
            line, cell = column.stray["number"]
            self._notice(f"the column {name} is text, since line {line} has {quote(cell, 30)} (see --null)")
        elif len(column.held) > 1:
            self._notice(f"the collection holds values of several types in {name}: --type gives them one")
