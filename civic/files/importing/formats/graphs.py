"""Where a file that holds a whole graph goes, and the graphs that come as JSON."""

from collections.abc import Iterator

from msgspec.structs import replace

from civic.files.importing.formats.objects import Lines, object_source
from civic.files.importing.identity import own_key
from civic.files.importing.reading import Notice, Reading, Source, spelling
from civic.files.text import bad_file
from civic.model.errors import CivicError, quote
from civic.model.values import Doc, Json


class GraphFile:
    """Vertices go to the collection that is named, and edges to one beside it."""

    def __init__(self, collection: str | None, reading: Reading, notice: Notice) -> None:
        self._vertices = collection or "nodes"
        self._edges = f"{collection}_edges" if collection else "edges"
        # These formats say themselves what a vertex is called, so any name must do as a key.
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
        """Each side has a collection, since their vertices may have the same names."""
        own = f"{self._vertices}_left", f"{self._vertices}_right"
        where = f"the vertices go to {quote(own[0])} and {quote(own[1])}, and the edges to {quote(self._edges)}"
        self._notice(f"the file is marked as having two sides: {where}")
        for name, vertices in zip(own, (left, right), strict=True):
            yield replace(object_source(name, self._reading, vertices, "vertex"), is_edge=False)
        yield edge_source(
            self._edges, replace(self._reading, source_collection=own[0], target_collection=own[1]), edges
        )

    def keyed(self, vertices: Lines, edges: Lines) -> tuple[Lines, Lines]:
        """With --key in place of the ids, in the ends too. `vertices` is read twice."""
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
