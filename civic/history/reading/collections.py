"""What is reported about a whole collection: its indexes and its checksum."""

import hashlib

from civic.history.core.rules import held_values
from civic.history.core.views import BaseView
from civic.model.definitions import catalog, indexes
from civic.model.definitions.entries import indexes_of
from civic.model.values import Doc, clone, content, encode_sorted

_SAMPLE = 256


def describe_indexes(view: BaseView, collection: str) -> list[Doc]:
    """`selectivityEstimate` is the share of distinct values among the first few documents."""
    definition = view.definition(collection)
    listed = indexes.built_in(collection, definition["type"] == catalog.EDGE)
    listed[0]["selectivityEstimate"] = 1
    own = {
        name: indexes.described(collection, name, clone(index)) for name, index in definition.get("indexes", {}).items()
    }
    measured = [
        index
        for index in indexes_of(collection, definition, view.repository.policy.order)
        if own[index.name].get("estimates")
    ]
    sample = view.sample(collection, _SAMPLE) if not all(index.is_unique for index in measured) else []
    for index in measured:
        values = [value for document in sample for value in held_values(index, document)]
        own[index.name]["selectivityEstimate"] = len(set(values)) / len(values) if len(set(values)) < len(values) else 1
    return [*listed, *own.values()]


def checksum(view: BaseView, collection: str, with_revisions: bool, with_data: bool) -> str:
    """A checksum that ignores the order of the documents and of their attributes."""
    view.definition(collection)  # fails if the collection does not exist
    total = 0
    for document in view.scan(collection):
        parts = [document["_key"], with_revisions and document["_rev"], with_data and content(document)]
        total ^= int.from_bytes(hashlib.blake2b(encode_sorted(parts), digest_size=8).digest())
    return str(total)
