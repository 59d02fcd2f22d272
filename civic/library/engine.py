"""The runtime built from the settings: the backend, its databases, the jobs and the SPARQL processes."""

import getpass
import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from functools import cache, partial
from pathlib import Path

from civic.feed.following import Feed
from civic.feed.webhooks import Courier
from civic.files.replaying import Replayed
from civic.files.uploads import Uploads
from civic.history.core.databases import Databases
from civic.history.core.repository import Policy, system_clock
from civic.history.core.stage import Stage
from civic.history.versioning import legacy_ancestry
from civic.history.writing.transactions import Transactions
from civic.jobs.runner import CORE_JOBS, Job, Runner
from civic.library.logs import LoggedNotices
from civic.library.retention import ByAge
from civic.library.rights import Account
from civic.library.settings import Settings, read_text
from civic.library.users import Users
from civic.linked.rdf.sparql import Sparql
from civic.model.errors import CivicError, Fault, unless_dropped
from civic.model.text.collation import DEFAULT_COLLATION, collation_named
from civic.model.values import Doc, Json
from civic.model.work.progress import Listener
from civic.query.computed import ComputedCompiler
from civic.query.tracking import Trackers
from civic.storage.port import Backend
from civic.storage.sqlite.backend import SqliteBackend

_FILES_FOR_A_DATABASE = 32  # a database uses five to ten files, and connections need files too


def open_files_limit() -> int:
    if sys.platform == "win32":
        return 8192
    import resource

    soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return soft if soft > 0 else 1 << 20


def raise_open_files_limit(wanted: int) -> None:
    """The usual soft limit of 1,024 is kept low for programs that use select(), and leaves room for few clients."""
    if sys.platform != "win32":
        import resource

        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        with suppress(ValueError, OSError):
            soft = max(open_files_limit(), wanted)
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(soft, hard) if hard > 0 else soft, hard))


def _local_user() -> str:
    try:
        return "local:" + getpass.getuser()
    except (OSError, KeyError):
        return "local:"


def _backend(settings: Settings) -> Backend:
    if not settings.arango:
        most_open = max(min(settings.max_open_databases, open_files_limit() // _FILES_FOR_A_DATABASE), 1)
        return SqliteBackend(Path(settings.data), settings.limits, settings.lock_seconds, most_open)
    from civic.storage.arango.backend import ArangoBackend
    from civic.storage.arango.connection import Login  # the driver is slow to import

    password = read_text(path).rstrip("\r\n") if (path := settings.arango_password_file) else settings.arango_password
    if settings.arango_ca:
        read_text(settings.arango_ca)  # fails now, by name, if it cannot be read
    how = settings.arango_auth, settings.arango_ca or None, settings.arango_seconds
    return ArangoBackend(
        Login(settings.arango, settings.arango_user, password, *how),
        settings.database,
        settings.lock_seconds,
        settings.arango_commit_bytes,
        settings.limits,
    )


class Engine:
    def __init__(
        self, settings: Settings, clock: Callable[[], int] = system_clock, listener: Listener | None = None
    ) -> None:
        self.settings = settings
        self.limits = settings.limits
        self.operator: str | None = _local_user()  # named in the audit log when nobody has logged in
        computing = partial(ComputedCompiler, self.limits, settings.collation)
        policy = Policy(
            computing, self.limits, settings.snapshot_interval, settings.snapshot_intervals, clock, settings.collation
        )
        if settings.collation != DEFAULT_COLLATION:
            collation_named(settings.collation).order("")  # fails now if the collation is unknown
        self.transactions = Transactions(self.limits)
        self.queries = Trackers()
        self.feed = Feed(self.queries)
        self.databases = Databases(_backend(settings), policy, listener or LoggedNotices(), legacy_ancestry.convert)
        self.uploads, self.loads = Uploads[tuple[Stage, set[str]]](), Uploads[Replayed]()
        # The embedded backend keeps users in _system, so changing the default database does not turn off logins.
        self.users = Users(self.databases, self.databases.backend.home())
        courier = Courier(self.feed, settings.webhook_hosts, settings.webhook_seconds, self._is_admin)
        webhooks = Job(courier.is_due, courier.start, courier.wait, courier.is_behind)
        by_age = ByAge(self.databases, settings.keep_days)
        pruning = Job(by_age.is_due, by_age.run, follows_the_clock=lambda repository: True)
        self.runner = Runner(CORE_JOBS | {"webhooks": webhooks, "prune": pruning})
        self.sparql = Sparql(self.limits, settings.max_rdf_quads, settings.rdf_base)
        self._stop_jobs: Callable[[], None] = lambda: None

    def _is_admin(self, name: str, user_id: str, database: str) -> bool:
        roster = self.users.roster()
        account, is_active = roster.account(name), roster.records.get(name, {}).get("active", True)
        return not roster.records or (account.id == user_id and is_active and account.may("admin", database))

    def shows_credit_to(self, account: Account | None) -> Callable[[str], bool]:
        """A test of whether blame and the log may show this account the commits merged from a given database."""
        existing = cache(self.databases.names)
        return lambda name: not account or account.may("read", name) or name not in existing()

    def sweep(self) -> None:
        """Release abandoned uploads and loads, and idle databases. A service calls this periodically."""
        self.uploads.sweep()
        self.loads.sweep()
        self.databases.rest_idle()

    def upgrade_all(self) -> None:
        """Open every database now, so that no request waits for an upgrade. A failure is reported on first use."""
        self.databases.ensure(self.settings.database)
        for name in self.databases.backend.tracked():
            with suppress(CivicError):
                self.databases.get(name)

    def start_jobs(self, covered: Callable[[], Iterable[str]] | None = None) -> None:
        from civic.jobs.scheduler import Scheduler  # short commands do without APScheduler's import time

        covered = covered or self.databases.backend.tracked
        scheduler = Scheduler(self.databases, self.runner, self.settings.full_schedule, covered)
        scheduler.start()
        self._stop_jobs = scheduler.stop

    def run_due_jobs(self) -> None:
        try:
            for database in self.databases.backend.tracked():
                for name in self.runner.known(self.settings.full_schedule):
                    with unless_dropped():
                        if self.runner.is_due(repository := self.databases.get(database), name):
                            self.runner.run_under_lease(repository, name)
        finally:
            self.runner.finish(seconds=None)

    def forward(self, database: str, method: str, path: str, body: Json, options: Doc) -> Doc:
        if (answer := self.databases.get(database).store.server.forward(method, path, body, options)) is None:
            raise CivicError(Fault.NOT_IMPLEMENTED, "views and analyzers need an ArangoDB server: see /history/search")
        return answer

    def sharing_one_sync(self, database: str) -> AbstractContextManager[None]:
        """This thread's commits go to disk together when the block ends, each with its own outcome."""
        return self.databases.get(database).store.files.shared_sync()

    def close(self) -> None:
        self._stop_jobs()
        self.sparql.close()
        self.transactions.close()
        self.databases.close()
