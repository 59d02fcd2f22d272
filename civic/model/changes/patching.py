"""Applying RFC 6902 patches that come from outside, and merging documents three ways."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias

import jsonpatch
from jsonpointer import JsonPointer, JsonPointerException

from civic.model.changes.deltas import Delta, pointer
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.values import Doc, Json, admit, clone, encode_sorted, same

Preference: TypeAlias = Literal["ours", "theirs"]


ABSENT: Any = object()
UNKNOWN: Any = object()  # an unreadable value in a merge's base; it equals no other value
_NEEDS = {"add": "value", "replace": "value", "test": "value", "move": "from", "copy": "from", "remove": "path"}


class Mismatch(Exception):
    """A place where a document is not what a change expects."""

    def __init__(self, path: str, expected: Json, found: Json, **others: Json) -> None:
        super().__init__(path)
        self.path = path
        self.sides = {"expected": expected, "found": found, **others}

    def about(self, node: str) -> Doc:
        """Describe the conflict. An absent or (partly) unknown side is null, and is listed in `absent` or `unknown`."""
        conflict = {"node": node, "path": self.path}
        absent = [name for name, value in self.sides.items() if value is ABSENT]
        unknown = [name for name, value in self.sides.items() if has_unknown(value)]
        shown = {name: None if name in absent + unknown else value for name, value in self.sides.items()}
        return conflict | shown | {word: own for word, own in (("absent", absent), ("unknown", unknown)) if own}


def has_unknown(value: Json) -> bool:
    return value is UNKNOWN or (type(value) is dict and any(map(has_unknown, value.values())))


def digest(array: Json) -> str:
    return hashlib.blake2b(encode_sorted(array), digest_size=8).hexdigest()


def array_digests(document: Doc | None, delta: Delta) -> dict[str, str]:
    """A digest of each outermost array that the delta reaches into, by JSON Pointer."""
    digests: dict[str, str] = {}
    for step in delta:
        value: Json = document
        for depth, segment in enumerate(step[1]):
            if type(value) is list:
                if (path := pointer(step[1][:depth])) not in digests:
                    digests[path] = digest(value)
                break
            value = value.get(segment)
    return digests


def check_patch(patch: Json) -> None:
    if type(patch) is not list:
        raise CivicError(Fault.BAD_PATCH, f"a patch is a list of RFC 6902 operations, not {quote(patch)}")
    for operation in patch:
        try:
            operation[_NEEDS[operation["op"]]]
            for name in ("path", "from") if _NEEDS[operation["op"]] == "from" else ("path",):
                JsonPointer(operation[name] + "")
        except (LookupError, TypeError, JsonPointerException):
            raise CivicError(Fault.BAD_PATCH, f"{quote(operation, 200)} is not an RFC 6902 operation") from None


def apply_patch(
    document: Json, patch: list[Doc], limits: Limits, arrays: Mapping[str, str] | None = None, overwrite: bool = False
) -> Json:
    """A patched copy, or a Mismatch. Unlike in RFC 6902, `add` replaces a different value only with `overwrite`."""
    document = clone(document)
    for path, expected in (arrays or {}).items():
        if (found := _at(document, path)) is ABSENT or digest(found) != expected:
            raise Mismatch(path, f"the array that the patch was made from (digest {expected})", found)
    for operation in clone(patch):
        op, path = operation["op"], operation["path"]
        found = _at(document, path)
        if op == "test":
            if found is ABSENT or not same(found, operation["value"]):
                raise Mismatch(path, operation["value"], found)
            continue
        parent = path.rpartition("/")[0]
        in_object = not path or type(_at(document, parent)) is dict
        is_in_known_array = arrays is None or any(path.startswith(array + "/") for array in arrays)
        if op == "add" and not (in_object or is_in_known_array):
            raise Mismatch(parent, "an object", _at(document, parent))
        if op == "add" and not overwrite and in_object and found is not ABSENT and not same(found, operation["value"]):
            raise Mismatch(path, ABSENT, found)
        if (op in ("remove", "replace") and found is ABSENT) or (
            op in ("move", "copy") and _at(document, operation["from"]) is ABSENT
        ):
            raise Mismatch(str(operation.get("from", path)), f"a value to {op}", ABSENT)
        try:
            document = jsonpatch.apply_patch(document, [operation], in_place=True)
        except (jsonpatch.JsonPatchException, JsonPointerException, LookupError, TypeError, ValueError):
            raise Mismatch(path, f"a place to {op} a value", found) from None
        if op == "copy":
            admit(document, limits)  # each copy can double the document
    return document


def _at(document: Json, path: str) -> Json:
    try:
        for segment in JsonPointer(path).parts:
            if type(document) is list and segment.isascii() and segment == str(abs(int(segment))):
                document = document[int(segment)]
            elif type(document) is dict:
                document = document[segment]
            else:
                return ABSENT
    except (LookupError, ValueError, JsonPointerException):
        return ABSENT
    return document


def agree(left: Json, right: Json) -> bool:
    return left == right and not has_unknown(left) and same(left, right)


def three_way(base: Json, ours: Json, theirs: Json, settle: Callable[[Mismatch], Json], path: str = "") -> Json:
    """Apply their changes since the base to ours, attribute by attribute. An array counts as one value."""
    if agree(base, theirs) or agree(ours, theirs):
        return ours
    if agree(base, ours):
        return theirs
    # Two documents created under the same key conflict, but two new nested objects can be merged.
    if type(ours) is dict and type(theirs) is dict and (type(base) is dict or (path and base is ABSENT)):
        base = base if type(base) is dict else {}
        merged = {}
        for name in ours | theirs:
            old, own, other = (side.get(name, ABSENT) for side in (base, ours, theirs))
            merged[name] = three_way(old, own, other, settle, path + pointer([name]))
        return {name: value for name, value in merged.items() if value is not ABSENT}
    return settle(Mismatch(path, base, ours, wanted=theirs))
