"""Jobs, verification and health."""

from typing import TypedDict

from civic import results
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router

route = Router("operation", "Jobs, verification, health and metrics.")


class Health(TypedDict):
    ok: bool


@route(
    "PUT",
    "/installation",
    "server",
    options=results.Installation,
    in_body=("databases", "users", "origins"),
    returns=Health,
)
def put_installation(call: Call) -> Reply:
    """Restore the installation's own records from a backup, once the dumps have been loaded."""
    call.db.put_installation(call.options)
    return Reply({"ok": True})


@route("GET", "/health", "anyone", returns=Health)
def health(call: Call) -> Reply:
    """Read from the default database's store: 200 if that works, else an error."""
    call.db.use(call.settings.database).resolve("HEAD")
    call.service.logins.refresh()  # fails if the users are missing
    return Reply({"ok": True})


@route("GET", "/metrics", "user", returns=None, media_types=("text/plain",))
def metrics(call: Call) -> Reply:
    """Prometheus metrics, for the open databases that the caller may read."""
    text = call.service.metrics.render(call.account, dict(call.service.workers.pending))
    return Reply(text, media_type="text/plain; version=0.0.4")
