"""Logging in, and managing users."""

from typing import Annotated, Any, NotRequired, TypedDict

from msgspec import Meta

from civic.model.options import Role
from civic.results import User
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router

route = Router("users", "Logins, users and roles.")


class Login(TypedDict):
    username: NotRequired[str]
    password: str


class Token(TypedDict):
    jwt: str


class UserChange(TypedDict, total=False):
    password: str
    roles: Annotated[
        dict[str, Role | None], Meta(description="Roles to set, by database; `*` stands for every other one.")
    ]
    active: bool
    extra: dict[str, Any]


@route("POST", "/_open/auth", "anyone", options=Login, in_body=("username", "password"), returns=Token, pool="login")
def log_in(call: Call) -> Reply:
    """Exchange a password for a bearer token."""
    return Reply({"jwt": call.service.logins.log_in(call.options.get("username", "root"), call.options["password"])})


@route("DELETE", "/_open/auth", "user", returns=dict[str, Any])
def log_out(call: Call) -> Reply:
    """End the bearer token that this request is sent with."""
    call.service.logins.log_out(call.login)
    return Reply({"result": True})


@route("GET", "/users", "server", returns=list[User], pool="read")
def list_users(call: Call) -> Reply:
    """List the users."""
    return Reply(call.db.users())


@route("PUT", "/users/{name}", "server", options=UserChange, in_body=tuple(UserChange.__annotations__), returns=User)
def put_user(call: Call) -> Reply:
    """Add a user, or change a password or roles."""
    return Reply(call.db.put_user(call.path["name"], **call.options))


@route("DELETE", "/users/{name}", "server", returns=User)
def remove_user(call: Call) -> Reply:
    """Remove a user."""
    return Reply(call.db.remove_user(call.path["name"]))
