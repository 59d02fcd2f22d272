"""Which node each name of an imported document stands for.

A URI names a node. An `origins:uuid` names one too, and an `origins:id` names a thing, which is a chain of nodes: its
revisions. The id means the newest one, except on an entity that is derived from one of them, which is a new revision.
"""

from collections import defaultdict
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

from civic.history.core.views import BaseView
from civic.model.errors import quote
from civic.model.values import Doc, encode_sorted
from civic.provenance.graph import NODES, Identifiers, Nodes, digest, relations_at
from civic.provenance.statements import Relation, Statements, as_set, relation_key

_SETS = ("kinds", "accounts", "records")


def plain_id(uri: str) -> str:
    return f"{NODES}/{digest(uri)}"


def empty_node(uri: str | None, name: str) -> Doc:
    return {"uri": uri, "name": name, "kinds": [], "accounts": [], "records": []}


def joined(known: Doc, new: Doc) -> Doc:
    """Merge two descriptions of a node: known values win, and kinds, accounts and records are united."""
    return new | known | {name: as_set([*known.get(name, ()), *new[name]]) for name in _SETS if name in new}


def _facts(records: Iterable[Doc]) -> set[tuple[str, bytes]]:
    pairs = (pair for record in records for pair in record["attributes"].items())
    return {(name, encode_sorted(value)) for name, values in pairs for value in values}


class _Repeats:
    """Finds the stored revisions that a document repeats, as when a file is imported twice or has grown."""

    def __init__(self, view: BaseView, nodes: Nodes, said: Statements, claims: dict[str, Identifiers]) -> None:
        self._nodes, self._said, self._claims = nodes, said, claims
        derived = {each.source for each in said.relations if each.record["kind"] == "Derivation"}
        self._doubtful = {
            uri
            for uri, claim in claims.items()
            if any(len(nodes.by_thing.get(thing, ())) > (uri not in derived) for thing in claim.things)
        }
        self._fitting = {uri: self._fitting_nodes(uri) for uri in said.names} if self._doubtful else {}
        self._edges = defaultdict[tuple[str, str], list[Doc]](list)
        for edge in relations_at(view, {node for uri in self._doubtful for node in self._fitting[uri]}, "_from", "_to"):
            self._edges[edge["_from"], edge["kind"]].append(edge)
        self.derivations: dict[str, Doc] = {}  # by URI, nodes matched as an end of a stored derivation
        self.others: dict[str, Doc] = {}  # by URI, other matches, which a new derivation overrides
        if self._doubtful:
            self._find()

    def _fitting_nodes(self, uri: str) -> dict[str, Doc]:
        """The stored nodes that have had this URI. A thing's revision fits only if the document adds no fact to it."""
        facts = _facts(self._said.elements.get(uri, ())) if self._claims[uri].things else set()
        return {node["_id"]: node for node in self._nodes.by_uri.get(uri, ()) if facts <= _facts(node["records"])}

    def _stored(self, relation: Relation) -> list[Doc]:
        targets = self._fitting.get(relation.target or "")
        return [
            edge
            for node in self._fitting.get(relation.source or "", ())
            for edge in self._edges.get((node, relation.record["kind"]), ())
            if (targets is None or edge["_to"] in targets)
            and edge["_key"] == relation_key(edge["_from"], edge["_to"], relation.record)
        ]

    def _drop_those_made_otherwise(self, generation: Relation) -> None:
        fitting, alike = self._fitting[generation.source or ""], {edge["_from"] for edge in self._stored(generation)}
        for node in [node for node in fitting if node not in alike and self._edges.get((node, "Generation"))]:
            del fitting[node]

    def _find(self) -> None:
        relations = [each for each in self._said.relations if self._doubtful & {each.source, each.target}]
        for relation in relations:
            if relation.record["kind"] == "Generation" and relation.source in self._doubtful:
                self._drop_those_made_otherwise(relation)
        revised = set()
        for relation in relations:
            source, target, record = relation
            is_derivation = record["kind"] == "Derivation" and source in self._doubtful
            for edge in self._stored(relation)[-1:]:
                for uri, end in ((source, edge["_from"]), (target, edge["_to"])):
                    if uri in self._doubtful:
                        (self.derivations if is_derivation else self.others)[uri] = self._nodes.by_id[end]
            if is_derivation and source and target and self._claims[source].things & self._claims[target].things:
                revised.add(target)
        identifying = self._nodes.vocabulary.expanded("origins:id", "origins:uuid", "civic:id")
        for uri in self._doubtful:
            is_described = any(name not in identifying for name, _ in _facts(self._said.elements[uri]))
            if is_described and self._fitting[uri]:
                self.others.setdefault(uri, [*self._fitting[uri].values()][-1])
            elif uri in revised:  # the record only identifies the thing that is revised
                self.others.pop(uri, None)


