"""A collection's computed values, schema and unique indexes, for a backend that does not enforce them itself."""

import hashlib
from collections.abc import Hashable, Iterable, Iterator
from itertools import pairwise
from typing import TypeAlias

from civic.history.core.repository import Compiler, Policy
from civic.model import names
from civic.model.definitions import schemas
from civic.model.definitions.entries import Index, indexes_of
from civic.model.definitions.schemas import Schema
from civic.model.errors import CivicError
from civic.model.limits import Limits
from civic.model.values import Doc, Json, admit, content, encode_sorted, identity, without_nulls
from civic.storage.port import Writable
from civic.storage.spool import Spool

# By index and key, the ids that have claimed the key but may not be in the index yet.
Claims: TypeAlias = dict[tuple[str, bytes], set[str]]


def has_rules(definition: Doc) -> bool:
    if "schema" in definition or "computedValues" in definition:
        return True
    return any(index.get("unique") for index in definition.get("indexes", {}).values())


def unique_indexes(collection: str, definition: Doc | None, policy: Policy) -> list[Index]:
    return [index for index in indexes_of(collection, definition, policy.order) if index.is_unique]


def not_unique(index: Index, document_id: str, other: str) -> CivicError:
    fields = ", ".join(index.definition["fields"])
    error = names.Duplicate(names.key_of(other), index.name, index.definition["type"], fields)
    error.message += f" (and {document_id})"
    error.args, error.details = (error.message,), {"node": document_id, "other": other}
    return error


def held_values(index: Index, document: Doc | None) -> dict[Hashable, list[Json]]:
    return {tuple(map(identity, values)): values for values in (index.values(document) if document else ())}


def _repeats_itself(index: Index, document: Doc) -> bool:
    is_strict = not index.definition.get("deduplicate", True)
    return is_strict and len(held_values(index, document)) < len(index.values(document))


def duplicates(index: Index, documents: Iterable[Doc]) -> Iterator[CivicError]:
    """An error for each two documents that share a unique value. Works for any number of documents."""
    lines = Spool()
    for document in documents:
        if _repeats_itself(index, document):
            yield not_unique(index, document["_id"], document["_id"])
        texts = (encode_sorted(without_nulls(values)) for values in index.values(document))
        lines.add(f"{hashlib.blake2b(text, digest_size=16).hexdigest()} {document['_id']}" for text in texts)
    for (value, other), (following, document_id) in pairwise(line.split(" ", 1) for line in lines):
        if value == following:
            yield not_unique(index, document_id, other)


class ComputedValues:
    def __init__(self, definition: Doc, compiler: Compiler, limits: Limits) -> None:
        self.values = schemas.checked_computed_values(definition.get("computedValues", []))
        self._expressions = {each["name"]: compiler(each["expression"], each["failOnWarning"]) for each in self.values}
        self._limits = limits

    def applied(self, values: Iterable[Doc], document: Doc) -> Doc:
        """A copy of the document, with some of the values computed."""
        result = document.copy()
        for value in values:
            if value["overwrite"] or value["name"] not in document:
                name = value["name"]
                result[name] = admit({name: self._expressions[name](document)}, self._limits)[name]
                if result[name] is None and not value["keepNull"]:
                    del result[name]
        return result


class Rules:
    """The rules of one collection, for the duration of one write."""

    def __init__(
        self, collection: str, definition: Doc, policy: Policy, live: Writable, claims: Claims, compiler: Compiler
    ) -> None:
        self.definition = definition
        self._live = live
        self._claims = claims
        self._schema = Schema(definition["schema"]) if "schema" in definition else None
        self._unique = unique_indexes(collection, definition, policy)
        self._computed = ComputedValues(definition, compiler, policy.limits)

    def applied(self, event: str, old: Doc | None, new: Doc) -> Doc:
        """Add the computed values, check the result and return its content."""
        due = [value for value in self._computed.values if event in value["computeOn"]]
        return self.checked(event, old, self._computed.applied(due, new))

    def checked(self, event: str, old: Doc | None, new: Doc) -> Doc:
        if self._schema and (violation := self._schema.violation(new["_id"], old, new)):
            raise violation
        return self.kept_unique(event, old, new)

    def kept_unique(self, event: str, old: Doc | None, new: Doc) -> Doc:
        self.check_unique(old, new)
        return content(new)

    def check_unique(self, old: Doc | None, new: Doc) -> None:
        """Check the unique indexes, only for the values that `new` has and `old` lacks."""
        for index in self._unique:
            if _repeats_itself(index, new):
                raise not_unique(index, new["_id"], new["_id"])
            before = held_values(index, old)
            for held, values in held_values(index, new).items():
                if held not in before:
                    self._claim(index, new["_id"], held, index.key(values))

    def _claim(self, index: Index, document_id: str, held: Hashable, key: bytes) -> None:
        claimed = self._claims.setdefault((index.stored_as, key), set())
        others = sorted({*self._live.holders(index, key), *claimed} - {document_id})
        for other in self._live.get(others) if others else ():
            if isinstance(other, dict) and held in held_values(index, other):
                raise not_unique(index, document_id, other["_id"])
        claimed.add(document_id)


def as_conflict(node: str, error: CivicError) -> Doc:
    """A rule that a document breaks, in the form of a merge's conflicts."""
    if isinstance(error, names.Duplicate):
        found = f"in '{error.fields}', under the index {error.index}, that of {names.collection_of(node)}/{error.key}"
        return {"node": node, "path": "", "expected": "a unique value", "found": found}
    return {"node": node, "path": "", "expected": "what its collection allows", "found": error.message}
