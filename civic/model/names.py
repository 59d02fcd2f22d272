"""Rules for the names of databases, collections, keys and tags."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable
from typing import TypeGuard
from urllib.parse import quote as percent_encode

from civic.model.errors import CivicError, Fault, quote

SYSTEM_DATABASE = "_system"
SERVICE_PREFIX = "civic_"
_RESERVED = {"_graphs", "_users"}
_KEY = re.compile(r"[A-Za-z0-9_\-.@()+,=;$!*'%:]{1,254}")
_PLAIN_ID = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,255}/" + _KEY.pattern)
_DATABASE = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")
_EXTENDED = re.compile(r"[^\d.\s/:\x00-\x1f\ud800-\udfff][^/:\x00-\x1f\ud800-\udfff]*(?<! )")
_TAG = re.compile(r"(?!\d+$|\d{4}-\d\d-\d\d|.*\.\.)\w[\w.-]{0,127}(?<!\.)")
_MOMENT_WORDS = {"head", "and", "or", "not", "any", "all"}
KEY_RULE = "a key is 1 to 254 ASCII letters, digits or _ - . @ ( ) + , = ; $ ! * ' % :"


def is_key(key: object) -> TypeGuard[str]:
    return type(key) is str and _KEY.fullmatch(key) is not None


def is_name(name: object) -> TypeGuard[str]:
    """Whether ArangoDB's extended naming rules allow this name for a collection or a graph."""
    return (
        type(name) is str
        and _EXTENDED.fullmatch(name) is not None
        and len(name.encode()) <= 256
        and unicodedata.is_normalized("NFC", name)
    )


def is_id(value: object) -> TypeGuard[str]:
    if type(value) is not str:
        return False
    if _PLAIN_ID.fullmatch(value):
        return True
    collection, _, key = value.partition("/")
    return is_key(key) and is_name(collection)


def is_user_collection(name: object) -> TypeGuard[str]:
    return is_name(name) and not name.startswith(SERVICE_PREFIX) and name not in _RESERVED


def is_tag(name: str) -> bool:
    return _TAG.fullmatch(name) is not None and name.lower() not in _MOMENT_WORDS


def escape_key(text: str) -> str:
    """Turn any text into a key. A legal key is unchanged, and other text is percent-encoded as in a URL."""
    if is_key(text):
        return text
    plain = unicodedata.normalize("NFC", text).encode(errors="replace")
    key = percent_encode(plain, safe="@()+,=;$!*':").replace("~", "%7E")
    return key if len(key) <= 254 else f"{key[:220]}-{hashlib.sha256(plain).hexdigest()[:32]}"


def escape_id(text: str) -> str:
    collection, slash, key = text.partition("/")
    return collection + slash + escape_key(key)


def folded(name: str) -> str:
    """Normalize away what people and spreadsheets change in a name: case, outer blanks, and accent composition."""
    return unicodedata.normalize("NFC", name).strip().lstrip("\ufeff").casefold()


def check_key(key: object) -> str:
    if not is_key(key):
        raise CivicError(Fault.BAD_KEY, f"illegal document key {quote(key)}: {KEY_RULE}")
    return key


def check_id(value: object) -> str:
    if not is_id(value):
        raise CivicError(Fault.BAD_HANDLE, f"illegal document id {quote(value)}: write it as collection/key")
    return value


def check_collection_name(name: object, system: bool = False) -> str:
    if not is_user_collection(name) or name.startswith("_") != system:
        raise CivicError(
            Fault.ILLEGAL_NAME,
            f"illegal collection name {quote(name)}: use up to 256 bytes without '/' or ':' that do not start with "
            f"a digit, '.', '_' or '{SERVICE_PREFIX}'",
        )
    return name


def is_plain_database_name(name: str) -> bool:
    return name == SYSTEM_DATABASE or _DATABASE.fullmatch(name) is not None


def is_database_name(name: object) -> TypeGuard[str]:
    """ArangoDB's extended names, except that @ begins a moment and a lone * stands for every database."""
    if type(name) is str and is_plain_database_name(name):
        return True
    return is_name(name) and len(name.encode()) <= 128 and name[0] != "_" and "@" not in name and name != "*"


def check_database_name(name: object) -> str:
    if not is_database_name(name):
        raise CivicError(
            Fault.BAD_DATABASE_NAME,
            f"illegal database name {quote(name)}: use up to 128 bytes without '/', ':' or '@' "
            "that do not start with a digit, '.' or '_'",
        )
    return name


def check_tag(name: str) -> str:
    if not is_tag(name):
        raise CivicError(
            Fault.ILLEGAL_NAME,
            f"illegal tag name {quote(name)}: use letters, digits, '_', '-' and '.', "
            "and nothing that reads as a number, a date, HEAD or a word of a slice",
        )
    return name


def collection_of(document_id: str) -> str:
    return document_id.partition("/")[0]


def key_of(document_id: str) -> str:
    return document_id.partition("/")[2]


def moved_to(collection: str, document_id: str) -> str:
    """The id with the same key in another collection."""
    return f"{collection}/{key_of(document_id)}"


def in_id_order(collections: Iterable[str]) -> list[str]:
    """Collection names in the order that their documents' ids sort in."""
    return sorted(collections, key=lambda name: name + "/")


class NoSuchCollection(CivicError):
    def __init__(self, name: object, message: str) -> None:
        super().__init__(Fault.COLLECTION_NOT_FOUND, message, f"collection or view not found: {str(name)[:300]}")
        self.name = name


def no_such_collection(name: object, why: str = "") -> CivicError:
    advice = why or "check its name and the moment, or create it"
    return NoSuchCollection(name, f"collection or view not found: {quote(name)}; {advice}")


def other_type(collection: str, given_edges: bool) -> CivicError:
    holds = "documents, and these are edges" if given_edges else "edges: name their ends with --from and --to"
    return CivicError(Fault.COLLECTION_TYPE, f"{quote(collection)} holds {holds}")


def no_such_document(document_id: str) -> CivicError:
    return CivicError(Fault.DOCUMENT_NOT_FOUND, f"document not found: {quote(document_id, 300)}")


def no_such_tag(name: str) -> CivicError:
    return CivicError(Fault.MOMENT_NOT_FOUND, f"there is no tag {quote(name)}: see `civic tag` or /tags")


def no_such_database(name: str) -> CivicError:
    return CivicError(Fault.DATABASE_NOT_FOUND, f"database not found: {quote(name)}; check its name, or create it")


def database_gone(name: str) -> CivicError:
    message = f"database not found: {quote(name)} has been closed or dropped; if it was made anew, open it again"
    return CivicError(Fault.DATABASE_NOT_FOUND, message)


def database_exists(name: str) -> CivicError:
    wording = f"duplicate database name {quote(name)}"
    return CivicError(Fault.DUPLICATE_NAME, f"{wording}: choose another", wording)


def collection_exists(name: str) -> CivicError:
    return CivicError(Fault.DUPLICATE_NAME, f"duplicate name: the collection {quote(name)} exists", "duplicate name")


class Duplicate(CivicError):
    """The document with the key `key` already has these values under a unique index."""

    def __init__(self, key: str, index: str = "primary", kind: str = "primary", fields: str = "_key") -> None:
        # This is ArangoDB's wording. Clients read everything after the last colon as the key.
        where = f"in index {index} of type {kind} over '{fields}'"
        super().__init__(Fault.DUPLICATE_KEY, f"unique constraint violated - {where}; conflicting key: {key}")
        self.key, self.index, self.fields = key, index, fields
