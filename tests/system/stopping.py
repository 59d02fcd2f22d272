"""Running a verb in a process that dies at one of its steps."""

import multiprocessing
import os

import civic
from civic.history.core import repository
from civic.storage.arango.backend import ArangoBackend
from civic.storage.arango.store import ArangoStore
from civic.storage.sqlite.backend import SqliteBackend
from civic.storage.sqlite.connections import Connections
from civic.storage.sqlite.store import SqliteStore

_DIED = 77
_PROCESSES = multiprocessing.get_context("forkserver")  # which has imported Civic once, and has no database open
_PROCESSES.set_forkserver_preload(["tests.support.preloaded", "pytest", __name__])


def _run(settings, step, verb, arguments, options):
    remaining = [step]

    def reach():
        remaining[0] -= 1
        if not remaining[0]:
            os._exit(_DIED)

    def mortal(method):
        def wrapped(*given, **named):
            reach()
            result = method(*given, **named)
            reach()
            return result

        return wrapped

    for owner, methods in (
        (SqliteStore, ["transact"]),
        (Connections, ["rewrite"]),
        (ArangoStore, ["transact"]),
        (SqliteBackend, ["create", "drop", "open"]),
        (ArangoBackend, ["create", "drop"]),
    ):
        for name in methods:
            setattr(owner, name, mortal(getattr(owner, name)))
    if "arango" not in settings:  # a server would hold the dead process's lock for a minute
        from civic.storage.sqlite.transaction import SqliteTransaction

        SqliteTransaction.seal = mortal(SqliteTransaction.seal)
    repository._REMOTE_GRACE_SECONDS = 0.05
    with civic.open(settings.get("arango") or settings["data"], **settings | {"jobs": False}) as db:
        try:
            getattr(db, verb)(*arguments, **options)
        except civic.CivicError:
            os._exit(0)  # whoever runs it again sees why


def stopped(settings, step, verb, *arguments, **options):
    """Whether the process died before the verb had ended. Its steps lie around and within each write to the store."""
    process = _PROCESSES.Process(target=_run, args=(settings, step, verb, arguments, options), daemon=True)
    process.start()
    process.join(120)
    process.kill()
    assert process.exitcode in (0, _DIED), process.exitcode
    return process.exitcode == _DIED
