"""Queries on the live data, and stream transactions."""

from collections.abc import Mapping
from typing import Any, Unpack, cast

from civic.library.arguments import split_signed
from civic.library.remote.arango import RemoteDocuments, changed
from civic.library.remote.base import RemoteVerbs
from civic.library.remote.client import Client, collection_path, on_the_wire, segment
from civic.library.remote.cursors import run_query
from civic.library.remote.view import RemoteView
from civic.library.verbs.querying import QueryVerbs
from civic.library.verbs.transactions import Transaction, TransactionVerbs
from civic.library.view import View
from civic.model.limits import Limits
from civic.model.options import Signed, SignedQuery, SignedTransaction, TransactionOptions, WritingQueryOptions
from civic.results import Answers, Changed, Parsed, TransactionStatus

_PATH = "/_api/transaction"


class RemoteQueries(RemoteVerbs, QueryVerbs):
    def live(self) -> View:
        return RemoteView(self._client)

    def parse(self, aql: str) -> Parsed:
        found = self._client.json("POST", "/_api/query", {"query": aql})
        return cast(Parsed, {name: found[name] for name in Parsed.__annotations__})

    def query(self, aql: str, bind: Mapping[str, Any] | None = None, **options: Unpack[SignedQuery]) -> Answers:
        return run_query(self._client, aql, bind, *split_signed(options, WritingQueryOptions))


class RemoteTransaction(RemoteDocuments, RemoteQueries, Transaction):
    def __init__(self, client: Client, name: str, limits: Limits, id: str) -> None:
        super().__init__(client.within(id), name, limits)
        self.id = id
        self._outside = client
        self._path = f"{_PATH}/{segment(id)}"

    def truncate(self, name: str, **signed: Unpack[Signed]) -> Changed:
        return changed(self._client.send("PUT", f"{collection_path(name)}/truncate", None, signed))

    def status(self) -> TransactionStatus:
        status: TransactionStatus = self._outside.json("GET", self._path)["result"]["status"]
        return status

    def commit(self, **signed: Unpack[Signed]) -> Changed:
        return changed(self._outside.send("PUT", self._path, None, signed))

    def _abort(self) -> None:
        self._outside.json("DELETE", self._path)


class RemoteTransactions(RemoteVerbs, TransactionVerbs):
    def transaction(self, **options: Unpack[SignedTransaction]) -> Transaction:
        chosen, signed = split_signed(options, TransactionOptions)
        request = on_the_wire(chosen)
        collections = {use: request.pop(use) for use in ("read", "write", "exclusive") if use in request}
        request |= {"collections": collections, "writeAnywhere": not collections.keys() - {"read"}}
        begun = self._client.json("POST", _PATH + "/begin", request, signed)
        return RemoteTransaction(self._client, self.name, self._limits, begun["result"]["id"])

    def get_transaction(self, transaction_id: str) -> Transaction:
        found = RemoteTransaction(self._client, self.name, self._limits, transaction_id)
        found.status()  # fails now if the transaction does not exist
        return found

    def transactions(self) -> list[str]:
        return [item["id"] for item in self._client.json("GET", _PATH)["transactions"]]
