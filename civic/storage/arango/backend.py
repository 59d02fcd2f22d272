"""A server's databases."""

import time
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import quote

from civic.model import names
from civic.model.errors import CivicError, Fault, unless_dropped
from civic.model.limits import Limits
from civic.model.records import FORMAT
from civic.model.text.collation import Collation
from civic.model.work.progress import Finding, Listener
from civic.storage.arango import doctor, migration, records, setup
from civic.storage.arango.committing import Committer
from civic.storage.arango.connection import Login
from civic.storage.arango.hosts import TRUST_SECONDS, Failover, Hosts
from civic.storage.arango.store import ArangoStore
from civic.storage.port import Backend, LoginRefused

_HAS_USERS = "has-users"


class ArangoBackend(Backend):
    has_server = True

    def __init__(self, login: Login, default_database: str, lock_seconds: float, capacity: int, limits: Limits) -> None:
        self._hosts = Hosts(login)
        self._default = default_database
        self._lock_seconds = lock_seconds
        self._capacity = capacity
        self._limits = limits
        self._tracked: set[str] = set()

    def _failover(self, name: str) -> Failover:
        return Failover(self._hosts, name, lambda: self._tracked.discard(name))

    def databases(self) -> list[str]:
        def listed_in(name: str) -> list[str]:
            listed = self._failover(name).on_any_host(lambda channel: channel.send("get", "database/user"))
            return sorted(filter(names.is_database_name, listed["result"]))

        with unless_dropped():
            return listed_in(self._default)
        return listed_in(names.SYSTEM_DATABASE)  # before the first start

    def tracked(self) -> list[str]:
        listed = self.databases()
        self._tracked.update(name for name in listed if name not in self._tracked and self._has_history(name))
        return [name for name in listed if name in self._tracked]

    def _has_history(self, name: str) -> bool:
        try:
            return self._failover(name).on_any_host(setup.stored_format) is not None
        except CivicError as error:
            # A database that this login cannot read, or that was just dropped, must not stop the other databases' jobs.
            if error.is_a(Fault.FORBIDDEN, Fault.DATABASE_NOT_FOUND):
                return False
            raise

    def home(self) -> str:
        return self._default  # the login may have no access to `_system`

    def mark_users(self) -> None:
        """Put a note in every database that has a history. Its key names the database that holds the users."""
        for name in self.tracked():
            with suppress(CivicError):  # this login may have read-only access to the database
                mark = {"_key": self._mark_key()}
                self._failover(name).current().documents("post", records.NOTES, [mark], overwriteMode="ignore")

    def _mark_key(self) -> str:
        return records.note_key(_HAS_USERS, self._default)

    def has_had_users(self) -> bool:
        return any(self._failover(name).current().fetch(records.NOTES, [self._mark_key()]) for name in self.tracked())

    def format_of(self, name: str) -> int | None:
        return self._failover(name).on_any_host(setup.stored_format)

    def examine(self, name: str, collation: Collation) -> Iterator[Finding]:
        with suppress(CivicError):  # fail over to a host that answers, if there is one
            self.format_of(name)
        return doctor.examine(self._failover(name).current(), self._capacity, self._lock_seconds, collation)

    def examine_plans(self, name: str | None) -> Finding:
        return doctor.examine_plans(None if name is None else self._failover(name).current())

    def open(self, name: str, listener: Listener) -> ArangoStore:
        try:
            version, on_cluster = Failover(self._hosts, name).on_any_host(setup.prepare)
        except LoginRefused:
            # Unless the login has rights on every database, the server also refuses it for a database that is missing.
            if name != self._default and name not in self.databases():
                raise names.no_such_database(name) from None
            raise
        failover = self._failover(name)
        committer = Committer(failover, self._lock_seconds, on_cluster)
        store = ArangoStore(failover, committer, self._capacity, self._limits)
        if version < FORMAT:
            migration.upgrade(name, version, store, committer, listener)
        store.state()  # records the database's identity
        return store

    def create(self, name: str) -> None:
        # On a cluster only a OneShard database has atomic commits. A single server ignores the option.
        request = {"name": name, "options": {"sharding": "single"}}
        try:
            self._failover(names.SYSTEM_DATABASE).current().send("post", "database", request)
        except CivicError as error:
            raise (names.database_exists(name) if error.is_a(Fault.DUPLICATE_NAME) else error) from None

    def drop(self, name: str) -> None:
        self._failover(names.SYSTEM_DATABASE).current().send("delete", "database/" + quote(name, safe=""))
        self._tracked.discard(name)
        time.sleep(TRUST_SECONDS)

    def close(self) -> None:
        self._hosts.close()
