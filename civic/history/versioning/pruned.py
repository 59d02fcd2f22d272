"""The oldest moment of a pruned history: what is kept from before it, and the digest that vouches for that."""

from collections.abc import Iterator

from civic.history.core.repository import Repository
from civic.history.core.views import LARGEST_BATCH
from civic.model import hashes
from civic.model.records import Commit, State
from civic.model.values import Doc, batches
from civic.storage.port import Transaction
from civic.storage.spool import Spool

NOTE = "pruned"
PINNED = "pinned target"  # notes of the pruned versions that dependency edges were written against
# Merges need these kinds of commit to tell what was erased, and to trace ancestry.
_KEPT_KINDS = ("purge", "prune", "fork", "merge")


def note_horizon(transaction: Transaction, commit: Commit) -> None:
    """For a prune's commit, record where history now begins. The older records are removed later."""
    if commit.kind == "prune":
        transaction.set_oldest((commit.meta or {})["prune"]["before"])
        transaction.put_note(NOTE, "", {"commit": commit.number, "isFinished": False})


def last_prune(repository: Repository) -> Doc:
    return repository.store.note(NOTE, "") or {"commit": 0, "isFinished": True}


def old_commits(repository: Repository, state: State, oldest: int) -> Iterator[tuple[Commit, bool]]:
    """Each stored commit up to `oldest`, and whether it is kept. Commits that changed a definition always are."""
    kept = {1, oldest, *(number for number, _, _ in repository.catalog_changes(state))}
    for numbers in batches(range(1, oldest + 1), LARGEST_BATCH):
        for commit in repository.store.commits(numbers):
            yield commit, commit.number in kept or commit.kind in _KEPT_KINDS


class BaseDigest:
    """Covers each document as it was at the oldest moment, every earlier definition, and the commits that are kept."""

    def __init__(self) -> None:
        self._lines = Spool()

    def add(self, commit: int, record_id: str, digest: str) -> None:
        self._lines.add([f"{commit:010d}{hashes.change_line(record_id, digest)}"])

    def finish(self, repository: Repository, state: State, oldest: int) -> str:
        for commit, is_kept in old_commits(repository, state, oldest):
            if is_kept:
                self.add(commit.number, "", hashes.commit_hash(commit, "", commit.hash))
        return hashes.content_digest(self._lines)
