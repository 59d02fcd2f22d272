"""Rewriting the files after a purge or a prune, which overwrites what it removed and gives the space back."""

from civic.history.core.repository import Repository
from civic.model.errors import CivicError
from civic.storage.port import Transaction

_NOTE = "unscrubbed"


def ask_for_scrub(transaction: Transaction) -> None:
    transaction.put_note(_NOTE, "", {"isDue": True})


def is_scrub_due(repository: Repository) -> bool:
    return not repository.store.is_remote and repository.store.note(_NOTE, "") is not None


def scrub(repository: Repository) -> tuple[bool, str | None]:
    """If that has been asked for and not yet done. Says whether the files are clean, and else perhaps why not."""
    store = repository.store
    if not is_scrub_due(repository):
        return not store.is_remote, None
    try:
        epoch = store.state().epoch

        def done(transaction: Transaction) -> None:
            if store.state().epoch == epoch:
                transaction.put_note(_NOTE, "", None)

        if is_clean := store.scrub():
            store.transact(done)
    except CivicError as error:
        return False, error.message
    return is_clean, None
