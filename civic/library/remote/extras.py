"""Provenance, linked data, upkeep and users."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from civic.library.remote.base import RemoteVerbs
from civic.library.remote.client import SENDABLE, Answer, segment
from civic.library.remote.view import graph_parameter
from civic.library.verbs.linked import LinkedVerbs
from civic.library.verbs.upkeep import UpkeepVerbs
from civic.linked.tripl.entities import as_json
from civic.model import names
from civic.model.moments import moment_text
from civic.model.options import Moment, ProvFormat, Signed, Strength
from civic.model.values import Json
from civic.results import Changed, Installation, ProvImported, RdfWritten, Rows


def _rdf_written(answer: Answer) -> RdfWritten:
    answer.raw()
    return {"commit": None if "x-civic-unchanged" in answer.headers else answer.commit}


class RemoteLinked(RemoteVerbs, LinkedVerbs):
    def dependencies(self) -> dict[str, Strength]:
        return dict(self._client.json("GET", "/provenance/dependencies")["edges"])

    def declare_dependencies(self, edges: Mapping[str, Strength]) -> None:
        self._client.json("PUT", "/provenance/dependencies", {"edges": edges})

    def import_prov(self, text: str, format: ProvFormat = "json", **signed: Unpack[Signed]) -> ProvImported:
        report: ProvImported = self._client.json("POST", "/provenance/import", text.encode(), signed, format=format)
        return report

    def _store_rdf(
        self, replace: bool, body: bytes, signed: Signed, headers: Mapping[str, str], **query: Any
    ) -> RdfWritten:
        answer = self._client.send("PUT" if replace else "POST", "/sparql/data", body, signed, headers, **query)
        return {**_rdf_written(answer), "created": answer.status == 201}

    def put_rdf(
        self, text: str, media_type: str, graph: str | None = None, replace: bool = False, **signed: Unpack[Signed]
    ) -> RdfWritten:
        return self._store_rdf(replace, text.encode(), signed, {"Content-Type": media_type}, **graph_parameter(graph))

    def copy_rdf(
        self,
        at: Moment,
        graph: str | None = None,
        source: str | None = None,
        replace: bool = False,
        **signed: Unpack[Signed],
    ) -> RdfWritten:
        return self._store_rdf(
            replace, b"", signed, {}, copy_from=moment_text(at), copy_graph=source, **graph_parameter(graph)
        )

    def delete_rdf(self, graph: str, **signed: Unpack[Signed]) -> RdfWritten:
        return _rdf_written(self._client.send("DELETE", "/sparql/data", None, signed, **graph_parameter(graph)))

    def sparql_update(
        self, text: str, using: Sequence[str] = (), using_named: Sequence[str] = (), **signed: Unpack[Signed]
    ) -> RdfWritten:
        headers = {"Content-Type": "application/sparql-update"}
        graphs = {"using-graph-uri": using, "using-named-graph-uri": using_named}
        return _rdf_written(self._client.send("POST", "/sparql/update", text.encode(), signed, headers, **graphs))

    def rdf_changes(self, from_: Moment = 0, to: Moment = "HEAD", graph: str | None = None) -> Rows[bytes]:
        ends: dict[str, Any] = {"from_": moment_text(from_), "to": moment_text(to)}
        answer = self._client.send("GET", "/sparql/changes", **ends, **graph_parameter(graph))
        return Rows(answer.commit or 0, answer.pieces())

    def import_tripl(
        self, files: Sequence[Json], id_attributes: Sequence[str] = (), **signed: Unpack[Signed]
    ) -> Changed:
        body = {"files": as_json(list(files), SENDABLE), "idAttrs": id_attributes}
        report: Changed = self._client.json("POST", "/tripl/import", body, signed)
        return report


class RemoteUpkeep(RemoteVerbs, UpkeepVerbs):
    def databases(self, tracked: bool = False) -> list[str]:
        return list(self._client.json("GET", "/_api/database/user", tracked=tracked or None)["result"])

    def create_database(self, name: str) -> None:
        self._client.json("POST", "/_api/database", {"name": name})

    def drop_database(self, name: str) -> None:
        if not names.is_database_name(name):
            raise names.no_such_database(name)
        self._client.json("DELETE", "/_api/database/" + segment(name))

    def put_installation(self, installation: Installation) -> None:
        self._client.json("PUT", "/installation", installation)
