"""The routes under /_api, apart from documents."""

import time

from civic.model.definitions.catalog import member_collections
from tests.standin.aql import plan_of, run_query
from tests.standin.documents import Documents, check_unique
from tests.standin.engine import TICKS, Collection, Database, Refusal, Transaction, unmodelled

LARGEST_BATCH = 50
AREAS = ("document", "cursor", "transaction", "collection", "index", "explain", "view", "database")
AREAS += ("version", "user", "options")
PROPERTIES = {"writeConcern": 1, "waitForSync": False, "usesRevisionsAsDocumentIds": True, "syncByRevision": True}
PROPERTIES |= {
    "supportsRBAC": True,
    "statusString": "loaded",
    "isSmartChild": False,
    "schema": None,
    "cacheEnabled": False,
}
PROPERTIES |= {"internalValidatorType": 0, "computedValues": None, "objectId": "1"}
INDEX_DEFAULTS = {
    "persistent": {"cacheEnabled": False, "deduplicate": True, "estimates": True, "selectivityEstimate": 1},
    "ttl": {"estimates": False},
    "fulltext": {"minLength": 2},
    "inverted": {"analyzer": "identity", "features": ["frequency", "norm"], "commitIntervalMsec": 1000, "version": 1},
    "vector": {"storedValues": []},
    "geo": {"geoJson": False, "bestIndexedLevel": 17, "worstIndexedLevel": 4, "maxNumCoverCells": 8},
}


def success(status=200, /, **fields):
    return status, {"error": False, "code": status, **fields}, {}


def failed_shard(number, items):
    """What a coordinator puts in each slot of a batch that a shard refused whole: a number, and no message."""
    return [{"error": True, "errorNum": number}] * len(items)


def summary(collection):
    identity = {"id": collection.id, "name": collection.name, "globallyUniqueId": "h/" + collection.id, "status": 3}
    return identity | {"type": 3 if collection.is_edge else 2, "isSystem": collection.name.startswith("_")}


def properties(collection):
    keys = {"allowUserKeys": True, "type": "traditional", "lastValue": collection.last_key or 0}
    keys |= collection.options.get("keyOptions", {})
    keys = ({"offset": 0, "increment": 1} if keys["type"] == "autoincrement" else {}) | keys
    filled = {"keyOptions": keys}
    if schema := collection.options.get("schema"):
        filled["schema"] = {"message": "", "level": "strict", "type": "json"} | schema
    if computed := collection.options.get("computedValues"):
        defaults = {"computeOn": ["insert", "update", "replace"], "failOnWarning": False, "keepNull": True}
        filled["computedValues"] = [defaults | value for value in computed]
    return PROPERTIES | collection.options | filled | summary(collection)


