"""Admission: the checks on a request's origin, login and role, made before its body is read.

The login and the role are checked again whenever work is done for the request.
"""

import ipaddress
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal
from urllib.parse import urlsplit

from civic.library.rights import EVERY_DATABASE, Account
from civic.library.settings import Settings
from civic.model.errors import CivicError, Fault, quote
from civic.model.names import SYSTEM_DATABASE
from civic.model.options import Role
from civic.web.http.caller import Caller
from civic.web.http.logins import Logins
from civic.web.http.workers import Workers


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def may_be_open(settings: Settings) -> bool:
    """Whether the service may run without users."""
    return settings.allow_anonymous or is_loopback(settings.host)


def _check_role(call: Caller, account: Account, access: Role | Literal["server"]) -> None:
    database = EVERY_DATABASE if access == "server" else call.path.get("database", call.database)
    if call.route.admits_owners and account.owns(database):
        return
    try:
        account.require("admin" if access == "server" else access, database)
    except CivicError as error:
        # ArangoDB's drivers expect the two errors that ArangoDB itself gives here.
        if call.route.is_arango and not account.may("read", call.database):
            raise error.with_status(401) from None
        if call.route.path.startswith("/_api/database") and call.database != SYSTEM_DATABASE:
            raise CivicError(Fault.USE_SYSTEM_DATABASE, error.message) from None
        raise


@contextmanager
def _as_the_route_refuses(call: Caller) -> Iterator[None]:
    """On ArangoDB's routes, give its one error for every refused login. Civic's own error number goes in `cause`."""
    try:
        yield
    except CivicError as error:
        if error.status != 401 or not call.route.is_arango:
            raise
        wording = "not authorized to execute this request"
        raise CivicError((Fault.FORBIDDEN.number, 401), error.message, wording, cause=error.number) from None


class Gate:
    def __init__(self, settings: Settings, logins: Logins, workers: Workers) -> None:
        self._settings = settings
        self._logins = logins
        self._workers = workers
        self._may_be_open = may_be_open(settings)

    async def admit(self, call: Caller, local_address: str) -> None:
        access = call.route.access
        self._refuse_other_origins(call)
        try:
            if self._logins.is_stale:
                await self._workers.run("gate", self._logins.refresh)
        except CivicError:
            if access != "anyone" or call.route.pool == "login":
                raise
        if not self._logins.has_users:
            self._refuse_other_hosts(call, local_address)
        elif access != "anyone":
            with _as_the_route_refuses(call):
                call.login = await self._logins.identify(call.header("authorization") or "", call.address)
        self._check(call)

    def check_again(self, call: Caller) -> None:
        """Check the login and the role again. Call this on a worker thread."""
        if call.route.access != "anyone":
            self._logins.refresh()
            self._check(call)

    def _check(self, call: Caller) -> None:
        if (access := call.route.access) == "anyone":
            return
        if self._logins.has_users or call.login:
            with _as_the_route_refuses(call):
                call.account = self._logins.account(call.login)
                if access != "user":
                    _check_role(call, call.account, access)
        elif not self._may_be_open:
            raise CivicError(Fault.FORBIDDEN, "there are no users: add one with `civic user add`")

    def _refuse_other_origins(self, call: Caller) -> None:
        if call.route.method in ("GET", "HEAD") or (origin := call.header("origin")) is None:
            return
        authority = origin.partition("://")[2].lower()
        if authority != (call.header("host") or "").lower() and authority not in self._settings.allowed_hosts:
            raise CivicError(
                Fault.FORBIDDEN, f"a page at {quote(origin)} may not send this request: see --allowed-hosts"
            )

    def _refuse_other_hosts(self, call: Caller, local_address: str) -> None:
        """Refuse an unknown Host, or a web page could point its own name at this address (DNS rebinding) for access."""
        given, name = (call.header("host") or local_address).lower(), ""
        with suppress(ValueError):
            name = urlsplit("//" + given).hostname or ""
        known = (local_address, self._settings.host, *self._settings.allowed_hosts)
        if not (is_loopback(name) or name in known or given in known):
            raise CivicError(Fault.FORBIDDEN, f"the Host {quote(given)} is not this service's: see --allowed-hosts")
