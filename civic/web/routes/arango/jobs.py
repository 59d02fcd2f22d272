"""The results of requests that were sent with `x-arango-async: store`."""

from typing import Annotated, Any, TypedDict

from msgspec import Meta

from civic.model.errors import CivicError, Fault, quote
from civic.web.http.call import Call
from civic.web.http.route import Reply
from civic.web.http.router import Router

route = Router("async jobs", "Requests that were sent with `x-arango-async: store`. A job lives in one process.")
ONE = "/_api/job/{id}"


class Listing(TypedDict, total=False):
    count: Annotated[int, Meta(ge=0, le=2**53)]


class Clearing(TypedDict, total=False):
    stamp: Annotated[float, Meta(description="With `expired`: the Unix time before which jobs are forgotten.")]


@route("GET", ONE, "read", options=Listing, other_statuses=(204,))
def status(call: Call) -> Reply:
    """200 if a job is done and 204 if not. With `done` or `pending` for an id, list such jobs."""
    wanted, jobs = call.path["id"], call.service.deferred
    if wanted in ("done", "pending"):
        ids = [job.id for job in jobs.of(call.owner) if (job.result is None) == (wanted == "pending")]
        return Reply(ids[: call.options.get("count", 100)])
    if not wanted.isdigit():
        raise CivicError(Fault.BAD_REQUEST, f"{quote(wanted)} is neither a job's id, nor done or pending")
    return Reply(b"", 204 if jobs.find(call.owner, wanted).result is None else 200)


@route("PUT", ONE, "read", other_statuses=(204,))
def fetch(call: Call) -> Reply:
    """The reply to a job's request, once; or 204 while it runs."""
    job = call.service.deferred.find(call.owner, call.path["id"])
    job.discard_if_purged()
    if (result := job.result) is None:
        return Reply(b"", 204)
    call.service.deferred.forget([job])
    call.service.gate.check_again(job.caller)  # the job's request may have needed a higher role than this fetch
    return Reply(result.first, result.status, None, result.headers | {"x-arango-async-id": job.id}, result.media_type)


@route("PUT", ONE + "/cancel", "read", returns=dict[str, Any])
def cancel(call: Call) -> Reply:
    """Keep a job from beginning, or kill its query. Any other work that has begun runs to its end."""
    call.service.deferred.find(call.owner, call.path["id"]).caller.cancellation.cancel()
    return Reply({"result": True})


@route("DELETE", ONE, "read", options=Clearing, returns=dict[str, Any])
def clear(call: Call) -> Reply:
    """Forget one job, `all`, or those that have `expired`. Their work goes on."""
    wanted, jobs = call.path["id"], call.service.deferred
    if wanted == "expired" and "stamp" not in call.options:
        raise CivicError(Fault.BAD_REQUEST, "say with stamp before which Unix time jobs have expired")
    own = jobs.of(call.owner) if wanted in ("all", "expired") else [jobs.find(call.owner, wanted)]
    jobs.forget([job for job in own if wanted != "expired" or job.created < call.options["stamp"]])
    return Reply({"result": True})
