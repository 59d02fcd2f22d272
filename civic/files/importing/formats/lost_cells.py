"""The cells of a sheet that read as something else than a person sees in them. The reader does not tell of them."""

import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import IO
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

_UNSAVED = "have a formula with no saved result, and are read as empty: open the file in a spreadsheet and save it"
_ZEROS = "have a formula whose saved result is 0, as scripts write: open the file in a spreadsheet and save it"
_ERRORS = "hold an error such as #DIV/0!, and are read as empty"
_MERGED = "are merged with the cell above them, and are read as empty"
_ADDRESS = re.compile(r"([A-Z]+)(\d+)")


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


def _row_of_excel(row: Element) -> Iterator[tuple[str, int]]:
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
            yield _ZEROS if parts.get("v") == "0" else "", column


def _in_excel(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[str, int]]:
    sheets = [_attributes(each) for each in _ended(archive, "xl/workbook.xml", "sheet")]
    link = {each["name"]: each["id"] for each in sheets}[sheet]
    targets = {
        each.get("Id"): each.get("Target", "") for each in _ended(archive, "xl/_rels/workbook.xml.rels", "Relationship")
    }
    for element in _ended(archive, posixpath.normpath(posixpath.join("/xl", targets[link]))[1:], "row", "mergeCell"):
        if _name(element.tag) == "row":
            yield from _row_of_excel(element)
        elif len(corners := _ADDRESS.findall(element.get("ref", ""))) == 2 and corners[0][1] != corners[1][1]:
            yield _MERGED, _column(corners[0][0])


def _in_open_document(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[str, int]]:
    for table in _ended(archive, "content.xml", "table"):
        for row in table.iter() if _attributes(table).get("name") == sheet else ():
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


def lost_cells(raw: IO[bytes], sheet: str) -> dict[str, set[int]]:
    """By what is wrong with them, their columns. Nothing is known of the binary formats xls and xlsb."""
    found = defaultdict[str, set[int]](set)
    raw.seek(0)
    unreadable = zipfile.BadZipFile, KeyError, ValueError, ParseError, DefusedXmlException
    with suppress(*unreadable), zipfile.ZipFile(raw) as archive:
        for cause, column in (_in_open_document if "content.xml" in archive.namelist() else _in_excel)(archive, sheet):
            found[cause].add(column)
    if found.pop("", None):  # other formulas have results, so these zeros are results too
        found.pop(_ZEROS, None)
    return found
