"""The options that every file reader takes, and the rows that it returns."""

import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from msgspec import Struct

from civic.files.text import bad_file
from civic.model.errors import CivicError, quote
from civic.model.options import ColumnType, ImportFormat
from civic.model.values import Doc, Json, decode, encode

Notice: TypeAlias = Callable[[str], None]
# The line number, the row's values or a Misfit, and the row as the file spells it.
SourceRow: TypeAlias = tuple[int, Any, Any]


class Reading(Struct, frozen=True):
    """`ImportOptions` with their defaults."""

    key: str | Sequence[str] = ()
    source: str | None = None
    target: str | None = None
    source_collection: str | None = None
    target_collection: str | None = None
    sync: bool = False
    format: ImportFormat | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_line: int | None = None
    decimal: str | None = None
    text: Sequence[str] = ()
    columns: Sequence[str] = ()
    escape_keys: bool = False
    types: Mapping[str, ColumnType] = {}
    null: Sequence[str] = ()
    ignore: Sequence[str] = ()
    skip_bad_rows: bool = False
    sheet: str | None = None

    @property
    def keys(self) -> list[str]:
        if isinstance(self.key, str):
            return [self.key] if self.key else []
        return list(self.key)

    @property
    def identifiers(self) -> list[str]:
        """The columns that keys and ends are made from."""
        return [*self.keys, *filter(None, (self.source, self.target))]

    @property
    def declared(self) -> dict[str, ColumnType]:
        return {**dict.fromkeys(self.text, "text"), **self.types}

    @property
    def named(self) -> list[str]:
        return [*self.identifiers, *self.declared, *self.ignore]


class Misfit(Struct):
    """A row that cannot be read, with those of its values that can be trusted."""

    reason: str
    values: Doc
    is_shifted: bool = False  # its cells may have moved to other columns


class Source(Struct):
    """The rows that one file has for one collection."""

    collection: str
    reading: Reading
    rows: Iterable[SourceRow]
    columns: Sequence[str] | None = None
    # Whether a row, as the file spells it, is one way to write the value that is stored under a name.
    spells: Callable[[Any, str, Json], bool] | None = None
    is_edge: bool | None = None  # None lets the first row decide
    is_graph: bool = False  # its edges are known by their ends, and may be parallel
    is_undirected: bool = False  # an edge is the same with its ends swapped
    told_apart_by: Sequence[str] = ()  # the attributes that distinguish parallel edges
    unit: str = "line"


def spelling(value: Json) -> str:
    return value if type(value) is str else encode(value).decode()


def numbered(documents: Iterable[Json]) -> Iterator[SourceRow]:
    return ((number, document, document) for number, document in enumerate(documents, 1))


class Shelf:
    """Rows that wait in a temporary file, and can be read more than once."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, line: int, row: Json) -> None:
        self._file.write(encode((line, row)) + b"\n")

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        self._file.seek(0)
        return map(decode, self._file)


def several_collections(found: Iterable[str]) -> CivicError:
    listed = quote(", ".join(sorted(found)), 120)
    return bad_file(f"_id names several collections, {listed}: without --collection, each document goes to its own")