class Reconciler:
    """Resolves a document's names to nodes. `changed` holds those nodes as they must be stored."""

    def __init__(self, view: BaseView, nodes: Nodes, said: Statements) -> None:
        self._nodes, self._said = nodes, said
        self._claims = {uri: nodes.vocabulary.identifiers(said.elements.get(uri, [])) for uri in said.names}
        self._repeats = _Repeats(view, nodes, said, self._claims)
        self._newest = {thing: revisions[-1] for thing, revisions in nodes.by_thing.items()}
        self._revisions = {thing: node.get("revision", 1) for thing, node in self._newest.items()}
        self._sources: dict[str, list[str]] = {uri: [] for uri in said.names}
        for source, target, record in said.relations:
            if record["kind"] == "Derivation" and source and target and self._claims[source].things:
                self._sources[source].append(target)
        self._resolved: dict[str, str] = {}
        self.changed: dict[str, Doc] = {}
        self.absorbed: dict[str, str] = {}  # the id of each merged node, to that of the node it joined
        self.notices: list[str] = []
        for uri in self._sources_first():
            self._resolve(uri)

    def _sources_first(self) -> list[str]:
        try:
            return list(TopologicalSorter(self._sources).static_order())
        except CycleError:  # the check of accounts reports the cycle
            return list(self._sources)

    def survivor(self, node: str) -> str:
        while node in self.absorbed:
            node = self.absorbed[node]
        return node

    def node_of(self, uri: str) -> str:
        return self.survivor(self._resolved[uri])

    def _current(self, node: Doc) -> Doc:
        survivor = self.survivor(node["_id"])
        return self.changed.get(survivor) or self._nodes.by_id[survivor]

    def identifiers(self, node: Doc) -> Identifiers:
        return self._nodes.vocabulary.identifiers(self._current(node)["records"])

    def _matches(self, uri: str, is_a_revision: bool) -> list[Doc]:
        """The stored nodes that match the URI or its identifiers, best first."""
        claim, named = self._claims[uri], self._nodes.by_uri.get(uri, [])

        def lacks_a_uuid(node: Doc) -> bool:
            return not (claim.revisions and self.identifiers(node).revisions)

        found = [node for uuid in sorted(claim.revisions) for node in self._nodes.with_uuid(uuid)]
        repeated = self._repeats.derivations.get(uri) or (None if is_a_revision else self._repeats.others.get(uri))
        found = found or ([repeated] if repeated else [])
        if not is_a_revision:
            others = claim.things.difference(*(self.identifiers(node).things for node in found))
            found += filter(lacks_a_uuid, (self._newest[thing] for thing in sorted(others) if thing in self._newest))
        if not (found or is_a_revision):
            identified = (node for node in named if any(self.identifiers(node)) and lacks_a_uuid(node))
            fitting = [node for node in identified if not (claim.things and self.identifiers(node).things)]
            if not self._nodes.are_one_thing(fitting):
                name = quote(self._said.names[uri])
                self.notices.append(f"{name} has named several things, and was taken for {fitting[-1]['_id']}")
            found = fitting[-1:]
        return found + [node for node in named if not any(self.identifiers(node))]

    def _new_node(self, uri: str, predecessors: list[str]) -> Doc:
        """A new node, whose key is derived from the document so that two forks that import it agree."""
        node = plain_id(uri)
        if any(claim := self._claims[uri]):
            first = min(claim.things or claim.revisions)
            label = "uuid" if not claim.things else "id" if first[0] == "e" else "activity"
            node = f"{NODES}/{digest({label: first[1:]})}"
        while any(claim) and (node in self.changed or node in self._nodes.by_id):
            node = f"{NODES}/{digest([node, predecessors, as_set(self._said.elements[uri])])}"
        return empty_node(uri, self._said.names[uri]) | {"_id": node}

    def _resolve(self, uri: str) -> None:
        claim, records = self._claims[uri], self._said.elements.get(uri, [])
        sources = sorted({self.node_of(source) for source in self._sources[uri] if source in self._resolved})
        predecessors = [node for node in sources if claim.things & self.identifiers(self.changed[node]).things]
        found = {each["_id"]: each for each in map(self._current, self._matches(uri, bool(predecessors)))}
        node, *others = found.values() or [self._new_node(uri, predecessors)]
        for other in others:
            node = joined(node, other)
            self.absorbed[other["_id"]] = node["_id"]
            self.changed.pop(other["_id"], None)
        gained = claim.things - self._nodes.vocabulary.identifiers(node["records"]).things
        accounts = [record["account"] for record in records if record["account"]]
        node = joined(node, {"kinds": [record["kind"] for record in records], "accounts": accounts, "records": records})
        if earlier := max((self._revisions.get(thing, 0) for thing in gained), default=0):
            node["revision"] = earlier + 1
        for thing in gained:
            self._newest.setdefault(thing, node)
            self._revisions[thing] = earlier + 1
        for uuid in claim.revisions:
            self._nodes.by_revision[uuid].append(node)
        for predecessor in set(predecessors) - {node["_id"]} if gained else ():
            self.changed[predecessor]["superseded"] = True  # a change, so that its dependents notice
        self._resolved[uri], self.changed[node["_id"]] = node["_id"], node
