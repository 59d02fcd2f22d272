"""AQL, through ArangoDB's cursor API."""

from typing import Any, NotRequired

from civic.library.arguments import checked
from civic.model.errors import CivicError, Fault
from civic.model.options import QueryOptions
from civic.query.aql.tokens import writes
from civic.query.execution import RunningQuery
from civic.results import Edit, Object
from civic.web.http.call import Call, is_on, refuse_if_harmful
from civic.web.http.cursors import Cursor, CursorOptions, CursorRequest
from civic.web.http.route import Reply
from civic.web.http.router import Router
from civic.web.routes.arango.replies import Envelope, success

route = Router("aql", "AQL, on the live data, at a moment or over a slice.")
CURSOR = "/_api/cursor"


class Page(Envelope):
    result: list[Any]
    hasMore: bool
    id: NotRequired[str]
    count: NotRequired[int]
    extra: NotRequired[Object]
    dryRun: NotRequired[bool]
    changes: NotRequired[int]
    preview: NotRequired[list[Edit]]


_PAGE: dict[str, Any] = {"returns": Page, "pool": "query"}


@route(
    "POST",
    CURSOR,
    "read",
    options=CursorRequest,
    in_body=tuple(CursorRequest.__annotations__),
    status=201,
    historical=True,
    joins=True,
    **_PAGE,
)
def create(call: Call) -> Reply:
    """Run a query. Its cursor stays on the commit that it began at.

    A query that writes is one commit, and needs the role `write`.
    """
    return open_cursor(call, call.options)


def open_cursor(call: Call, request: CursorRequest) -> Reply:
    given = request.get("options", {})
    # Some drivers can send Civic's own options only inside `options`.
    refuse_if_harmful(given, ["asOf", "dryRun"])
    call.name_moment(None if given.get("asOf") is None else str(given["asOf"]))
    is_dry = request.get("dry_run") or is_on(given.get("dryRun"))
    text, bind = request.get("query", ""), request.get("bind_vars")
    options = checked(given, QueryOptions, wire=True, lenient=True)
    options["memory_limit"] = request.get("memory_limit", 0)
    paging = checked(given, CursorOptions, wire=True, lenient=True)
    is_writing = not (call.is_historical or paging.get("read_only")) and writes(text)
    if is_writing:
        call.service.cursors.check_room(call.owner)  # checked first: it must not fail after the commit
        query = call.target.query(text, bind, dry_run=is_dry, **options, **call.signed)
    else:
        view = call.view()
        if paging.get("stream") and not call.transaction_id:
            if (committed := view.committed()) is None:
                paging["stream"] = call.service.cursors.may_hold_files(call.owner)
            else:  # a committed view holds nothing open, so a slow reader does not make the WAL grow
                view.close()
                view = committed
        query = view.query(text, bind, **options)
    assert isinstance(query, RunningQuery)  # a service's views are in its own process
    release = call.cleanup.pop_all().close
    try:
        cursor = Cursor(
            query.finish() if call.transaction_id and not query.is_finished else query, request, paging, release
        )
        page = call.service.cursors.first(call.owner, cursor, has_room=is_writing)
    except BaseException:
        release()
        raise
    tried = {"dryRun": True, "changes": query.changes, "preview": query.preview or []} if is_dry else {}
    reply = success(201, cursor.commit, **page, **tried)
    if is_writing:
        reply.headers["X-Civic-Changes"] = str(query.changes)
    return reply


@route("POST PUT", CURSOR + "/{id}", "read", **_PAGE)
@route("POST", CURSOR + "/{id}/{batch}", "read", **_PAGE)
def fetch(call: Call) -> Reply:
    """Fetch a cursor's next batch."""
    commit, page = call.service.cursors.fetch(call.owner, call.path["id"], call.path.get("batch"))
    return success(200, commit, **page)


@route("PUT", CURSOR, "read", returns=Envelope)
def fetch_without_id(call: Call) -> Reply:
    """Always an error, as in ArangoDB: the cursor's id is missing."""
    raise CivicError(Fault.BAD_REQUEST, "expecting POST /_api/cursor/<cursor-id>")


@route("DELETE", CURSOR + "/{id}", "read", returns=Envelope, status=202)
def delete(call: Call) -> Reply:
    """Close a cursor."""
    call.service.cursors.delete(call.owner, call.path["id"])
    return success(202, id=call.path["id"])
