"""One attempt at a write, inside a stream transaction."""

import re
import uuid
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from typing import Any

from civic.model import generators, names
from civic.model.definitions import catalog
from civic.model.definitions.entries import Index
from civic.model.errors import CivicError, Fault, status_of
from civic.model.records import (
    EMPTY,
    LAST_SHORT_PLACE,
    Commit,
    Event,
    Head,
    first_position,
    last_position,
    short_position,
)
from civic.model.values import Doc, Json, batches, content
from civic.model.writes import REVISION_MISMATCH, Outcome, Write, revision_mismatch
from civic.storage.arango import keys, queries, records
from civic.storage.arango.connection import LOCK_TIMEOUT, Channel, Unreachable, lock_timeout
from civic.storage.arango.hosts import Failover
from civic.storage.arango.live import LiveCollections

_METHODS = {"create": "post", "replace": "put", "update": "patch", "delete": "delete"}
# Errors caused by the item itself, so that sending it again cannot help.
_DUPLICATE = re.compile(
    r"unique constraint violated - in index (?P<index>.+?) of type (?P<kind>\S+) over '(?P<fields>.*)'; "
    r"conflicting key: (?P<key>\S*).*"
)
_OF_AN_ITEM = {
    *(1202, 1205, 1210, 1216, 1221, 1222, 1225, 1226, 1227, 1233),  # its key or its content
    *(10, 17, 1620, *range(1500, 1600)),  # a vector index, the schema, or the AQL of a computed value
    *(1466, 1468, 1469, 1470, 4001, 4003, 4010),  # shard keys, and the rules of a SmartGraph
}
_CONFLICT, _NOT_FOUND, _TOO_LARGE = 1200, 1202, 32
_BATCH = 10_000


class Contended(Exception):
    """Another transaction holds or has changed a key. Only a new transaction can get past that."""


def fatal(reply: Doc) -> Exception:
    number, message = reply["errorNum"], reply["errorMessage"]
    if number == _CONFLICT:
        return Contended()
    if number == LOCK_TIMEOUT:
        return lock_timeout()
    if number == _TOO_LARGE:
        advice = "send less at once, lower --arango-commit-bytes, or raise the server's cap on stream transactions"
        return CivicError(Fault.LIMIT, f"the commit is larger than ArangoDB allows ({message}): {advice}")
    if number in _OF_AN_ITEM or number in (Fault.FORBIDDEN.number, Fault.READ_ONLY.number):
        return CivicError((number, status_of(number)), f"ArangoDB refused a history record: {message}")
    return Unreachable(f"ArangoDB failed during a write: {message}")


def store_all(channel: Channel, method: str, collection: str, items: Sequence[Json], **parameters: Any) -> None:
    """A failed item does not abort a transaction by itself, so each is checked."""
    for batch in batches(items, _BATCH):
        for reply in channel.documents(method, collection, batch, **parameters):
            if reply.get("error") and not (method == "delete" and reply["errorNum"] == _NOT_FOUND):
                raise fatal(reply)


def raise_epochs(channel: Channel, **positions: int) -> None:
    """Increment both marks' epochs. This also conflicts with a running job, which might store what is being erased."""
    marks = channel.fetch(records.NOTES, ["snapshots", "skeleton"])
    raised = [
        mark | {"epoch": mark["epoch"] + 1, "position": positions.get(mark["_key"], mark["position"])} for mark in marks
    ]
    store_all(channel, "put", records.NOTES, raised)


