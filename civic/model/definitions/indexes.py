"""Definitions of indexes. A collection's definition holds them by name, with ArangoDB's defaults left out."""

import hashlib
import re

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc, Json, encode_sorted

PERSISTENT = ("persistent", "hash", "skiplist")
WHOLE_DOCUMENT = "*"  # as the field of a fulltext index
_DIMENSIONAL = ("mdi", "mdi-prefixed", "zkd")
_FLAGS: Doc = {"unique": False, "sparse": False}
_DEFAULTS: dict[str, Doc] = {
    **dict.fromkeys(
        PERSISTENT, _FLAGS | {"deduplicate": True, "estimates": True, "cacheEnabled": False, "storedValues": []}
    ),
    **dict.fromkeys(_DIMENSIONAL, _FLAGS | {"fieldValueTypes": "", "prefixFields": [], "storedValues": []}),
    "ttl": {"expireAfter": -1},
    "fulltext": {"minLength": 2},
    "geo": {"geoJson": False, "legacyPolygons": False},
}
KEPT_AS_GIVEN = ("inverted", "vector")
_MOST_FIELDS = {"ttl": 1, "fulltext": 1, "vector": 1, "geo": 2}
# These attributes describe a request or a passing state, and are not part of the index's definition.
_PASSING = {
    *("id", "name", "code", "error", "isNewlyCreated", "inBackground", "parallelism", "figures", "progress"),
    *("selectivityEstimate", "trainingState", "errorMessage"),
}
_INVERTED = {"analyzer": "identity", "includeAllFields": False, "searchField": False, "primarySort": {"fields": []}}
_FIELD = re.compile(r"[^.\[]+(\.[^.\[]+)*(\[\*\](\.[^.\[]+)*)?")
_NAME = re.compile(r"[^\d\s/\x00-\x1f_.][^/\x00-\x1f]{0,255}")
_MOST_IN_A_COLLECTION = 64
_TEXT = {"case": "lower", "stopwords": [], "accent": False, "stemming": True}
BUILT_IN: dict[str, Doc] = {
    "identity": {"name": "identity", "type": "identity", "properties": {}, "features": ["frequency", "norm"]},
    **{
        f"text_{language}": {
            "name": f"text_{language}",
            "type": "text",
            "properties": {"locale": language, **_TEXT},
            "features": ["frequency", "position", "norm"],
        }
        for language in ("de", "en", "es", "fi", "fr", "it", "nl", "no", "pt", "ru", "sv", "zh")
    },
}


def _invalid(message: str) -> CivicError:
    return CivicError(Fault.BAD_PARAMETER, f"invalid index: {message}")


def index_definition(given: Doc) -> Doc:
    kind, fields = given.get("type"), given.get("fields")
    if kind in KEPT_AS_GIVEN:
        if type(fields) is not list or not (fields or given.get("includeAllFields")):
            raise _invalid("fields must be a list of attributes")
        return {name: value for name, value in given.items() if name not in _PASSING}
    if type(kind) is not str or kind not in _DEFAULTS:
        raise _invalid(f"the type is {quote(kind)}, and must be one of {', '.join([*_DEFAULTS, *KEPT_AS_GIVEN])}")
    definition: Doc = {"type": kind, "fields": _checked_fields(kind, fields)}
    for name, default in _DEFAULTS[kind].items():
        if (value := given.get(name)) is None:
            continue
        if type(value) is not type(default) and (name, type(value)) != ("expireAfter", float):
            raise _invalid(f"{name} cannot be {quote(value)}")
        if value != default:
            definition[name] = value
    if kind == "ttl" and definition.get("expireAfter", -1) < 0:
        raise _invalid("expireAfter must be a number of seconds from 0 up")
    if kind in _DIMENSIONAL and definition.get("fieldValueTypes") != "double":
        raise _invalid('fieldValueTypes must be "double"')
    if given.get("unique") and "unique" not in _DEFAULTS[kind]:
        raise _invalid(f"a {kind} index cannot be unique")
    return definition


