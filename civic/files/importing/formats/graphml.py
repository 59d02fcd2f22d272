"""GraphML, as networkx, igraph, Gephi, yEd and Civic itself write it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import IO, Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree
from msgspec.structs import replace

from civic.files.importing.formats.graphs import GraphFile
from civic.files.importing.formats.kinds import begins_as_graphml
from civic.files.importing.formats.objects import object_source
from civic.files.importing.reading import Notice, Reading, Shelf, Source, several_collections
from civic.files.importing.tables.cells import number_in
from civic.files.text import bad_file
from civic.model import names
from civic.model.errors import quote
from civic.model.values import Doc, Json

_NUMBERS = {"int", "integer", "long", "float", "double"}
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_START = 4096


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def is_graphml(raw: IO[bytes]) -> bool:
    """Whether the root element is `graphml`, however late. Reads bytes, since XML declares its own encoding."""
    start, found = raw.read(_START), False
    raw.seek(0)
    texts = [start.decode(encoding, "ignore").lstrip("\ufeff").lstrip() for encoding in ("utf-8", "utf-16")]
    if any(map(begins_as_graphml, texts)):
        return True
    with suppress(ParseError, DefusedXmlException, LookupError, ValueError):
        roots = ElementTree.iterparse(raw, ("start",)) if any(text[:1] in "<" for text in texts) else ()
        found = any(_tag(root) == "graphml" for _, root in islice(roots, 1))
    raw.seek(0)
    return found


def _value(text: str, kind: str) -> Json:
    """Convert text to `kind`, or keep it if that fails. An empty or NaN number or boolean (igraph) is None."""
    word = text.strip().lower()
    if kind not in (*_NUMBERS, "boolean"):
        return text
    if word in ("", "nan"):
        return None
    value = _BOOLEANS.get(word) if kind == "boolean" else number_in(text, ".")
    return text if value is None else value


def _elements(raw: IO[bytes]) -> Iterator[Element]:
    """Yield each graph at its start, and each key, node and edge at its end, after which the element is freed."""
    parents: list[Element] = []
    try:
        for event, element in ElementTree.iterparse(raw, ("start", "end")):
            if event == "start":
                parents.append(element)
                if _tag(element) == "graph":
                    yield element
                continue
            parents.pop()
            if _tag(element) == "hyperedge":
                raise bad_file("this GraphML has hyperedges, and an edge has two ends")
            if _tag(element) in ("key", "node", "edge") and parents and _tag(parents[-1]) in ("graph", "graphml"):
                yield element
                parents[-1].remove(element)
    except ParseError as error:
        raise bad_file(f"this GraphML is damaged or cut short: {error}") from None
    except (DefusedXmlException, LookupError, ValueError) as error:
        raise bad_file(f"this GraphML has entities or an encoding that is not read: {error}") from None


class _Keys:
    """The GraphML `<key>` declarations for nodes, or for edges."""

    def __init__(self, notice: Notice) -> None:
        self._notice = notice
        self._declared: dict[str | None, tuple[str, str]] = {}
        self._defaults: Doc = {}

    def declare(self, key: Element, is_own: bool) -> None:
        """Record a `<key>`. A key for another kind of element sets no default, and replaces no earlier key."""
        name, kind = key.get("attr.name", key.get("id")), key.get("attr.type", "string").lower()
        if name is None or (not is_own and key.get("id") in self._declared):
            return
        self._declared[key.get("id")] = name, kind
        for default in (each for each in key if is_own and _tag(each) == "default" and not len(each)):
            if (value := _value(default.text or "", kind)) is not None:
                self._defaults[name] = value

    def data_of(self, element: Element) -> Doc:
        values: Doc = {}
        for data in (each for each in element if _tag(each) == "data"):
            name, kind = self._declared.get(data.get("key"), (data.get("key", ""), "string"))
            if len(data):
                self._take_markup(data, name, values)
            elif (value := _value(data.text or "", kind)) is not None:
                if values.get(name, value) != value:
                    self._notice(
                        f"the attribute {quote(name)} is given twice for one {_tag(element)}: the last is kept"
                    )
                values[name] = value
        return self._defaults | values

    def _take_markup(self, data: Element, name: str, values: Doc) -> None:
        labels = ((each.text or "").strip() for each in data.iter() if _tag(each) in ("NodeLabel", "EdgeLabel"))
        if label := next(filter(None, labels), None):  # yEd stores the label inside its drawing markup
            values.setdefault("label", label)
        elif not any("yworks" in each.tag or "yfiles" in each.tag for each in data):
            self._notice(f"the attribute {quote(name)} holds XML, of which only the text is kept")
            values[name] = "".join(data.itertext()).strip()


def _items(raw: IO[bytes], notice: Notice) -> Iterator[tuple[Element, Doc]]:
    """Each graph, and each node and edge with its data."""
    once = cache(notice)
    keys = {"node": _Keys(once), "edge": _Keys(once)}
    for element in _elements(raw):
        if _tag(element) == "graph":
            yield element, {}
        elif _tag(element) != "key":
            yield element, keys[_tag(element)].data_of(element)
        else:
            for kind, own in keys.items():
                own.declare(element, element.get("for", "all") in (kind, "all"))


def read_graphml(raw: IO[bytes], collection: str | None, reading: Reading, notice: Notice) -> Iterable[Source]:
    vertices, edges = Shelf(), Shelf()
    exported: defaultdict[tuple[bool, str], Shelf] = defaultdict(Shelf)
    counts = {"node": 0, "edge": 0}
    directions: set[bool] = set()
    for element, data in _items(raw, notice):
        if _tag(element) == "graph":
            directions.add(element.get("edgedefault") != "undirected")
            continue
        counts[kind := _tag(element)] += 1
        own_id: Any = element.get("id")
        if kind == "edge":
            data |= {"_from": element.get("source"), "_to": element.get("target")}
            if element.get("directed") == "true":
                directions.add(True)
        if "_rev" in data and names.is_id(own_id):  # Civic wrote it
            exported[kind == "edge", names.collection_of(own_id)].add(counts[kind], data)
        elif kind == "node":
            vertices.add(counts[kind], {"id": own_id} | data | {"_key": own_id})
        else:
            edges.add(counts[kind], ({"id": own_id} if own_id else {}) | data)
    if not exported:
        graph = GraphFile(collection, reading, notice)
        return graph.sources(*graph.keyed(vertices, edges), is_loose=True, is_undirected=directions == {False})
    # In an export by Civic, the remaining nodes are placeholders for missing vertices, and are not imported.
    if any(edges) or any(len(vertex) > 2 for _, vertex in vertices):
        raise bad_file("this export has gained nodes or edges: give each a _key, a _rev and an id like collection/key")
    if collection and len(exported) > 1:
        raise several_collections([name for _, name in exported])
    return [
        replace(
            object_source(collection or name, reading, rows, "edge" if is_edge else "vertex", True), is_edge=is_edge
        )
        for (is_edge, name), rows in sorted(exported.items(), key=lambda item: item[0])
    ]
