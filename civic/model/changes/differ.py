"""Finding the delta between two documents, in time and size linear in the documents' size."""

from collections.abc import Hashable
from typing import Any

from rapidfuzz.distance import Levenshtein

from civic.model.changes import deltas
from civic.model.changes.deltas import ADD, REMOVE, REORDER, REPLACE, Delta, apply
from civic.model.values import Doc, Json, clone, encode, encode_sorted

# Aligning arrays costs length times edits, so past this many edits the array is replaced whole.
_MOST_ARRAY_EDITS = 1000
# Encoding a value is the quickest way to compare it, but doing so at every level would cost size times depth.
_ENCODED_LEVELS = 4
# Each step repeats its path. Paths may take this many bytes in all, plus the size of the values that they lead into.
_FREE_PATH_BYTES, _STEP_BYTES = 4096, 8


def difference(old: Doc | None, new: Doc | None) -> Delta:
    """The delta between two contents, either of which may be absent."""
    if old is None:
        return [] if new is None else [[ADD, [], new]]
    if new is None:
        return [[REMOVE, [], old]]
    return _Differ().of_documents(old, new)


def with_order(old: Doc, delta: Delta, new: Doc) -> Delta:
    """The delta, plus a final REORDER step if that is needed to give the attributes their order in `new`."""
    result: Any = apply(clone(old), delta)
    if encode(result) == encode(new):
        return delta
    moves = deltas.moves_between(result, new)
    return [*delta, [REORDER, moves]] if moves else delta


class _TooLong(Exception):
    pass


class _Differ:
    def __init__(self) -> None:
        self._steps: Delta = []
        self._room = _FREE_PATH_BYTES
        self._codes: dict[Hashable, int] = {}
        self._code_by_identity: dict[int, int] = {}

    def of_documents(self, old: Doc, new: Doc) -> Delta:
        for name, before in old.items():
            if name not in new:
                self._steps.append([REMOVE, [name], before])
            elif not self._same(before, after := new[name], 0):
                self._attribute(name, before, after)
        self._steps += [[ADD, [name], after] for name, after in new.items() if name not in old]
        return self._steps

    def _attribute(self, name: str, old: Json, new: Json) -> None:
        """Add steps for the changes within an attribute, or one step that replaces it if their paths grow too large."""
        if type(old) is type(new) and type(old) in (dict, list):
            count, room = len(self._steps), self._room
            self._room += len(encode(old)) + len(encode(new))
            try:
                self._values(old, new, [name], len(name) + _STEP_BYTES)
                return
            except _TooLong:
                del self._steps[count:]
                self._room = room
        self._steps.append([REPLACE, [name], old, new])

    def _step(self, action: int, path: list[Any], path_bytes: int, *values: Json) -> None:
        self._room -= path_bytes
        if self._room < 0:
            raise _TooLong
        self._steps.append([action, path, *values])

    def _values(self, old: Json, new: Json, path: list[Any], path_bytes: int) -> None:
        if type(old) is dict and type(new) is dict:
            self._objects(old, new, path, path_bytes)
        elif type(old) is list and type(new) is list:
            self._arrays(old, new, path, path_bytes)
        else:
            self._step(REPLACE, path, path_bytes, old, new)

    def _objects(self, old: Doc, new: Doc, path: list[Any], path_bytes: int) -> None:
        for name, before in old.items():
            if name not in new:
                self._step(REMOVE, [*path, name], path_bytes + len(name), before)
            elif not self._same(before, new[name], len(path)):
                self._values(before, new[name], [*path, name], path_bytes + len(name) + 3)
        for name, after in new.items():
            if name not in old:
                self._step(ADD, [*path, name], path_bytes + len(name), after)

    def _arrays(self, old: list[Json], new: list[Json], path: list[Any], path_bytes: int) -> None:
        before = [self._code(item, len(path)) for item in old]
        after = [self._code(item, len(path)) for item in new]
        distance = Levenshtein.distance(before, after, score_cutoff=_MOST_ARRAY_EDITS, score_hint=16)
        if distance > _MOST_ARRAY_EDITS:
            self._step(REPLACE, path, path_bytes, old, new)
            return
        # Edits run left to right, so an edit's index in the new array is also its index at the time it is applied.
        for edit in Levenshtein.editops(before, after, score_hint=distance):
            place = [*path, edit.dest_pos]
            if edit.tag == "insert":
                self._step(ADD, place, path_bytes, new[edit.dest_pos])
            elif edit.tag == "delete":
                self._step(REMOVE, place, path_bytes, old[edit.src_pos])
            else:
                self._values(old[edit.src_pos], new[edit.dest_pos], place, path_bytes + 3)

    def _same(self, left: Json, right: Json, level: int) -> bool:
        if left is right:
            return True
        if type(left) is not type(right):
            return False
        if type(left) is dict or type(left) is list:
            return self._code(left, level) == self._code(right, level)
        return bool(left == right)

    def _code(self, value: Json, level: int) -> int:
        """A number that is equal for equal values at the same level. A deeply nested value is traversed only once."""
        kind = type(value)
        if level < _ENCODED_LEVELS or (kind is not dict and kind is not list):
            return self._codes.setdefault(encode_sorted(value), len(self._codes))
        if (code := self._code_by_identity.get(id(value))) is None:
            parts: Hashable
            if kind is dict:
                parts = frozenset([(name, self._code(item, level)) for name, item in value.items()])
            else:
                parts = tuple([self._code(item, level) for item in value])
            code = self._code_by_identity[id(value)] = self._codes.setdefault(parts, len(self._codes))
        return code
