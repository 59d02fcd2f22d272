"""Reading the users' own collections."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import TypeAlias
from urllib.parse import quote

from civic.model import names
from civic.model.definitions import catalog, indexes
from civic.model.errors import CivicError, Fault
from civic.model.records import Side, State
from civic.model.values import Doc, Json, decode, encode_sorted, same
from civic.model.work.cancellation import stop_on_cancel
from civic.storage.arango import queries, records
from civic.storage.arango.connection import Channel
from civic.storage.continuity import Continuity
from civic.storage.port import Equalities, Found, Tree

_LOOK_SECONDS, _MOST_LOOKS, _COMPARED = 0.1, 20, 1000  # the server lists only the start of a long query
_MARK = "civic_fulltext_"
# Runs a read on a channel: the transaction's own, or whichever host answers.
Reader: TypeAlias = Callable[[Callable[[Channel], Json]], Json]


class ServerQuery:
    """A query that can be killed. The server gives no id until it ends, so it is found by text, variables and age."""

    def __init__(self, channel: Channel, request: Doc) -> None:
        self._channel = channel.outside()
        self._request = request
        self._began = time.monotonic()
        self.has_ended = threading.Event()

    def kill(self) -> None:
        threading.Thread(target=self._kill, name="civic-kill", daemon=True).start()  # the caller must not wait

    def _is_like(self, listed: Doc) -> bool:
        variables = listed.get("bindVars") or self._request["bindVars"]  # a server may leave out the variables
        return listed["query"][:_COMPARED] == self._request["query"][:_COMPARED] and same(
            variables, self._request["bindVars"]
        )

    def _kill(self) -> None:
        with suppress(CivicError):  # if the kill fails, the query runs until its time limit
            for _ in range(_MOST_LOOKS):  # the query may not have reached the server yet
                alike = list(filter(self._is_like, self._channel.send("get", "query/current")))
                age = time.monotonic() - self._began
                if alike and not self.has_ended.is_set():
                    nearest = min(alike, key=lambda listed: abs(listed["runTime"] - age))
                    self._channel.send("delete", f"query/{nearest['id']}")
                if alike or self.has_ended.wait(_LOOK_SECONDS):
                    return


def substitute_for(index: Doc) -> Doc | None:
    """A replacement for an unsupported index. A fulltext one becomes an empty index whose field name encodes it."""
    if index["type"] == "fulltext":
        return {"type": "persistent", "sparse": True, "fields": [_MARK + encode_sorted(index).hex()]}
    return index | {"type": "persistent"} if index["type"] in ("hash", "skiplist") else None


def as_asked_for(listed: Doc) -> Doc:
    field = next(iter(listed.get("fields", ())), "")
    if listed["type"] == "persistent" and field.startswith(_MARK):
        return {"name": listed["name"], **decode(bytes.fromhex(field.removeprefix(_MARK)))}
    return listed


def collection_path(name: str) -> str:
    return "collection/" + quote(name, safe="")


class LiveCollections:
    def __init__(self, read: Reader) -> None:
        self._read = read
        self._definitions: dict[str, Doc | None] = {}

    def _value(self, query: str, bind: Doc) -> Json:
        return self._read(lambda channel: channel.value(query, bind))

    def _on(self, collection: str) -> Doc:
        """The variables of a query that reads a collection."""
        return {"@collection": collection}

    def is_users(self, name: str) -> bool:
        """Whether a collection is the user's. A system collection is so only if it was created through Civic."""
        if not names.is_user_collection(name):
            return False
        return not name.startswith("_") or name in self._value(queries.GRAPHS_AND_TRACKED, {})["tracked"]

    def by_collection(self, query: str, ids: Sequence[str], with_heads: bool = False) -> Iterator[Json]:
        """Run a query once for each collection that the ids name, skipping missing collections and the server's own."""
        groups: dict[str, list[str]] = {}
        for document_id in ids:
            groups.setdefault(names.collection_of(document_id), []).append(document_id)
        for name in filter(self.is_users, groups):
            bind = self._on(name) | {"own": list(map(names.key_of, groups[name]))}
            try:
                yield self._value(
                    query, bind | ({"keys": list(map(records.hashed, groups[name]))} if with_heads else {})
                )
            except CivicError as error:
                if not error.is_a(Fault.COLLECTION_NOT_FOUND) or names.SERVICE_PREFIX in error.message:
                    raise

    def get(self, ids: Sequence[str]) -> list[Found]:
        found = chain.from_iterable(self.by_collection(queries.LIVE, ids))
        by_id = {document["_id"]: document for document in found}
        return [by_id.get(document_id) for document_id in ids]

    def keys(self, collection: str, limit: int) -> list[str]:
        keys: list[str] = self._value(queries.KEYS, self._on(collection) | {"most": limit})
        return keys

    def edges(self, collection: str, side: Side, vertices: Sequence[str]) -> list[Doc]:
        bind = self._on(collection) | {"vertices": vertices}
        edges: list[Doc] = self._read(lambda channel: list(channel.stream(queries.EDGES[side], bind)))
        return edges

    def entries(self) -> dict[str, Doc]:
        listed = self._read(lambda channel: channel.outside().send("get", "collection"))["result"]
        stored = self._value(queries.GRAPHS_AND_TRACKED, {})
        types: dict[str, Doc | None] = {
            item["name"]: {"type": item["type"]}
            for item in listed
            if names.is_user_collection(item["name"]) and (not item["isSystem"] or item["name"] in stored["tracked"])
        }
        entries = {
            catalog.collection_entry(name): found for name, found in (types | self._definitions).items() if found
        }
        for graph in stored["graphs"]:
            with suppress(CivicError):  # a graph over system collections is not ours to version
                entries[catalog.graph_entry(graph["_key"])] = catalog.graph_in(graph)
        return entries

    def definition(self, collection: str) -> Doc | None:
        if collection not in self._definitions:
            self._definitions[collection] = self._properties(collection) if self.is_users(collection) else None
        return self._definitions[collection]

    def _properties(self, collection: str) -> Doc | None:
        try:
            path = collection_path(collection) + "/properties"
            definition = catalog.collection_definition(self._read(lambda channel: channel.outside().send("get", path)))
            listed = self._read(lambda channel: channel.outside().send("get", "index", collection=collection))
            return catalog.with_indexes(
                definition, indexes.from_descriptions(list(map(as_asked_for, listed["indexes"])))
            )
        except CivicError as error:
            if error.is_a(Fault.COLLECTION_NOT_FOUND):
                return None
            raise


