"""What drivers and health checks ask of the server itself."""

import os
import platform
import time
from typing import Any, TypedDict

from civic import __version__
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router
from civic.web.routes.arango.databases import check_reachable
from civic.web.routes.arango.replies import Envelope, Result, success

route = Router("server", "The version and the state of the service, in ArangoDB's terms.")
API_VERSION = "3.12.4"


class Version(TypedDict):
    server: str
    version: str
    license: str
    civic: str
    apiVersions: list[str]
    deprecatedApiVersions: list[str]
    requestedApiVersion: str


def _version() -> Version:
    return {
        "server": "arango",
        "version": API_VERSION,
        "license": "community",
        "civic": __version__,
        "apiVersions": ["v0"],
        "deprecatedApiVersions": [],
        "requestedApiVersion": "v0",
    }


@route("GET", "/_api/version", "user", returns=Version)
@route("GET", "/_admin/version", "user", returns=Version)
def version(call: Call) -> Reply:
    """The version of ArangoDB's API that is served, and Civic's own."""
    check_reachable(call)
    if call.query.get("details") not in ("true", "1"):
        return Reply(_version())
    details = {
        "mode": "server",
        "role": "SINGLE",
        "server-version": API_VERSION,
        "architecture": platform.architecture()[0],
    }
    return Reply({**_version(), "details": details})


@route("GET", "/_admin/status", "read", returns=Version)
def status(call: Call) -> Reply:
    """The version, and the process that answers."""
    call.db.use(call.database)
    about = {"role": "SINGLE", "maintenance": False, "readOnly": False, "writeOpsEnabled": True}
    return Reply(
        {
            **_version(),
            "pid": os.getpid(),
            "mode": "server",
            "operationMode": "server",
            "foxxApi": False,
            "serverInfo": about,
        }
    )


@route("GET", "/_admin/server/role", "user", returns=Envelope)
@route("GET", "/_admin/server/mode", "user", returns=Envelope)
def role(call: Call) -> Reply:
    """To a driver, Civic is always a single server."""
    check_reachable(call)
    return success(role="SINGLE", mode="default")


@route("GET", "/_admin/time", "user", returns=Envelope)
def clock(call: Call) -> Reply:
    """The service's Unix time."""
    check_reachable(call)
    return success(time=time.time())


@route("GET", "/_api/engine", "read", returns=dict[str, Any])
def engine(call: Call) -> Reply:
    """The storage engine under the database."""
    call.db.use(call.database)
    return Reply({"name": "rocksdb" if call.settings.arango else "sqlite", "supports": {}})


@route("GET", "/_api/aqlfunction", "read", returns=Result)
def functions(call: Call) -> Reply:
    """Always empty: Civic runs no JavaScript."""
    call.db.use(call.database)
    return success(result=[])


@route("GET", "/_api/foxx", "read", returns=list[Any])
@route("GET", "/_api/tasks", "read", returns=list[Any])
def services_and_tasks(call: Call) -> Reply:
    """Always empty: Civic runs no JavaScript."""
    call.db.use(call.database)
    return Reply([])
