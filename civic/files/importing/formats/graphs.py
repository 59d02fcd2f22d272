"""Graphs in files: their vertices and edges, and recognising their shapes in JSON."""

from collections.abc import Iterator

from msgspec.structs import replace

from civic.files.importing.formats.objects import Lines, object_source
from civic.files.importing.identity import own_key
from civic.files.importing.reading import Notice, Reading, Source, spelling
from civic.files.text import bad_file
from civic.model.errors import CivicError, quote
from civic.model.values import Doc, Json

_PROV = {"entity", "activity", "agent", "bundle", "used", "wasGeneratedBy", "wasDerivedFrom", "wasAttributedTo"}
_OF_AN_ELEMENT = {"data", "group", "position", "classes", "removed", "selected", "selectable", "locked", "grabbable"}


class GraphFile:
    """Sends a graph's vertices to the named collection, and its edges to `<collection>_edges`."""

    def __init__(self, collection: str | None, reading: Reading, notice: Notice) -> None:
        self._vertices = collection or "nodes"
        self._edges = f"{collection}_edges" if collection else "edges"
        # These formats name their own vertices, so any name must be accepted as a key.
        self._reading = replace(reading, escape_keys=True, key=(), source=None, target=None)
        self._notice = notice
        self.keys = reading.keys

    def sources(
        self, vertices: Lines, edges: Lines, is_loose: bool = False, is_undirected: bool = False
    ) -> Iterator[Source]:
        """Edges have the keys of their vertices in `_from` and `_to`."""
        self._notice(f"the vertices go to {quote(self._vertices)}, and the edges to {quote(self._edges)}")
        yield replace(object_source(self._vertices, self._reading, vertices, "vertex", is_loose), is_edge=False)
        reading = replace(self._reading, source_collection=self._vertices, target_collection=self._vertices)
        yield replace(edge_source(self._edges, reading, edges, is_loose), is_undirected=is_undirected)

    def two_sided(self, left: Lines, right: Lines, edges: Lines) -> Iterator[Source]:
        """A bipartite graph. Each side gets its own collection, since names may repeat across the sides."""
        own = f"{self._vertices}_left", f"{self._vertices}_right"
        where = f"the vertices go to {quote(own[0])} and {quote(own[1])}, and the edges to {quote(self._edges)}"
        self._notice(f"the file is marked as having two sides: {where}")
        for name, vertices in zip(own, (left, right), strict=True):
            yield replace(object_source(name, self._reading, vertices, "vertex"), is_edge=False)
        yield edge_source(
            self._edges, replace(self._reading, source_collection=own[0], target_collection=own[1]), edges
        )

    def keyed(self, vertices: Lines, edges: Lines) -> tuple[Lines, Lines]:
        """Replace the file's ids with the values of --key, in the edges' ends too. `vertices` is read twice."""
        if not self.keys:
            return vertices, edges
        keys = {}
        for number, vertex in vertices:
            try:
                keys[spelling(vertex["_key"])] = own_key(vertex, self._reading, self.keys)
            except CivicError as error:
                raise bad_file(f"vertex {number}: {error.message}") from None

        def renamed(rows: Lines, *attributes: str) -> Lines:
            for number, row in rows:
                yield number, row | {name: keys.get(spelling(row[name]), row[name]) for name in attributes}

        return renamed(vertices, "_key"), renamed(edges, "_from", "_to")


def edge_source(collection: str, reading: Reading, edges: Lines, is_loose: bool = False) -> Source:
    source = object_source(collection, reading, edges, "edge", is_loose)
    return replace(source, is_edge=True, is_graph=True, told_apart_by=("id", "key"))


def read_node_link(whole: Doc, graph: GraphFile) -> Iterator[Source]:
    nodes, links = whole["nodes"], whole["edges" if "edges" in whole else "links"]
    if not all(type(item) is dict for item in [*nodes, *links]):
        raise bad_file("in node-link JSON, each node and each edge is an object")
    name = next((name for name in ("id", "key", *graph.keys) if all(name in node for node in nodes)), None)
    keys = [_key_of(node[name]) if name else str(place) for place, node in enumerate(nodes)]
    links = list(map(_link, links))
    if _ends_are_places(links, keys):
        links = [link | {"_from": keys[link["_from"]], "_to": keys[link["_to"]]} for link in links]
    vertices = [node | {"_key": key} for key, node in zip(keys, nodes, strict=True)]
    keyed = graph.keyed(list(enumerate(vertices, 1)), enumerate(links, 1))
    return graph.sources(*keyed, is_undirected=whole.get("directed") is False)


