"""The functions that search a collection, and that ArangoDB allows only where it has an index for them."""

import heapq
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import TypeAlias

from civic.history.reading.texts import Term, candidates
from civic.model.definitions.entries import text_of
from civic.model.errors import CivicError, Fault, quote
from civic.model.text import words
from civic.model.values import Doc, Json, value_at
from civic.query.functions.geo import centroid, haversine
from civic.query.functions.registry import Invalid, function, number, text
from civic.query.run import Run
from civic.query.values import tidy, to_integer

Place: TypeAlias = tuple[float, float]  # latitude and longitude
_MOST_TERMS, _USUAL_LIMIT = 32, 100


def _kept(run: Run, documents: Iterable[Doc]) -> list[Doc]:
    found: list[Doc] = []
    size = 0
    for document in documents:
        run.budget.require(size := size + run.budget.measure(document))
        found.append(document)
    return found


def _clauses(query: str) -> list[tuple[str, Term]]:
    """Each term with its sign: + for and, | for or, - for and not."""
    clauses = []
    for piece in filter(None, map(str.strip, query.replace(",", " ").split())):
        sign, rest = (piece[0], piece[1:]) if piece[0] in "+-|" else ("+", piece)
        how, _, sought = rest.partition(":") if rest.startswith(("prefix:", "complete:")) else ("", "", rest)
        if not sought:
            raise CivicError(Fault.BAD_PARAMETER, f"invalid fulltext query {quote(query)}: {quote(piece)} has no word")
        clauses.append((sign, Term(words.folded(sought), how == "prefix")))
    if not 0 < len(clauses) <= _MOST_TERMS:
        raise CivicError(Fault.BAD_PARAMETER, f"invalid fulltext query {quote(query)}: give 1 to {_MOST_TERMS} words")
    return clauses


def _holds(clauses: list[tuple[str, Term]], found: list[str]) -> bool:
    """Whether the words satisfy the clauses, which are combined from left to right as in ArangoDB."""
    result = clauses[0][0] == "+"
    for sign, term in clauses:
        is_there = any(map(term.matches, found))
        result = result or is_there if sign == "|" else result and is_there == (sign == "+")
    return result


@function("FULLTEXT")
def fulltext(run: Run, collection: Json, attribute: Json, query: Json, limit: Json = None) -> list[Doc]:
    defined = run.view.index_definitions(text(collection))
    if not (own := [each for each in defined if (each["type"], each["fields"]) == ("fulltext", [text(attribute)])]):
        message = f"no suitable fulltext index found for {quote(attribute)} in {quote(collection)}: create one"
        raise CivicError(Fault.FULLTEXT_INDEX_MISSING, message)
    clauses, shortest = _clauses(text(query)), own[0].get("minLength", 2)
    wanted = [term for sign, term in clauses if sign != "-"]

    def matching() -> Iterator[Doc]:
        for document in candidates(run.view, collection, attribute, wanted, all(sign != "|" for sign, _ in clauses)):
            run.budget.tick()
            found = words.split(text_of(document, attribute))
            if _holds(clauses, [word for word in found if len(word) >= shortest or not word.isascii()]):
                yield document

    return _kept(run, islice(matching(), None if limit is None else max(to_integer(number(limit)), 0)))


def _place_of(document: Doc, index: Doc) -> Place:
    values = [value_at(document, field.split(".")) for field in index["fields"]]
    if len(values) == 2:
        return centroid(values[::-1])
    return centroid(values[0] if index.get("geoJson") or type(values[0]) is not list else values[0][1::-1])


def _places(run: Run, collection: Json) -> Iterator[tuple[Place, Doc]]:
    if not (own := [each for each in run.view.index_definitions(text(collection)) if each["type"] == "geo"]):
        raise CivicError(Fault.GEO_INDEX_MISSING, f"no suitable geo index found in {quote(collection)}: create one")
    for document in run.view.scan(collection):
        run.budget.tick()
        run.stats["scannedFull"] += 1
        with suppress(Invalid):  # a document without a valid location is not in the index
            yield _place_of(document, own[0]), document


def _distances(run: Run, collection: Json, centre: Place, name: Json) -> Iterator[tuple[float, Doc]]:
    for place, document in _places(run, collection):
        apart = haversine(*centre, *place)
        yield apart, document if name is None else document | {text(name): tidy(apart)}


@function("NEAR")
def near(run: Run, collection: Json, latitude: Json, longitude: Json, limit: Json = None, name: Json = None) -> Json:
    distances = _distances(run, collection, (number(latitude), number(longitude)), name)
    most = _USUAL_LIMIT if limit is None else int(min(number(limit), run.budget.limits.max_query_memory // 1000))
    return _kept(run, (document for _, document in heapq.nsmallest(most, distances, key=lambda pair: pair[0])))


@function("WITHIN")
def within(run: Run, collection: Json, latitude: Json, longitude: Json, radius: Json, name: Json = None) -> Json:
    distances = _distances(run, collection, (number(latitude), number(longitude)), name)
    inside = _kept(run, ({"apart": apart, "it": document} for apart, document in distances if apart <= number(radius)))
    return [found["it"] for found in sorted(inside, key=lambda found: found["apart"])]


@function("WITHIN_RECTANGLE")
def within_rectangle(run: Run, collection: Json, south: Json, west: Json, north: Json, east: Json) -> Json:
    (south, north), (west, east) = sorted(map(number, (south, north))), sorted(map(number, (west, east)))
    return _kept(
        run, (found for (y, x), found in _places(run, collection) if south <= y <= north and west <= x <= east)
    )
