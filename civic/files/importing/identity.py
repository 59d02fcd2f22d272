"""A row's key, and the ends of its edge."""

import hashlib
from collections.abc import Iterable

from civic.files.importing.reading import Reading, Source
from civic.files.text import bad_file
from civic.model import names
from civic.model.errors import quote
from civic.model.values import Doc, Json, encode


def key_from(*parts: Json) -> str:
    return hashlib.sha256(encode(parts)).hexdigest()[:24]


def closest(name: str, known: Iterable[str]) -> str | None:
    """The name itself, or else the only one that differs from it by no more than case and blanks."""
    if name in (known := list(known)):
        return name
    alike = [other for other in known if names.folded(other) == names.folded(name)]
    return alike[0] if len(alike) == 1 else None


def _identifier(row: Doc, name: str) -> str:
    value = row[name] if name in row else row.get(closest(name, row) or name)
    if type(value) is str and value:
        return value
    if type(value) is int:
        return str(value)
    shown = "missing" if value in (None, "") else quote(value, 30)
    raise bad_file(f"{quote(name)} is {shown}, not text or a whole number")


def _legal(key: str, reading: Reading) -> str:
    if names.is_key(key):
        return key
    if reading.escape_keys:
        return names.escape_key(key)
    illegal = next((sign for sign in key if not names.is_key(sign)), None)
    reason = f"it has {quote(illegal)}" if illegal else "it is empty or longer than 254 characters"
    raise bad_file(f"illegal document key {quote(key)}: {reason} (see --escape-keys)")


def own_key(row: Doc, reading: Reading, keys: list[str]) -> str:
    """The row's key, or "" if it has none. `keys` is `reading.keys`."""
    if len(keys) == 1:
        return _legal(_identifier(row, keys[0]), reading)
    if keys:
        filled = [name for name in keys if row.get(closest(name, row) or name) not in (None, "")] or keys
        parts = (_identifier(row, name) if name in filled else "" for name in keys)
        return _legal(":".join(part.replace("%", "%25").replace(":", "%3A") for part in parts), reading)
    if "_key" in row:
        return _legal(_identifier(row, "_key"), reading)
    if "_id" not in row:
        return ""
    if type(foreign := row["_id"]) is dict and list(foreign) == ["$oid"]:  # as MongoDB exports it
        return _legal(_identifier(foreign, "$oid"), reading)
    return _legal(names.key_of(foreign) if names.is_id(foreign) else _identifier(row, "_id"), reading)


def end_of(row: Doc, side: str, reading: Reading) -> str:
    if side == "_from":
        end, collection = _identifier(row, reading.source or side), reading.source_collection
    else:
        end, collection = _identifier(row, reading.target or side), reading.target_collection
    if not collection:
        if "/" not in end:
            raise bad_file(f"{quote(end)} is no collection/key: use -{side.replace('_', '-')}-collection")
        collection, _, end = end.partition("/")
    return f"{collection}/{_legal(end, reading)}"


def key_of_edge(edge: Doc, source: Source) -> str:
    ends = [edge["_from"], edge["_to"]]
    if source.is_undirected:
        ends.sort()
    return key_from(*ends, *(str(edge[name]) for name in source.told_apart_by if name in edge))
