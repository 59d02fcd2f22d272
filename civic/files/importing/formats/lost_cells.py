"""Finding spreadsheet cells that calamine silently reads as something other than what a person sees in them."""

import posixpath
import re
import struct
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, TypeAlias
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

Cells: TypeAlias = Iterator[tuple[str, int]]  # what is wrong with each, and its column

_SAVE_AGAIN = "open the file in a spreadsheet and save it"
_UNSAVED = f"have a formula with no saved result, and are read as empty: {_SAVE_AGAIN}"
_ZEROS = f"have a formula whose saved result is 0, as scripts write: {_SAVE_AGAIN}"
_BLANKS = f"have a formula whose saved result is empty, as scripts write: {_SAVE_AGAIN}"
_ERRORS = "hold an error such as #DIV/0!, and are read as empty"
_MERGED = "are merged with the cell above them, and are read as empty"
_RESULT = ""  # nothing is wrong with this formula
_ADDRESS = re.compile(r"([A-Z]+)(\d+)")

# Types of records, from the specifications [MS-XLS] and [MS-XLSB].
_XLS_FORMULA, _XLS_END, _XLS_SHEET, _XLS_MERGED, _XLS_BOOLEAN_OR_ERROR, _XLS_BEGIN = 6, 10, 133, 229, 517, 2057
_XLSB_ERRORS, _XLSB_TEXT_FORMULA, _XLSB_NUMBER_FORMULA, _XLSB_SHEET, _XLSB_MERGED = (3, 11, 14), 8, 9, 156, 176
_XLSB_CELLS, _XLSB_SHORT_CELLS = range(1, 12), range(12, 19)  # a short cell follows the one before


def lost_cells(raw: IO[bytes], sheet: int) -> dict[str, set[int]]:
    """For each kind of problem, the columns that have it. Sheets count from 0."""
    found = defaultdict[str, set[int]](set)
    unreadable = OSError, LookupError, ValueError, struct.error, zipfile.BadZipFile, ParseError, DefusedXmlException
    with suppress(*unreadable):
        for cause, column in _cells(raw, sheet):
            found[cause].add(column)
    if found.pop(_RESULT, None):  # some formulas have real results, so zeros and blanks are real too
        found.pop(_ZEROS, None)
        found.pop(_BLANKS, None)
    return found


def _cells(raw: IO[bytes], sheet: int) -> Cells:
    raw.seek(0)
    if raw.read(2) != b"PK":
        yield from _in_xls(raw, sheet)
        return
    with zipfile.ZipFile(raw) as archive:
        parts = archive.namelist()
        read = _in_ods if "content.xml" in parts else _in_xlsb if "xl/workbook.bin" in parts else _in_xlsx
        yield from read(archive, sheet)


# The formats in XML


def _name(tag: str) -> str:
    return tag.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_name(name): value for name, value in element.items()}


