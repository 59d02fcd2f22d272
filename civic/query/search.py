"""Full-text search at a moment."""

import heapq
from collections.abc import Iterator

from civic.history.core.views import CommittedView, growing_batches
from civic.history.reading.show import scope_in
from civic.history.reading.texts import Term, candidates
from civic.model.definitions.entries import text_of
from civic.model.definitions.indexes import WHOLE_DOCUMENT
from civic.model.errors import CivicError, Fault, quote
from civic.model.options import SearchOptions
from civic.model.paths import Scope
from civic.model.text import words
from civic.model.values import Doc
from civic.query.budget import Budget
from civic.results import Hit, Rows

_MOST_TERMS, _USUAL_LIMIT = 64, 100
# BM25's constants, with a fixed average length and no IDF, so that a score depends on its document alone.
_SATURATION, _LENGTH_WEIGHT, _USUAL_WORDS, _PREFIX_WEIGHT = 1.2, 0.75, 20, 0.5


def _terms(text: str) -> list[Term]:
    terms: list[Term] = []
    for piece in words.folded(text).split():
        found = words.split(piece)
        terms += [Term(word, piece.endswith("*") and place == len(found)) for place, word in enumerate(found, 1)]
    if not 0 < len(set(terms)) <= _MOST_TERMS:
        raise CivicError(Fault.BAD_PARAMETER, f"cannot search for {quote(text)}: give 1 to {_MOST_TERMS} words")
    return list(dict.fromkeys(terms))


def _score(text: str, terms: list[Term]) -> float:
    """The BM25 score of a text, or 0 if any term is missing."""
    if not all(term.word in text for term in terms):
        return 0
    found, score = words.split(text), 0.0
    damping = _SATURATION * (1 - _LENGTH_WEIGHT + _LENGTH_WEIGHT * len(found) / _USUAL_WORDS)
    for term in terms:
        if not (times := sum(1 if word == term.word else _PREFIX_WEIGHT for word in found if term.matches(word))):
            return 0
        score += times * (_SATURATION + 1) / (times + damping)
    return round(score, 4) or 0.0001


def _documents(view: CommittedView, scope: Scope, field: str, terms: list[Term]) -> Iterator[Doc]:
    if scope.ids is not None:
        yield from view.select(scope)
        return
    for collection in scope.collections:
        yield from (found for found in candidates(view, collection, field, terms) if scope.contains(found["_id"]))


def search(view: CommittedView, text: str, options: SearchOptions) -> Rows[Hit]:
    terms, field, budget = _terms(text), options.get("attribute") or WHOLE_DOCUMENT, Budget(view.repository.limits)

    def scored() -> Iterator[tuple[float, str]]:
        for document in _documents(view, scope_in(view, options.get("path", "/")), field, terms):
            budget.tick()
            if score := _score(text_of(document, field), terms):
                yield -score, document["_id"]

    limit = options.get("limit", _USUAL_LIMIT)
    best = heapq.nsmallest(limit, scored()) if limit else sorted(hit for hit in scored() if budget.keep(hit))
    scores = {node: -score for score, node in reversed(best)}
    ids = list(dict.fromkeys(node for _, node in best))
    found = (document for batch in growing_batches(ids) for document in view.get(batch) if document)
    return Rows(view.commit, (Hit(node=each["_id"], score=scores[each["_id"]], document=each) for each in found))
