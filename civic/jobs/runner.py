"""Running a named job on one database, under a lease, and remembering how it went."""

import threading
import time
import uuid
from collections.abc import Callable, Mapping
from typing import cast

from msgspec import Struct

from civic import results
from civic.history.core import derived
from civic.history.core.derived import catch_up
from civic.history.core.lease import LEASE_SECONDS, Lease
from civic.history.core.repository import Repository, system_clock
from civic.history.writing import edits, expiry
from civic.model.errors import CivicError, Fault, quote
from civic.model.moments import format_time
from civic.model.records import Derived, Signature, State, complete_commit
from civic.model.values import Doc

RUNS, LEASES = "run", "lease"


class Job(Struct, frozen=True):
    is_due: Callable[[Repository], bool]
    # Does the work while its callback returns true, and returns how many records it made.
    run: Callable[[Repository, Callable[[], bool]], int]
    # For a job whose `run` only starts the work: waits for the work, up to some seconds or, given None, to its end.
    wait: Callable[[float | None], None] = lambda seconds: None
    # Whether the job can become due through time alone, without any write.
    follows_the_clock: Callable[[Repository], bool] = lambda repository: False


def _derived(name: Derived) -> Job:
    def is_due(repository: Repository) -> bool:
        state = repository.store.state()
        return complete_commit(getattr(state, name)) < state.head

    return Job(is_due, lambda repository, proceed: catch_up(repository, name, proceed=proceed))


def _auto_commit(repository: Repository, proceed: Callable[[], bool]) -> int:
    report = edits.commit_edits(repository, "/", Signature(message="Automatic commit of direct edits"))
    return report["created"] + report["updated"] + report["deleted"] + report["restored"]


CORE_JOBS = {
    "snapshots": _derived("snapshots"),
    "skeleton": _derived("skeleton"),
    "indexes": Job(derived.is_due, derived.build_all),
    "expiry": Job(expiry.is_due, expiry.expire, follows_the_clock=expiry.has_deadlines),
    "auto-commit": Job(edits.has_edits, _auto_commit),
}


class Runner:
    def __init__(self, jobs: Mapping[str, Job]) -> None:
        self.jobs = jobs
        self.stopping = threading.Event()
        self._holder = uuid.uuid4().hex
        self._leases: dict[tuple[Repository, str], Lease] = {}

    def run(self, repository: Repository, name: str, proceed: Callable[[], bool] | None = None) -> results.Job:
        """Run a job to completion. Concurrent runs are safe; the lease only saves scheduled runs duplicate work."""
        if name not in self.jobs:
            raise CivicError(Fault.NO_SUCH_ROUTE, f"there is no job {quote(name)}: the jobs are {', '.join(self.jobs)}")
        if repository.is_being_filled():  # a job's commit would take a number that the copy needs
            advice = "wait for the load or the restore to end, or run it again if it was stopped"
            raise CivicError(Fault.UNAVAILABLE, f"no job runs while {quote(repository.name)} is being filled: {advice}")
        started, began = system_clock(), time.monotonic()
        record: Doc = {"time": format_time(started), "records": 0, "error": None}
        try:
            record["records"] = self.jobs[name].run(repository, proceed or (lambda: not self.stopping.is_set()))
            if proceed is None:
                self.jobs[name].wait(None)
        except CivicError as error:
            record["error"] = error.message
            raise
        finally:
            record["seconds"] = round(time.monotonic() - began, 6)
            repository.store.transact(lambda transaction: transaction.put_note(RUNS, name, record))
        return next(job for job in self.describe(repository) if job["name"] == name)

    def is_due(self, repository: Repository, name: str) -> bool:
        return self.jobs[name].is_due(repository) and not repository.is_being_filled()

    def run_under_lease(self, repository: Repository, name: str) -> None:
        def proceed() -> bool:
            return not self.stopping.is_set() and self._hold(repository, name)

        if proceed():
            self.run(repository, name, proceed)

    def forget_old_leases(self) -> None:
        now = time.time()
        for key in [key for key, lease in list(self._leases.items()) if lease.until < now]:
            self._leases.pop(key, None)

    def known(self, schedule: Mapping[str, float | str]) -> list[str]:
        """The jobs that a schedule turns on."""
        if unknown := sorted(schedule.keys() - self.jobs.keys()):
            raise CivicError(
                Fault.BAD_PARAMETER, f"the schedule names {quote(unknown[0])}; the jobs are {', '.join(self.jobs)}"
            )
        return [name for name, when in schedule.items() if when]

    def _hold(self, repository: Repository, name: str) -> bool:
        lease = self._leases.get((repository, name)) or Lease(repository.store, LEASES, name, self._holder)
        if is_held := lease.until > time.time() + LEASE_SECONDS / 2 or lease.take():
            self._leases[repository, name] = lease
        return is_held

    def finish(self, seconds: float | None) -> None:
        """Wait for work that was started, then let other processes take over."""
        for job in self.jobs.values():
            job.wait(seconds)
        while self._leases:
            self._leases.popitem()[1].release()

    @staticmethod
    def watermarks(repository: Repository, state: State) -> dict[str, int]:
        """For each job that derives records, the newest commit that it has handled in full."""
        positions = {"snapshots": complete_commit(state.snapshots), "skeleton": complete_commit(state.skeleton)}
        return positions | {"indexes": derived.watermark(repository, state)}

    def describe(self, repository: Repository) -> list[results.Job]:
        state, runs = repository.store.state(), repository.store.notes(RUNS)
        jobs, reached = [], self.watermarks(repository, state)
        for name in self.jobs:
            job: results.Job = {"name": name, "lastRun": cast(results.JobRun | None, runs.get(name))}
            if (watermark := reached.get(name)) is not None:
                job.update({"watermark": watermark, "head": state.head, "lag": state.head - watermark})
            jobs.append(job)
        return jobs
