"""Recognising stored blank nodes in a body that replaces them, so that they keep their IRIs.

Blank nodes that share a quad form a cluster. A new cluster takes the IRIs of a stored one that says exactly the same.
"""

from collections import defaultdict
from collections.abc import Iterator

from civic.linked.rdf.terms import BLANK, Quad

Shape = frozenset[tuple[str, ...]]


def with_stored_names(new: set[Quad], old: set[Quad], fresh: str) -> set[Quad]:
    """Rename the body's blank nodes, whose IRIs start with `fresh`, to the matching stored ones."""
    named = _blanks(new)
    if not (unnamed := {term for term in named if term.startswith(fresh)}):
        return new
    stored: dict[Shape, list[list[str]]] = defaultdict(list)
    for shape, nodes in _clusters(old, _blanks(old) - named):
        stored[shape].append(nodes)
    names: dict[str, str] = {}
    for shape, nodes in _clusters(new, unnamed):
        if stored[shape]:
            names.update(zip(nodes, stored[shape].pop(), strict=True))
    return {(names.get(s, s), p, names.get(o, o), names.get(graph, graph)) for s, p, o, graph in new}


def _blanks(quads: set[Quad]) -> set[str]:
    return {term for quad in quads for term in quad if BLANK in term and term.startswith("<")}


def _clusters(quads: set[Quad], blanks: set[str]) -> Iterator[tuple[Shape, list[str]]]:
    """Each cluster's quads with its nodes numbered, and the nodes in that order."""
    around: dict[str, list[Quad]] = defaultdict(list)
    for quad in quads:
        for node in blanks.intersection(quad):
            around[node].append(quad)

    # Full canonicalisation can take exponential time. Nodes that look alike are ordered by IRI, which is file order.
    def rank(node: str) -> tuple[list[list[str]], str]:
        masked = (
            ["_:self" if term == node else "_:" if term in blanks else term for term in quad] for quad in around[node]
        )
        return sorted(masked), node

    seen: set[str] = set()
    for first in sorted(blanks):
        if first in seen:
            continue
        seen.add(first)
        nodes = [first]
        for node in nodes:  # `nodes` grows during the loop
            neighbours = {term for quad in around[node] for term in quad if term in blanks and term not in seen}
            seen |= neighbours
            nodes += neighbours
        nodes.sort(key=rank)
        labels = {node: f"_:{index}" for index, node in enumerate(nodes)}
        yield (
            frozenset(tuple(labels.get(term, term) for term in quad) for node in nodes for quad in around[node]),
            nodes,
        )
