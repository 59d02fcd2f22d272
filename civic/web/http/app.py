"""The Litestar application."""

import re
from functools import cache
from typing import Any
from urllib.parse import unquote

from litestar import Litestar, Request
from litestar.exceptions import HTTPException
from litestar.handlers import HTTPRouteHandler
from litestar.response import Response
from litestar.response.base import ASGIResponse
from litestar.types import ASGIApp, Receive, Scope, Send

from civic.model.errors import CivicError, Fault, quote
from civic.web.http.rendering import render_error
from civic.web.http.router import Endpoint, Router
from civic.web.http.service import TARGET, Service, internal_error

_SERVICE = "civic.service"
_NO_JAVASCRIPT = "it runs no JavaScript"
_ALTERNATIVES = {
    "transaction": f"{_NO_JAVASCRIPT}; use a stream transaction, an AQL query or POST /commits",
    **dict.fromkeys(("aqlfunction", "foxx", "tasks"), f"{_NO_JAVASCRIPT}, and so no Foxx, tasks or functions of yours"),
    "simple": "use AQL through POST /_api/cursor",
}
_ON_A_SERVER = "send it to ArangoDB itself, and record any edits with PUT /event/commit"
_EMBEDDED = "it belongs to an ArangoDB server, and this service runs on none; see /schema for what it does serve"


def _handler(route: Endpoint) -> HTTPRouteHandler:
    async def endpoint(request: Request[Any, Any, Any]) -> ASGIResponse:
        service: Service = request.scope[_SERVICE]  # type: ignore[literal-required]
        return await service.handle(route, request)

    path = re.sub(r"\{(\w+)\}", r"{\1:str}", route.path)
    return HTTPRouteHandler(path, http_method=route.method, status_code=200)(endpoint)  # type: ignore[arg-type]


def _unrouted(request: Request[Any, Any, Any], exception: Exception) -> Response[bytes]:
    path = request.scope["path"]
    what = f"{request.scope.get('method')} {quote(path, 200)}"
    area = path.removeprefix("/_api/").partition("/")[0]
    if not isinstance(exception, HTTPException) or exception.status_code >= 500:
        error = internal_error(exception)
    elif path.startswith(("/_api/", "/_admin/")) and area != "document":
        service: Service = request.scope[_SERVICE]  # type: ignore[literal-required]
        advice = _ALTERNATIVES.get(area, _ON_A_SERVER if service.has_a_server else _EMBEDDED)
        error = CivicError(Fault.NOT_IMPLEMENTED, f"Civic does not serve {what}: {advice}")
    elif exception.status_code == 405:
        error = CivicError(Fault.METHOD_NOT_ALLOWED, f"{what}: this route takes other methods; see /schema")
    else:
        error = CivicError(Fault.NO_SUCH_ROUTE, f"{what}: there is no such route; see /schema")
    rendered = render_error(error)
    return Response(rendered.first, status_code=rendered.status, media_type="application/json")


@cache
def _application(routers: tuple[Router, ...]) -> Litestar:
    """The application is slow to build and holds no state, so the services of one process share it."""
    return Litestar(
        [_handler(route) for router in routers for route in router],
        exception_handlers={Exception: _unrouted},
        openapi_config=None,
        logging_config=None,
    )


def create_app(service: Service, routers: tuple[Router, ...]) -> ASGIApp:
    app = _application(routers)

    async def with_database_prefix(scope: Scope, receive: Receive, send: Send) -> None:
        """Every route answers under `/_db/{database}` too."""
        request: Any = scope
        request[_SERVICE] = service
        if request.get("path", "").startswith("/_db/"):
            # Split before decoding, since a moment may have a %2F, as in Europe%2FBerlin.
            target, _, rest = request["raw_path"].decode(errors="replace").removeprefix("/_db/").partition("/")
            request[TARGET], request["path"] = unquote(target), "/" + unquote(rest)
        await app(scope, receive, send)

    return with_database_prefix
