"""Jobs, verification, databases and users."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from civic.history.versioning import verify
from civic.library import audit, metadata
from civic.library.arguments import checked, require
from civic.library.audit import Entry
from civic.library.routes import route
from civic.library.users import check_records
from civic.library.verbs.base import Verbs
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.options import (
    Role,
)
from civic.model.values import Doc, admit
from civic.results import Act, Installation, Job, User, Verdict
from civic.storage.port import Transaction

_SMALL = Limits(max_document=65_536)  # every request's login is checked against all users' records


class UpkeepVerbs(Verbs):
    @route(
        "operation", "POST /verify", "admin", about={"rebuild": "First build the derived records afresh."}, reports=True
    )
    def verify(self, rebuild: bool = False, expect: str | None = None) -> Verdict:
        """Replay all history, and check the hashes and every record. `expect` is a hash that history must contain."""
        return verify.verify(self._repository, rebuild, expect)

    @route("operation", "GET /audit", "admin", pool="read")
    def audit(self) -> list[Act]:
        """The audit log, newest first. The database that stores the users also logs the changes to users."""
        manages = self._may_manage()
        self._settle_acts(self._repository)
        return [act for act in audit.acts(self._repository) if manages or act["database"] == self.name]

    def _entry_for_all(self, act: str, database: str | None = None) -> Entry:
        return Entry(self._home(), act, database, self._user or self._engine.operator)

    @route("operation", "GET /jobs", "admin", pool="read")
    def jobs(self) -> list[Job]:
        """The jobs, with their watermarks and last runs."""
        return self._engine.runner.describe(self._repository)

    @route("operation", "POST /jobs/{name}/run", "admin")
    def run_job(self, name: str) -> Job:
        """Run `snapshots`, `skeleton` or another job to completion."""
        return self._engine.runner.run(self._repository, name)

    def databases(self, tracked: bool = False) -> list[str]:
        """The names of the databases here that the caller may read; with `tracked`, only those that have a history."""
        backend = self._engine.databases.backend
        return list(filter(self._may_read, backend.tracked() if tracked else backend.databases()))

    def create_database(self, name: str) -> None:
        """Create an empty database, which `use` opens."""
        databases, entry = self._engine.databases, partial(self._entry_for_all, "create database", name)
        if names.check_database_name(name) in databases.names():
            raise names.database_exists(name)
        if name == self._engine.users.home:  # this database will hold the audit entry, so it must exist first
            databases.create(name)
            entry().record({})
            return
        self._prepare_name(name)
        self._settle_acts(self._home())
        with entry().intended(name, {}):
            databases.create(name)

    def drop_database(self, name: str) -> None:
        """Drop a database with all its history. This cannot be undone."""
        if name in (names.SYSTEM_DATABASE, self._engine.settings.database):
            message = f"{quote(name)} is the system or the default database, and cannot be dropped"
            raise CivicError(Fault.FORBIDDEN, message)
        databases = self._engine.databases
        self._settle_acts(self._home())
        if name not in databases.names():
            raise names.no_such_database(name)
        with suppress(CivicError):  # a database that cannot be read can still be dropped
            if name in databases.backend.tracked():
                self._settle_acts(dropped := databases.get(name))
                audit.keep(self._home(), dropped.store.notes(audit.NOTES))
        with self._entry_for_all(audit.DROP, name).intended(name, {}):
            databases.drop(name)
            self._engine.users.forget_database(name)
        self._engine.queries.pop(name, None)

    @route("operation", "GET /installation", "server")
    def installation(self) -> Installation:
        """The users and metadata that `backup` saves, and the commit up to which it saves each database's history."""
        roster = self._engine.users.roster()
        if self._engine.users.home in self._engine.databases.names():
            self._settle_acts(self._home())
        notes, heads = metadata.as_of_one_instant(self._engine.databases)
        self._entry_for_all("backup").record({})
        saved: Installation = {"databases": notes, "users": roster.records, "origins": roster.origins, "heads": heads}
        return {**saved, "branches": roster.branches} if roster.branches else saved

    def put_installation(self, installation: Installation) -> None:
        """Restore the users and metadata that `installation` returned. The databases must already exist."""
        given = checked(admit(installation, self._limits, any_size=True), Installation)
        require(given, Installation)
        check_records(given["users"])
        databases = {name: self._engine.databases.get(name) for name in given["databases"]}
        for notes in given["databases"].values():
            metadata.check(notes)
        for name, repository in databases.items():
            metadata.put_notes(repository, given["databases"][name])
        with self._entry_for_all("restore backup") as entry:
            details = {"databases": list(databases), "users": sorted(given["users"])}
            metadata.go_on_with_restore(self._home(), entry)
            self._engine.users.bring_back(given, partial(entry.write, details=details))
        metadata.end_restore(self._engine.databases, list(databases.values()), self._home())

    @route("users", "GET /users", "server", pool="read")
    def users(self) -> list[User]:
        """The service's users and their roles."""
        return self._engine.users.describe()

    @route("users", "PUT /users/{name}", "server")
    def put_user(
        self,
        name: str,
        password: str | None = None,
        roles: Mapping[str, Role | None] | None = None,
        active: bool | None = None,
        extra: Mapping[str, Any] | None = None,
    ) -> User:
        """Add a user, or change a password or roles. In `roles`, `*` is every other database; None unsets a role."""
        with self._entry_for_all("change user") as entry:

            def record(transaction: Transaction, user: Doc) -> None:
                changed = {"roles": dict(roles or user["roles"]), "active": user.get("active", True)}
                entry.write(transaction, {"user": name, "newPassword": password is not None, **changed})

            return self._engine.users.put(name, password, roles, record, active=active, extra=admit(extra, _SMALL))

    @route("users", "DELETE /users/{name}", "server")
    def remove_user(self, name: str) -> User:
        """Remove a user."""
        with self._entry_for_all("remove user") as entry:
            return self._engine.users.remove(name, lambda transaction, _: entry.write(transaction, {"user": name}))
