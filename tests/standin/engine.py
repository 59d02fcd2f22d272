"""Versioned collections, with snapshot isolation, collection locks and key locks."""

import itertools
import threading
import time
import zlib

import msgspec

MUTEX = threading.Condition()
TICKS = itertools.count(1000)


class Refusal(Exception):
    def __init__(self, status, number, message, **extra):
        self.status, self.number, self.message, self.extra = status, number, message, extra


def unmodelled(what):
    return Refusal(501, 9, f"the stand-in does not model {what}")


class Collection:
    def __init__(self, name, options):
        self.name, self.options, self.id = name, options, str(next(TICKS))
        self.is_edge = options.get("type") == 3
        self.versions = {}  # key -> [(tick, document or None)]
        self.holders = {}  # key -> the open transaction that wrote it
        self.sharers, self.exclusive = set(), None
        self.indexes = {}
        self.last_key = None
        self.written, self.sorted = [], {}  # every version in turn, and the indexes that are made of them


class Database:
    def __init__(self, name, sharding=""):
        self.name, self.sharding = name, sharding
        self.collections = {name: Collection(name, {}) for name in ("_graphs", "_users")}
        self.transactions, self.views = {}, {}
        self.idle_seconds = 60
        self.examined = 0  # documents that queries have read
        self.transaction_bytes = 512 << 20
        self.seconds_per_document = 0
        self.closed = set()  # collections on which the user has no rights

    def collection(self, name):
        found = self.collections.get(name) or next((c for c in self.collections.values() if c.id == name), None)
        if found is None:
            raise Refusal(404, 1203, f"collection or view not found: {name}")
        if found.name in self.closed:
            raise Refusal(403, 11, "forbidden")
        return found

    def wait_until_unused(self, collection):
        while any(each.status == "running" and collection in each.touched for each in self.transactions.values()):
            MUTEX.wait(0.05)
            self.expire()

    def expire(self):
        for transaction in list(self.transactions.values()):
            if transaction.status == "running" and time.monotonic() - transaction.used > self.idle_seconds:
                transaction.end("aborted")


class Transaction:
    def __init__(self, database, read=(), write=(), exclusive=(), implicit=True, lock_seconds=900):
        self.database, self.implicit = database, implicit
        self.readable = {database.collection(name) for name in (*read, *write, *exclusive)}
        self.declared = [{database.collection(name) for name in names} for names in (write, exclusive)]
        self.lock_seconds, self.snapshot = lock_seconds, None
        self.writable, self.writes, self.size = set(), {}, 0
        self.touched = set(self.readable)  # none of which can be dropped until it ends
        self.status, self.used, self.open_cursors = "running", time.monotonic(), 0

    def start(self):
        """Take the locks and then the snapshot, unless that has been done."""
        if self.snapshot is not None:
            return self
        shared, alone = self.declared
        deadline = time.monotonic() + self.lock_seconds
        while any(c.exclusive for c in shared | alone) or any(c.sharers for c in alone):
            if time.monotonic() > deadline:
                raise Refusal(500, 18, "lock timeout")
            MUTEX.wait(0.05)
            self.used = time.monotonic()
            self.database.expire()
        self.writable = shared | alone
        for collection in self.writable:
            collection.sharers.add(self)
            collection.exclusive = self if collection in alone else None
        self.snapshot = next(TICKS)
        return self

    def check_readable(self, collection):
        self.touched.add(collection)
        if not self.implicit and collection not in self.readable:
            raise Refusal(400, 1652, f"unregistered collection used in transaction: {collection.name} [read]")

    def check_writable(self, collection):
        if collection not in self.writable:
            raise Refusal(400, 1652, f"unregistered collection used in transaction: {collection.name} [write]")

    def get(self, collection, key):
        if (collection, key) in self.writes:
            return self.writes[collection, key]
        for tick, document in reversed(collection.versions.get(key, ())):
            if tick < self.snapshot:
                return document
        return None

    def scan(self, collection, shuffled=True):
        keys = dict.fromkeys([*collection.versions, *(key for owner, key in self.writes if owner is collection)])
        ordered = sorted(keys, key=lambda key: zlib.crc32(key.encode())) if shuffled else keys
        return [document for key in ordered if (document := self.get(collection, key)) is not None]

    def lock(self, collection, key):
        changed = collection.versions.get(key, [(0, None)])[-1][0] > self.snapshot
        if changed or collection.holders.get(key, self) is not self:
            raise Refusal(409, 1200, "write-write conflict - timeout waiting to lock key")

    def put(self, collection, key, document):
        self.size += len(msgspec.json.encode(document))
        if self.size > self.database.transaction_bytes:
            raise Refusal(500, 32, "Maximal transaction size limit is reached")
        collection.written += [document] if document else []
        collection.holders[key] = self
        self.writes[collection, key] = document

    def end(self, status):
        tick = next(TICKS)
        for (collection, key), document in self.writes.items():
            del collection.holders[key]
            if status == "committed":
                collection.versions.setdefault(key, []).append((tick, document))
        for collection in self.writable:
            collection.sharers.discard(self)
            collection.exclusive = None
        self.status, self.writes, self.writable = status, {}, set()
        MUTEX.notify_all()
