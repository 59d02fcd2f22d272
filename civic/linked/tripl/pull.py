"""Pull queries: for each entity that fits a pattern, the attributes and references that an expression names."""

from collections.abc import Iterable, Iterator
from operator import itemgetter

from civic.history.core.views import BaseView
from civic.linked.tripl.schema import ENTITIES, IDENT, REFERENCES, Schema, entity_id, ident_of, listed
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.records import Side
from civic.model.text.collation import collation_named
from civic.model.values import Doc, Json, content, same
from civic.query.budget import Budget
from civic.query.graph.frontier import Graph

AGAIN = "..."
_REFERENCE_BYTES = 300


def _check(expression: Json) -> None:
    if type(expression) is not list or not all(type(part) in (str, dict) for part in expression):
        example = '["name", {"knows": ["*"]}]'
        raise CivicError(Fault.BAD_PARAMETER, f"{quote(expression)} is no pull expression: write a list like {example}")
    for inner in (inner for part in expression if type(part) is dict for inner in part.values()):
        if inner != AGAIN:
            _check(inner)


class Puller:
    def __init__(self, view: BaseView, budget: Budget) -> None:
        self._view = view
        self._budget = budget
        self._schema = Schema(view)
        self._graphs: dict[tuple[str, Side], Graph] = {}
        self._holders: dict[str, dict[str, list[str]]] = {}  # entity ids, by attribute and text

    def _linked(self, document: Doc, collection: str, side: Side) -> Iterator[tuple[Doc, Doc]]:
        """Each edge at a document with its far end."""
        if (collection, side) not in self._graphs:
            graph = self._graphs[collection, side] = Graph(self._view, [(collection, side)], self._budget)
            graph.reads_vertices = graph.reads_edges = True
        graph = self._graphs[collection, side]
        for link in graph.neighbours(graph.node(document["_id"]), 1):
            if (edge := graph.edge(link)) and (vertex := graph.vertex(link.far)):
                yield edge, vertex

    def _named_by(self, entity: Doc, attribute: str) -> list[Doc]:
        """The entities whose idents are among an attribute's texts."""
        return self._view.find([entity_id(value) for value in listed(entity.get(attribute)) if type(value) is str])

    def _naming(self, entity: Doc, attribute: str) -> list[Doc]:
        """The entities whose `attribute` holds this entity's ident as text. Finding them takes a scan."""
        if attribute not in self._holders:
            holders = self._holders[attribute] = {}
            for other in self._view.scan(ENTITIES):
                self._budget.tick()
                for text in (value for value in listed(other.get(attribute)) if type(value) is str):
                    self._budget.charge(_REFERENCE_BYTES + len(text))
                    holders.setdefault(text, []).append(other["_id"])
        return self._view.find(self._holders[attribute].get(ident_of(entity), []))

    def _references(self, document: Doc, attribute: str, by_text: bool = True) -> tuple[list[Doc], bool] | None:
        """The targets of an attribute and whether its cardinality applies, or None if it is not a reference."""
        catalog, name = self._view.catalog, attribute.removeprefix("_")
        if _is_entity(document):
            forward = attribute.replace(":_", ":", 1) if ":_" in attribute else name
            pairs = self._linked(document, REFERENCES, "_from" if forward == attribute else "_to")
            targets = [vertex for edge, vertex in pairs if edge.get("attribute") == forward]
            if forward == attribute:
                targets += self._named_by(document, forward) if by_text else []
            elif self._schema.infers_references and not self._schema.is_reference(forward):
                targets += self._naming(document, forward)
            if targets:
                return list({target["_id"]: target for target in targets}.values()), forward == attribute
        if name in catalog.collections and catalog.is_edge(name):
            pairs = self._linked(document, name, "_from" if name == attribute else "_to")
            return [vertex for _, vertex in pairs], False
        return None

    def _fits(self, document: Doc, pattern: Json) -> bool:
        self._budget.tick()
        if type(pattern) is not dict:
            return type(pattern) is str and pattern in (document["_id"], document.get(IDENT))
        return all(self._has(document, attribute, wanted) for attribute, wanted in pattern.items())

    def _has(self, document: Doc, attribute: str, wanted: Json) -> bool:
        """A list in a pattern is a choice of values."""
        values = [document[attribute], *listed(document[attribute])] if attribute in document else []
        choices = [wanted, *wanted] if type(wanted) is list else [wanted]
        if any(same(value, choice) for value in values for choice in choices):
            return True
        choices = [choice for choice in choices if type(choice) in (str, dict)]
        targets = (
            (self._references(document, attribute, dict in map(type, choices)) or ([], False))[0] if choices else []
        )
        return any(self._fits(target, choice) for target in targets for choice in choices)

    def pull(
        self, pattern: Json, expression: Json, collection: str | None, sort_by: str | None, descending: bool
    ) -> Iterator[Doc]:
        _check(expression)
        if descending and sort_by is None:
            raise CivicError(Fault.BAD_PARAMETER, "a descending order needs an attribute to sort by")
        if collection:
            self._view.catalog.collection(collection)
        fitting: Iterable[Doc] = (
            document
            for choice in (pattern if type(pattern) is list else [pattern])
            for document in self._candidates(choice, collection)
            if self._fits(document, choice)
        )
        for document in fitting if sort_by is None else self._sorted(fitting, sort_by, descending):
            held = self._budget.used
            yield self._pulled(document, expression, (document["_id"],))
            self._budget.release(self._budget.used - held)
            self._budget.restart()

    def _sorted(self, documents: Iterable[Doc], attribute: str, descending: bool) -> Iterator[Doc]:
        """Sort in AQL's order. An entity with several values sorts by the value that comes first."""
        order, first = collation_named(self._view.repository.policy.collation).order, max if descending else min
        keyed = []
        for document in documents:
            values = listed(document.get(attribute))
            self._budget.charge(_REFERENCE_BYTES + self._budget.measure(values))
            keyed.append((first(map(order, values or [None])), document["_id"]))
        self._budget.sort(keyed, itemgetter(0), descending)
        return self._view.fetch(node for _, node in keyed)

    def _candidates(self, pattern: Json, collection: str | None) -> Iterator[Doc]:
        catalog = self._view.catalog
        name = pattern.get("_id", pattern.get(IDENT)) if type(pattern) is dict else pattern
        if type(name) is str:
            ids = dict.fromkeys([entity_id(name), *filter(names.is_id, [name])])
            yield from self._view.find([own for own in ids if collection in (None, "", names.collection_of(own))])
            return
        vertices = sorted(name for name in catalog.collections if not catalog.is_edge(name))
        for own in [collection] if collection else vertices:
            yield from self._view.scan(own)

    def _pulled(self, document: Doc, expression: list[Json], above: tuple[str, ...]) -> Doc:
        self._budget.tick()
        if len(above) > self._budget.limits.max_nesting:
            raise self._budget.limits.exceeded("max_nesting", "the depth of this pull")
        result: Doc = {}
        wanted: Doc = {}
        for part in expression:
            if part == "*":
                result |= content(document) if _is_entity(document) else document
                edges = self._linked(document, REFERENCES, "_from") if _is_entity(document) else ()
                wanted = {str(edge.get("attribute")): None for edge, _ in edges} | wanted
            else:
                wanted |= part if type(part) is dict else {part: wanted.get(part)}
        result |= {attribute: document[attribute] for attribute in wanted if attribute in document}
        self._budget.keep(result)
        for attribute, inner in wanted.items():
            is_plain_value = inner is None and attribute in document and not _is_entity(document)
            found = None if is_plain_value else self._references(document, attribute, by_text=inner is not None)
            targets, is_own = found or (None, False)
            if targets or (targets is not None and attribute not in document):
                values = [self._follow(target, inner, expression, above) for target in targets]
                self._budget.charge(_REFERENCE_BYTES * len(values))
                if _is_entity(document):
                    followed = {ident_of(target) for target in targets} if inner is not None else set()
                    texts = listed(document.get(attribute))
                    values = [each for each in texts if type(each) is not str or each not in followed] + values
                result[attribute] = self._schema.shaped(attribute, values) if is_own else values
        return result

    def _follow(self, target: Doc, inner: Json, expression: list[Json], above: tuple[str, ...]) -> Doc:
        # Recursion stops at a document that is already on the path, so a cycle ends with a bare reference.
        if inner is None or (inner == AGAIN and target["_id"] in above):
            return {IDENT: ident_of(target)} if _is_entity(target) else {"_id": target["_id"]}
        return self._pulled(target, expression if inner == AGAIN else inner, (*above, target["_id"]))


def _is_entity(document: Doc) -> bool:
    return names.collection_of(document["_id"]) == ENTITIES
