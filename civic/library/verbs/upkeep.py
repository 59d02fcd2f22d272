"""Jobs, verification, databases and users."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from civic.history.core.repository import Repository
from civic.history.versioning import keeping, verify
from civic.library import audit, belongings
from civic.library.arguments import checked, require
from civic.library.users import EVERY_DATABASE, check_records
from civic.library.verbs.base import Verbs
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.options import (
    Role,
)
from civic.model.values import Doc, admit
from civic.results import Act, Installation, Job, User, Verdict

_SMALL = Limits(max_document=65_536)  # every request's login is checked against all users' records


class UpkeepVerbs(Verbs):
    def verify(self, rebuild: bool = False, expect: str | None = None) -> Verdict:
        """Replay all history, and check the hashes and every record. `expect` is a hash that must be among them."""
        return verify.verify(self._repository, rebuild, expect)

    def audit(self) -> list[Act]:
        """The record of administration, newest first. The database that holds the users has that of them too."""
        manages = not self._account or self._account.may("admin", EVERY_DATABASE)
        return [act for act in audit.acts(self._repository) if manages or act["database"] == self.name]

    def _record_for_all(self, act: str, database: str | None = None, **details: Any) -> None:
        audit.record(self._home(), act, database, self._user or self._engine.operator, details)

    def _home(self) -> Repository:
        return self._engine.databases.ensure(self._engine.users.home)

    def jobs(self) -> list[Job]:
        """The jobs, with their watermarks and last runs."""
        return self._engine.runner.describe(self._repository)

    def run_job(self, name: str) -> Job:
        """Run `snapshots`, `skeleton` or another job to completion."""
        return self._engine.runner.run(self._repository, name)

    def databases(self) -> list[str]:
        """The names of the databases in this place that the caller may read."""
        return list(filter(self._may_read, self._engine.databases.names()))

    def create_database(self, name: str) -> None:
        """Create an empty database, which `use` opens."""
        self._engine.databases.create(name)
        self._record_for_all("create database", name)

    def drop_database(self, name: str) -> None:
        """Drop a database with all its history. This cannot be undone."""
        if name in (names.SYSTEM_DATABASE, self._engine.settings.database):
            message = f"{quote(name)} is the system or the default database, and cannot be dropped"
            raise CivicError(Fault.FORBIDDEN, message)
        with suppress(CivicError):  # one that cannot be read can still be dropped
            if name in self._engine.databases.backend.tracked():
                audit.keep(self._home(), self._engine.databases.get(name).store.notes(audit.NOTES))
                keeping.before_drop(self._engine.databases, self._engine.databases.get(name))
        self._engine.databases.drop(name)
        self._record_for_all("drop database", name)
        self._engine.users.forget_database(name)
        self._engine.queries.pop(name, None)

    def installation(self) -> Installation:
        """What `backup` saves besides the histories."""
        databases, roster = self._engine.databases, self._engine.users.roster()
        notes = {each.name: belongings.notes_of(each) for each in databases.tracked()}
        self._record_for_all("backup")
        return {"databases": notes, "users": roster.records, "origins": roster.origins}

    def put_installation(self, installation: Installation) -> None:
        """Bring that back, into databases that exist."""
        given = checked(admit(installation, self._limits, any_size=True), Installation)
        require(given, Installation)
        check_records(given["users"])
        databases = {name: self._engine.databases.get(name) for name in given["databases"]}
        for notes in given["databases"].values():
            belongings.check(notes)
        for name, repository in databases.items():
            belongings.put_notes(repository, given["databases"][name])
        self._engine.users.bring_back(given["users"], given["origins"])
        self._record_for_all("restore backup", databases=list(databases), users=sorted(given["users"]))

    def users(self) -> list[User]:
        """The service's users and their roles."""
        return self._engine.users.describe()

    def put_user(
        self,
        name: str,
        password: str | None = None,
        roles: Mapping[str, Role | None] | None = None,
        active: bool | None = None,
        extra: Mapping[str, Any] | None = None,
    ) -> User:
        """Add a user, or change a password or roles. In `roles`, `*` is every other database, and None unsets one."""
        user = self._engine.users.put(name, password, roles, active=active, extra=admit(extra, _SMALL))
        changed: Doc = {"roles": dict(roles or user["roles"]), "active": user.get("active", True)}
        self._record_for_all("change user", user=name, newPassword=password is not None, **changed)
        return user

    def remove_user(self, name: str) -> User:
        """Remove a user."""
        user = self._engine.users.remove(name)
        self._record_for_all("remove user", user=name)
        return user
