"""Logging in, and managing users."""

from typing import Any, NotRequired, TypedDict

from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router

route = Router("users", "Logins, users and roles.")


class Login(TypedDict):
    username: NotRequired[str]
    password: str


class Token(TypedDict):
    jwt: str


@route("POST", "/_open/auth", "anyone", options=Login, in_body=("username", "password"), returns=Token, pool="login")
def log_in(call: Call) -> Reply:
    """Exchange a password for a bearer token."""
    return Reply({"jwt": call.service.logins.log_in(call.options.get("username", "root"), call.options["password"])})


@route("DELETE", "/_open/auth", "user", returns=dict[str, Any])
def log_out(call: Call) -> Reply:
    """End the bearer token that this request is sent with."""
    call.service.logins.log_out(call.login)
    return Reply({"result": True})
