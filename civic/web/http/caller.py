"""Who sent a request, and what it is aimed at."""

from collections.abc import Mapping
from typing import NamedTuple

from civic.library.rights import Account
from civic.model.work.cancellation import Cancellation
from civic.web.http.logins import Login
from civic.web.http.route import Route


class Owner(NamedTuple):
    database: str
    user: str  # empty without a login


class Caller:
    def __init__(
        self, route: Route, database: str, path: Mapping[str, str], headers: Mapping[bytes, bytes], address: str
    ) -> None:
        self.route = route
        self.database = database
        self.path = path
        self.address = address
        self.login: Login | None = None
        self.account: Account | None = None  # None while the service has no users
        self.cancellation = Cancellation()
        self._headers = headers

    @property
    def user(self) -> str | None:
        return self.account.name if self.account else None

    @property
    def client(self) -> str:
        """The key for the request's quotas: its user, or else its address."""
        return f"{self.account.name} {self.account.id}" if self.account else self.address

    def header(self, name: str) -> str | None:
        value = self._headers.get(name.encode())
        return None if value is None else value.decode("latin-1")
