"""History against a naive model that keeps a full copy of the database at every commit."""

import itertools
import json
import os
import tempfile
from pathlib import Path

import jsonpatch
import networkx as nx
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule, run_state_machine_as_test

import civic
from tests.support.places import PLACES
from tests.support.service import exact, plain
from tests.support.strategies import contents

VERTICES = [f"v/{key}" for key in "abcd"]
EDGES = [f"e/{key}" for key in "1234"]
vertices, edges = st.sampled_from(VERTICES), st.sampled_from(EDGES)
ids = vertices | edges
edge_states = st.builds(lambda a, b, w: {"_from": a, "_to": b, "w": w}, vertices, vertices, st.integers(1, 3))
changes = st.tuples(vertices, contents) | st.tuples(edges, edge_states) | st.tuples(ids, st.none())
picks = st.integers(0, 1000)
ABSENT = "absent"


def merged(base, ours, theirs, nested=False):
    """The three-way merge, written again as plainly as possible. Raises ValueError on a conflict."""
    if exact(base) == exact(theirs) or exact(ours) == exact(theirs):
        return ours
    if exact(base) == exact(ours):
        return theirs
    base = {} if nested and base == ABSENT else base
    if not all(isinstance(side, dict) for side in (base, ours, theirs)):
        raise ValueError
    result = {name: merged(*(side.get(name, ABSENT) for side in (base, ours, theirs)), True) for name in ours | theirs}
    if (
        not nested
        and "_from" in result
        and all(side["_from"] != result["_from"] or side["_to"] != result["_to"] for side in (ours, theirs))
    ):
        raise ValueError  # an edge that neither side has
    return {name: value for name, value in result.items() if value != ABSENT}


def merged_states(base, ours, theirs):
    result = {node: merged(*(side.get(node, ABSENT) for side in (base, ours, theirs))) for node in VERTICES + EDGES}
    return {node: value for node, value in result.items() if value != ABSENT}


def updated(state, changed):
    return {node: value for node, value in (state | changed).items() if value is not None}


def differing(old, new):
    return {node: new.get(node) for node in old | new if exact(old.get(node)) != exact(new.get(node))}


def trails(state, start, depth):
    """Every outbound walk that repeats no edge, as a tuple of edges."""
    yield ()
    for edge, body in state.items() if depth else ():
        if body.get("_from") == start and body["_to"] in state:
            rest = {node: value for node, value in state.items() if node != edge}
            yield from ((edge, *tail) for tail in trails(rest, body["_to"], depth - 1))


