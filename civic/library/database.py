"""The one API under the service, the command line and Python."""

import os
import platform
from typing import Any, Self

from civic.library.doctor import examine
from civic.library.engine import Engine
from civic.library.routes import route
from civic.library.settings import Settings, from_arguments
from civic.library.verbs.backups import BackupVerbs
from civic.library.verbs.capturing import CaptureVerbs
from civic.library.verbs.documents import DocumentVerbs
from civic.library.verbs.feed import FeedVerbs
from civic.library.verbs.linked import LinkedVerbs
from civic.library.verbs.questions import QuestionVerbs
from civic.library.verbs.transactions import TransactionVerbs
from civic.model.release import VERSION
from civic.model.work.progress import Listener
from civic.results import Diagnosis


class Database(
    CaptureVerbs,
    DocumentVerbs,
    TransactionVerbs,
    BackupVerbs,  # also brings the verbs for definitions, queries, files, version control and upkeep
    QuestionVerbs,
    FeedVerbs,
    LinkedVerbs,
):
    """One database, which threads may share. Each write takes `author`, `message`, `meta` and `if_head`."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the jobs and close the store or the connection, for this database and those reached through `use`."""
        self._engine.close()

    @route("operation", "POST /doctor", "server")
    def doctor(self) -> Diagnosis:
        """Check the installation. No user data is changed, and the report holds no secrets."""
        checks = list(examine(self._engine, self.name))
        versions = {"civic": VERSION, "python": platform.python_version(), "system": platform.system()}
        return {"ok": all(each["status"] != "failure" for each in checks), "versions": versions, "checks": checks}

    def use(self, name: str) -> "Database":
        """Open another database in the same place, such as a fork."""
        self._engine.databases.get(name)  # fails now if the database does not exist
        return Database(self._engine, name, self._account)


def open(
    location: str | os.PathLike[str] = "civic-data",
    database: str = "_system",
    *,
    listener: Listener | None = None,
    **settings: Any,
) -> Database:
    """Open a database in a directory or at an ArangoDB URL, creating it if need be. Keywords are settings.

    A database of an earlier format is upgraded, and the progress is reported to `listener`.
    """
    is_url = isinstance(location, str) and location.startswith(("http://", "https://"))
    given = from_arguments({"arango" if is_url else "data": location, "database": database, **settings})
    return open_with(Settings(**given), create=True, listener=listener)


def open_with(settings: Settings, create: bool, listener: Listener | None = None) -> Database:
    engine = Engine(settings, listener=listener)
    try:
        if create:
            engine.databases.ensure(settings.database)
        else:
            engine.databases.get(settings.database)
        if settings.jobs:
            engine.start_jobs(lambda: [repository.name for repository in engine.databases.opened()])
    except BaseException:
        engine.close()
        raise
    return Database(engine, settings.database)
