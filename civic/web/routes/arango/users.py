"""ArangoDB's user API, over Civic's users and roles. `rw` is the role admin, and `ro` is read."""

from typing import Any, Literal, NotRequired, TypedDict

from msgspec.structs import replace

from civic.library.rights import EVERY_DATABASE, Account
from civic.library.users import no_such_user
from civic.model.errors import CivicError, Fault
from civic.model.options import Role
from civic.model.values import Doc
from civic.results import User
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router
from civic.web.routes.arango.replies import Envelope, Result, success

route = Router("ArangoDB's users", "The same users as under `/users`, in ArangoDB's terms.")
ONE = "/_api/user/{user}"
ON_DATABASE = ONE + "/database/{name}"
ON_COLLECTION = ON_DATABASE + "/{collection}"
_ROLES: dict[str, Role] = {"rw": "admin", "ro": "read", "none": "none"}


class Change(TypedDict, total=False):
    passwd: str
    active: bool
    extra: dict[str, Any]


class NewUser(Change):
    user: str


class UserInfo(Envelope):
    user: str
    active: bool
    extra: dict[str, Any]


class Grant(TypedDict):
    grant: Literal["rw", "ro", "none"]


class Detail(TypedDict):
    full: NotRequired[bool]


def check_has_users(call: Call) -> None:
    """Refuse if the service has no logins: a first user would lock the driver out, or be mistaken for protection."""
    if call.account is None:
        advice = "make an admin with `civic user add` first"
        raise CivicError(Fault.FORBIDDEN, f"this service asks for no login, so it cannot honour a user: {advice}")


def _described(user: User) -> Doc:
    return {"user": user["name"], "active": user.get("active", True), "extra": user.get("extra", {})}


def _named(call: Call) -> User:
    """The user that the path names. Anyone may ask about themselves; asking about others needs a server admin."""
    name = call.path["user"]
    if call.account and name != call.user:
        call.account.require("admin", EVERY_DATABASE)
    if found := [user for user in call.db.users() if user["name"] == name]:
        return found[0]
    raise no_such_user(name)


def _access(call: Call, user: User, database: str) -> str:
    account = replace(call.account or Account("", {}), name=user["name"], roles=user["roles"])
    return "rw" if account.may("write", database) else "ro" if account.may("read", database) else "none"


@route("GET", "/_api/user", "server", returns=Result, pool="read")
def list_users(call: Call) -> Reply:
    """List the users."""
    return success(result=list(map(_described, call.db.users())))


@route(
    "POST",
    "/_api/user",
    "server",
    options=NewUser,
    in_body=tuple(NewUser.__annotations__),
    returns=UserInfo,
    status=201,
)
def create(call: Call) -> Reply:
    """Add a user, with no role yet."""
    check_has_users(call)
    given = call.options
    if any(user["name"] == given["user"] for user in call.db.users()):
        raise CivicError(Fault.USER_EXISTS, "duplicate user: there is one of that name")
    user = call.db.put_user(
        given["user"], given.get("passwd", ""), active=given.get("active"), extra=given.get("extra")
    )
    return success(201, **_described(user))


@route("GET", ONE, "user", returns=UserInfo)
def read(call: Call) -> Reply:
    """Read a user."""
    return success(**_described(_named(call)))


@route("PUT PATCH", ONE, "user", options=Change, in_body=tuple(Change.__annotations__), returns=UserInfo, pool="login")
def change(call: Call) -> Reply:
    """Change a password, `extra` or `active`. Users may change the first two for themselves."""
    user, given = _named(call), call.options
    if call.route.method == "PUT":
        given = {"passwd": "", "active": True, "extra": {}} | given
    elif "extra" in given:
        given["extra"] = user.get("extra", {}) | given["extra"]
    if call.account and given.get("active") is False:
        call.account.require("admin", EVERY_DATABASE)
    changed = call.db.put_user(user["name"], given.get("passwd"), active=given.get("active"), extra=given.get("extra"))
    return success(**_described(changed))


@route("DELETE", ONE, "server", returns=Envelope, status=202)
def remove(call: Call) -> Reply:
    """Remove a user."""
    call.db.remove_user(call.path["user"])
    return success(202)


@route("GET", ONE + "/database", "user", options=Detail, returns=Result)
def list_access(call: Call) -> Reply:
    """A user's access to each database. Without logins, anyone has all of it."""
    user = _named(call) if call.account else User(name="", roles={EVERY_DATABASE: "admin"})
    levels = {name: _access(call, user, name) for name in call.db.databases()}
    if not call.options.get("full"):
        return success(result={name: level for name, level in levels.items() if level != "none"})
    full: Doc = {name: {"permission": level, "collections": {"*": level}} for name, level in levels.items()}
    return success(result=full | {EVERY_DATABASE: {"permission": _access(call, user, EVERY_DATABASE)}})


@route("GET", ON_DATABASE, "user", returns=Result)
@route("GET", ON_COLLECTION, "user", returns=Result)
def read_access(call: Call) -> Reply:
    """A user's access to a database, which also applies to each of its collections."""
    return success(result=_access(call, _named(call), call.path["name"]))


@route("PUT", ON_DATABASE, "server", options=Grant, in_body=("grant",), returns=Envelope)
def grant(call: Call) -> Reply:
    """Set a user's access to a database, or with `*` to every other one."""
    name, level = call.path["name"], call.options["grant"]
    call.db.put_user(_named(call)["name"], roles={name: _ROLES[level]})
    return Reply({"error": False, "code": 200, name: level})


@route("PUT", ON_COLLECTION, "server", options=Grant, in_body=("grant",), returns=Envelope)
def grant_on_collection(call: Call) -> Reply:
    """Accept a grant on a collection only if it equals the grant on the database: roles apply to whole databases."""
    name, level = call.path["name"], call.options["grant"]
    if level != _access(call, _named(call), name):
        raise CivicError(Fault.NOT_IMPLEMENTED, "Civic cannot enforce a grant on one collection: grant on the database")
    return Reply({"error": False, "code": 200, f"{name}/{call.path['collection']}": level})


@route("DELETE", ON_DATABASE, "server", returns=Envelope, status=202)
@route("DELETE", ON_COLLECTION, "server", returns=Envelope, status=202)
def revoke(call: Call) -> Reply:
    """Reset a user's access to a database to their access under `*`. Collections have no grants to revoke."""
    user = _named(call)
    if "collection" not in call.path:
        call.db.put_user(user["name"], roles={call.path["name"]: None})
    return success(202)
