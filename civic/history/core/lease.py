"""A claim on some work, which other processes respect until it is released or runs out."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread

from civic.model.errors import CivicError
from civic.storage.port import Store, Transaction

LEASE_SECONDS = 30
_RENEWED_SECONDS = 3


class Lease:
    """A lease, stored as a note of the given kind and name."""

    def __init__(self, store: Store, kind: str, name: str, holder: str | None = None) -> None:
        self._store, self._note = store, (kind, name)
        self._holder = holder or uuid.uuid4().hex
        self.until = 0.0

    def take(self) -> bool:
        """Take or renew the lease, unless another holder has it."""

        def work(transaction: Transaction) -> float:
            held, now = transaction.note(*self._note), time.time()
            # A lease that ends implausibly late was written before the clock was set back, and is ignored.
            if held and held["holder"] != self._holder and now < held["until"] < now + 2 * LEASE_SECONDS:
                return 0
            transaction.put_note(*self._note, {"holder": self._holder, "until": now + LEASE_SECONDS})
            return now + LEASE_SECONDS

        self.until = self._store.transact(work)
        return bool(self.until)

    def release(self) -> None:
        def work(transaction: Transaction) -> None:
            if (transaction.note(*self._note) or {}).get("holder") == self._holder:
                transaction.put_note(*self._note, None)

        with suppress(CivicError):  # on failure the lease simply expires
            self._store.transact(work)

    @contextmanager
    def renewed(self) -> Iterator[None]:
        """Keep renewing a lease that is already held, and release it when the block ends."""

        def renew() -> None:
            while not ended.wait(_RENEWED_SECONDS):
                with suppress(CivicError):
                    self.take()

        ended = Event()
        (renewing := Thread(target=renew, name="civic-lease", daemon=True)).start()
        try:
            yield
        finally:
            ended.set()
            renewing.join()
            self.release()
