"""Requests that are answered at once with 202 and carried out afterwards: ArangoDB's async jobs."""

import secrets
import threading
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field

from civic.library.purge_watch import PurgeWatch
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.web.http.caller import Caller, Owner
from civic.web.http.rendering import Rendered, render_error


@dataclass(eq=False)
class Job:
    owner: Owner
    is_stored: bool
    caller: Caller
    id: str = field(default_factory=lambda: str(secrets.randbits(62)))
    created: float = field(default_factory=time.time)
    result: Rendered | None = None
    ended: float = 0
    purges: PurgeWatch = field(default_factory=PurgeWatch)

    def discard_if_purged(self) -> None:
        """Discard a result that may hold data purged since. A purge's own result has only counts and ids, so stays."""
        if self.result and self.caller.route.path != "/history/purge" and self.purges.has_seen_one():
            message = f"the job ended with status {self.result.status}, but a purge has discarded its result"
            self.result, self.purges = render_error(CivicError(Fault.CANCELLED, message)), PurgeWatch()


class Deferred:
    """The jobs of one process. Each belongs to the database and the user that sent it."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._jobs: dict[str, Job] = {}
        self._lock = threading.Lock()

    def sweep(self) -> None:
        with self._lock:
            oldest = time.monotonic() - self._limits.max_async_seconds
            self._jobs = {job.id: job for job in self._jobs.values() if job.result is None or job.ended > oldest}

    def _all(self) -> list[Job]:
        self.sweep()
        with self._lock:
            return list(self._jobs.values())

    def add(self, owner: Owner, is_stored: bool, caller: Caller) -> Job:
        jobs, limits = [job for job in self._all() if job.owner.user == owner.user], self._limits
        held = sum(len(job.result.first) for job in jobs if job.result)
        if len(jobs) >= limits.max_async_jobs or held > limits.max_query_memory:
            raise limits.exceeded(
                "max_async_jobs", "one more job, before earlier results are fetched,", Fault.UNAVAILABLE
            )
        job = Job(owner, is_stored, caller)
        caller.cancellation.on_use = job.purges.add
        with self._lock:
            if is_stored:
                self._jobs[job.id] = job
        return job

    def run(self, job: Job, work: Callable[[], Rendered]) -> None:
        try:
            if job.caller.cancellation.is_cancelled:
                raise CivicError(Fault.CANCELLED, "canceled request: the job had not begun")
            result = self._whole(work())
        except CivicError as error:
            result = render_error(error)
        job.ended, job.result = time.monotonic(), result

    def _whole(self, rendered: Rendered) -> Rendered:
        if isinstance(rendered.rest, AsyncIterator):
            raise CivicError(Fault.NOT_IMPLEMENTED, "a feed cannot be an async job")
        body = bytearray(rendered.first)
        for piece in rendered.rest or ():
            body += piece
            if len(body) > self._limits.max_query_memory:
                raise self._limits.exceeded("max_query_memory", "the result of a job", Fault.MEMORY_LIMIT)
        rendered.first, rendered.rest = bytes(body), None
        return rendered

    def of(self, owner: Owner) -> list[Job]:
        return [job for job in self._all() if job.owner == owner]

    def find(self, owner: Owner, job_id: str) -> Job:
        for job in self.of(owner):
            if job.id == job_id:
                return job
        raise CivicError(Fault.NO_SUCH_ROUTE, f"job {quote(job_id)} not found: it was fetched, cleared or is too old")

    def forget(self, jobs: list[Job]) -> None:
        with self._lock:
            for job in jobs:
                self._jobs.pop(job.id, None)