def _checked_fields(kind: str, fields: Json) -> list[str]:
    most = _MOST_FIELDS.get(kind, 64)
    if type(fields) is not list or not 1 <= len(fields) <= most or not all(type(field) is str for field in fields):
        raise _invalid(f"fields must be a list of {f'1 to {most} attributes' if most > 1 else 'one attribute'}")
    for field in fields:
        if not _FIELD.fullmatch(field) or ("[*]" in field and kind not in PERSISTENT):
            raise _invalid(f"{quote(field)} is no attribute: write a, a.b, or in a persistent index a[*] or a[*].b")
    if "_id" in fields or len(set(fields)) < len(fields):
        raise _invalid("fields may not repeat an attribute or name _id")
    if len({field.partition("[*]")[0] for field in fields if "[*]" in field}) > 1:
        raise _invalid("all fields with [*] must expand the same array")
    return list(fields)


def essence(definition: Doc) -> bytes:
    """Bytes that are equal for two definitions that ArangoDB treats as the same index."""
    hints = ("estimates", "cacheEnabled", "storedValues", "deduplicate", "legacyPolygons")
    kind = "persistent" if definition["type"] in PERSISTENT else definition["type"]
    return encode_sorted({name: value for name, value in definition.items() if name not in hints} | {"type": kind})


def _number(text: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(text, digest_size=6).digest()) + 3  # 0 to 2 are for built-in indexes


def index_number(name: str) -> str:
    """An index's number. It is derived from the name, so it is the same in every copy of a database."""
    return str(_number(name.encode()))


def place_among(existing: dict[str, Doc], definition: Doc, name: Json) -> str:
    """The name for a new index. If an equivalent index exists, the result is that index's name."""
    wanted = essence(definition)
    if same := [known for known, other in existing.items() if essence(other) == wanted]:
        return same[0]
    if name is None or name == "":
        name = f"idx_{_number(wanted)}"
    if type(name) is not str or not _NAME.fullmatch(name):
        raise CivicError(Fault.ILLEGAL_NAME, f"illegal index name {quote(name)}: begin with a letter, and use no /")
    if name in existing or name in ("primary", "edge"):
        raise CivicError(Fault.DUPLICATE_NAME, f"duplicate name: another index is called {quote(name)}")
    if definition["type"] == "ttl" and any(other["type"] == "ttl" for other in existing.values()):
        raise _invalid("a collection can have only one ttl index")
    if len(existing) >= _MOST_IN_A_COLLECTION:
        raise CivicError(Fault.LIMIT, f"a collection can have {_MOST_IN_A_COLLECTION} indexes: drop one first")
    return name


def described(collection: str, name: str, definition: Doc) -> Doc:
    """An index in the form in which ArangoDB lists it."""
    kind = definition["type"]
    defaults = _INVERTED if kind == "inverted" else _DEFAULTS.get(kind, {})
    about = {"unique": False, "sparse": True} | {key: value for key, value in defaults.items() if value != []}
    return {"id": f"{collection}/{index_number(name)}", "name": name, **about, **definition}


def built_in(collection: str, is_edge: bool) -> list[Doc]:
    primary = {"id": f"{collection}/0", "name": "primary", "type": "primary", "fields": ["_key"], "unique": True}
    edge = {"id": f"{collection}/2", "name": "edge", "type": "edge", "fields": ["_from", "_to"], "unique": False}
    return [index | {"sparse": False} for index in ([primary, edge] if is_edge else [primary])]


def from_descriptions(listed: list[Doc]) -> dict[str, Doc]:
    """The inverse of `described`, for a server's list."""
    return {index["name"]: _as_listed(index) for index in listed if index["type"] not in ("primary", "edge")}


def _as_listed(index: Doc) -> Doc:
    try:
        return index_definition(index)
    except CivicError:  # the server knows a kind or a form that this release does not
        return {name: value for name, value in index.items() if name not in _PASSING}


def no_such_index(collection: str, name: str) -> CivicError:
    return CivicError(Fault.INDEX_NOT_FOUND, f"index not found: {quote(collection)} has no index {quote(name)}")


def check_built_in(index: Json) -> None:
    """Refuse any analyzer that is not built in, whether an inverted index or one of its nested fields names it."""
    if type(index) is not dict:
        return
    if (name := index.get("analyzer")) is not None and (type(name) is not str or name not in BUILT_IN):
        message = f"invalid index: there is no analyzer {quote(name)}, only {', '.join(BUILT_IN)}"
        raise CivicError(Fault.BAD_PARAMETER, message)
    for fields in (index.get("fields"), index.get("nested")):
        for field in fields if type(fields) is list else ():
            check_built_in(field)
