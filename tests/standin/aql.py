"""AQL, by Civic's evaluator over a transaction's snapshot."""

import re
import time

from civic.history.core.views import BaseView
from civic.model.definitions import catalog
from civic.model.errors import CivicError
from civic.model.limits import Limits
from civic.model.records import Link
from civic.query.aql.compiled import CompiledQuery
from civic.query.aql.explaining import Explanation, sizes_for
from civic.query.aql.tokens import RESERVED, writes
from civic.query.budget import Budget
from civic.query.run import Run
from civic.storage.arango.queries import every_query
from tests.standin.engine import TICKS, Refusal
from tests.standin.optimizer import ABOVE, ranked, sorted_index

OWN_QUERIES = set(every_query().values())
RESERVED_IN_4 = {"MATCH", "SCAN", "FOLD", "WHILE", "UNTIL"}
RUNNING = {}  # by id: the database, the request, its budget and when it began
LIMITS = Limits(max_nesting=190, max_query_memory=2**33)


class SnapshotView(BaseView):
    commit = 0

    def __init__(self, transaction, text):
        self.transaction, self.database = transaction, transaction.database
        self.nodes_planned, self.served_sorts = [] if "civic_" in text or text in OWN_QUERIES else None, set()

    @property
    def catalog(self):
        collections = {name: {"type": 3 if c.is_edge else 2} for name, c in self.database.collections.items()}
        return catalog.Catalog(
            collections, {g["_key"]: g for g in self.transaction.scan(self.database.collections["_graphs"])}
        )

    def index_definitions(self, collection):
        return list(self.opened(collection).indexes.values())

    def opened(self, name):
        self.transaction.check_readable(collection := self.database.collection(name))
        return collection

    def get(self, ids):
        pairs = [document_id.split("/", 1) for document_id in ids]
        known = self.database.collections
        return [self.transaction.get(self.opened(name), key) if name in known else None for name, key in pairs]

    def scan(self, collection):
        # The recorded cases expect a user's documents in the order they were inserted.
        for document in self.transaction.scan(self.opened(collection), shuffled=collection.startswith("civic_")):
            self.database.examined += 1
            yield document

    def count(self, collection):
        return len(self.transaction.scan(self.opened(collection), shuffled=False))

    def links(self, vertices, sides, hops=1, limit=0):
        def links(vertex, name, side):
            index, far = sorted_index(self.opened(name), (side,)), "_to" if side == "_from" else "_from"
            edges = index.find(self.transaction, (ranked(vertex),), (ranked(vertex), ABOVE), descending=False)
            return [Link(edge["_id"], edge["_id"], edge[far], side) for edge in edges]

        return {vertex: [link for side in sides for link in links(vertex, *side)] for vertex in vertices}


def plan_of(transaction, request):
    run = Run(SnapshotView(transaction, request["query"]), Budget(LIMITS), "en_US", request.get("bindVars"))
    try:
        plan = CompiledQuery(run, request["query"]).plan
    except CivicError as error:
        raise Refusal(error.status, error.number, error.message) from None
    if run.view.nodes_planned is not None:
        opened = {node["collection"] for node in run.view.nodes_planned if "collection" in node}
        return {"nodes": run.view.nodes_planned, "collections": [{"name": name} for name in opened]}
    return Explanation(run, plan, sizes_for(run, plan)).plan | {"rules": ["of the stand-in"]}


def run_query(transaction, request, language):
    """The rows and the `extra` of a cursor request."""
    text, options = request.get("query", ""), request.get("options", {})
    if writes(text):
        raise Refusal(400, 1652, "a transaction that only reads cannot write")
    if "civic_" in text:  # Civic's evaluator is more lenient than the server in both respects
        if keywords := (RESERVED | RESERVED_IN_4).intersection(word.upper() for word in re.findall(r"\.(\w+)", text)):
            raise Refusal(400, 1501, f"syntax error, unexpected keyword {keywords}")
        if "OPTIONS {order" in text and not text.startswith("WITH "):
            raise Refusal(400, 1521, "collection not known to traversal")
    if "FULLTEXT(" in text and "*" in (*re.findall(r"['\"](.)['\"]", text), *request.get("bindVars", {}).values()):
        return [], {"warnings": [], "stats": {}}  # no document has an attribute of that name
    run = Run(
        SnapshotView(transaction, text), Budget(LIMITS, options.get("maxRuntime", 0)), language, request.get("bindVars")
    )
    run.counts_in_full, run.fail_on_warning = options.get("fullCount", False), options.get("failOnWarning", False)
    RUNNING[number := str(next(TICKS))] = transaction.database.name, request, run.budget, time.monotonic()
    try:
        return list(CompiledQuery(run, text).values()), {"warnings": run.warnings, "stats": dict(run.stats)}
    except CivicError as error:
        raise Refusal(error.status, error.number, error.message) from None
    finally:
        del RUNNING[number]


def track(database, method, name):
    """List the running queries, or kill one."""
    own = {number: query for number, (owner, *query) in RUNNING.copy().items() if owner == database}
    if (method, name) == ("GET", "current"):
        return [
            {
                "id": number,
                "query": request["query"][:4096],
                "bindVars": request.get("bindVars", {}),
                "runTime": time.monotonic() - began,
            }
            for number, (request, _, began) in own.items()
        ]
    if method != "DELETE" or name not in own:
        raise Refusal(404, 1591, "query ID not found")
    own[name][1].kill()
    return {"error": False, "code": 200}
