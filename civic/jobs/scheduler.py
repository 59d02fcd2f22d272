"""The schedule on which jobs run."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.interval import IntervalTrigger
from cronsim import CronSim, CronSimError

from civic.history.core.databases import Databases
from civic.history.core.repository import Repository
from civic.jobs.runner import Runner
from civic.model.errors import CivicError, Fault, quote

_THREADS = 16
_log = logging.getLogger("civic.jobs")


@contextmanager
def _logged(job: str, database: str) -> Iterator[None]:
    try:
        yield
    except CivicError as error:
        _log.warning("job failed", extra={"job": job, "database": database, "errorNum": error.number})
    except Exception as error:
        _log.error("unexpected error", exc_info=error, extra={"job": job, "database": database})


class Scheduler:
    """Runs each job every so many seconds, or on a crontab line in UTC, on the databases that `covered` names."""

    def __init__(
        self,
        databases: Databases,
        runner: Runner,
        schedule: Mapping[str, float | str],
        covered: Callable[[], Iterable[str]],
    ) -> None:
        self._databases = databases
        self._runner = runner
        self._covered = covered
        self._threads = ThreadPoolExecutor(_THREADS, "civic-job")  # so that no database waits for another
        self._running: set[tuple[str, str]] = set()
        # For each job, each database's stamp when it last had nothing to do. With the same stamp it is not opened.
        self._idle: dict[str, dict[str, object]] = {name: {} for name in runner.jobs}
        # Runs may outlast their interval, and APScheduler would warn about every skipped run.
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None})
        for name in runner.known(schedule):
            self._scheduler.add_job(self._run, trigger_for(name, schedule[name]), [name])

    def _run(self, name: str) -> None:
        try:
            covered = list(self._covered())
        except CivicError as error:
            _log.warning("databases cannot be listed", extra={"job": name, "errorNum": error.number})
            return
        self._runner.forget_old_leases()
        job, was_idle = self._runner.jobs[name], self._idle[name]
        self._idle[name] = idle = {}
        for database in covered:
            stamp = self._databases.backend.stamp(database)
            if stamp is not None and stamp == was_idle.get(database):
                idle[database] = stamp
            elif (name, database) not in self._running and not self._runner.stopping.is_set():
                with _logged(name, database):
                    if self._runner.is_due(repository := self._databases.get(database), name):
                        self._running.add((name, database))
                        self._threads.submit(self._run_on, name, repository)
                    elif stamp is not None and not job.follows_the_clock(repository):
                        idle[database] = stamp

    def _run_on(self, name: str, repository: Repository) -> None:
        try:
            with _logged(name, repository.name):
                self._runner.run_under_lease(repository, name)
        finally:
            self._running.discard((name, repository.name))

    def start(self) -> None:
        self._scheduler.start()

    def stop(self) -> None:
        self._runner.stopping.set()
        if self._scheduler.running:
            self._scheduler.shutdown()
        self._threads.shutdown()
        self._runner.finish(seconds=1)


class _Crontab(BaseTrigger):  # type: ignore[misc]
    """APScheduler's own reading of a crontab line differs from cron's in the days of the week."""

    def __init__(self, line: str) -> None:
        self._line = line
        CronSim(line, datetime.now(UTC))  # fails early if the line is malformed

    def get_next_fire_time(self, previous: datetime | None, now: datetime) -> datetime | None:
        return next(CronSim(self._line, previous or now), None)


def trigger_for(name: str, when: float | str) -> BaseTrigger:
    if not isinstance(when, str):
        return IntervalTrigger(seconds=when, timezone=UTC)
    try:
        return _Crontab(when)
    except CronSimError as error:
        raise CivicError(
            Fault.BAD_PARAMETER, f"the schedule of {name}, {quote(when)}, is no crontab line: {error}"
        ) from None
