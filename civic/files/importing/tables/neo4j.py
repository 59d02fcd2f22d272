"""The headers of Neo4j's bulk import, such as `born:int` and `:START_ID(Person)`, and Neptune's, such as `~id`."""

import re
from collections.abc import Callable

from msgspec.structs import replace

from civic.files.importing.reading import Reading
from civic.files.importing.tables.cells import converter
from civic.model.options import ColumnType
from civic.model.values import Json

_FIELD = re.compile(r"(?P<name>.*?):(?P<kind>\w+)(?P<list>\[\])?(?:\((?P<space>.*)\))?(?:\{.*\})?")
_ROLES = {"ID": "id", "START_ID": "start", "END_ID": "end", "LABEL": "labels", "TYPE": "type", "IGNORE": ""}
_IDS = {"ID", "START_ID", "END_ID"}
_TYPES: dict[str, ColumnType] = {
    **dict.fromkeys(("int", "long", "short", "byte", "float", "double"), "number"),
    **dict.fromkeys(("bool", "boolean"), "boolean"),
}


def _as_neo4j_has_it(header: list[str]) -> list[str]:
    cells = [cell.strip() for cell in header]
    is_edge = "~from" in map(str.lower, cells)
    spelt = {"~id": ":ID", "~from": ":START_ID", "~to": ":END_ID", "~label": ":TYPE" if is_edge else ":LABEL"}
    return [spelt.get(cell.lower(), cell) for cell in cells]


def is_neo4j(header: list[str]) -> bool:
    return any((field := _FIELD.fullmatch(cell)) and field["kind"] in _IDS for cell in _as_neo4j_has_it(header))


def _list_reader(kind: ColumnType) -> Callable[[str], Json]:
    convert = converter(kind, ".")
    return lambda cell: list(map(convert, (each.replace("\\;", ";") for each in re.split(r"(?<!\\);", cell))))


class Neo4jHeader:
    """A parsed header: plain column names, a reader for each column, and options with the key and the ends set."""

    def __init__(self, header: list[str], reading: Reading) -> None:
        self.names: list[str] = []
        self.readers: dict[str, Callable[[str], Json]] = {}
        self.reading = reading
        keys: list[str] = []
        for cell in _as_neo4j_has_it(header):
            field = _FIELD.fullmatch(cell)
            name, kind = (field["name"], field["kind"]) if field else (cell, "string")
            self.names.append(name := name or _ROLES.get(kind, kind) or f"ignored{len(self.names)}")
            own = _TYPES.get(kind.lower(), "text")
            is_list = kind == "LABEL" or bool(field and field["list"])
            self.readers[name] = _list_reader(own) if is_list else converter(own, ".")
            self._take_role(name, kind, field["space"] if field else None)
            keys += [name] if kind == "ID" else []
        self.reading = replace(self.reading, key=reading.keys or keys)

    def _take_role(self, name: str, role: str, space: str | None) -> None:
        given = self.reading
        if role == "START_ID":
            self.reading = replace(given, source=name, source_collection=given.source_collection or space)
        elif role == "END_ID":
            self.reading = replace(given, target=name, target_collection=given.target_collection or space)
        elif role == "IGNORE":
            self.reading = replace(given, ignore=[*given.ignore, name])