class ArangoTree(LiveCollections, Tree):
    """Each read sees the newest state; a query, which runs on the server, sees one state throughout."""

    def __init__(self, read: Reader, continuity: Continuity) -> None:
        super().__init__(read)
        self._continuity = continuity

    def state(self) -> State:
        return self._continuity.applied(records.to_state(self._value(queries.STATE, {"seen": records.numbered(0)})))

    def all_keys(self, collection: str) -> Iterator[str]:
        return self._stream(queries.ALL_KEYS, self._on(collection))

    def scan(self, collection: str) -> Iterator[Doc]:
        return self._stream(queries.SCAN, self._on(collection))

    def matching(self, collection: str, equalities: Equalities) -> Iterator[Doc]:
        bind: Doc = self._on(collection)
        for number, (path, values) in enumerate(equalities):
            bind |= {f"path{number}": path, f"values{number}": values}
        return self._stream(queries.MATCHING[len(equalities)], bind)

    def _stream(self, query: str, bind: Doc) -> Iterator[Json]:
        channel: Channel = self._read(lambda channel: channel)
        return channel.stream(query, bind)

    def count(self, collection: str) -> int:
        return int(self._read(lambda channel: channel.send("get", collection_path(collection) + "/count"))["count"])

    def query(self, request: Doc) -> Iterator[Doc]:
        # A transaction that may read only the users' collections keeps a query from writing, and from Civic's records.
        readable = [*catalog.Catalog.of(self.entries()).collections, "_graphs"]
        options = {"collections": {"read": readable}, "allowImplicit": False}
        channel: Channel = self._read(lambda channel: channel.begin(options))
        stop_on_cancel(running := ServerQuery(channel, request))
        try:
            yield from channel.pages(request)
        finally:
            running.has_ended.set()
            channel.abort()

    def explain(self, request: Doc) -> Doc:
        found: Doc = self._read(lambda channel: channel.outside().send("post", "explain", request))
        if others := [
            each["name"]
            for each in found["plan"]["collections"]
            if not self.is_users(each["name"]) and each["name"] != records.GRAPHS
        ]:
            raise CivicError(Fault.FORBIDDEN, f"that is not a collection of yours: {others[0]}")
        return found
