"""The verbs that ArangoDB's routes serve: definitions and documents."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from civic.library.arguments import one_of, split_signed
from civic.library.remote.base import RemoteVerbs
from civic.library.remote.client import SENDABLE, Answer, collection_path, document_path, said_in, segment
from civic.library.remote.view import RemoteView
from civic.library.verbs.definitions import DefinitionVerbs
from civic.library.verbs.documents import DocumentVerbs
from civic.library.verbs.putting import PuttingVerbs
from civic.model.definitions import catalog
from civic.model.definitions.catalog import ElementKind
from civic.model.errors import CivicError, status_of
from civic.model.options import (
    OnDuplicate,
    Signed,
    SignedWrite,
    WriteOptions,
)
from civic.model.values import Doc, Json
from civic.model.writes import Operation, prepare
from civic.results import (
    Changed,
    Defined,
    DocumentsImported,
    Dropped,
    Indexed,
    Transacted,
    WriteResult,
    Written,
)

_METHODS = {"create": "POST", "replace": "PUT", "update": "PATCH", "delete": "DELETE"}


def changed(answer: Answer) -> Changed:
    answer.raw()
    report: Changed = {"commit": answer.commit, "changes": int(answer.headers["x-civic-changes"])}
    if commits := answer.headers.get("x-civic-commits"):
        report["commits"] = int(commits)
    return report


def _graph_defined(answer: Answer) -> Defined:
    definition = catalog.graph_in(answer.json()["graph"])
    return {"commit": answer.commit, "definition": definition}


def _graph_path(graph: str, *parts: str) -> str:
    return "/_api/gharial/" + "/".join(map(segment, (graph, *parts)))


class RemoteDefinitions(RemoteVerbs, DefinitionVerbs):
    def define_collection(self, name: str, properties: Mapping[str, Any], **signed: Unpack[Signed]) -> Defined:
        answer = self._client.send("POST", "/_api/collection", {**properties, "name": name}, signed)
        return {"commit": answer.commit, "definition": catalog.collection_definition(answer.json())}

    def change_collection(self, name: str, properties: Mapping[str, Any], **signed: Unpack[Signed]) -> Defined:
        answer = self._client.send("PUT", f"{collection_path(name)}/properties", dict(properties), signed)
        answer.raw()
        return {"commit": answer.commit, "definition": RemoteView(self._client).collection(name)}

    def rename_collection(self, name: str, new_name: str, **signed: Unpack[Signed]) -> Changed:
        return changed(self._client.send("PUT", f"{collection_path(name)}/rename", {"name": new_name}, signed))

    def define_index(self, collection: str, definition: Mapping[str, Any], **signed: Unpack[Signed]) -> Indexed:
        answer = self._client.send("POST", "/_api/index", dict(definition), signed, collection=collection)
        index = {name: value for name, value in answer.json().items() if name not in ("error", "code")}
        return {"commit": answer.commit, "created": index.pop("isNewlyCreated"), "index": index}

    def drop_index(self, collection: str, name: str, **signed: Unpack[Signed]) -> Dropped:
        path = f"/_api/index/{segment(collection)}/{segment(name.removeprefix(collection + '/'))}"
        answer = self._client.send("DELETE", path, None, signed)
        return {"commit": answer.commit, "id": answer.json()["id"]}

    def truncate(self, name: str, **signed: Unpack[Signed]) -> Changed:
        return changed(self._client.send("PUT", f"{collection_path(name)}/truncate", None, signed))

    def drop_collection(self, name: str, **signed: Unpack[Signed]) -> Changed:
        return changed(self._client.send("DELETE", collection_path(name), None, signed, is_system=True))

    def define_graph(self, name: str, definition: Mapping[str, Any], **signed: Unpack[Signed]) -> Defined:
        return _graph_defined(self._client.send("POST", "/_api/gharial", {**definition, "name": name}, signed))

    def drop_graph(self, name: str, drop_collections: bool = False, **signed: Unpack[Signed]) -> Changed:
        return changed(self._client.send("DELETE", _graph_path(name), None, signed, drop_collections=drop_collections))

    def add_vertex_collection(self, graph: str, collection: str, **signed: Unpack[Signed]) -> Defined:
        return _graph_defined(
            self._client.send("POST", _graph_path(graph, "vertex"), {"collection": collection}, signed)
        )

    def remove_vertex_collection(
        self, graph: str, collection: str, drop_collections: bool = False, **signed: Unpack[Signed]
    ) -> Defined:
        path = _graph_path(graph, "vertex", collection)
        return _graph_defined(self._client.send("DELETE", path, None, signed, drop_collections=drop_collections))

    def add_edge_definition(self, graph: str, definition: Doc, **signed: Unpack[Signed]) -> Defined:
        return _graph_defined(self._client.send("POST", _graph_path(graph, "edge"), definition, signed))

    def replace_edge_definition(self, graph: str, definition: Doc, **signed: Unpack[Signed]) -> Defined:
        path = _graph_path(graph, "edge", catalog.edge_definition(definition)["collection"])
        return _graph_defined(self._client.send("PUT", path, definition, signed))

    def remove_edge_definition(
        self, graph: str, collection: str, drop_collections: bool = False, **signed: Unpack[Signed]
    ) -> Defined:
        path = _graph_path(graph, "edge", collection)
        return _graph_defined(self._client.send("DELETE", path, None, signed, drop_collections=drop_collections))


def _result_or_error(item: Any) -> WriteResult | CivicError:
    if item.get("error"):
        return CivicError((item["errorNum"], status_of(item["errorNum"])), *said_in(item))
    result: WriteResult = item
    return result


class RemoteDocuments(RemoteVerbs, DocumentVerbs):
    def _write_all(
        self, op: Operation, collection: str, items: list[Json], options: WriteOptions, signed: Mapping[str, Any]
    ) -> list[WriteResult]:
        operations = []
        for index, item in enumerate(items):
            try:
                operations.append(
                    {"op": op, "collection": collection, "document": prepare(op, item, SENDABLE), **options}
                )
            except CivicError as error:
                error.details["index"] = index
                raise
        return self.transact(operations, **signed)["results"]

    def transact(self, operations: Sequence[Doc], **signed: Unpack[Signed]) -> Transacted:
        report: Transacted = self._client.json("POST", "/commits", {"operations": list(operations)}, signed)
        return report

    def write_each(
        self, op: Operation, collection: str, documents: Sequence[Json], **options: Unpack[SignedWrite]
    ) -> Written[WriteResult | CivicError]:
        one_of("op", op, Operation)
        chosen, signed = split_signed(options, WriteOptions)
        answer = self._client.send(_METHODS[op], document_path(collection), list(documents), signed, **chosen)
        return Written(map(_result_or_error, answer.json()), answer.commit, wait_for_sync=answer.status != 202)

    def write_in_graph(
        self,
        graph: str,
        kind: ElementKind,
        op: Operation,
        collection: str,
        document: Doc,
        **options: Unpack[SignedWrite],
    ) -> Written[WriteResult]:
        one_of("kind", kind, ElementKind)
        one_of("op", op, Operation)
        chosen, signed = split_signed(options, WriteOptions)
        document = prepare(op, document, SENDABLE)
        path = _graph_path(graph, kind, collection)
        headers = {}
        if op != "create":
            path += "/" + segment(document["_key"])
            if "_rev" in document and not chosen.get("ignore_revs", True):
                headers["If-Match"] = str(document["_rev"])
        answer = self._client.send(_METHODS[op], path, document, signed, headers, **chosen)
        reply = answer.json()
        if op == "delete":  # ArangoDB's reply does not repeat what was deleted
            reply[kind] = {
                "_id": f"{collection}/{document['_key']}",
                "_key": document["_key"],
                "_rev": answer.headers["etag"],
            }
        result = reply[kind] | {name: reply[name] for name in ("old", "new") if name in reply}
        return Written([result], answer.commit, wait_for_sync=answer.status != 202)

    def import_documents(
        self,
        collection: str,
        documents: Sequence[Json],
        on_duplicate: OnDuplicate = "error",
        overwrite: bool = False,
        complete: bool = False,
        **signed: Unpack[Signed],
    ) -> DocumentsImported:
        options = {"on_duplicate": on_duplicate, "overwrite": overwrite, "complete": complete, "details": True}
        answer = self._client.send(
            "POST", "/_api/import", list(documents), signed, collection=collection, type="list", **options
        )
        counts = answer.json()
        return {
            "commit": answer.commit,
            "created": counts["created"],
            "errors": counts["errors"],
            "updated": counts["updated"],
            "ignored": counts["ignored"],
            "details": counts["details"],
        }


class RemotePutting(RemoteVerbs, PuttingVerbs):
    def upload(self, collection: str, documents: Sequence[Doc], upload: str | None = None) -> str:
        body = {"collection": collection, "documents": list(documents)} | ({"upload": upload} if upload else {})
        return str(self._client.json("POST", "/import/pieces", body)["upload"])
