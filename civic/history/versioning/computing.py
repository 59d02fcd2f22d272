"""The computed values of documents that a merge, a revert or a patch puts together."""

from collections.abc import Callable
from functools import cache

from civic.history.core.repository import Repository
from civic.history.core.rules import ComputedValues
from civic.model import schemas
from civic.model.deltas import pointer
from civic.model.errors import CivicError
from civic.model.values import Doc, content, identified, same, same_content


class Recomputing:
    """`definition_of` gives the definition that a collection will have."""

    def __init__(self, repository: Repository, definition_of: Callable[[str], Doc]) -> None:
        self._repository = repository
        self._definition_of = definition_of
        self._compiler = repository.policy.new_compiler()
        self._computed = cache(self._compile)

    def _compile(self, collection: str) -> ComputedValues:
        try:
            return ComputedValues(self._definition_of(collection), self._compiler, self._repository.limits)
        except CivicError:
            if not self._repository.store.enforces_rules:
                raise
            return ComputedValues({}, self._compiler, self._repository.limits)  # the server knows more functions

    def _on_change(self, collection: str) -> list[Doc]:
        return [value for value in self._computed(collection).values if value["computeOn"] != ["insert"]]

    def applies_to(self, collection: str) -> bool:
        return bool(self._computed(collection).values)

    def settles(self, conflict: Doc) -> bool:
        """Whether it is in a value that will be computed anyway."""
        values = self._on_change(conflict["node"].partition("/")[0])
        return any(
            f"{conflict['path']}/".startswith(pointer([each["name"]]) + "/") for each in values if each["overwrite"]
        )

    def merged(self, node: str, ours: Doc | None, theirs: Doc | None, merged: Doc, their_rules: Doc | None) -> Doc:
        """One that a side has as a whole stays so, but for the values that `their_rules` did not compute."""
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
