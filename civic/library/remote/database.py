"""`civic.connect`."""

from typing import TYPE_CHECKING, Unpack

from civic.library.database import Database
from civic.library.remote.arango import RemoteDefinitions, RemoteDocuments, RemotePutting
from civic.library.remote.base import over_http
from civic.library.remote.client import Address, Client
from civic.library.remote.extras import RemoteLinked, RemoteUpkeep
from civic.library.remote.history import RemoteFeed, RemoteReading, RemoteVersioning
from civic.library.remote.transactions import RemoteQueries, RemoteTransactions
from civic.model import names
from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.options import Moment, SignedSettling
from civic.results import Changed, CommitDetail, Tag

if TYPE_CHECKING:  # editors and mypy see the verbs themselves
    DeclaredDatabase = Database
else:
    DeclaredDatabase = type("DeclaredDatabase", (Database,), over_http(False, lambda database: database._client))


def _tag(name: str) -> str:
    if not names.is_tag(name):
        raise names.no_such_tag(name)
    return name


class RemoteDatabase(
    RemoteDefinitions,
    RemoteDocuments,
    RemoteQueries,
    RemoteTransactions,
    RemotePutting,
    RemoteReading,
    RemoteVersioning,
    RemoteFeed,
    RemoteLinked,
    RemoteUpkeep,
    DeclaredDatabase,
):
    def close(self) -> None:
        self._client.address.session.close()

    # A URL path cannot carry every tag name or moment, so these methods resolve or check them first.

    def get_commit(self, moment: Moment, streamed: bool = False) -> CommitDetail:
        return super().get_commit(self.resolve(moment))

    def revert(self, commit: Moment, dry_run: bool = False, **options: Unpack[SignedSettling]) -> Changed:
        return super().revert(self.resolve(commit), dry_run, **options)

    def get_tag(self, name: str) -> Tag:
        return super().get_tag(_tag(name))

    def tag(self, name: str, at: Moment = "HEAD", force: bool = False, message: str | None = None) -> Tag:
        return super().tag(names.check_tag(name), at, force, message)

    def delete_tag(self, name: str) -> Tag:
        return super().delete_tag(_tag(name))

    def use(self, name: str) -> Database:
        return _reach(self._client.address, name, self._limits)


def connect(
    url: str,
    database: str | None = None,
    user: str | None = None,
    password: str | None = None,
    *,
    create: bool = False,
    limits: Limits | None = None,
) -> Database:
    """Connect to a database of a running service: the one named, or the default. `create` creates it if need be.

    `limits` only set the size of the chunks in which a file is sent; the service applies its own limits.
    """
    address, limits = Address(url, user, password), limits or Limits()
    try:
        if create and database:
            service = RemoteDatabase(Client(address, None), "", limits)
            if database not in service.databases():
                service.create_database(database)
        return _reach(address, database, limits)
    except BaseException:
        address.session.close()
        raise


def _reach(address: Address, name: str | None, limits: Limits) -> Database:
    """Contact the service, so that a wrong address, login or database name fails now."""
    if name is not None and not names.is_database_name(name):
        raise names.no_such_database(name)
    client = Client(address, name)
    try:
        name = client.json("GET", "/_api/database/current")["result"]["name"]
    except CivicError as error:
        if not error.is_a(Fault.FORBIDDEN):  # without a role here, a user may still list and use other databases
            raise
    return RemoteDatabase(client, name or "", limits)
