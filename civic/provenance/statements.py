"""A document of the `prov` library as the plain records that are stored, and back."""

from collections import defaultdict
from datetime import datetime
from typing import Any, NamedTuple

from civic.history.core.views import BaseView
from civic.model.values import Doc, Json, encode_sorted
from civic.model.work.lazy import require_extra
from civic.provenance import formats
from civic.provenance.graph import LINK, NAMESPACES, PROV, RELATIONS, Nodes, digest, stored


def as_set(values: list[Json]) -> list[Json]:
    return [value for _, value in sorted({encode_sorted(value): value for value in values}.items())]


def end_attributes(kind: str) -> list[str]:
    """The two attributes in which a relation names its ends."""
    prov = formats.model()
    record = prov.PROV_REC_CLS.get(prov.PROV[kind])
    return [name.uri for name in record.FORMAL_ATTRIBUTES[:2]] if record else []


def relation_key(source: str, target: str, record: Doc) -> str:
    """A relation's key: a digest of its ends and content, so that importing it again changes nothing."""
    ends = end_attributes(record["kind"])
    rest = {name: values for name, values in record["attributes"].items() if name not in ends}
    return digest([source, target, {name: record[name] for name in ("account", "kind", "uri")} | {"attributes": rest}])


class Relation(NamedTuple):
    source: str | None  # a URI
    target: str | None
    record: Doc


class Statements:
    def __init__(self, document: Any) -> None:
        self._prov = formats.model()
        self.namespaces: dict[str, Doc] = {}  # by id
        self.names: dict[str, str] = {}  # for the URI of each node, its prefixed name
        self.elements = defaultdict[str, list[Doc]](list)  # by URI
        self.relations: list[Relation] = []
        self.accounts = [self._node(bundle.identifier) for bundle in document.bundles]
        for account, container in zip([None, *self.accounts], [document, *document.bundles], strict=True):
            for record in container.get_records():
                self._add(account, record)

    def _uri(self, name: Any) -> str:
        space = name.namespace
        self.namespaces[f"{NAMESPACES}/{digest(space.uri)}"] = {"prefix": space.prefix, "uri": space.uri}
        return str(name.uri)

    def _node(self, name: Any) -> str:
        self.names.setdefault(uri := self._uri(name), str(name))
        return uri

    def _value(self, value: Any) -> Json:
        if isinstance(value, self._prov.QualifiedName):
            return {"name": self._uri(value)}
        if isinstance(value, self._prov.Identifier):
            return {"uri": value.uri}
        if isinstance(value, self._prov.Literal):
            return {
                "text": value.value,
                "type": value.datatype and self._uri(value.datatype),
                "language": value.langtag,
            }
        if isinstance(value, datetime):
            return {"time": value.isoformat()}
        # JSON would turn 1.0 into 1, and round a very large whole number.
        is_inexact = type(value) is float or (type(value) is int and abs(value) >= 2**63)
        return {type(value).__name__: repr(value)} if is_inexact else value

    def _add(self, account: str | None, record: Any) -> None:
        attributes: dict[str, list[Json]] = {}
        for name, value in record.attributes:
            attributes.setdefault(self._uri(name), []).append(self._value(value))
        stated = {
            "account": account,
            "kind": record.get_type().localpart,
            "uri": record.identifier and self._uri(record.identifier),
            "attributes": {name: as_set(values) for name, values in attributes.items()},
        }
        if record.is_element():
            self.elements[self._node(record.identifier)].append(stated)
        else:
            source, target = (value and self._node(value) for _, value in record.formal_attributes[:2])
            self.relations.append(Relation(source, target, stated))


def _under_node_names(record: Doc, nodes: Nodes) -> dict[str, list[Json]]:
    """A record's attributes with one name for each node, which may have been imported under several."""

    def renamed(item: Json) -> Json:
        if type(item) is not dict or "name" not in item:
            return item
        meant = [node["_id"] for node in nodes.by_uri.get(item["name"], ())]
        node = record.get("nodes", {}).get(item["name"]) or (meant[0] if len(meant) == 1 else "")
        return {"name": nodes.unique_uris.get(node, item["name"])}

    attributes = {uri: list(map(renamed, items)) for uri, items in record["attributes"].items()}
    for uri, side in zip(end_attributes(record["kind"]), ("_from", "_to"), strict=False):
        if side in record and uri in attributes:
            unique = nodes.unique_uris.get(record[side])
            attributes[uri] = [{"name": unique}] if unique else record["attributes"][uri]
    return attributes


def _records_of(node: Doc, nodes: Nodes) -> list[Doc]:
    """A node's records. As in Origins, those of one revision are merged, unless their activity times differ."""
    if (uri := nodes.unique_uris.get(node["_id"])) is None:
        return list(node["records"])
    merged: dict[bytes, Doc] = {}
    for record in node["records"]:
        times = [record["attributes"].get(PROV + name) for name in ("startTime", "endTime")]
        key = encode_sorted([record["account"], record["kind"], times])
        attributes = merged.setdefault(key, record | {"uri": uri, "attributes": {}})["attributes"]
        attributes |= {name: as_set(attributes.get(name, []) + items) for name, items in record["attributes"].items()}
    return list(merged.values())


def stored_document(view: BaseView) -> Any:
    """All that was imported, as one document."""
    prov, namespace = formats.model(), require_extra("prov.identifier", "prov").Namespace
    document, nodes = prov.ProvDocument(), Nodes.of(view, strict=True)
    listed = sorted(stored(view, NAMESPACES), key=lambda entry: -len(entry["uri"]))
    spaces = [document.add_namespace(namespace(entry["prefix"] or "base", entry["uri"])) for entry in listed]

    def name(uri: str) -> Any:
        space = next((space for space in spaces if uri.startswith(space.uri)), None) or namespace("other", uri)
        return space[uri[len(space.uri) :]]

    def value(item: Json) -> Any:
        if type(item) is not dict:
            return item
        if "text" in item:
            return prov.Literal(item["text"], item["type"] and name(item["type"]), item["language"])
        readers: dict[str, Any] = {
            "name": name,
            "uri": prov.Identifier,
            "time": datetime.fromisoformat,
            "float": float,
            "int": int,
        }
        ((kind, text),) = item.items()
        return readers[kind](text)

    records = [record for node in nodes.by_id.values() for record in _records_of(node, nodes)]
    records += [relation for relation in stored(view, RELATIONS, strict=True) if relation["kind"] != LINK]
    accounts = [node["uri"] for node in nodes.by_id.values() if node.get("isAccount")]
    accounts += [record["account"] for record in records if record["account"]]
    bundles = {None: document} | {uri: document.bundle(name(uri)) for uri in dict.fromkeys(accounts)}
    stated = ((each["account"], each["kind"], each["uri"], _under_node_names(each, nodes)) for each in records)
    for account, kind, uri, attributes in {encode_sorted(each): each for each in stated}.values():
        pairs = [(name(attribute), value(item)) for attribute, items in attributes.items() for item in items]
        bundles[account].new_record(prov.PROV[kind], uri and name(uri), pairs)
    return document
