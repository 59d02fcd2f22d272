"""ArangoDB's database API."""

from typing import Annotated, Any, NotRequired, TypedDict

from msgspec import Meta

from civic.library.users import check_login
from civic.model import names
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router
from civic.web.routes.arango.replies import Result, success
from civic.web.routes.arango.users import check_has_users

route = Router("databases", "Databases. Each has a history of its own.")


class NewDatabase(TypedDict):
    name: str
    users: NotRequired[
        Annotated[list[dict[str, Any]], Meta(description="Its admins: `username`, and `passwd` for a new one.")]
    ]


def check_reachable(call: Call) -> None:
    """Check the database for routes that need no role. Only users with a role in it learn whether it exists."""
    if call.database in (names.SYSTEM_DATABASE, call.settings.database):
        return
    if call.account and call.database not in call.account.roles and not call.account.may("read", call.database):
        raise CivicError(Fault.FORBIDDEN, f"{call.user} has no role on {quote(call.database)}").with_status(401)
    call.db.use(call.database)


def _admins_for(call: Call) -> list[tuple[str, Doc]]:
    """The new database's admins, with their `put_user` arguments. As in ArangoDB, existing users keep passwords."""
    existing = {user["name"] for user in call.db.users()}
    admins: list[tuple[str, Doc]] = []
    for given in call.options.get("users", []):
        name, password = given.get("username", given.get("user")), given.get("passwd", given.get("password")) or ""
        about = {"active": given.get("active", True), "extra": given.get("extra") or {}}
        if [type(value) for value in (name, password, *about.values())] != [str, str, bool, dict]:
            raise CivicError(
                Fault.BAD_PARAMETER, "each of users needs a username, and may have passwd, active and extra"
            )
        if name in existing:
            admins.append((name, {}))
        elif password or call.account:  # without logins, a name with no password needs no user
            check_has_users(call)
            check_login(name, password)
            admins.append((name, {"password": password, **about}))
    return admins


class Listing(TypedDict, total=False):
    tracked: Annotated[bool, Meta(description="Only those that have a history.")]


@route("GET", "/_api/database", "user", options=Listing, returns=Result)
@route("GET", "/_api/database/user", "user", options=Listing, returns=Result)
def list_databases(call: Call) -> Reply:
    """List the databases that the caller may read."""
    check_reachable(call)
    return success(result=call.db.databases(**call.options))


@route("GET", "/_api/database/current", "read", returns=Result)
def current(call: Call) -> Reply:
    """Describe the database, with its `origin` if it is a fork or a branch."""
    name, origin = call.database, call.db.origin()
    is_system = name == names.SYSTEM_DATABASE
    about = {"id": "1" if is_system else catalog.collection_number(name), "name": name, "isSystem": is_system}
    return success(result={**about, "path": "none", **({"origin": origin} if origin else {})})


@route("POST", "/_api/database", "server", options=NewDatabase, in_body=("name", "users"), returns=Result, status=201)
def create(call: Call) -> Reply:
    """Create a database."""
    name, admins = call.options["name"], _admins_for(call)
    call.db.create_database(name)
    for user, details in admins:
        call.db.put_user(user, roles={name: "admin"}, **details)
    return success(201, result=True)


@route("DELETE", "/_api/database/{database}", "admin", returns=Result, admits_owners=True)
def drop(call: Call) -> Reply:
    """Drop a database with all its history. This cannot be undone. A writer may drop their own branches."""
    call.db.drop_database(call.path["database"])
    return success(result=True)
