"""A view on a service. Its moment is a commit number, so it does not move with a tag or `HEAD`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from civic.library.arguments import checked, one_of
from civic.library.remote.base import over_http
from civic.library.remote.client import SENDABLE, Client, collection_path, document_path, segment
from civic.library.remote.cursors import run_query
from civic.library.view import View, needs_a_moment
from civic.linked.rdf.terms import ROW_TYPES, TRIPLE_TYPES
from civic.linked.tripl.entities import as_json
from civic.model import names
from civic.model.definitions import catalog, indexes
from civic.model.errors import CivicError, Fault
from civic.model.options import (
    Combine,
    Direction,
    ProvFormat,
    ProvSource,
    QueryOptions,
)
from civic.model.values import Doc, batches
from civic.results import (
    AccountCheck,
    AccountView,
    Answers,
    Document,
    Explained,
    GraphRevision,
    Object,
    Rows,
    SparqlAnswer,
)

_KEYS_AT_ONCE = 1000


def graph_parameter(graph: str | None) -> dict[str, Any]:
    return {"default": ""} if graph == "default" else {"graph": graph}


if TYPE_CHECKING:  # editors and mypy see the verbs themselves
    DeclaredView = View
else:
    DeclaredView = type("DeclaredView", (View,), over_http(True, lambda view: view._history()))


class RemoteView(DeclaredView):
    """Without a moment, each call reads the live data as it is then."""

    def __init__(self, client: Client) -> None:
        self._client = client

    def close(self) -> None:
        pass

    def committed(self) -> View | None:
        return None if self._client.moment is None else self

    def _history(self) -> Client:
        if self._client.moment is None:
            raise needs_a_moment()
        return self._client

    @property
    def commit(self) -> int:
        if (moment := self._client.moment) and moment.isdigit():
            return int(moment)
        answer = self._client.send("GET", "/_api/gharial")
        answer.raw()
        return answer.commit or 0

    def collection_types(self) -> dict[str, int]:
        return {
            item["name"]: item["type"]
            for item in self._client.json("GET", "/_api/collection")["result"]
            if item["name"] != catalog.GRAPH_RECORDS
        }

    def collection(self, name: str) -> Object:
        definition = catalog.collection_definition(self._client.json("GET", collection_path(name) + "/properties"))
        return catalog.with_indexes(definition, indexes.from_descriptions(self.indexes(name)))

    def indexes(self, collection: str) -> list[Object]:
        return list(self._client.json("GET", "/_api/index", collection=collection)["indexes"])

    def graphs(self) -> dict[str, Object]:
        listed = self._client.json("GET", "/_api/gharial")["graphs"]
        return {g["name"]: catalog.graph_in(g) for g in listed}

    def count(self, collection: str) -> int:
        return int(self._client.json("GET", collection_path(collection) + "/count")["count"])

    def checksum(self, collection: str, revisions: bool = False, data: bool = False) -> str:
        path = collection_path(collection) + "/checksum"
        return str(self._client.json("GET", path, with_revisions=revisions, with_data=data)["checksum"])

    def get_many(self, ids: list[str]) -> list[Document | None]:
        keys: dict[str, list[str]] = {}
        for document_id in dict.fromkeys(map(names.check_id, ids)):
            keys.setdefault(names.collection_of(document_id), []).append(names.key_of(document_id))
        found = {document["_id"]: document for name in keys for document in self._documents(name, keys[name])}
        return [found.get(document_id) for document_id in ids]

    def _documents(self, collection: str, keys: list[str]) -> Iterator[Doc]:
        try:
            for batch in batches(keys, _KEYS_AT_ONCE):
                items = self._client.json("PUT", document_path(collection), batch, onlyget=True)
                yield from (item for item in items if "_id" in item)  # the other items are "not found" errors
        except CivicError as error:
            if not error.is_a(Fault.COLLECTION_NOT_FOUND):
                raise

    def edges(self, collection: str, vertex: str, direction: Direction = "any") -> list[Document]:
        one_of("direction", direction, Direction)
        return list(
            self._client.json("GET", "/_api/edges/" + segment(collection), vertex=vertex, direction=direction)["edges"]
        )

    def query(self, aql: str, bind: Mapping[str, Any] | None = None, **options: Unpack[QueryOptions]) -> Answers:
        return run_query(self._client, aql, bind, {**checked(options, QueryOptions), "read_only": True}, {})

    def explain(self, aql: str, bind: Mapping[str, Any] | None = None) -> Explained:
        found = self._client.json("POST", "/_api/explain", {"query": aql, "bindVars": bind or {}})
        return {"plan": found["plan"], "warnings": found["warnings"], "stats": found["stats"]}

    def export_prov(self, format: ProvFormat = "json", path: str = "/", source: ProvSource = "history") -> str:
        return self._history().send("GET", "/provenance/export", format=format, path=path, source=source).raw().decode()

    def account_view(
        self, accounts: Sequence[str] = (), combine: Combine = "union", infer: bool = False
    ) -> AccountView:
        view: AccountView = self._history().json(
            "GET",
            "/provenance/view",
            accounts=" ".join(accounts) if accounts else None,
            combine=combine,
            infer=infer or None,
        )
        return view

    def check_accounts(self, overlaps: Sequence[str] = (), refines: Sequence[str] = ()) -> AccountCheck:
        claims = {"overlaps": " ".join(overlaps) or None, "refines": " ".join(refines) or None}
        check: AccountCheck = self._history().json("GET", "/provenance/check", **claims)
        return check

    def _rdf(self, route: str, graph: str | None, media_type: str) -> Rows[bytes]:
        answer = self._history().send("GET", route, None, None, {"Accept": media_type}, **graph_parameter(graph))
        return Rows(answer.commit or 0, answer.pieces())

    def export_rdf(self, graph: str | None = None, media_type: str = "application/trig") -> Rows[bytes]:
        return self._rdf("/sparql/data", graph, media_type)

    def rdf_log(self, graph: str | None = None, limit: int | None = None) -> Rows[GraphRevision]:
        return self._history().send("GET", "/sparql/log", limit=limit, **graph_parameter(graph)).rows()

    def export_rdf_history(self, graph: str | None = None, media_type: str = "application/trig") -> Rows[bytes]:
        return self._rdf("/sparql/history", graph, media_type)

    def sparql(
        self,
        text: str,
        default_graphs: Sequence[str] = (),
        named_graphs: Sequence[str] = (),
        rows_type: str = ROW_TYPES[0],
        graph_type: str = TRIPLE_TYPES[0],
        history: bool = False,
    ) -> SparqlAnswer:
        headers = {"Content-Type": "application/sparql-query", "Accept": f"{rows_type}, {graph_type}"}
        graphs = {"default-graph-uri": default_graphs, "named-graph-uri": named_graphs}
        route = "/sparql/history/query" if history else "/sparql/query"
        answer = self._history().send("POST", route, text.encode(), None, headers, **graphs)
        return {"mediaType": answer.headers["content-type"].partition(";")[0], "body": answer.raw()}

    def pull(self, pattern: Object | str | list[str], *given: Any, **named: Any) -> Rows[Object]:
        return super().pull(as_json(pattern, SENDABLE), *given, **named)
