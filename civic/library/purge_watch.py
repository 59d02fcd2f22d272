"""Noticing a purge, so that a result that is kept for later can be discarded."""

from civic.history.core.repository import Repository
from civic.history.reading.purges import last_purge
from civic.model.errors import unless_dropped


class PurgeWatch:
    """Detects a purge in any of the databases that some work has read."""

    def __init__(self) -> None:
        self._seen: dict[Repository, int] = {}

    def add(self, repository: Repository) -> None:
        """Start watching a database. Call this before reading it."""
        if repository not in self._seen:
            self._seen[repository] = last_purge(repository)

    def has_seen_one(self) -> bool:
        """Whether a watched database has had a purge since it was added. Dropped databases are skipped."""
        for repository, known in list(self._seen.items()):
            with unless_dropped():
                if last_purge(repository) != known:
                    return True
        return False