class ArangoTransaction(LiveCollections):
    def __init__(self, channel: Channel, created: Collection[str], overtaken: set[str], failover: Failover) -> None:
        super().__init__(lambda read: read(channel))
        self.channel = channel
        self._failover = failover
        self._overtaken = overtaken  # collections whose key counter on the server has moved into a fork's range
        # New collections are created before the transaction begins. Treat them as missing until `define` is called.
        self._definitions.update(dict.fromkeys(created))
        self._heads: dict[str, Doc] = {}
        self._catalog = 0
        self.token = uuid.uuid4().hex
        self.last_commit: int | None = None
        self.defined: set[str] = set()
        self.dropped: list[str] = []

    def is_users(self, name: str) -> bool:
        return name in self.defined or super().is_users(name)

    def apply(self, write: Write) -> list[Outcome | CivicError]:
        if not self.is_users(write.collection):
            raise names.no_such_collection(write.collection)
        parameters: Doc = {"returnOld": True}
        if write.op != "delete":
            parameters |= {"returnNew": True, "versionAttribute": write.version_attribute}
        if write.op == "create":
            parameters["overwriteMode"] = write.overwrite_mode
        else:
            parameters["ignoreRevs"] = write.ignore_revs
        if write.op in ("create", "update"):  # always sent: the server's default differs between the two
            parameters |= {"keepNull": write.keep_null, "mergeObjects": write.merge_objects}
        write = self._with_keys(write)
        replies = self.channel.documents(_METHODS[write.op], write.collection, write.documents, **parameters)
        self._check_generated(write, replies)
        ids = [f"{write.collection}/{document.get('_key')}" for document in write.documents]
        stale = [item for item, reply in zip(ids, replies, strict=True) if self._is_mismatch(reply)]
        current = dict(zip(stale, self.get(stale), strict=True))
        return [self._outcome(item, reply, current.get(item)) for item, reply in zip(ids, replies, strict=True)]

    def _key_options(self, collection: str) -> Doc:
        options: Doc = (self.definition(collection) or {}).get("keyOptions", {})
        return options

    def _with_keys(self, write: Write) -> Write:
        given = [document["_key"] for document in write.documents if "_key" in document]
        missing = len(write.documents) - len(given)
        if not missing or not (write.key_range or write.collection in self._overtaken):
            return write
        if not (options := self._key_options(write.collection)).get("allowUserKeys", True):
            return write
        made = iter(keys.generate(self, self.channel, write.collection, options, missing, write.key_range, set(given)))
        return write.on([each if "_key" in each else {**each, "_key": next(made)} for each in write.documents])

    def _check_generated(self, write: Write, replies: list[Doc]) -> None:
        """If the server generated keys in a fork's range, retry the transaction with keys that Civic generates."""
        pairs = zip(write.documents, replies, strict=True)
        key = next((reply["_key"] for given, reply in pairs if "_key" not in given and "_key" in reply), "")
        if keys.may_be_a_forks(key):
            options = self._key_options(write.collection)
            if options.get("allowUserKeys", True) and generators.number_of(key, options) >= generators.FORK_KEYS:
                self._overtaken.add(write.collection)
                raise Contended

    @staticmethod
    def _is_mismatch(reply: Doc) -> bool:
        # A lock conflict has the same number; only the text tells them apart.
        return reply.get("errorNum") == _CONFLICT and REVISION_MISMATCH in reply["errorMessage"]

    def _outcome(self, document_id: str, reply: Doc, current: Json) -> Outcome | CivicError:
        if not reply.get("error"):
            old, new = reply.get("old"), reply.get("new")
            if "_oldRev" in reply and reply["_oldRev"] == reply["_rev"]:  # nothing was written
                old = new = old or new
            return Outcome(reply["_id"], reply["_rev"], old, new)
        number = reply["errorNum"]
        if self._is_mismatch(reply):
            return revision_mismatch(current) if current else CivicError(Fault.REVISION_MISMATCH, REVISION_MISMATCH)
        if number not in _OF_AN_ITEM:
            raise fatal(reply)
        if number == _NOT_FOUND:
            return names.no_such_document(document_id)
        if duplicate := _DUPLICATE.fullmatch(reply["errorMessage"]):
            return names.Duplicate(**duplicate.groupdict())
        return CivicError((number, status_of(number)), reply["errorMessage"])

    def holders(self, index: Index, key: bytes) -> list[str]:
        return []  # the server's own index refuses a duplicate

    def define(self, entry: str, definition: Doc | None) -> None:
        kind, _, name = entry.partition("/")
        if kind == catalog.COLLECTIONS:
            self._definitions[name] = definition
            if definition is None:
                self.dropped.append(name)  # a drop cannot be undone, so it waits for the commit
                self.put_note(keys.COUNTERS, name, None)
                self._overtaken.discard(name)
            else:
                self.defined.add(name)
        elif definition is None:
            store_all(self.channel, "delete", records.GRAPHS, [name])
        else:
            # Written as a document, a definition is part of the transaction. The graph keeps its other options.
            stored = self.channel.fetch(records.GRAPHS, [name])
            options = {key: value for found in stored for key, value in found.items() if key in catalog.GRAPH_OPTIONS}
            record = options | content(catalog.graph_record(name, definition)) | {"_key": name}
            store_all(self.channel, "post", records.GRAPHS, [record], overwriteMode="replace")

    def heads(self, ids: Sequence[str]) -> tuple[Commit, dict[str, Head]]:
        found = self.channel.value(queries.LAST_COMMIT_AND_HEADS, {"keys": list(map(records.hashed, ids))})
        self._failover.check_identity(found["id"])
        self._heads.update((head["node"], head) for head in found["heads"])
        last = EMPTY
        if latest := found["latest"]:
            last, self._catalog = records.to_commit(latest), max(self._catalog, latest["catalog"])
        return last, {head["node"]: records.to_head(head) for head in found["heads"]}

    def append(self, commit: Commit, events: Sequence[Event]) -> None:
        if events[-1].position - first_position(commit.number) >= LAST_SHORT_PLACE:
            raise CivicError(Fault.LIMIT, f"one commit on ArangoDB holds at most {LAST_SHORT_PLACE} changes")
        documents, commands, moved = [], [], []
        for event in events:
            previous = self._heads.get(event.id)
            commands.append(records.command_of(event, previous))
            documents.append(records.from_event(event, commit.author, previous))
            self._heads[event.id] = records.head_after(event, documents[-1], previous)
            moved.append(self._heads[event.id])
        if any(catalog.is_entry(event.id) for event in events):
            self._catalog = commit.number
        store_all(self.channel, "post", records.EVENTS, documents)
        store_all(self.channel, "post", records.COMMANDS, commands)
        store_all(self.channel, "post", records.HEADS, moved, overwriteMode="replace")

    def seal(self, commit: Commit) -> None:
        self.last_commit = commit.number
        store_all(self.channel, "post", records.COMMITS, [records.from_commit(commit, self._catalog, self.token)])

    def forget(self) -> None:
        self._heads = {}

    def settle(self, ids: Sequence[str]) -> None:
        """Edits are found by comparing revisions, so there is no list to clear."""

    def discard(self, ids: Sequence[str]) -> list[str]:
        gone = sorted(document["_id"] for document in self.get(ids) if isinstance(document, dict))
        for collection, group in groupby(gone, key=names.collection_of):
            store_all(self.channel, "delete", collection, list(map(names.key_of, group)))
        return gone

    def erase(self, ids: Sequence[str]) -> dict[str, int]:
        raise_epochs(self.channel)
        hashes = list(map(records.hashed, ids))
        keys = self.channel.value(queries.ERASABLE, {"ids": ids, "keys": hashes})
        for collection, doomed in (
            (records.EVENTS, keys["events"]),
            (records.COMMANDS, keys["events"]),
            (records.SNAPSHOTS, keys["snapshots"]),
            (records.VERTICES, keys["vertices"]),
            (records.EDGES, keys["edges"]),
            (records.ENTRIES, keys.pop("entries")),
            (records.HEADS, hashes),
        ):
            store_all(self.channel, "delete", collection, doomed)
        return {kind: len(doomed) for kind, doomed in keys.items()}

    def set_oldest(self, commit: int) -> None:
        raise_epochs(self.channel)
        store_all(self.channel, "patch", records.NOTES, [{"_key": "skeleton", "oldest": commit}])

    def rebase(self, oldest: int, bases: Mapping[str, Event | None]) -> None:
        heads = self.heads(list(bases))[1]  # an id without a head has been purged meanwhile
        bind = {"ids": list(heads), "position": short_position(last_position(oldest)), "commit": oldest}
        found = self.channel.value(queries.PRUNABLE, bind)
        kept = [base for node, base in bases.items() if base and node in heads]
        events, commands = [records.as_base(base) for base in kept], [records.command_of(base, None) for base in kept]
        old = sorted({key for own in found for key in own["events"]} - {event["_key"] for event in events})
        forgotten = [records.hashed(node) for node, head in heads.items() if not bases[node] and head.commit <= oldest]
        for collection, doomed in (
            (records.EVENTS, old),
            (records.COMMANDS, old),
            (records.SNAPSHOTS, [key for own in found for key in own["snapshots"]]),
            (records.ENTRIES, [key for own in found for key in own["entries"]]),
            (records.EDGES, [key for own in found for key in own["edges"]]),
            (records.VERTICES, forgotten),
            (records.HEADS, forgotten),
        ):
            store_all(self.channel, "delete", collection, doomed)
        store_all(self.channel, "patch", records.EVENTS, events)
        store_all(self.channel, "put", records.COMMANDS, commands)

    def drop_commits(self, numbers: Sequence[int]) -> None:
        store_all(self.channel, "delete", records.COMMITS, list(map(records.numbered, numbers)))

    def end_pruning(self, oldest: int) -> None:
        """Nothing to do: in this backend no record covers several documents."""

    def note(self, kind: str, name: str) -> Doc | None:
        note: Doc | None = self.channel.value(queries.NOTE, {"key": records.note_key(kind, name)})
        return note

    def put_note(self, kind: str, name: str, value: Doc | None) -> None:
        key = records.note_key(kind, name)
        if value is None:
            store_all(self.channel, "delete", records.NOTES, [key])
        else:
            store_all(
                self.channel, "post", records.NOTES, [records.from_note(kind, name, value)], overwriteMode="replace"
            )
