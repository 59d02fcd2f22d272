"""Asking about queries: their syntax, their plans, and those that are running."""

from typing import Any, NotRequired, TypedDict

import msgspec

from civic.model.errors import CivicError, Fault
from civic.query.tracking import Tracker
from civic.results import Explained, Parsed, QueryTracking, TrackedQuery
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router
from civic.web.routes.arango.replies import Envelope, success

route = Router("queries", "The syntax and the plan of a query, and the queries that are running.")


class Text(TypedDict):
    query: str


class Explaining(Text):
    bind_vars: NotRequired[dict[str, Any]]
    options: NotRequired[dict[str, Any]]


@route(
    "POST",
    "/_api/explain",
    "read",
    options=Explaining,
    in_body=tuple(Explaining.__annotations__),
    returns=Explained,
    historical=True,
    joins=True,
    pool="query",
)
def explain(call: Call) -> Reply:
    """Show how a query would be carried out. With `allPlans`, the one plan comes as `plans`."""
    view = call.view()
    found: Any = view.explain(call.options["query"], call.options.get("bind_vars"))
    options = call.options.get("options", {})
    for warning in found["warnings"][:1] if options.get("failOnWarning") else ():
        raise CivicError((warning["code"], 400), warning["message"])
    if options.get("profile") == 2:  # all rules are applied in one pass, which is timed as a whole
        found["stats"].setdefault("rules", {"all": found["stats"].get("executionTime", 0)})
    if options.get("allPlans"):
        found["plans"] = [found.pop("plan")]
    return success(commit=view.commit, **found)


@route("POST", "/_api/query", "read", options=Text, in_body=("query",), returns=Parsed, pool="query")
def parse(call: Call) -> Reply:
    """Check a query's syntax, and list its collections and bind variables."""
    return success(**call.db.parse(call.options["query"]))


def _tracker(call: Call) -> Tracker:
    call.db.use(call.database)  # fails if there is none
    return call.service.engine.queries[call.database]


def _only_user(call: Call) -> str | None:
    """A database's admins see everyone's queries, and others their own."""
    return None if call.account is None or call.account.may("admin", call.database) else call.user


@route("GET", "/_api/query/current", "read", returns=list[TrackedQuery])
def running(call: Call) -> Reply:
    """List the queries that are running in this process."""
    own = (tracked for tracked in _tracker(call).current() if _only_user(call) in (None, tracked.run.user))
    return Reply([tracked.describe("executing") for tracked in own])


@route("DELETE", "/_api/query/{id}", "read", returns=Envelope)
def kill(call: Call) -> Reply:
    """Kill a running query. What it has written is undone."""
    _tracker(call).kill(call.path["id"], _only_user(call))
    return success()


@route("GET", "/_api/query/slow", "read", returns=list[TrackedQuery])
def slow(call: Call) -> Reply:
    """List the latest slow queries of this process."""
    return Reply([query for query in list(_tracker(call).slow) if _only_user(call) in (None, query["user"])])


@route("DELETE", "/_api/query/slow", "admin", returns=Envelope)
def forget_slow(call: Call) -> Reply:
    """Empty the list of slow queries."""
    _tracker(call).slow.clear()
    return success()


@route("GET", "/_api/query/properties", "read", returns=QueryTracking)
def tracking(call: Call) -> Reply:
    """How queries are tracked."""
    return success(**_tracker(call).settings)


@route("PUT", "/_api/query/properties", "admin", body=QueryTracking, returns=QueryTracking)
def change_tracking(call: Call) -> Reply:
    """Change how queries are tracked, until this process stops."""
    try:
        changes = msgspec.convert(call.body, QueryTracking)
    except msgspec.ValidationError as error:
        raise CivicError(Fault.BAD_PARAMETER, f"invalid query tracking: {error}") from None
    return success(**_tracker(call).configure(changes))
