"""Telling whoever keeps an answer that a purge may have erased some of it."""

from civic.history.core.repository import Repository
from civic.history.reading.purges import last_purge
from civic.model.errors import unless_dropped


class PurgeWatch:
    """Over the databases that some work has read."""

    def __init__(self) -> None:
        self._seen: dict[Repository, int] = {}

    def add(self, repository: Repository) -> None:
        """To be called before it is read."""
        if repository not in self._seen:
            self._seen[repository] = last_purge(repository)

    def has_seen_one(self) -> bool:
        """A database that has been dropped can no longer say, and is left out."""
        for repository, known in list(self._seen.items()):
            with unless_dropped():
                if last_purge(repository) != known:
                    return True
        return False
