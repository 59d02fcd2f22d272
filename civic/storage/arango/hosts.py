"""Choosing among coordinators."""

import time
from collections.abc import Callable
from typing import TypeVar

from civic.model.errors import CivicError, Fault
from civic.model.names import SERVICE_PREFIX, database_gone, no_such_database
from civic.storage.arango.connection import Channel, Host, Login, Unreachable

T = TypeVar("T")
# How long a check of a database's identity stays valid. A drop waits this long before it returns.
TRUST_SECONDS = 0.25


class Hosts:
    """All work goes to one host until it fails, and then to the next."""

    def __init__(self, login: Login) -> None:
        self.all = [Host(url, login) for url in login.urls.split(",")]
        self.preferred = 0

    def close(self) -> None:
        for host in self.all:
            host.close()


class Failover:
    """Reaches one database through whichever host answers."""

    def __init__(self, hosts: Hosts, database: str, on_gone: Callable[[], None] = lambda: None) -> None:
        self._hosts = hosts
        self._database = database
        self._on_gone = on_gone
        self._identity: str | None = None
        self.is_gone = False
        self.confirmed = 0.0  # when the database was last seen to be the one that was opened

    def check_identity(self, found: str | None) -> None:
        """Raise if the database was dropped and recreated. Requests go by name, so they would not notice."""
        self._identity = self._identity or found
        if found != self._identity:
            self._lose()
            raise database_gone(self._database)
        self.confirmed = time.monotonic()

    def _lose(self) -> None:
        self.is_gone = True
        self._on_gone()

    def current(self) -> Channel:
        return Channel(self._hosts.all[self._hosts.preferred], self._database)

    def on_any_host(self, attempt: Callable[[Channel], T]) -> T:
        """Run work that is safe to repeat, on each host in turn. One extra try covers a stale connection."""
        hosts, first = self._hosts.all, self._hosts.preferred
        failures = 0
        while True:
            index = (first + failures) % len(hosts)
            try:
                return attempt(Channel(hosts[index], self._database))
            except Unreachable:
                self._hosts.preferred = (index + 1) % len(hosts)
                if (failures := failures + 1) > len(hosts):
                    raise
            except CivicError as error:
                if error.is_a(Fault.DATABASE_NOT_FOUND):
                    self._lose()
                    raise no_such_database(self._database) from None
                if error.is_a(Fault.COLLECTION_NOT_FOUND) and SERVICE_PREFIX in error.message:
                    self._lose()
                    if self._identity:
                        raise database_gone(self._database) from None
                raise
