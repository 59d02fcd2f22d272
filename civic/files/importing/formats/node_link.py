"""Recognising a graph in JSON, and giving its other shapes that of node-link JSON."""

from civic.files.text import bad_file
from civic.model.values import Doc, Json

_PROV = {"entity", "activity", "agent", "bundle", "used", "wasGeneratedBy", "wasDerivedFrom", "wasAttributedTo"}
_OF_AN_ELEMENT = {"data", "group", "position", "classes", "removed", "selected", "selectable", "locked", "grabbable"}
_OF_AN_ELEMENT |= {"pannable", "style", "scratch", "renderedPosition"}


def _are_objects(items: Json) -> bool:
    return type(items) is list and all(type(item) is dict for item in items)


def is_element(item: Json) -> bool:
    """Of Cytoscape."""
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
    """Of networkx, which lists an undirected edge at both of its ends."""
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
