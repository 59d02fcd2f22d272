"""Views and analyzers, which are forwarded to an ArangoDB server. They hold no documents and have no history."""

from typing import Any
from urllib.parse import quote

from civic.library.routes import Access
from civic.model import names
from civic.model.definitions.indexes import BUILT_IN
from civic.model.errors import CivicError, Fault
from civic.model.values import Json
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router
from civic.web.routes.arango.replies import success

route = Router("forwarded", "Views and analyzers, which are passed on to ArangoDB. The embedded backend can make none.")
_FORWARDED: list[tuple[str, str, Access]] = [
    ("GET", "view", "read"),
    ("GET", "view/{name}", "read"),
    ("GET", "view/{name}/properties", "read"),
    ("POST", "view", "write"),
    ("PUT PATCH", "view/{name}/properties", "write"),
    ("PUT", "view/{name}/rename", "write"),
    ("DELETE", "view/{name}", "write"),
    ("GET", "analyzer", "read"),
    ("GET", "analyzer/{name}", "read"),
    ("POST", "analyzer", "admin"),
    ("DELETE", "analyzer/{name}", "admin"),
]


def _check_own(call: Call, body: Json) -> None:
    """Refuse names of Civic's records or of other databases, which Civic's login can reach but the caller may not."""
    if (
        type(body) is not dict
        or type(body.get("links") or {}) is not dict
        or type(body.get("indexes") or []) is not list
    ):
        raise CivicError(Fault.BAD_PARAMETER, "the body must be an object, its links an object and its indexes a list")
    indexed = [each.get("collection") if type(each) is dict else None for each in body.get("indexes") or []]
    for collection in (*(body.get("links") or {}), *indexed):
        if not names.is_user_collection(collection) or collection.startswith("_"):
            raise names.no_such_collection(collection)
    for name in (call.path.get("name"), body.get("name")):
        if type(name) is str and (name.rpartition("::")[0] not in ("", call.database) or name.startswith((".", "::"))):
            raise CivicError(Fault.FORBIDDEN, "a view or an analyzer must be one of this database")


def _without_a_server(call: Call) -> Reply | None:
    """Answer for the embedded backend, which has no views and only the built-in analyzers, or return None."""
    call.db.use(call.database)
    is_view, name = call.route.path.startswith("/_api/view"), call.path.get("name")
    if name is None:
        return success(result=[] if is_view else list(BUILT_IN.values())) if call.route.method == "GET" else None
    if is_view:
        raise names.no_such_collection(name)
    if name not in BUILT_IN:
        raise CivicError(Fault.DOCUMENT_NOT_FOUND, f"there is no analyzer {name[:80]!r}")
    return success(**BUILT_IN[name]) if call.route.method == "GET" else None


def forward(call: Call) -> Reply:
    """As in ArangoDB."""
    if call.is_historical:
        raise CivicError(Fault.BAD_MOMENT, "views and analyzers have no past: ask without a moment")
    body = call.body if call.raw.strip() else None
    _check_own(call, {} if body is None else body)
    if not call.settings.arango and (reply := _without_a_server(call)):
        return reply
    path = call.route.path.removeprefix("/_api/").format(name=quote(call.path.get("name", ""), safe=":"))
    options = {"force": call.query.get("force")}
    answer = call.service.engine.forward(call.database, call.route.method, path, body, options)
    return Reply(answer, answer.get("code", 201 if call.route.method == "POST" else 200))


for _methods, _path, _access in _FORWARDED:
    route(_methods, "/_api/" + _path, _access, returns=dict[str, Any], commits=False, other_statuses=(201,))(forward)
