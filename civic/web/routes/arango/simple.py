"""The simple queries that older drivers send. Each is a line of AQL."""

from typing import Annotated, Any, NotRequired, TypedDict

from msgspec import Meta

from civic.model.errors import CivicError, Fault
from civic.model.values import Doc
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router
from civic.web.routes.arango.cursors import Page, open_cursor
from civic.web.routes.arango.replies import Envelope, success

route = Router("simple queries", "ArangoDB's older way to list documents.")


class Simple(TypedDict):
    collection: str
    example: NotRequired[dict[str, Any]]
    skip: NotRequired[Annotated[int, Meta(ge=0, le=2**53)]]
    limit: NotRequired[Annotated[int, Meta(ge=0, le=2**53)]]
    batch_size: NotRequired[Annotated[int, Meta(ge=1, le=2**53)]]


_SIMPLE: dict[str, Any] = {
    "options": Simple,
    "in_body": tuple(Simple.__annotations__),
    "historical": True,
    "joins": True,
    "pool": "query",
}


def _query(call: Call, limit: int | None) -> tuple[str, Doc]:
    """The AQL and bind variables of a simple query. In an example, a name with dots is a nested attribute."""
    example = call.options.get("example", {}) if "example" in call.route.path else {}
    bind = {"@collection": call.options["collection"], "skip": call.options.get("skip", 0), "limit": limit}
    for number, (name, value) in enumerate(example.items()):
        bind |= {f"path{number}": name.split("."), f"value{number}": value}
    conditions = " AND ".join(f"d.@path{number} == @value{number}" for number in range(len(example))) or "true"
    return f"FOR d IN @@collection FILTER {conditions} LIMIT @skip, @limit RETURN d", bind


@route("PUT", "/_api/simple/all", "read", returns=Page, status=201, **_SIMPLE)
@route("PUT", "/_api/simple/by-example", "read", returns=Page, status=201, **_SIMPLE)
def list_documents(call: Call) -> Reply:
    """A cursor on a collection's documents, or on those that have an example's attributes."""
    text, bind = _query(call, call.options.get("limit") or None)
    size = call.options.get("batch_size", 1000)
    return open_cursor(call, {"query": text, "bind_vars": bind, "count": True, "batch_size": size})


@route("PUT", "/_api/simple/first-example", "read", returns=Envelope, **_SIMPLE)
def first_example(call: Call) -> Reply:
    """One document that has an example's attributes."""
    view = call.view()
    if not (found := list(view.query(*_query(call, 1)))):
        raise CivicError(Fault.NO_SUCH_ROUTE, "no match: no document has the example's attributes")
    return success(commit=view.commit, document=found[0])
