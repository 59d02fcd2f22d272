"""What a change set does to collections' indexes and rules, and the computed values of the documents that it puts."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

from civic.history.core.repository import Repository
from civic.history.core.rules import ComputedValues, as_conflict, duplicates, unique_indexes
from civic.history.core.stage import Stage
from civic.history.core.views import LARGEST_BATCH
from civic.history.versioning.resolution import Settling
from civic.model.changes.deltas import pointer
from civic.model.changes.patching import UNKNOWN, Mismatch
from civic.model.definitions import catalog, indexes, schemas
from civic.model.definitions.schemas import Schema
from civic.model.errors import CivicError
from civic.model.values import Doc, batches, content, decode, identified, same, same_content
from civic.storage.port import Tree

_MOST_CONFLICTS = 1000


def merged_definition(entry: str, base: Doc, ours: Doc, theirs: Doc, settling: Settling, conflicts: list[Doc]) -> Doc:
    """Merge each index and each rule as a whole. Properties fixed at a collection's creation keep our values."""
    own, other = map(catalog.changeable_parts, (ours, theirs))
    old = dict.fromkeys(own | other, UNKNOWN) if base is UNKNOWN else catalog.changeable_parts(base)
    merged = own.copy()
    for path in sorted(old.keys() | other.keys()):
        before, found, wanted = old.get(path), own.get(path), other.get(path)
        if same(before, wanted) or same(found, wanted):
            continue
        clash = Mismatch(path, before, found, wanted=wanted)
        merged[path] = wanted if same(before, found) else settling.settle(entry, clash, conflicts)
    definition = catalog.with_parts(ours, merged)
    kept = {name: index for name, index in ours.get("indexes", {}).items() if same(index, merged[f"/indexes/{name}"])}
    for name, index in definition.get("indexes", {}).items():
        try:
            kept.setdefault(
                indexes.place_among(kept, index, name), index
            )  # keep one copy of an index that the two sides named differently
        except CivicError as error:
            if settling.prefer is None:
                conflicts.append(Mismatch(f"/indexes/{name}", "room for it", error.message, wanted=index).about(entry))
    return catalog.with_indexes(definition, kept)


def schema_conflict(definition: Doc, node: str, old: Doc | None, new: Doc) -> list[Doc]:
    try:
        violation = Schema(definition["schema"]).violation(node, old, new) if "schema" in definition else None
    except CivicError:  # only the server that accepted this schema can read it, and the server will apply it
        return []
    return [as_conflict(violation.details["node"], violation)] if violation else []


def unique_conflicts(repository: Repository, live: Tree | None, stage: Stage, name: str, definition: Doc) -> list[Doc]:
    """The violations of unique indexes among all the documents that a collection will have."""

    def documents() -> Iterator[Doc]:
        for batch in batches(live.scan(name) if live else (), LARGEST_BATCH):
            staged = stage.find([document["_id"] for document in batch])
            yield from (document for document in batch if document["_id"] not in staged)
        own = (row for row in stage.rows() if row[2] and row[0].startswith(name + "/"))
        yield from (identified(node, node, decode(body)) for node, _, body in own)

    found = (
        error
        for index in unique_indexes(name, definition, repository.policy)
        for error in duplicates(index, documents())
    )
    return [as_conflict(error.details["node"], error) for error in islice(found, _MOST_CONFLICTS)]


class Recomputing:
    """Recomputes computed values. `definition_of` returns the definition that a collection will have."""

    def __init__(self, repository: Repository, definition_of: Callable[[str], Doc]) -> None:
        self._repository = repository
        self._definition_of = definition_of
        self._compiler = repository.policy.new_compiler()
        self._computed = cache(self._compile)

    def _compile(self, collection: str) -> ComputedValues:
        try:
            return ComputedValues(self._definition_of(collection), self._compiler, self._repository.limits)
        except CivicError:
            if not self._repository.store.server.enforces_rules:
                raise
            return ComputedValues({}, self._compiler, self._repository.limits)  # the server knows more functions

    def _on_change(self, collection: str) -> list[Doc]:
        return [value for value in self._computed(collection).values if value["computeOn"] != ["insert"]]

    def applies_to(self, collection: str) -> bool:
        return bool(self._computed(collection).values)

    def settles(self, conflict: Doc) -> bool:
        """Whether the conflict lies in a value that will be recomputed anyway."""
        values = self._on_change(conflict["node"].partition("/")[0])
        return any(
            f"{conflict['path']}/".startswith(pointer([each["name"]]) + "/") for each in values if each["overwrite"]
        )

    def merged(self, node: str, ours: Doc | None, theirs: Doc | None, merged: Doc, their_rules: Doc | None) -> Doc:
        """Recompute values. A result equal to one side is kept, except for values `their_rules` did not compute."""
        if same_content(merged, ours):
            return merged
        due = self._due(node, ours)
        if same_content(merged, theirs):
            known = (
                due if their_rules is None else schemas.checked_computed_values(their_rules.get("computedValues", []))
            )
            due = [value for value in due if value not in known]
        return self._applied(node, due, merged)

    def patched(self, node: str, old: Doc, new: Doc) -> Doc:
        """A value that the patch itself sets is kept."""
        due = [value for value in self._due(node, old) if same(old.get(value["name"]), new.get(value["name"]))]
        return new if same_content(old, new) else self._applied(node, due, new)

    def _due(self, node: str, old: Doc | None) -> list[Doc]:
        collection = node.partition("/")[0]
        if old is None:
            return [value for value in self._computed(collection).values if "insert" in value["computeOn"]]
        return self._on_change(collection)

    def _applied(self, node: str, due: list[Doc], document: Doc) -> Doc:
        if not due:
            return document
        return content(self._computed(node.partition("/")[0]).applied(due, identified(node, "", content(document))))
