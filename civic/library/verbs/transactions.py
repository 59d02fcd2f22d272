"""Stream transactions: several reads and writes that become one commit."""

from contextlib import suppress
from typing import Self, Unpack

from civic.history.writing import documents
from civic.history.writing.transactions import StreamTransaction
from civic.library.arguments import split_signed
from civic.library.engine import Engine
from civic.library.rights import Account
from civic.library.verbs.base import Verbs
from civic.library.verbs.documents import DocumentVerbs
from civic.library.verbs.querying import QueryVerbs
from civic.model.errors import CivicError
from civic.model.options import Signed, SignedTransaction, TransactionOptions
from civic.results import Changed, TransactionStatus


class Transaction(DocumentVerbs, QueryVerbs):
    """Reads the database as of the transaction's start, plus its own writes, which are private until `commit`."""

    _was_aborted = False

    def __init__(self, engine: Engine, name: str, account: Account | None, id: str, stream: StreamTransaction) -> None:
        super().__init__(engine, name, account)
        self.id = id
        self._stream = self._workspace = stream

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *rest: object) -> None:
        """Commit, or abort on an exception. A transaction that the block has already ended is left as it is."""
        if kind is not None:
            with suppress(CivicError):  # the first failure is the one to report
                self.abort()
        elif not self._was_aborted:
            self.commit()

    def truncate(self, name: str, **signed: Unpack[Signed]) -> Changed:
        """Delete every document of a collection."""
        return {"commit": None, "changes": documents.delete_all(self._stream, name, self._sign(signed))}

    def status(self) -> TransactionStatus:
        """`running`, `committed` or `aborted`."""
        self._stream.expire_if_due()
        return self._stream.status

    def commit(self, **signed: Unpack[Signed]) -> Changed:
        """Store the writes as one commit. Fails with error 1200 if someone else has written any of those documents."""
        if self._stream.has_written:
            self._require("write")
        return self._stream.commit(self._sign(signed))

    def abort(self) -> None:
        """Discard the transaction's writes."""
        self._abort()
        self._was_aborted = True

    def _abort(self) -> None:
        self._stream.abort()


class TransactionVerbs(Verbs):
    def transaction(self, **options: Unpack[SignedTransaction]) -> Transaction:
        """Begin a transaction. In `with`, it is committed at the end of the block, or aborted on an exception."""
        chosen, signed = split_signed(options, TransactionOptions)
        if chosen.get("write") or chosen.get("exclusive"):
            self._require("write")
        signature = self._sign(signed)
        begun = self._engine.transactions.begin(
            self._owner, lambda: StreamTransaction(self._repository, chosen, signature)
        )
        return Transaction(self._engine, self.name, self._account, *begun)

    def get_transaction(self, transaction_id: str) -> Transaction:
        """One of the caller's transactions, running or lately ended."""
        stream = self._engine.transactions.find(self._owner, transaction_id)
        return Transaction(self._engine, self.name, self._account, transaction_id, stream)

    def transactions(self) -> list[str]:
        """The ids of the caller's running transactions."""
        self._engine.databases.get(self.name)  # fails if the database does not exist
        return self._engine.transactions.running(self._owner)
