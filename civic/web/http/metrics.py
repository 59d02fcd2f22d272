"""Prometheus metrics of one service process."""

from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from civic.library.engine import Engine
from civic.library.rights import Account
from civic.web.http.route import Pool, Route

_BUCKETS = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)


class Metrics:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._requests = Counter(
            "civic_requests", "Requests answered.", ["method", "route", "status"], registry=registry
        )
        self._commits = Histogram(
            "civic_commit_seconds",
            "Time from the arrival of a write to its commit being on disk.",
            buckets=_BUCKETS,
            registry=registry,
        )
        self._counters: dict[tuple[str, str, int], Counter] = {}

    def observe(self, route: Route, status: int, seconds: float, committed: bool) -> None:
        if (counter := self._counters.get(labels := (route.method, route.path, status))) is None:
            counter = self._counters[labels] = self._requests.labels(*labels)
        counter.inc()
        if committed:
            self._commits.observe(seconds)

    def render(self, account: Account | None, pending: Mapping[Pool, int]) -> bytes:
        """The metrics as text, covering only the open databases that the account may read."""
        now = CollectorRegistry()
        head = Gauge("civic_head", "The newest commit.", ["database"], registry=now)
        lag = Gauge("civic_job_lag_commits", "Commits that a job has yet to handle.", ["database", "job"], registry=now)
        waiting = Gauge("civic_pending_requests", "Requests running or waiting.", ["kind"], registry=now)
        for repository in self._engine.databases.opened():
            if account and not account.may("read", repository.name):
                continue
            state = repository.store.state()
            head.labels(repository.name).set(state.head)
            for job, watermark in self._engine.runner.watermarks(repository, state).items():
                lag.labels(repository.name, job).set(state.head - watermark)
        for pool, count in pending.items():
            waiting.labels(pool).set(count)
        return generate_latest(self._registry) + generate_latest(now)
