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
from civic.model.options import Moment, ProvFormat, Role, Signed, Strength
from civic.model.values import Json
from civic.results import Act, Changed, Deleted, Installation, Job, ProvImported, RdfWritten, Rows, User, Verdict


def _rdf_written(answer: Answer) -> RdfWritten:
    answer.raw()
    return {"commit": None if "x-civic-unchanged" in answer.headers else answer.commit}


class RemoteLinked(RemoteVerbs, LinkedVerbs):
    def dependencies(self) -> dict[str, Strength]:
        return dict(self._client.json("GET", "/provenance/dependencies")["edges"])

    def declare_dependencies(self, edges: Mapping[str, Strength]) -> None:
        self._client.json("PUT", "/provenance/dependencies", {"edges": edges})

    def delete_with_dependents(self, document_id: str, dry_run: bool = False, **signed: Unpack[Signed]) -> Deleted:
        report: Deleted = self._client.json("POST", "/provenance/delete", {"id": document_id}, signed, dry_run=dry_run)
        return report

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
    def verify(self, rebuild: bool = False, expect: str | None = None) -> Verdict:
        verdict: Verdict = self._client.json(
            "POST", "/verify", {} if expect is None else {"expect": expect}, rebuild=rebuild
        )
        return verdict

    def audit(self) -> list[Act]:
        return list(self._client.json("GET", "/audit"))

    def jobs(self) -> list[Job]:
        return list(self._client.json("GET", "/jobs"))

    def run_job(self, name: str) -> Job:
        job: Job = self._client.json("POST", f"/jobs/{segment(name)}/run")
        return job

    def databases(self, tracked: bool = False) -> list[str]:
        return list(self._client.json("GET", "/_api/database/user", tracked=tracked or None)["result"])

    def create_database(self, name: str) -> None:
        self._client.json("POST", "/_api/database", {"name": name})

    def drop_database(self, name: str) -> None:
        if not names.is_database_name(name):
            raise names.no_such_database(name)
        self._client.json("DELETE", "/_api/database/" + segment(name))

    def installation(self) -> Installation:
        installation: Installation = self._client.json("GET", "/installation")
        return installation

    def put_installation(self, installation: Installation) -> None:
        self._client.json("PUT", "/installation", installation)

    def users(self) -> list[User]:
        return list(self._client.json("GET", "/users"))

    def put_user(
        self,
        name: str,
        password: str | None = None,
        roles: Mapping[str, Role | None] | None = None,
        active: bool | None = None,
        extra: Mapping[str, Any] | None = None,
    ) -> User:
        user: User = self._client.json(
            "PUT", "/users/" + segment(name), {"password": password, "roles": roles, "active": active, "extra": extra}
        )
        return user

    def remove_user(self, name: str) -> User:
        user: User = self._client.json("DELETE", "/users/" + segment(name))
        return user