def _column(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _ended(archive: zipfile.ZipFile, path: str, *names: str) -> Iterator[Element]:
    with archive.open(path) as file:
        for _, element in ElementTree.iterparse(file):
            if _name(element.tag) in names:
                yield element
                element.clear()


def _linked_part(archive: zipfile.ZipFile, workbook: str, link: str) -> str:
    links = _ended(archive, f"xl/_rels/{workbook}.rels", "Relationship")
    target = {each.get("Id"): each.get("Target", "") for each in links}[link]
    return posixpath.normpath(posixpath.join("/xl", target))[1:]


def _row_of_xlsx(row: Element) -> Cells:
    column = -1
    for cell in row:
        address = _ADDRESS.fullmatch(cell.get("r", ""))
        column = _column(address[1]) if address else column + 1
        parts = {_name(part.tag): part.text or "" for part in cell}
        is_empty_text = cell.get("t") == "inlineStr" or (cell.get("t") == "str" and "v" in parts)
        if cell.get("t") == "e":
            yield _ERRORS, column
        elif "f" in parts and not (parts.get("v") or is_empty_text):
            yield _UNSAVED, column
        elif "f" in parts:
            yield _ZEROS if parts.get("v") == "0" else _RESULT, column


def _in_xlsx(archive: zipfile.ZipFile, sheet: int) -> Cells:
    links = [_attributes(each)["id"] for each in _ended(archive, "xl/workbook.xml", "sheet")]
    for element in _ended(archive, _linked_part(archive, "workbook.xml", links[sheet]), "row", "mergeCell"):
        if _name(element.tag) == "row":
            yield from _row_of_xlsx(element)
        elif len(corners := _ADDRESS.findall(element.get("ref", ""))) == 2 and corners[0][1] != corners[1][1]:
            yield _MERGED, _column(corners[0][0])


def _in_ods(archive: zipfile.ZipFile, sheet: int) -> Cells:
    for place, table in enumerate(_ended(archive, "content.xml", "table")):
        for row in table.iter() if place == sheet else ():
            column = 0
            for cell in row if _name(row.tag) == "table-row" else ():
                about = _attributes(cell)
                if about.get("value-type") == "error":
                    yield _ERRORS, column
                elif "formula" in about and "value-type" not in about and not len(cell):
                    yield _UNSAVED, column
                elif about.get("number-rows-spanned", "1") != "1":
                    yield _MERGED, column
                column += int(about.get("number-columns-repeated", 1))


# The binary formats


def _xls_records(stream: bytes, offset: int) -> Iterator[tuple[int, bytes]]:
    """The records of the substream at `offset`, without nested substreams such as charts."""
    depth = 0
    while True:
        kind, size = struct.unpack_from("<HH", stream, offset)
        depth += (kind == _XLS_BEGIN) - (kind == _XLS_END)
        if depth < 1:
            return
        if depth == 1:
            yield kind, stream[offset + 4 : offset + 4 + size]
        offset += 4 + size


def _xls_result(result: bytes) -> str:
    """Classify a formula's result: a number or, if it ends in 0xFFFF, a value whose type is the first byte."""
    if result[6:] == b"\xff\xff":
        return {2: _ERRORS, 3: _BLANKS}.get(result[0], _RESULT)
    return _RESULT if any(result) else _ZEROS


def _in_xls(raw: IO[bytes], sheet: int) -> Cells:
    from olefile import OleFileIO

    with OleFileIO(raw) as file:
        stream = file.openstream("Workbook" if file.exists("Workbook") else "Book").read()
    starts = [struct.unpack_from("<I", data)[0] for kind, data in _xls_records(stream, 0) if kind == _XLS_SHEET]
    for kind, data in _xls_records(stream, starts[sheet]):
        if kind == _XLS_MERGED:
            yield from ((_MERGED, left) for top, bottom, left, _ in struct.iter_unpack("<4H", data[2:]) if top < bottom)
        elif kind == _XLS_FORMULA or (kind == _XLS_BOOLEAN_OR_ERROR and data[7]):
            yield _xls_result(data[6:14]) if kind == _XLS_FORMULA else _ERRORS, struct.unpack_from("<2H", data)[1]


def _xlsb_records(archive: zipfile.ZipFile, path: str) -> Iterator[tuple[int, bytes]]:
    def number(byte: bytes) -> int:
        """Read a varint: seven bits to a byte, with the eighth set if more bytes follow."""
        return byte[0] if byte[0] < 128 else byte[0] - 128 + 128 * number(file.read(1))

    with archive.open(path) as file:
        while first := file.read(1):
            yield number(first), file.read(number(file.read(1)))


def _in_xlsb(archive: zipfile.ZipFile, sheet: int) -> Cells:
    about = [data for kind, data in _xlsb_records(archive, "xl/workbook.bin") if kind == _XLSB_SHEET][sheet]
    link = about[12 : 12 + 2 * struct.unpack_from("<I", about, 8)[0]].decode("utf-16-le")
    column = 0
    for kind, data in _xlsb_records(archive, _linked_part(archive, "workbook.bin", link)):
        column = struct.unpack_from("<I", data)[0] if kind in _XLSB_CELLS else column + (kind in _XLSB_SHORT_CELLS)
        if kind in _XLSB_ERRORS:
            yield _ERRORS, column
        elif kind == _XLSB_NUMBER_FORMULA:
            yield _RESULT if any(data[8:16]) else _ZEROS, column
        elif kind == _XLSB_TEXT_FORMULA:
            yield _RESULT if any(data[8:12]) else _BLANKS, column
        elif kind == _XLSB_MERGED and data[:4] != data[4:8]:
            yield _MERGED, struct.unpack_from("<3I", data)[2]
