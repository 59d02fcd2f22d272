"""Provenance in RDF. OPM's vocabularies and PROV-O's shorthands become terms that the `prov` library reads."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from civic.model.work.lazy import require_extra
from civic.provenance.graph import PROV, digest

OPMV, OPMO = "http://purl.org/net/opmv/ns#", "http://openprovenance.org/model/opmo#"
_TIME = "http://www.w3.org/2006/time#"
_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"
_CLASSES = {space + "Artifact": "Entity" for space in (OPMV, OPMO)}
_CLASSES |= {
    space + name: kind for space in (OPMV, OPMO) for name, kind in (("Process", "Activity"), ("Agent", "Agent"))
}
_SUBCLASSES = {PROV + name: "Agent" for name in ("Person", "Organization", "SoftwareAgent")}
_SUBCLASSES |= {PROV + name: "Entity" for name in ("Plan", "Collection", "EmptyCollection", "Bundle")}
_PROPERTIES = {
    OPMV + "used": "used",
    OPMV + "wasGeneratedBy": "wasGeneratedBy",
    OPMV + "wasDerivedFrom": "wasDerivedFrom",
    OPMV + "wasTriggeredBy": "wasInformedBy",
    OPMV + "wasControlledBy": "wasAssociatedWith",
    OPMV + "wasPerformedBy": "wasAssociatedWith",
}
_INVERSES = {PROV + "generated": "wasGeneratedBy", PROV + "invalidated": "wasInvalidatedBy"}
_DERIVATIONS = {PROV + "wasRevisionOf": "Revision", PROV + "wasQuotedFrom": "Quotation"}
_DERIVATIONS |= {PROV + "hadPrimarySource": "PrimarySource"}
# For each OPMV time property, the property that replaces it and the class of its subject.
_TIMES = {
    OPMV + "wasGeneratedAt": (PROV + "generatedAtTime", "Entity"),
    OPMV + "wasUsedAt": (OPMV + "wasUsedAt", "Entity"),
    OPMV + "wasStartedAt": (PROV + "startedAtTime", "Activity"),
    OPMV + "wasEndedAt": (PROV + "endedAtTime", "Activity"),
}
# OPMO makes a resource of each edge. For each edge class: PROV's class, and the property that names the cause.
_EDGES = {
    OPMO + "Used": ("Usage", "entity"),
    OPMO + "WasGeneratedBy": ("Generation", "activity"),
    OPMO + "WasDerivedFrom": ("Derivation", "entity"),
    OPMO + "WasTriggeredBy": ("Communication", "activity"),
    OPMO + "WasControlledBy": ("Association", "agent"),
}


class _Translation:
    """Rewrites one graph of a dataset in the PROV-O terms that the `prov` library reads."""

    def __init__(self, dataset: Any, graph: Any, own: str) -> None:
        self._rdflib = require_extra("rdflib", "prov")
        self._dataset, self._graph, self._own = dataset, graph, own
        self._iri = self._rdflib.URIRef
        self._read: list[tuple[Any, Any, Any]] = []  # translated triples, which `run` removes at the end

    def _prov(self, name: str) -> Any:
        return self._iri(PROV + name)

    def _pairs(self, predicate: str) -> list[tuple[Any, Any]]:
        return list(self._graph.subject_objects(self._iri(predicate)))

    def _take(self, subject: Any, *predicates: str) -> list[Any]:
        found = [each for name in predicates for each in self._graph.triples((subject, self._iri(name), None))]
        self._read += found
        return [value for _, _, value in found]

    def _inner(self, value: Any, *predicates: str) -> list[Any]:
        """The literal that a resource such as an instant or a role holds, or else the value itself."""
        if not (found := self._take(value, *predicates)):
            return [value]
        self._take(value, _TYPE)
        return found

    def _instants(self, value: Any) -> list[Any]:
        return self._inner(value, _TIME + "inXSDDateTime", _TIME + "inXSDDateTimeStamp")

    def _qualified(self, graph: Any, effect: Any, kind: str, about: list[tuple[Any, Any]]) -> None:
        node = self._rdflib.BNode()
        graph.add((effect, self._prov("qualified" + kind), node))
        for predicate, value in [(self._iri(_TYPE), self._prov(kind)), *about]:
            graph.add((node, predicate, value))

    def _name_blank_nodes(self) -> None:
        """Name blank entities, activities and agents, as PROV requires. The parser numbers them in file order."""
        triples = [(s, p, o) for s, p, o in self._graph if str(p) in _PROPERTIES.keys() | _TIMES.keys()]
        blanks = {node for s, p, o in triples for node in ((s, o) if str(p) in _PROPERTIES else (s,))}
        elements = {*_CLASSES, *_SUBCLASSES, PROV + "Entity", PROV + "Activity", PROV + "Agent"}
        blanks |= {subject for subject, kind in self._pairs(_TYPE) if str(kind) in elements}
        names = {
            node: self._iri(f"urn:civic:unnamed:{self._own}:n{re.sub(r'.*b', '', node)}")
            for node in blanks
            if isinstance(node, self._rdflib.BNode)
        }
        if names:
            self._dataset.bind("unnamed", f"urn:civic:unnamed:{self._own}:")
        for triple in [triple for triple in self._graph if names.keys() & triple]:
            self._graph.remove(triple)
            self._graph.add(tuple(names.get(term, term) for term in triple))

    def _edge(self, edge: Any, kind: str) -> None:
        name, (own_kind, cause_property) = kind.removeprefix(OPMO), _EDGES[kind]
        effects, causes = (list(self._graph.objects(edge, self._iri(OPMO + end))) for end in ("effect", "cause"))
        effects += self._graph.objects(edge, self._iri(f"{OPMO}effect{name}"))
        causes += self._graph.objects(edge, self._iri(f"{OPMO}cause{name}"))
        if len(set(effects)) != 1 or len(set(causes)) != 1:
            return
        self._take(edge, _TYPE, OPMO + "effect", OPMO + "cause", f"{OPMO}effect{name}", f"{OPMO}cause{name}")
        about = [(self._prov(cause_property), causes[0])]
        for role in self._take(edge, OPMO + "role"):
            about += [(self._prov("hadRole"), value) for value in self._inner(role, OPMO + "value")]
        for time in self._take(edge, OPMO + "time"):
            self._take(time, _TYPE)
            exact = self._prov("atTime") if own_kind in ("Usage", "Generation") else self._iri(OPMO + "exactlyAt")
            about += [(exact, value) for value in self._take(time, OPMO + "exactlyAt")]
            for bound in (OPMO + "noEarlierThan", OPMO + "noLaterThan"):
                about += [(self._iri(bound), value) for value in self._take(time, bound)]
        for graph in self._accounts_of(edge):
            self._qualified(graph, effects[0], own_kind, about)

    def _accounts_of(self, subject: Any) -> list[Any]:
        accounts = [
            each for each in self._graph.objects(subject, self._iri(OPMO + "account")) if type(each) is self._iri
        ]
        self._read += [(subject, self._iri(OPMO + "account"), account) for account in accounts]
        return [self._dataset.graph(account) for account in accounts] or [self._graph]

    def _classes(self) -> None:
        for subject, kind in self._pairs(_TYPE):
            if own := _CLASSES.get(str(kind)):
                self._read.append((subject, self._iri(_TYPE), kind))
                for graph in (self._graph, *self._accounts_of(subject)):
                    graph.add((subject, self._iri(_TYPE), self._prov(own)))
            elif own := _SUBCLASSES.get(str(kind)):
                self._graph.add((subject, self._iri(_TYPE), self._prov(own)))
            elif str(kind) in _EDGES:
                self._edge(subject, str(kind))
            elif str(kind) == OPMO + "Account" and type(subject) is self._iri:
                self._read.append((subject, self._iri(_TYPE), kind))
                self._dataset.graph(subject)

    def _properties(self) -> None:
        graph = self._graph
        for subject, predicate, value in list(graph):
            if (name := str(predicate)) in _PROPERTIES:
                graph.add((subject, self._prov(_PROPERTIES[name]), value))
            elif name in _INVERSES and type(value) is self._iri:
                graph.add((value, self._prov(_INVERSES[name]), subject))
            elif name in _DERIVATIONS and type(value) is self._iri:
                qualified = graph.objects(subject, self._prov("qualified" + _DERIVATIONS[name]))
                if not any((each, self._prov("entity"), value) in graph for each in qualified):
                    self._qualified(graph, subject, _DERIVATIONS[name], [(self._prov("entity"), value)])
            else:
                continue
            graph.remove((subject, predicate, value))

    def _times(self) -> None:
        for subject, interval in self._pairs(OPMV + "wasPerformedAt"):
            for bound, name in (("hasBeginning", "wasStartedAt"), ("hasEnd", "wasEndedAt")):
                for instant in self._take(interval, _TIME + bound):
                    self._graph.add((subject, self._iri(OPMV + name), instant))
                    self._take(interval, _TYPE)
                    self._take(subject, OPMV + "wasPerformedAt")
        for name, (own, kind) in _TIMES.items():
            for subject, instant in self._pairs(name):
                times = [each for each in self._instants(instant) if isinstance(each, self._rdflib.Literal)]
                if times:
                    self._graph.remove((subject, self._iri(name), instant))
                    self._graph.add((subject, self._iri(_TYPE), self._prov(kind)))
                for time in times:
                    self._graph.add((subject, self._iri(own), time))

    def run(self) -> None:
        self._name_blank_nodes()
        self._classes()
        self._properties()
        self._times()
        for triple in self._read:
            self._graph.remove(triple)


def _left_out(dataset: Any, document: Any, relations: Any) -> Iterator[str]:
    """Notices of the triples that the library silently drops: all but relations and statements about its records."""
    bundles = {bundle.identifier.uri: bundle for bundle in document.bundles}
    blank, counts = require_extra("rdflib", "prov").BNode, Counter[Any]()
    for graph in dataset.graphs():
        records = bundles.get(str(graph.identifier), document).get_records()
        kept = {record.identifier.uri for record in records if record.identifier}
        links = [(s, p, o) for s, p, o in graph if p.startswith(PROV + "qualified") and (o, None, None) in graph]
        kept |= {str(node) for _, _, node in links if isinstance(node, blank)}
        read = {PROV + "asInBundle", *(str(predicate) for _, predicate, _ in links), *map(str, relations)}
        counts.update(p for s, p, _ in graph if str(s) not in kept and str(p) not in read)
    for predicate, count in sorted(counts.items()):
        yield f"{count} statement(s) with <{predicate}> were left out: their subject is no entity, activity or agent"


def read(text: str, syntax: str, notices: list[str]) -> Any:
    reader, prov = require_extra("prov.serializers.provrdf", "prov"), require_extra("prov.model", "prov")
    dataset = require_extra("rdflib", "prov").Dataset(default_union=True)
    dataset.parse(data=text, format=syntax)
    for graph in list(dataset.graphs()):
        _Translation(dataset, graph, digest(text.split())[:16]).run()
    document = prov.ProvDocument()
    reader.ProvRDFSerializer(document).decode_document(dataset, document)
    notices += _left_out(dataset, document, reader.RELATION_MAP)
    return document
