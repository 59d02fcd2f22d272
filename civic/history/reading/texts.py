"""Finding the documents that may hold some words."""

from collections.abc import Iterator, Sequence

from msgspec import Struct

from civic.history.core.views import BaseView
from civic.model.definitions.entries import word_range
from civic.model.values import Doc

_MOST_IDS = 50_000  # a word found in more documents than this is not used to narrow the search


class Term(Struct, frozen=True):
    word: str
    is_prefix: bool

    def matches(self, word: str) -> bool:
        return word.startswith(self.word) if self.is_prefix else word == self.word


def candidates(
    view: BaseView, collection: str, field: str, terms: Sequence[Term], needs_all: bool = True
) -> Iterator[Doc]:
    """In id order, a superset of the documents whose field has all the terms (any term, without `needs_all`)."""
    own = (
        index for index in view.indexes(collection) if index.kind == "words" and index.definition["fields"] == [field]
    )
    if (index := next(own, None)) is None or (lookup := view.lookup(index)) is None:
        return view.scan(collection)
    spans = [word_range(term.word, term.is_prefix) for term in terms]
    found = [lookup.ids(some, _MOST_IDS) for some in ([[span] for span in spans] if needs_all else [spans])]
    narrowed = [set(ids) for ids in found if ids is not None]
    return view.fetch(sorted(set.intersection(*narrowed))) if narrowed else view.scan(collection)
