"""Rows that come as objects, whose values have their types already."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

from civic.files.exporting import xml_text
from civic.files.importing.identity import closest
from civic.files.importing.reading import Misfit, Notice, Reading, Source, SourceRow, spelling
from civic.files.importing.tables.cells import converter
from civic.files.text import bad_file
from civic.model.errors import quote
from civic.model.values import Doc, Json

Lines = Iterable[tuple[int, Json]]
_WRAPPERS = ("data", "items", "results", "result", "rows", "records", "value", "documents", "features")
_OTHER_PAGE = {"next", "nextPage", "next_page", "nextPageToken", "next_page_token", "nextCursor", "next_cursor"}
_OTHER_PAGE |= {"nextLink", "@odata.nextLink", "hasMore", "has_more", "hasNextPage", "previous", "prev"}
_TOTALS = ("count", "total", "total_count", "totalCount", "total_results", "totalResults", "@odata.count")
_STORED, _STORED_EDGE, _REMOVED = 2300, 2301, 2302


def object_source(collection: str, reading: Reading, rows: Lines, unit: str = "line", is_loose: bool = False) -> Source:
    """A source of objects. `is_loose` marks a lossy format, which has no null or writes some values as text."""

    def spells(row: Doc, name: str, stored: Json) -> bool:
        if name in reading.declared or name in reading.ignore:
            return False
        if name not in row:
            return stored is None
        return spelling(row[name]) in (spelling(stored), xml_text(spelling(stored)))

    return Source(collection, reading, _as_flagged(rows, reading), spells=spells if is_loose else None, unit=unit)


def _as_flagged(rows: Lines, reading: Reading) -> Iterator[SourceRow]:
    converters = {name: converter(kind, reading.decimal or ".") for name, kind in reading.declared.items()}
    for line, row in rows:
        if type(row) is not dict or not (converters or reading.null or reading.ignore):
            yield line, row, row
            continue
        kept = {name: value for name, value in row.items() if name not in reading.ignore and value not in reading.null}
        try:
            for name, convert in converters.items():
                if kept.get(name) is not None:
                    kept[name] = convert(spelling(kept[name]))
        except ValueError as error:
            yield line, Misfit(str(error), row), row
        else:
            yield line, kept, row


def _is_envelope(row: Json) -> bool:
    is_wrapped = type(row) is dict and row.keys() <= {"type", "data", "key", "rev", "tick"}
    return is_wrapped and row.get("type") in (_STORED, _STORED_EDGE, _REMOVED) and type(row.get("data")) is dict


def without_envelopes(rows: Lines) -> Iterator[tuple[int, Json]]:
    """Unwrap the documents, which arangodump put in envelopes before version 3.9."""
    rest = iter(rows)
    first = list(islice(rest, 1))
    if not (first and _is_envelope(first[0][1])):
        yield from chain(first, rest)
        return
    for line, row in chain(first, rest):
        if not _is_envelope(row) or row["type"] == _REMOVED:
            raise bad_file("this file of arangodump also has removals: restore it and dump it again", line)
        yield line, row["data"]


def _is_list_of_objects(value: Json) -> bool:
    return type(value) is list and bool(value) and all(type(item) is dict for item in value)


def _holds_records(value: Json) -> bool:
    return type(value) is dict and any(type(inner) is dict or _is_list_of_objects(inner) for inner in value.values())


def has_own_key(whole: Doc, reading: Reading) -> bool:
    return all(closest(name, whole) for name in reading.identifiers or ["_key"])


def _sign_of_paging(whole: Doc, rows: int) -> str | None:
    """The attribute that shows there are other pages: beside the rows, or in an object such as `meta` or `links`."""
    for name, value in whole.items():
        if name in _OTHER_PAGE and value:
            return name
        if name in _TOTALS and type(value) is int and value > rows:
            return name
        if type(value) is dict and (inner := _sign_of_paging(value, rows)):
            return f"{name}.{inner}"
    return None


def rows_within(whole: Doc, reading: Reading, notice: Notice) -> list[Doc] | None:
    """The rows of a file that is a single object, or None if that object is the row."""
    if rows := _pandas_rows(whole, reading):
        notice('this is read as a table of pandas; to_json(orient="records") writes one that needs no guess')
        return rows
    lists = [name for name, value in whole.items() if _is_list_of_objects(value)]
    wanted = reading.identifiers or ["_key"]
    if has_own_key(whole, reading):
        return None
    if not lists:
        if any(map(_holds_records, whole.values())):
            notice("the file is one object and becomes one document, with all the objects that are in it")
        return None
    if reading.sync and whole.get("errors"):
        raise bad_file("this answer reports errors, so --sync cannot trust it to have every row")
    keyed = [name for name in lists if all(closest(column, whole[name][0]) for column in wanted)]
    if len(chosen := keyed or [name for name in lists if name in _WRAPPERS]) != 1:
        notice(f"the file is one object and becomes one document; for the rows of {quote(lists[0])}, name their --key")
        return None
    if reading.sync and (more := _sign_of_paging(whole, len(whole[chosen[0]]))):
        raise bad_file(f"this is one page of several, as {quote(more)} shows: --sync would delete the others")
    notice(f"the rows are taken from {quote(chosen[0])}; to import the whole as one document, put it in [ ]")
    return list(whole[chosen[0]])


def _pandas_rows(whole: Doc, reading: Reading) -> list[Doc] | None:
    """The rows of a pandas table, with its index unless that only numbers the rows."""
    if not (rows := _indexed_rows(whole)):
        return None
    labels = [spelling(label) for label, _ in rows]
    counts_rows = labels == list(map(str, range(len(rows))))
    has_other_key = bool(reading.identifiers) and all(map(str.isdigit, labels))  # rows were filtered or sorted
    if "index" not in reading.named and (counts_rows or has_other_key):
        return [row for _, row in rows]
    return [{"index": label} | row for label, row in rows]


def _indexed_rows(whole: Doc) -> list[tuple[Json, Doc]]:
    """The (index label, row) pairs of a pandas table in the orient `split`, `columns` or `index`."""
    if whole.keys() == {"columns", "index", "data"} and all(type(value) is list for value in whole.values()):
        columns, index, data = list(map(str, whole["columns"])), whole["index"], whole["data"]
        if len(index) != len(data) or not all(type(row) is list and len(row) == len(columns) for row in data):
            return []
        return [(label, dict(zip(columns, row, strict=True))) for label, row in zip(index, data, strict=True)]
    parts = list(whole.values())
    if not parts or not all(type(part) is dict and part and part.keys() == parts[0].keys() for part in parts):
        return []
    if all(map(str.isdigit, parts[0])):
        return [(label, {name: column[label] for name, column in whole.items()}) for label in parts[0]]
    return list(whole.items()) if list(whole) == list(map(str, range(len(whole)))) else []