class Api:
    def __init__(self, options):
        self.cluster, self.has_vectors, self.options_api = options.cluster, options.vector_index, options.options_api
        self.databases = {"_system": Database("_system")}
        self.databases["_system"].idle_seconds = options.idle_seconds
        self.cursors = {}
        self.release, self.language, self.is_hardened = "3.12.4", "en_US", False
        self.users = {}  # besides root: their level by database, and under "*" on all collections
        self.caller = "root"
        self.delay = 0  # before the answer that is being made

    def level(self, user, database):
        return "rw" if user == "root" else self.users[user].get(database, "none")

    def check_rights(self, user, name, method, path, body):
        """With Access, a user may write to collections but not define any, and only read those of the system."""
        (area, *rest), self.caller = path, user
        if self.level(user, name) == "none":
            raise Refusal(401, 11, "not authorized to execute this request")
        declared = body["collections"] if (area, rest) == ("transaction", ["begin"]) else {}
        written = [*declared.get("write", ()), *declared.get("exclusive", ())]
        written += rest[:1] if area == "document" and method != "GET" else []
        defines = area in ("collection", "index", "view", "database") and method != "GET" and rest[1:] != ["truncate"]
        if self.level(user, name) != "rw" and (defines or "_graphs" in written):
            raise Refusal(403, 11, "forbidden")

    def version(self, database, method, rest, query, headers, body):
        is_shown = not self.is_hardened or self.level(self.caller, "_system") == "rw"
        return 200, {"server": "arango"} | ({"version": self.release} if is_shown else {}), {}

    def user(self, database, method, rest, query, headers, body):
        user, _, name, *collection = rest
        return success(
            result=self.users[user].get("*", "rw") if collection and user != "root" else self.level(user, name)
        )

    def options(self, database, method, rest, query, headers, body):
        if self.options_api != "admin":
            raise Refusal(403, 403, "insufficient permissions")
        limits = {"max-transaction-size": database.transaction_bytes, "idle-timeout": database.idle_seconds}
        return 200, {f"transaction.streaming-{name}": value for name, value in limits.items()}, {}

    def handle(self, name, method, path, query, headers, body):
        if name not in self.databases:
            raise Refusal(404, 1228, "database not found")
        database = self.databases[name]
        database.expire()
        area, *rest = path
        if area not in AREAS:
            raise unmodelled(f"/_api/{area}")
        return getattr(self, area)(database, method, rest, query, headers, body)

    def within(self, database, headers, work, write=()):
        if "x-arango-trx-id" not in headers:
            transaction = Transaction(database, write=write).start()
            try:
                return work(transaction)
            finally:
                transaction.end("committed")
        transaction = self.find(database, headers["x-arango-trx-id"])
        if transaction.status != "running":
            raise (
                Refusal(410, 1654, "transaction aborted")
                if transaction.status == "aborted"
                else Refusal(400, 1653, "ended")
            )
        if transaction.open_cursors:
            raise Refusal(500, 28, "transaction is already in use")
        transaction.used = time.monotonic()
        return work(transaction.start())

    @staticmethod
    def find(database, identifier):
        if identifier not in database.transactions:
            raise Refusal(404, 1655, "transaction not found")
        return database.transactions[identifier]

    def document(self, database, method, rest, query, headers, body):
        collection, key = database.collection(rest[0]), rest[1] if len(rest) > 1 else None
        write = [] if method == "GET" or "onlyget" in query else [collection.name]
        try:
            return self.within(
                database, headers, lambda t: Documents(t, collection, query).handle(method, key, body, headers), write
            )
        except Refusal as refusal:
            if self.cluster and refusal.number == 18 and isinstance(body, list):
                return 202, failed_shard(18, body), {}
            raise

    def transaction(self, database, method, rest, query, headers, body):
        if (method, rest) == ("POST", ["begin"]):
            if body.keys() - {"collections", "waitForSync", "lockTimeout", "allowImplicit", "skipFastLockRound"}:
                raise unmodelled(f"the options {list(body)}")
            declared = {
                mode: [names] if isinstance(names, str) else names for mode, names in body["collections"].items()
            }
            if "civic_commits" in declared.get("exclusive", ()) and not body.get("waitForSync"):
                raise unmodelled("losing a commit that was not synced")
            begun = Transaction(
                database,
                **declared,
                implicit=body.get("allowImplicit", True),
                lock_seconds=body.get("lockTimeout", 900),
            )
            if not self.cluster:  # a coordinator leaves the locks of a single leader to the first operation
                begun.start()
            database.transactions[identifier := str(next(TICKS))] = begun
            return success(201, result={"id": identifier, "status": "running"})
        transaction, wanted = self.find(database, rest[0]), {"PUT": "committed", "DELETE": "aborted"}[method]
        if transaction.status == "running":
            transaction.end(wanted)
        if transaction.status != wanted:
            raise Refusal(400, 1653, f"transaction was already {transaction.status}")
        return success(result={"id": rest[0], "status": wanted})

    def cursor(self, database, method, rest, query, headers, body):
        if not rest:
            if method != "POST":
                raise Refusal(400, 400, "expecting POST /_api/cursor/<cursor-id>")
            examined = database.examined
            transaction, (rows, extra) = self.within(
                database, headers, lambda t: (t, run_query(t, body or {}, self.language))
            )
            size = min(body.get("batchSize", 1000), LARGEST_BATCH)
            # The first answer comes when its batch is full, or the query has ended.
            self.delay = (
                (database.examined - examined) * database.seconds_per_document * min(size / (len(rows) or 1), 1)
            )
            fixed = {"extra": extra, "cached": False} | ({"count": len(rows)} if body.get("count") else {})
            self.cursors[identifier := str(next(TICKS))] = {
                "rows": rows,
                "size": size,
                "fixed": fixed,
                "batch": 0,
                "in": transaction,
            }
            transaction.open_cursors += 1
            return success(201, **self.page(identifier))
        if rest[0] not in self.cursors:
            raise Refusal(404, 1600, "cursor not found")
        if method == "DELETE":
            self.cursors.pop(rest[0])["in"].open_cursors -= 1
            return success(202, id=rest[0])
        if rest[1:]:
            self.cursors[rest[0]]["batch"] = int(rest[1]) - 1
        return success(**self.page(rest[0]))

    def page(self, identifier):
        cursor = self.cursors[identifier]
        start, cursor["batch"] = cursor["batch"] * cursor["size"], cursor["batch"] + 1
        page = cursor["fixed"] | {"result": cursor["rows"][start : start + cursor["size"]], "hasMore": False}
        if start + cursor["size"] < len(cursor["rows"]):
            return page | {"hasMore": True, "id": identifier, "nextBatchId": str(cursor["batch"] + 1)}
        self.cursors.pop(identifier)["in"].open_cursors -= 1
        return page

    def collection(self, database, method, rest, query, headers, body):
        if "x-arango-trx-id" in headers and rest[1:] not in (["count"], ["truncate"]):
            raise unmodelled("this route inside a transaction, which it would not be part of")
        if not rest and method == "GET":
            return success(result=[summary(collection) for collection in database.collections.values()])
        if not rest:
            if (name := body["name"]) in database.collections:
                raise Refusal(409, 1207, "duplicate name")
            if name.startswith("_") != bool(body.get("isSystem")):
                raise Refusal(400, 1208, "illegal name")
            database.collections[name] = Collection(name, body)
            return success(**properties(database.collections[name]))
        collection = database.collection(rest[0])
        located = {"location": f"/_db/{database.name}/_api/collection/{'/'.join(rest)}"}
        match method, rest[1:]:
            case "DELETE", []:
                graphs = Transaction(database).start().scan(database.collections["_graphs"])
                if collection.name in member_collections(graphs):
                    raise Refusal(409, 1942, "must not drop collection while part of graph")
                database.wait_until_unused(collection)
                return success(id=database.collections.pop(collection.name).id)
            case "GET" | "PUT", ["properties"]:
                collection.options = collection.options | (body or {})
                return *success(**properties(collection))[:2], located
            case "GET", ["count"]:
                count = self.within(database, headers, lambda t: self.count(t, collection))
                return *success(**properties(collection), count=count)[:2], located
            case "PUT", ["truncate"]:
                self.within(database, headers, lambda t: self.truncate(t, collection), [collection.name])
                return *success(**summary(collection))[:2], located
        raise unmodelled(f"{method} of {rest}")

    @staticmethod
    def count(transaction, collection):
        """Of a collection that was not declared, it is not taken from the snapshot."""
        counting = transaction if collection in transaction.readable else Transaction(transaction.database).start()
        return len(counting.scan(collection, shuffled=False))

    @staticmethod
    def truncate(transaction, collection):
        transaction.check_writable(collection)
        for document in transaction.scan(collection):
            transaction.lock(collection, document["_key"])
            transaction.put(collection, document["_key"], None)

    def index(self, database, method, rest, query, headers, body):
        collection = database.collection(rest[0] if rest else query["collection"])
        if method == "GET" and not rest:
            primary = {"id": f"{collection.name}/0", "name": "primary", "type": "primary", "fields": ["_key"]}
            return success(indexes=[primary, *collection.indexes.values()])
        if collection.sharers and not collection.name.startswith("civic_"):
            raise unmodelled("waiting to change the indexes of a collection that a transaction holds")
        if method == "DELETE":
            if not (names := [name for name, own in collection.indexes.items() if own["id"] == "/".join(rest)]):
                raise Refusal(404, 1212, "index not found")
            return success(id=collection.indexes.pop(names[0])["id"])
        index = (
            {"unique": False, "sparse": body["type"] not in ("persistent", "hash", "skiplist")}
            | INDEX_DEFAULTS.get(body["type"], {})
            | body
        )
        index.pop("inBackground", None)
        is_withdrawn = self.release.startswith("4") and index["type"] in ("hash", "skiplist", "fulltext")
        if is_withdrawn or (index["type"] == "vector" and not self.has_vectors):
            raise Refusal(400, 10, f"an index of type {index['type']} is not available")
        if index["type"] == "inverted":
            index["fields"] = [{"name": field} if isinstance(field, str) else field for field in index["fields"]]
        for known in collection.indexes.values():
            if all(known[name] == index[name] for name in ("type", "fields", "unique", "sparse")):
                return success(isNewlyCreated=False, **known)
        if index.get("name") in collection.indexes:
            raise Refusal(409, 1207, "duplicate value")
        index = {"id": f"{collection.name}/{next(TICKS)}", "name": f"idx_{next(TICKS)}"} | index
        documents = Transaction(database).start().scan(collection) if index["unique"] else []
        for document in documents:
            check_unique(index, document, documents, status=400)
        collection.indexes[index["name"]] = index
        return success(201, isNewlyCreated=True, **index)

    def view(self, database, method, rest, query, headers, body):
        """Views are only kept: no query can use one."""
        if method == "POST":
            database.views[body["name"]] = body
            return 201, body, {}
        if method != "GET" or rest:
            raise unmodelled("that use of a view")
        return success(result=list(database.views.values()))

    def explain(self, database, method, rest, query, headers, body):
        return success(plan=plan_of(Transaction(database).start(), body), warnings=[], stats={})

    def database(self, database, method, rest, query, headers, body):
        if rest == ["current"]:
            about = {"id": "1", "name": database.name, "isSystem": database.name == "_system", "path": "none"}
            return success(result=about | ({"sharding": database.sharding} if self.cluster else {}))
        if rest != ["user"] and database.name != "_system":
            raise Refusal(403, 1230, "operation only allowed in system database")
        if method == "GET":
            return success(result=[name for name in sorted(self.databases) if self.level(self.caller, name) != "none"])
        if method == "DELETE":
            if not self.databases.pop(rest[0], None):
                raise Refusal(404, 1228, "database not found")
            return success(result=True)
        if body["name"] in self.databases:
            raise Refusal(409, 1207, "duplicate database name")
        self.databases[body["name"]] = Database(body["name"], body.get("options", {}).get("sharding", ""))
        self.databases[body["name"]].transaction_bytes = database.transaction_bytes
        self.databases[body["name"]].idle_seconds = database.idle_seconds
        return success(201, result=True)
