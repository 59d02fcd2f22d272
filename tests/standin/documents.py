"""The document API."""

import json
import re
from collections import Counter
from itertools import product

from civic.model.limits import Limits
from civic.model.writes import merged
from civic.query.computed import ComputedCompiler
from tests.standin.engine import TICKS, Refusal, unmodelled

KEY = r"[A-Za-z0-9_\-.@()+,=;$!*'%:]{1,254}"
MODELLED = {"waitForSync", "returnOld", "returnNew", "overwrite", "overwriteMode", "keepNull", "mergeObjects"}
MODELLED |= {"ignoreRevs", "versionAttribute", "onlyget", "silent"}


class Documents:
    def __init__(self, transaction, collection, query):
        if query.keys() - MODELLED:
            raise unmodelled(f"the parameters {query.keys() - MODELLED}")
        self.transaction, self.collection, self.query = transaction, collection, query

    def flag(self, name, default=False):
        return self.query[name].lower() in ("1", "true") if name in self.query else default

    def handle(self, method, key, body, headers):
        reads = method == "GET" or "onlyget" in self.query
        (self.transaction.check_readable if reads else self.transaction.check_writable)(self.collection)
        operation = self.read if reads else {"POST": self.insert, "DELETE": self.remove}.get(method, self.change)
        self.partial = method == "PATCH"
        synced = self.flag("waitForSync") or self.collection.options.get("waitForSync")
        status = 200 if reads else 202 if not synced else 200 if method == "DELETE" else 201
        if self.flag("silent"):
            raise unmodelled("silent")
        if key is None and isinstance(body, list):
            results = [self.attempt(operation, item) for item in body]
            errors = Counter(str(result["errorNum"]) for result in results if "_id" not in result)
            failed = errors and not reads
            return 202 if failed else status, results, {"x-arango-error-codes": json.dumps(errors)} if failed else {}
        item = (body or {}) | ({"_key": key} if key else {})
        if "if-match" in headers:
            item["_rev"], self.query["ignoreRevs"] = headers["if-match"].strip('"'), "0"
        result = operation(item)
        location = f"/_db/{self.transaction.database.name}/_api/document/{result['_id']}"
        return status, result, {"etag": f'"{result["_rev"]}"'} | ({} if reads else {"location": location})

    @staticmethod
    def attempt(operation, item):
        try:
            return operation(item)
        except Refusal as refusal:
            return {"error": True, "errorNum": refusal.number, "errorMessage": refusal.message}

    def read(self, item, lock=False):
        key = item.rpartition("/")[2] if isinstance(item, str) else isinstance(item, dict) and item.get("_key")
        if not isinstance(key, str):
            raise Refusal(400, 1205, "illegal document identifier")
        if lock:
            self.transaction.lock(self.collection, key)
        if (old := self.transaction.get(self.collection, key)) is None:
            raise Refusal(404, 1202, "document not found")
        if (
            isinstance(item, dict)
            and not self.flag("ignoreRevs", True)
            and item.get("_rev", old["_rev"]) != old["_rev"]
        ):
            raise Refusal(412, 1200, "conflict, _rev values do not match", **identity(old))
        return old

    def insert(self, item):
        if not isinstance(item, dict):
            raise Refusal(400, 1227, "invalid document type")
        key = item["_key"] if "_key" in item else self.generate()
        if not isinstance(key, str) or not re.fullmatch(KEY, key):
            raise Refusal(400, 1221, "illegal document key")
        self.transaction.lock(self.collection, key)
        if key.isdigit() and int(key) < 2**64:  # whatever becomes of the transaction
            self.collection.last_key = max(self.collection.last_key or 0, int(key))
        if (old := self.transaction.get(self.collection, key)) is None:
            if "_key" in item and not self.collection.options.get("keyOptions", {}).get("allowUserKeys", True):
                raise Refusal(400, 1222, "unexpected document key")
            return self.store(key, None, item)
        mode = self.query.get("overwriteMode", "replace" if self.flag("overwrite") else "conflict")
        if mode == "conflict":
            raise Refusal(409, 1210, f"unique constraint violated - in index primary; conflicting key: {key}")
        return identity(old) if mode == "ignore" else self.write_over(old, item, mode == "update", keep_null=False)

    def generate(self):
        options, collection = self.collection.options.get("keyOptions", {}), self.collection
        if options.get("type", "traditional") == "traditional":
            return str(max(next(TICKS), (collection.last_key or 0) + 1))
        if options["type"] != "autoincrement":
            raise unmodelled("that key generator")
        step, offset, last = options.get("increment", 1), options.get("offset", 0), collection.last_key or 0
        return str(offset if last < offset else last + step - (last - offset) % step)

    def change(self, item):
        return self.write_over(self.read(item, lock=True), item, self.partial, keep_null=True)

    def write_over(self, old, item, partial, keep_null):
        versions = [side.get(self.query.get("versionAttribute")) for side in (old, item)]
        outdated = (
            all(type(version) in (int, float) and version >= 0 for version in versions) and versions[1] <= versions[0]
        )
        if outdated or (partial and item.keys() == {"_key"}):
            return self.report(old, old)
        if partial:
            item = merged(old, item, self.flag("keepNull", keep_null), self.flag("mergeObjects", True))
        return self.store(old["_key"], old, item)

    def store(self, key, old, item):
        new = {"_key": key, "_id": f"{self.collection.name}/{key}"}
        for side in ("_from", "_to") if self.collection.is_edge else ():
            if not isinstance(item.get(side), str) or not re.fullmatch(f"[^/]+/{KEY}", item[side]):
                raise Refusal(400, 1233, "invalid edge attribute")
            new[side] = item[side]
        new["_rev"] = f"_s{next(TICKS)}--"
        new |= {name: item[name] for name in sorted(item, reverse=True) if name not in (*new, "_from", "_to")}
        for computed in self.collection.options.get("computedValues") or ():
            new[computed["name"]] = ComputedCompiler(Limits(), "en_US")(computed["expression"], False)(new)
        if (
            missing := set((self.collection.options.get("schema") or {}).get("rule", {}).get("required", ()))
            - new.keys()
        ):
            raise Refusal(400, 1620, f"schema validation failed: {sorted(missing)}")
        for index in self.collection.indexes.values():
            if index["unique"]:
                check_unique(index, new, self.transaction.scan(self.collection), status=409)
            if index["type"] == "vector":
                if (vector := new.get(index["fields"][0])) is None:
                    raise Refusal(400, 10, f"vector field not present in document {key}")
                if not isinstance(vector, list) or len(vector) != index["params"]["dimension"]:
                    raise Refusal(400, 17, "provided vector is not of matching dimension")
        self.transaction.put(self.collection, key, new)
        return self.report(old, new)

    def remove(self, item):
        old = self.read(item, lock=True)
        self.transaction.put(self.collection, old["_key"], None)
        return self.report(old, None)

    def report(self, old, new):
        result = identity(new or old) | ({"_oldRev": old["_rev"]} if old and new else {})
        return result | {
            name: side for name, side in (("old", old), ("new", new)) if side and self.flag("return" + name.title())
        }


def check_unique(index, document, others, status):
    def held(document):
        values = []
        for field in index["fields"]:
            found = document
            for name in field.removesuffix("[*]").split("."):
                found = found.get(name) if isinstance(found, dict) else None
            if field.endswith("[*]"):
                values.append(found if isinstance(found, list) else [])
            else:
                values.append([] if found is None and index["sparse"] else [found])
        return {json.dumps(each, sort_keys=True) for each in product(*values)}

    for other in others:
        if other["_key"] != document["_key"] and held(other) & held(document):
            where = f"in index {index['name']} of type persistent over '{', '.join(index['fields'])}'"
            raise Refusal(status, 1210, f"unique constraint violated - {where}; conflicting key: {other['_key']}")


def identity(document):
    return {name: document[name] for name in ("_id", "_key", "_rev")}
