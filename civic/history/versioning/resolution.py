"""Merging one document three ways, and settling its conflicts as the caller has asked."""

from datetime import UTC, datetime
from typing import Any

from civic.model.changes.patching import ABSENT, Mismatch, three_way
from civic.model.definitions.catalog import collection_entry
from civic.model.errors import CivicError, Fault, quote
from civic.model.options import Resolution, SettlingOptions
from civic.model.values import Doc, Json, content

_END_PATHS = ("", "/_from", "/_to")


def _ends(document: Doc) -> Doc:
    return {side: document[side] for side in ("_from", "_to") if side in document}


def _rank(value: Json) -> float | datetime | None:
    if type(value) in (int, float):
        number: float = value
        return number
    try:
        time = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        return None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _larger(ours: Json, theirs: Json) -> list[Json]:
    """The larger of two numbers or two ISO 8601 times, in a list. Empty for other text, where "9" sorts after "10"."""
    ranks: list[Any] = [_rank(ours), _rank(theirs)]
    if None in ranks or (type(ours) is str) != (type(theirs) is str):
        return []
    return [max(zip(ranks, (ours, theirs), strict=True))[1]]


class Settling:
    """Settles conflicts. A resolution takes precedence over a rule, and a rule over `prefer`."""

    def __init__(self, options: SettlingOptions) -> None:
        self.prefer = options.get("prefer")
        self._rules = options.get("rules", {})
        self._resolutions: dict[tuple[str, str], Resolution] = {}
        for given in options.get("resolutions", []):
            if ("take" in given) == ("value" in given):
                raise CivicError(
                    Fault.BAD_PARAMETER, f"the resolution for {quote(given['node'])} needs either take or value"
                )
            self._resolutions[given["node"], given.get("path", "")] = given
        if stray := [path for path in self._rules if not path.startswith("/")]:
            raise CivicError(
                Fault.BAD_PARAMETER, f"a rule is for a JSON Pointer, such as /updatedAt, not {quote(stray[0])}"
            )
        self._unused = set(self._resolutions)

    def check_all_used(self) -> None:
        """Refuse a resolution that matched no conflict: the conflicts have changed since they were reviewed."""
        for node, path in sorted(self._unused):
            message = f"{quote(node)} has no conflict at {quote(path)}: nothing was written; review the conflicts again"
            raise CivicError(Fault.BAD_PARAMETER, message)

    def settle(self, node: str, mismatch: Mismatch, conflicts: list[Doc]) -> Json:
        ours, theirs = mismatch.sides["found"], mismatch.sides["wanted"]
        self._unused.discard((node, mismatch.path))
        resolution, rule = self._resolutions.get((node, mismatch.path)), self._rules.get(mismatch.path)
        if resolution and "value" in resolution:
            return resolution["value"]
        if resolution is None and rule == "max" and (larger := _larger(ours, theirs)):
            return larger[0]
        side = resolution["take"] if resolution else rule if rule in ("ours", "theirs") else self.prefer
        if side is None:
            conflicts.append(mismatch.about(node))
        return theirs if side == "theirs" else ours

    def takes_theirs(self, node: str, mismatch: Mismatch, conflicts: list[Doc]) -> bool:
        """Whether their side wins a conflict that can be settled only by choosing a side, not by a value."""
        self._unused.discard((node, mismatch.path))
        resolution = self._resolutions.get((node, mismatch.path))
        if resolution and "value" in resolution:
            raise CivicError(Fault.BAD_PARAMETER, f"the conflict in {quote(node)} takes a side, not a value")
        side = resolution["take"] if resolution else self.prefer
        if side is None and (conflict := mismatch.about(node)) not in conflicts:
            conflicts.append(conflict)
        return side == "theirs"

    def is_settled(self, node: str, mismatch: Mismatch) -> bool:
        return self.prefer is not None or (node, mismatch.path) in self._resolutions

    def name_for(self, collection: str, base: Json, theirs: str, conflicts: list[Doc]) -> str:
        """The merged name of a collection that both sides have. `collection` is our name for it."""
        if theirs in (collection, base):
            return collection
        clash = Mismatch("/name", base, collection, wanted=theirs)
        is_taken = base == collection or self.takes_theirs(collection_entry(collection), clash, conflicts)
        return theirs if is_taken else collection

    def merged(self, node: str, base: Json, ours: Doc | None, theirs: Doc | None, conflicts: list[Doc]) -> Doc | None:
        """Merge one document three ways. The base may also be ABSENT or UNKNOWN."""
        paths: list[str] = []

        def settle(mismatch: Mismatch) -> Json:
            paths.append(mismatch.path)
            value = self.settle(node, mismatch, conflicts)
            if not mismatch.path and value is not ABSENT and type(value) is not dict:
                raise CivicError(
                    Fault.BAD_PARAMETER, f"the resolution for the whole of {quote(node)} must be an object"
                )
            return value

        old, own, other = (content(side) if type(side) is dict else side or ABSENT for side in (base, ours, theirs))
        merged = three_way(old, own, other, settle)
        if merged is ABSENT:
            return None
        is_chosen = any(
            (node, path) in self._resolutions or path in self._rules for path in paths if path in _END_PATHS
        )
        is_open = self.prefer is None and not set(paths).isdisjoint(_END_PATHS)
        if ours and theirs and not (is_chosen or is_open) and _ends(merged) not in (_ends(ours), _ends(theirs)):
            # Each side moved a different end, and joining the two would make an edge that neither side has.
            merged = merged | settle(Mismatch("", _ends(old), _ends(ours), wanted=_ends(theirs)))
        document: Doc = merged
        return document
