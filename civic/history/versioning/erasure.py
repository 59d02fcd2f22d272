"""What a purge leaves behind: a salted digest of each change, so that hashes still verify, and files to rewrite."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import count

from msgspec import Struct, ValidationError, convert, to_builtins

from civic.history.core.repository import Repository, between
from civic.model.errors import CivicError, Fault
from civic.model.records import Head
from civic.model.values import batches
from civic.storage.digests import replayed
from civic.storage.port import Store, Transaction

ERASED, UNSCRUBBED = "erased", "unscrubbed"  # kinds of note
_COUNTER = ""
_CHANGES_IN_A_NOTE, _REPLAYED_AT_ONCE = 2000, 100


class Erased(Struct):
    erased: int  # this record's position among the notes
    purge: int
    changes: list[tuple[int, str, str]]  # each with its commit, id and digest


def keep_digests(repository: Repository, transaction: Transaction, purge: int, heads: Mapping[str, Head]) -> None:
    """Store the digests of the changes to the documents that the commit `purge` is about to erase."""

    def changes() -> Iterable[tuple[int, str, str]]:
        for ids in batches(heads, _REPLAYED_AT_ONCE):
            yield from replayed(repository.events(between(0, purge, ids=ids), with_deltas=True), heads)

    first = (transaction.note(ERASED, _COUNTER) or {"next": 0})["next"]
    for place, some in enumerate(batches(changes(), _CHANGES_IN_A_NOTE), first):
        store_erased(transaction, Erased(place, purge, some))


def store_erased(transaction: Transaction, erased: Erased) -> None:
    transaction.put_note(ERASED, str(erased.erased), to_builtins(erased))
    transaction.put_note(ERASED, _COUNTER, {"next": erased.erased + 1})


def all_erased(store: Store, upto: int) -> Iterator[Erased]:
    for place in count():
        try:
            erased = convert(store.note(ERASED, str(place)), Erased | None)
        except ValidationError as error:
            raise CivicError(
                Fault.DAMAGED, f"the digests that a purge kept are unreadable ({error}): run verify"
            ) from None
        if erased is None or erased.purge > upto:
            return
        yield erased


def ask_for_scrub(transaction: Transaction) -> None:
    transaction.put_note(UNSCRUBBED, "", {"isDue": True})


def is_scrub_due(repository: Repository) -> bool:
    return repository.store.files.can_be_scrubbed and repository.store.note(UNSCRUBBED, "") is not None


def scrub(repository: Repository) -> tuple[bool, str | None]:
    """Scrub the files if a scrub is pending. Returns whether they are clean, and the error message if it failed."""
    store = repository.store
    if not is_scrub_due(repository):
        return store.files.can_be_scrubbed, None
    try:
        epoch = store.state().epoch

        def done(transaction: Transaction) -> None:
            if store.state().epoch == epoch:
                transaction.put_note(UNSCRUBBED, "", None)

        if is_clean := store.files.scrub():
            store.transact(done)
    except CivicError as error:
        return False, error.message
    return is_clean, None
