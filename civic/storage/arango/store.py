"""One database on a server."""

import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from types import MappingProxyType
from typing import TypeVar

from civic.model import generators, names
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.records import (
    Head,
)
from civic.model.values import Doc, Json
from civic.storage.arango import altering, keys, queries, records
from civic.storage.arango.committing import Committer
from civic.storage.arango.derived import ArangoDerived
from civic.storage.arango.hosts import TRUST_SECONDS, Failover
from civic.storage.arango.live import ArangoTree, collection_path
from civic.storage.arango.log import ArangoLog
from civic.storage.arango.steady import SteadyTree
from civic.storage.arango.transaction import ArangoTransaction, store_all
from civic.storage.port import DerivedRecords, EditTracking, Files, Found, Server, Shortcuts, Transaction

T = TypeVar("T")


class _ArangoServer(Server):
    costs_round_trips = filters = enforces_rules = True

    def __init__(self, failover: Failover, capacity: int) -> None:
        self._failover, self.capacity = failover, capacity

    def alter(self, collection: str, old: Doc, new: Doc) -> None:
        self._failover.on_any_host(lambda channel: altering.alter(channel, collection, old, new))

    def forward(self, method: str, path: str, body: Json, options: Doc) -> Doc:
        answer: Doc = self._failover.current().send(method.lower(), path, body, **options)
        return answer


class ArangoStore(ArangoLog):
    """The server's files are out of reach, and without savepoints its writes cannot share a sync."""

    def __init__(self, failover: Failover, committer: Committer, capacity: int, limits: Limits) -> None:
        super().__init__(failover)
        self._committer = committer
        self._limits = limits
        self._last_keys: dict[str, int] = {}
        self._generating = threading.Lock()
        self.derived: DerivedRecords = ArangoDerived(self, failover, committer)
        self.server: Server = _ArangoServer(failover, capacity)
        self.shortcuts, self.edits, self.files = Shortcuts(), EditTracking(self), Files()

    def transact(
        self,
        work: Callable[[Transaction], T],
        collections: Collection[str] = (),
        creating: Mapping[str, Doc] = MappingProxyType({}),
        lasting: bool = False,
    ) -> T:
        return self._committer.run(work, collections, creating, lasting)

    def new_keys(self, collection: str, options: Doc, count: int, key_range: int) -> list[str]:
        """The server generates keys only on insert. These keys follow its counter, which skips them once inserted."""
        if not options.get("allowUserKeys", True):
            message = f"{quote(collection)} takes only keys that ArangoDB makes: insert outside a transaction"
            raise CivicError(Fault.NOT_IN_A_TRANSACTION, message)
        used = self._servers_last_key(collection)
        if key_range or used >= generators.FORK_KEYS:
            return self._committer.run(
                lambda own: keys.generate(own, own.channel, collection, options, count, key_range), (), {}, False
            )
        with self._generating:
            last = max(self._last_keys.get(collection, 0), used)
            made, self._last_keys[collection] = generators.keys_after(last, options, count, 0)
        return made

    def _servers_last_key(self, collection: str) -> int:
        path = collection_path(collection) + "/properties"
        properties = self._failover.on_any_host(lambda channel: channel.send("get", path))
        return int(properties["keyOptions"].get("lastValue", 0))

    def last_key(self, collection: str) -> int:
        own = int((self.note(keys.COUNTERS, collection) or {"last": 0})["last"])
        servers = self._servers_last_key(collection) if self.tree().definition(collection) else 0
        return max(own, servers if servers < generators.FORK_KEYS else 0)

    def set_last_key(self, collection: str, last: int) -> None:
        """Only an insert moves the server's counter, so insert a document with that key and delete it at once."""

        def work(transaction: ArangoTransaction) -> None:
            transaction.put_note(keys.COUNTERS, collection, {"last": str(last)})
            passing = {"_key": str(last), "_from": f"{collection}/{last}", "_to": f"{collection}/{last}"}
            if not transaction.channel.documents("post", collection, [passing])[0].get("error"):
                store_all(transaction.channel, "delete", collection, [str(last)])

        self._committer.run(work, [collection], {}, False)

    def tree(self, steady: bool = False) -> ArangoTree:
        if steady:
            tree = self._failover.on_any_host(lambda host: SteadyTree(host, self._continuity, self._limits))
            self._committer.drops.watch(tree)
            return tree
        return ArangoTree(self._failover.on_any_host, self._continuity)

    def edited(self, collection: str) -> Iterator[str]:
        exists = self.tree().definition(collection) is not None
        channel = self._failover.current()
        if exists:
            yield from filter(None, channel.stream(queries.CHANGED, {"@collection": collection}))
            yield from filter(None, channel.stream(queries.VANISHED, {"@collection": collection, "name": collection}))
        else:
            yield from filter(None, channel.stream(queries.ALIVE, {"name": collection}))

    def compare(self, ids: Sequence[str]) -> list[tuple[Found, Head | None]]:
        answers = list(self.tree().by_collection(queries.LIVE_AND_HEADS, ids, with_heads=True))
        live = {document["_id"]: document for found in answers for document in found["live"]}
        heads = {head["node"]: records.to_head(head) for found in answers for head in found["heads"]}
        if len(answers) < len(set(map(names.collection_of, ids))):  # a collection is gone
            heads = self.heads(ids) | heads
        return [(live.get(document_id), heads.get(document_id)) for document_id in ids]

    def sizes(self, ids: Sequence[str]) -> list[int]:
        found = dict(chain.from_iterable(self.tree().by_collection(queries.SIZES, ids)))
        return [found.get(document_id, 0) for document_id in ids]

    def is_gone(self) -> bool:
        if time.monotonic() - self._failover.confirmed > TRUST_SECONDS:
            with suppress(CivicError):  # the request that follows will say what else is wrong
                self.state()
        return self._failover.is_gone

    def close(self) -> None:
        """The connections belong to the backend."""