def _ends_are_places(links: list[Doc], keys: list[Json]) -> bool:
    """In older files for D3, an edge names its vertices by their places in the list."""
    ends = [link[side] for link in links for side in ("_from", "_to")]
    if not all(type(end) is int and 0 <= end < len(keys) for end in ends):
        return False
    return not set(map(str, ends)) <= set(map(spelling, keys))


def _key_of(node_id: Json) -> Json:
    return ",".join(map(str, node_id)) if type(node_id) is list else node_id


def _link(link: Doc) -> Doc:
    source, target = ("source", "target") if "source" in link or "from" not in link else ("from", "to")
    attributes = {name: value for name, value in link.items() if name not in (source, target)}
    return attributes | {"_from": _key_of(link.get(source)), "_to": _key_of(link.get(target))}


_OF_AN_ELEMENT |= {"pannable", "style", "scratch", "renderedPosition"}


def _are_objects(items: Json) -> bool:
    return type(items) is list and all(type(item) is dict for item in items)


def is_element(item: Json) -> bool:
    """Whether the item is a Cytoscape element."""
    if type(item) is not dict or type(data := item.get("data")) is not dict or not item.keys() <= _OF_AN_ELEMENT:
        return False
    return "id" in data or {"source", "target"} <= data.keys()


def of_elements(elements: list[Doc]) -> Doc | None:
    if not all(map(is_element, elements)):
        return None
    graph: Doc = {"nodes": [], "edges": []}
    for element in elements:
        data = element["data"]
        is_edge = element["group"] == "edges" if "group" in element else {"source", "target"} <= data.keys()
        kept = {name: element[name] for name in ("position", "classes") if element.get(name) and not is_edge}
        graph["edges" if is_edge else "nodes"].append(kept | data)
    return graph


def _of_cytoscape(elements: Json) -> Doc | None:
    if type(elements) is dict and _are_objects(elements.get("nodes")) and _are_objects(elements.get("edges", [])):
        elements = [each | {"group": group} for group in ("nodes", "edges") for each in elements.get(group, [])]
    return of_elements(elements) if elements and _are_objects(elements) else None


def _of_adjacency(nodes: list[Doc], lists: list[list[Doc]], is_directed: bool) -> Doc:
    """Convert networkx's adjacency format, which lists an undirected edge at both ends, to node-link."""
    edges, done = [], set[str]()
    for node, neighbours in zip(nodes, lists, strict=True):
        for each in neighbours:
            if is_directed or repr(each.get("id")) not in done:
                data = {name: value for name, value in each.items() if name != "id"}
                edges.append(data | {"source": node.get("id"), "target": each.get("id")})
        done.add(repr(node.get("id")))
    return {"nodes": nodes, "edges": edges}


def as_node_link(whole: Doc) -> Doc | None:
    nodes, lists, inner = whole.get("nodes", 0), whole.get("adjacency"), whole.get("graph")
    if graph := _of_cytoscape(whole.get("elements", whole)):
        return whole | graph
    if type(nodes) is list and type(whole.get("edges", whole.get("links"))) is list:
        return whole
    if _are_objects(nodes) and type(lists) is list and len(lists) == len(nodes) and all(map(_are_objects, lists)):
        return whole | _of_adjacency(nodes, lists, whole.get("directed") is not False)
    if whole.keys() == {"graph"} and type(inner) is dict:  # the JSON Graph Format
        if type(by_id := inner.get("nodes")) is dict and _are_objects(list(by_id.values())):
            inner = {"edges": []} | inner | {"nodes": [node | {"id": key} for key, node in by_id.items()]}
        return as_node_link(inner)
    return None


def refuse_other_graphs(whole: Doc) -> None:
    advice = "to import it as one document, put it in [ ]"
    sections = whole.keys() & _PROV
    if all(type(whole[name]) is dict for name in sections) and len(sections) + ("prefix" in whole) > 1:
        raise bad_file(f"this is PROV-JSON: use --format prov, /provenance/import or import_prov; {advice}")
    if {"@context", "@graph"} <= whole.keys():
        raise bad_file(f"this is JSON-LD, a kind of RDF: send it to /sparql/data; {advice}")