class History(RuleBasedStateMachine):
    make_place = None

    def __init__(self):
        super().__init__()
        self.directory = tempfile.TemporaryDirectory()
        self.place = self.make_place(Path(self.directory.name))
        self.open()
        self.db.create_graph("g", [{"collection": "e", "from": ["v"], "to": ["v"]}])
        self.states = [{}, {}]
        self.touched = [set(), set()]  # the ids with an event in each commit
        self.live = {}
        self.transactions = []
        self.texts = {}
        self.hashes = {}
        self.purges = set()  # and prunes
        self.oldest = 0
        self.indexed = [False, False]  # whether the edges had an index, up to the commit that last changed that
        self.fork = None

    def open(self):
        self.db = civic.open(self.place.location, **self.place.settings | {"jobs": False, "snapshot_interval": 2})

    def moment(self, pick, last=None):
        return self.oldest + pick % ((len(self.states) if last is None else last + 1) - self.oldest)

    def teardown(self):
        try:
            for pick in range(len(self.states) - self.oldest):
                self.reads_agree(pick, 0, "v/a")
            assert self.db.verify()["problems"] == []
            self.hashes_stand()
        finally:
            self.db.close()
            self.place.close()
            self.directory.cleanup()

    def record(self, changed):
        if changed:
            self.states.append(updated(self.states[-1], changed))
            self.touched.append(set(changed))

    def expect(self, changed, met=(), is_indexed=None):
        """A verb changes some live documents, after recording the direct edits among those it meets."""
        self.record(
            {node: value for node, value in differing(self.states[-1], self.live).items() if node in {*changed, *met}}
        )
        self.record({node: value for node, value in changed.items() if value is not None or node in self.live})
        self.live = updated(self.live, changed)
        if is_indexed not in (None, self.indexed[-1]):
            self.definition_changed(is_indexed)
        assert ("indexes" in self.db.at().collection("e")) == self.indexed[-1]
        assert self.db.head == len(self.states) - 1

    @rule(batch=st.lists(changes, min_size=1, max_size=4))
    def write(self, batch):
        operations, present, changed = [], set(self.live), {}
        for node, body in batch:
            collection, key = node.split("/")
            if body is not None or node in present:
                op = "delete" if body is None else "replace" if node in present else "create"
                operations.append({"op": op, "collection": collection, "document": {"_key": key, **(body or {})}})
                present = present - {node} if body is None else present | {node}
                changed[node] = body
        self.db.transact(operations)
        self.expect(changed)

    @rule(batch=st.lists(changes, min_size=1, max_size=4), removes=st.booleans())
    def write_in_aql(self, batch, removes):
        self.expect(self.queried(self.db, self.live, batch, removes))

    @staticmethod
    def queried(target, state, batch, removes):
        """One query that writes both collections. Gives the changes that it must have made."""
        batch = [(node, body) for node, body in batch if removes or body is not None]
        rows = {name: [(node[2:], body) for node, body in batch if node[0] == name] for name in "ve"}
        step = "UPSERT {_key: r[0]} INSERT MERGE(r[1], {_key: r[0]}) REPLACE r[1] IN NAME"
        step = "REMOVE r[0] IN NAME OPTIONS {ignoreErrors: true}" if removes else step
        query = " ".join(f"LET done_{name} = (FOR r IN @{name} {step.replace('NAME', name)})" for name in rows)
        target.query(query + " RETURN 1", rows)
        return {node: None for node, _ in batch if node in state} if removes else dict(batch)

    @precondition(lambda self: len(self.transactions) < 3)
    @rule()
    def begin(self):
        self.transactions.append((self.db.transaction(), self.live, self.revisions(), {}))

    def revisions(self):
        with self.db.live() as view:
            return {document["_id"]: document["_rev"] for document in view.get_many(VERTICES + EDGES) if document}

    @precondition(lambda self: self.transactions)
    @rule(pick=picks, batch=st.lists(changes, min_size=1, max_size=3), removes=st.booleans(), start=vertices)
    def work_in_a_transaction(self, pick, batch, removes, start):
        transaction, snapshot, _, written = self.transactions[pick % len(self.transactions)]
        written |= self.queried(transaction, updated(snapshot, written), batch, removes)
        state = updated(snapshot, written)
        found = transaction.query("FOR d IN UNION((FOR x IN v RETURN x), (FOR x IN e RETURN x)) RETURN d")
        assert exact({document["_id"]: plain(document) for document in found}) == exact(state)
        leaving = [edge for edge in EDGES if start in state and state.get(edge, {}).get("_from") == start]
        assert list(transaction.query("FOR x, y IN OUTBOUND @start e RETURN y._id", {"start": start})) == leaving

    @precondition(lambda self: self.transactions)
    @rule(pick=picks, keeps=st.booleans())
    def end_a_transaction(self, pick, keeps):
        transaction, _, before, written = self.transactions.pop(pick % len(self.transactions))
        now = self.revisions()
        if not keeps:
            transaction.abort()
        elif any(before.get(node) != now.get(node) for node in written):
            with pytest.raises(civic.CivicError, match="write-write conflict"):
                transaction.commit()
        else:
            transaction.commit()
            return self.expect(written)
        return self.expect({})

    def transactions_are_lost(self):
        while self.transactions:
            self.transactions.pop()[0].abort()

    @rule(edge=edges, side=st.sampled_from(["_from", "_to"]), vertex=vertices)
    def move_edge(self, edge, side, vertex):
        if edge in self.live:
            self.db.update("e", {"_id": edge, side: vertex})
            self.expect({edge: self.live[edge] | {side: vertex}})

    @rule(change=changes, stamp=st.uuids())
    def edit_directly(self, change, stamp):
        node, body = change
        if body is None:
            self.place.delete_directly(node)
        else:  # the stamp makes each edit a real one, since backends differ on edits that change nothing
            self.place.put_directly(node, body := body | {"stamp": str(stamp)})
        self.live = updated(self.live, {node: body})
        assert {item["node"] for item in self.db.status()} == differing(self.states[-1], self.live).keys()

    @rule(collection=st.sampled_from(["v", "e", "*"]))
    def commit(self, collection):
        self.db.commit(f"/c/{collection}")
        self.expect({}, met=[node for node in VERTICES + EDGES if collection in (node[0], "*")])

    @rule(pick=picks)
    def rewind(self, pick):
        target = self.moment(pick)
        if target:
            self.db.rewind(target)
            self.expect(differing(self.live, self.states[target]), VERTICES + EDGES, self.index_history()[target])

    @precondition(lambda self: len(self.states) > 2)
    @rule(pick=picks)
    def revert(self, pick):
        commit = 2 + pick % (len(self.states) - 2)
        if commit in self.purges or commit <= self.oldest:
            with pytest.raises(civic.CivicError, match=r"cannot be undone|has been pruned"):
                self.db.revert(commit)
            return
        try:
            target = merged_states(self.states[commit], self.live, self.states[commit - 1])
        except ValueError:
            with pytest.raises(civic.CivicError, match="conflict"):
                self.db.revert(commit)
            self.expect({})
        else:
            self.db.revert(commit)
            before, after = self.index_history()[commit - 1 : commit + 1]
            self.expect(differing(self.live, target), self.touched[commit], before if before != after else None)

    @rule(pick=picks, squash=st.booleans())
    def undo_by_patch(self, pick, squash):
        self.commit("*")
        since = self.moment(pick)
        self.db.patch(self.db.diff(from_=since, reverse=True, squash=squash))
        self.expect(differing(self.live, self.states[since]))

    @rule(node=ids)
    def restore(self, node):
        self.db.restore(f"/n/{node}")
        lives = [state[node] for state in self.states if node in state]
        self.expect({node: lives[-1]} if lives and node not in self.states[-1] | self.live else {})

    @rule(node=ids, delete_live=st.booleans())
    def purge(self, node, delete_live):
        known = any(node in touched for touched in self.touched) or (delete_live and node in self.live)
        self.transactions_are_lost()
        self.purges.add(self.db.purge(f"/n/{node}", delete_live)["commit"])
        self.states = [updated(state, {node: None}) for state in self.states + self.states[-1:] * known]
        self.touched = [touched - {node} for touched in self.touched + [set()] * known]
        self.live = updated(self.live, {node: None} if delete_live else {})
        self.fork = None

    @precondition(lambda self: len(self.states) > self.oldest + 6)
    @rule(pick=picks)
    def prune(self, pick):
        self.transactions_are_lost()
        oldest = self.moment(pick)
        self.purges.add(self.db.prune(oldest, force=True)["commit"])
        if oldest > self.oldest:
            self.oldest, self.fork = oldest, None
            self.states = self.states[oldest : oldest + 1] * oldest + self.states[oldest:] + self.states[-1:]
            self.touched = [set(self.states[0])] * (oldest + 1) + self.touched[oldest + 1 :] + [set()]
            with pytest.raises(civic.CivicError, match=f"the oldest left is commit {oldest}"):
                self.db.at(oldest - 1)
        assert self.db.verify()["problems"] == []

    @rule(pick=picks, stamp=st.uuids())
    def make_fork(self, pick, stamp):
        self.fork = self.place.name(f"f{stamp.hex[:12]}")
        at = max(1, self.moment(pick))
        self.db.fork(self.fork, at)
        self.fork_state = self.base = self.states[at]

    @precondition(lambda self: self.fork)
    @rule(node=vertices, body=contents, back=st.booleans())
    def work_in_fork_and_merge(self, node, body, back):
        self.commit("*")
        fork = self.db.use(self.fork)
        self.fork_state = self.fork_state | {node: self.fork_state.get(node, {}) | body}
        fork.insert("v", self.fork_state[node] | {"_key": node[2:]}, overwrite_mode="replace")
        ours, source = (self.db, self.fork) if back else (fork, self.db.name)
        sides = (self.live, self.fork_state) if back else (self.fork_state, self.live)
        try:
            result = merged_states(self.base, *sides)
        except ValueError:
            with pytest.raises(civic.CivicError, match="conflict"):
                ours.merge(source)
            return
        ours.merge(source)
        self.base = sides[1]
        if back:
            self.expect(differing(self.live, result))
        else:
            self.fork_state = result
        assert exact({document["_id"]: plain(document) for document in ours.at().show()}) == exact(result)

    @rule(pick=picks, weight=st.integers(1, 3), ends=st.booleans())
    def indexes_agree(self, pick, weight, ends):
        """An index is created, or dropped if it is there. Either way the past reads the same."""
        made = self.db.define_index("e", {"type": "persistent", "fields": ["w"], "inBackground": True})
        if made["created"] or (ends and self.db.drop_index("e", made["index"]["name"])):
            self.definition_changed(not self.indexed[-1])
        commit = max(1, self.moment(pick))
        found = self.db.at(commit).query("FOR x IN e FILTER x.w >= @w SORT x.w LIMIT 2 RETURN x._id", {"w": weight})
        heavy = sorted((body["w"], node) for node, body in self.states[commit].items() if node in EDGES)
        assert list(found) == [node for w, node in heavy if w >= weight][:2]

    def definition_changed(self, is_indexed):
        """If the verb made a commit of documents, that has the new definition too."""
        if self.db.head == len(self.states):
            self.states.append(self.states[-1])
            self.touched.append(set())
        self.indexed = [*self.index_history()[: len(self.states) - 1], is_indexed]

    def index_history(self):
        return self.indexed + self.indexed[-1:] * (len(self.states) - len(self.indexed))

    @rule(job=st.sampled_from(["snapshots", "skeleton", "indexes", "rebuild"]))
    def run_job(self, job):
        if job == "rebuild":
            self.transactions_are_lost()
            assert self.db.verify(rebuild=True)["ok"]
        else:
            self.db.run_job(job)

    @rule()
    def hashes_stand(self):
        for commit in self.db.commits():
            assert self.hashes.setdefault(commit["commit"], commit["hash"]) == commit["hash"]

    @rule(collection=st.sampled_from(["v", "e"]))
    def truncate(self, collection):
        self.db.truncate(collection)
        own = [node for node in VERTICES + EDGES if node[0] == collection]
        self.expect(dict.fromkeys(self.live.keys() & own), met=own)

    @rule(bodies=st.dictionaries(vertices, contents, max_size=3))
    def sync(self, bodies):
        self.db.put("v", [{"_key": node[2:], **body} for node, body in bodies.items()], sync=True)
        self.expect(differing({node: self.live[node] for node in self.live.keys() & VERTICES}, bodies), met=VERTICES)

    @rule()
    def restart(self):
        self.transactions_are_lost()
        self.db.close()
        self.open()

    @rule(pick=picks, other=picks, start=vertices)
    def reads_agree(self, pick, other, start):
        commit = self.moment(pick)
        state, view = self.states[commit], self.db.at(commit)
        assert exact([(document["_id"], plain(document)) for document in view.show()]) == exact(sorted(state.items()))
        walked = view.traverse(start, {"e": "outbound"}, max_depth=3)["paths"]
        expected = trails(state, start, 3) if start in state else []
        assert sorted(tuple(edge["_id"] for edge in path["edges"]) for path in walked) == sorted(expected)
        for part in itertools.chain.from_iterable(path["vertices"] + path["edges"] for path in walked):
            assert exact(plain(part)) == exact(state[part["_id"]])
        since = self.moment(other, commit)
        logged = [(event["commit"], event["meta"]["id"]) for event in self.db.log(from_=since, to=commit, sort="asc")]
        assert logged == [(n, node) for n in range(since + 1, commit + 1) for node in sorted(self.touched[n])]
        for squash, reverse in ((False, False), (True, False), (False, True)):
            old, new = (state, self.states[since]) if reverse else (self.states[since], state)
            assert exact(
                self.patched(old, self.db.diff(from_=since, to=commit, squash=squash, reverse=reverse))
            ) == exact(new)
        for direction in ("outbound", "any"):
            self.levels_agree(view, state, start, direction)
        assert (view.count("v") + view.count("e") if commit else 0) == len(state)
        # Whichever snapshots and patches it is made from, a version reads the same to the letter.
        for document in view.show():
            text = json.dumps(document)
            assert self.texts.setdefault((document["_id"], document["_rev"]), text) == text
        assert exact(self.db.get(start) and plain(self.db.get(start))) == exact(self.live.get(start))

    @rule(pick=picks, other=picks, start=vertices)
    def timelines_agree(self, pick, other, start):
        last = self.moment(pick)
        first = self.moment(other, last)
        query = "FOR v, x IN OUTBOUND @start e FILTER v SORT x._id RETURN [x._id, UNSET(v, '_id', '_key', '_rev')]"
        expected = []
        for commit, state in list(enumerate(self.states))[first : last + 1]:
            edges = sorted(edge for edge in EDGES if edge in state and state[edge]["_from"] == start and start in state)
            rows = exact([[edge, state[state[edge]["_to"]]] for edge in edges if state[edge]["_to"] in state])
            if not expected or rows != expected[-1][1]:
                expected.append((commit, rows))
        found = self.db.timeline(query, {"start": start}, from_=first, to=last)
        assert [(entry["commit"], exact(entry["result"])) for entry in found] == expected

    @staticmethod
    def levels_agree(view, state, start, direction):
        graph = nx.DiGraph() if direction == "outbound" else nx.Graph()
        graph.add_nodes_from(node for node in VERTICES if node in state)
        pairs = [(state[edge]["_from"], state[edge]["_to"]) for edge in EDGES if edge in state]
        graph.add_edges_from(pair for pair in pairs if set(pair) <= state.keys())
        options = {"max_depth": 2, "unique_vertices": "global", "return_edges": False, "return_paths": False}
        found = [vertex["_id"] for vertex in view.traverse(start, {"e": direction}, **options)["vertices"]]
        assert sorted(found) == sorted(nx.single_source_shortest_path_length(graph, start, 2) if start in state else [])

    @staticmethod
    def patched(state, diffs):
        for item in diffs:
            node = item["node"]
            document = state[node] | {"_key": node[2:], "_id": node} if node in state else {}
            for patch in item["commands"]:
                document = jsonpatch.apply_patch(document, patch)
            state = updated(state, {node: plain(document) if document else None})
        return state

    @rule(pick=picks, start=vertices, end=vertices)
    def paths_agree_with_networkx(self, pick, start, end):
        commit = self.moment(pick)
        state, graph = self.states[commit], nx.MultiDiGraph()
        graph.add_nodes_from(node for node in VERTICES if node in state)
        for edge in EDGES:
            if edge in state and state[edge]["_from"] in graph and state[edge]["_to"] in graph:
                graph.add_edge(state[edge]["_from"], state[edge]["_to"], edge)
        paths = nx.all_simple_edge_paths(graph, start, end, 2) if start in graph and end in graph else []
        found = self.db.at(commit).k_shortest_paths(start, end, {"e": "outbound"}, depth=2, limit=99, weight_expr="w")
        assert [path["cost"] for path in found] == sorted(sum(state[edge]["w"] for *_, edge in path) for path in paths)

    @rule(
        bounds=st.lists(picks, min_size=4, max_size=4),
        words=st.tuples(*[st.sampled_from(["any", "all"])] * 2),
        operator=st.sampled_from(["and", "or", "and not"]),
        start=vertices,
    )
    def slices_agree_with_set_algebra(self, bounds, words, operator, start):
        numbers = list(map(self.moment, bounds))
        ranges = [range(min(pair), max(pair) + 1) for pair in (numbers[:2], numbers[2:])]

        def members(commit):
            return {(node, body.get("_from"), body.get("_to")) for node, body in self.states[commit].items()}

        left, right = (
            (set.union if word == "any" else set.intersection)(*map(members, span))
            for word, span in zip(words, ranges, strict=True)
        )
        chosen = {"and": left & right, "or": left | right, "and not": left - right}[operator]
        positive = sorted({*ranges[0], *(() if operator == "and not" else ranges[1])})
        latest = {member: self.states[commit][member[0]] for commit in positive for member in members(commit)}
        terms = [f"{word}({span[0]}..{span[-1]})" for word, span in zip(words, ranges, strict=True)]
        view = self.db.at(f" {operator} ".join(terms))
        shown = [exact([document["_id"], plain(document)]) for document in view.show()]
        assert sorted(shown) == sorted(exact([member[0], latest[member]]) for member in chosen)
        exists = {member[0] for member in latest}
        expected = [(edge, end) for edge, source, end in chosen if source == start and {start, end} <= exists]
        walked = view.traverse(start, {"e": "outbound"}, min_depth=1)["paths"]
        assert sorted((path["edges"][0]["_id"], path["vertices"][1]["_id"]) for path in walked) == sorted(expected)
        if positive[-1]:
            query = "FOR far, edge IN OUTBOUND @start e FILTER far RETURN [edge._id, far._id]"
            assert sorted(map(tuple, view.query(query, {"start": start}))) == sorted(expected)


@pytest.mark.parametrize("backend", PLACES)
def test_history_matches_the_model(backend, short_grace):
    machine = type("History", (History,), {"make_place": staticmethod(PLACES[backend])})
    examples = 50 if backend == "sqlite" else 8 if os.environ.get("CIVIC_TEST_FULL") else 4
    # A failure is not shrunk, which would take many minutes.
    run_state_machine_as_test(
        machine, settings=settings(max_examples=examples, stateful_step_count=50, phases=[Phase.generate])
    )
