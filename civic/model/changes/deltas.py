"""Reversible differences between documents, their RFC 6902 form, and attribute order, which RFC 6902 lacks."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from civic.model.values import Doc, Json, same

Moves: TypeAlias = list[list[Any]]
ADD, REMOVE, REPLACE, REORDER = 0, 1, 2, 3
Delta: TypeAlias = list[list[Any]]
Patch: TypeAlias = list[dict[str, Any]]


def _objects(value: Json) -> Iterator[Doc]:
    waiting = [value]
    while waiting:
        current = waiting.pop()
        if type(current) is dict:
            yield current
            waiting += [current[name] for name in sorted(current)]
        elif type(current) is list:
            waiting += current


def moves_between(found: Doc, wanted: Doc) -> Moves:
    """The moves that put the attributes of `found` in the order of `wanted`, which has the same content."""
    moves: Moves = []
    for number, (own, other) in enumerate(zip(_objects(found), _objects(wanted), strict=True)):
        if list(own) != list(other):
            places = {name: place for place, name in enumerate(own)}
            moves.append([number, _runs([places[name] for name in other])])
    return moves


def _runs(places: list[int]) -> list[list[int]]:
    runs: list[list[int]] = []
    for place in places:
        if runs and runs[-1][0] + runs[-1][1] == place:
            runs[-1][1] += 1
        else:
            runs.append([place, 1])
    return runs


def reorder(document: Json, moves: Moves) -> None:
    """Reorder attributes in place. An attribute that the moves do not name is never lost."""
    objects = list(_objects(document))
    for number, runs in moves:
        target = objects[number]
        names = list(target)
        for start, length in runs:
            for name in names[start : start + length]:
                target[name] = target.pop(name)


def content_steps(delta: Delta) -> Delta:
    return delta[:-1] if delta and delta[-1][0] == REORDER else delta


def inverse(delta: Delta) -> Delta:
    undone: Delta = []
    for action, path, *values in reversed(content_steps(delta)):
        if action == REPLACE:
            undone.append([REPLACE, path, values[1], values[0]])
        else:
            undone.append([REMOVE if action == ADD else ADD, path, values[0]])
    return undone


def apply(document: Doc | None, delta: Delta, check: bool = False) -> Doc | None:
    """Change `document` in place, taking over the delta's values. With `check`, each old value must match."""
    for step in delta:
        action, path = step[0], step[1]
        if action == REORDER:
            reorder(document, step[1])
            continue
        if not path:
            if check and not same(document, None if action == ADD else step[2]):
                raise ValueError("the whole document differs from what the patch expects")
            document = step[2] if action == ADD else None
            continue
        parent: Any = document
        for segment in path[:-1]:
            parent = parent[int(segment)] if type(parent) is list else parent[segment]
        last = int(path[-1]) if type(parent) is list else path[-1]
        if check and not _fits(step, parent, last):
            raise ValueError(f"the value at {pointer(path)} differs from what the patch expects")
        if action == REPLACE:
            parent[last] = step[3]
        elif action == REMOVE:
            del parent[last]
        elif type(parent) is list:
            parent.insert(last, step[2])
        else:
            parent[last] = step[2]
    return document


def _fits(step: list[Any], parent: Any, last: Any) -> bool:
    if step[0] != ADD:
        return same(parent[last], step[2])
    return last <= len(parent) if type(parent) is list else last not in parent


def pointer(path: Iterable[str | int]) -> str:
    return "".join("/" + str(segment).replace("~", "~0").replace("/", "~1") for segment in path)


def as_patch(delta: Delta, document_id: str) -> Patch:
    """RFC 6902 operations, with a `test` before each removal and replacement. An absent document is `{}`."""
    if len(delta) == 1 and delta[0][1] == []:
        action, _, body = delta[0]
        whole = {"_key": document_id.partition("/")[2], "_id": document_id, **body}
        delta = [[action, [name], value] for name, value in whole.items()]
    patch: Patch = []
    for step in content_steps(delta):
        path = pointer(step[1])
        if step[0] == ADD:
            patch.append({"op": "add", "path": path, "value": step[2]})
            continue
        patch.append({"op": "test", "path": path, "value": step[2]})
        if step[0] == REMOVE:
            patch.append({"op": "remove", "path": path})
        else:
            patch.append({"op": "replace", "path": path, "value": step[3]})
    return patch


def from_patch(patch: Patch) -> Delta:
    """The inverse of `as_patch`."""
    delta: Delta = []
    tested = None
    for operation in patch:
        path = [part.replace("~1", "/").replace("~0", "~") for part in operation["path"].split("/")[1:]]
        match operation["op"]:
            case "test":
                tested = operation["value"]
            case "add":
                delta.append([ADD, path, operation["value"]])
            case "remove":
                delta.append([REMOVE, path, tested])
            case _:
                delta.append([REPLACE, path, tested, operation["value"]])
    if delta and delta[0][1] == ["_key"]:
        return [[delta[0][0], [], {step[1][0]: step[2] for step in delta[2:]}]]
    return delta
