"""The timeline equals running the query at every commit."""

import random
from collections import Counter
from contextlib import suppress

import pytest

import civic
from civic.model.values import encode_sorted
from civic.query.questions.asking import Question

QUERIES = [
    "FOR v IN 1..4 OUTBOUND 'v/0' e FILTER v._key == '5' LIMIT 1 RETURN true",
    "FOR v IN 1..3 OUTBOUND 'v/1' e OPTIONS {order: 'bfs', uniqueVertices: 'global'} RETURN v._key",
    "FOR v, edge, p IN 1..2 ANY 'v/2' e, INBOUND f PRUNE v.n == 0 RETURN [v.n, edge.n, LENGTH(p.edges)]",
    "FOR v IN 1..2 INBOUND 'v/3' GRAPH 'g' COLLECT WITH COUNT INTO total RETURN total",
    "FOR v IN ANY SHORTEST_PATH 'v/0' TO 'v/6' e OPTIONS {weightAttribute: 'n'} RETURN v._id",
    "FOR p IN OUTBOUND K_SHORTEST_PATHS 'v/1' TO 'v/4' e LIMIT 2 RETURN p.edges[*]._key",
    "FOR d IN v RETURN d",
    "FOR d IN v RETURN d._rev",
    "FOR d IN v FILTER d.tag == 'a' RETURN d",
    "FOR d IN v FILTER d.n == 2 RETURN d.tag",
    "FOR d IN v FILTER d.n > 1 AND d.n <= 3 RETURN d._key",
    "FOR d IN v SORT d.n, d._key LIMIT 2 RETURN d._key",
    "FOR d IN v FILTER d.n != null SORT d.n DESC LIMIT 1 RETURN d.n",
    "FOR d IN v FILTER 'a' IN d.tags[*] RETURN ATTRIBUTES(d.inner || {})",
    "FOR d IN v COLLECT tag = d.tag WITH COUNT INTO total RETURN [tag, total]",
    "FOR d IN e COLLECT vertex = d._to WITH COUNT INTO total RETURN [vertex, total]",
    "FOR d IN e FILTER d._from == 'v/4' RETURN d.n",
    "FOR a IN w FOR b IN v FILTER b.n == a.n RETURN [a._key, b._key]",
    "FOR a IN w FOR b IN v FILTER b._key == TO_STRING(a.n) RETURN b.tag",
    "RETURN [LENGTH(w), DOCUMENT('v/7').n, DOCUMENT(['w/1', 'v/1'])[*].tag]",
    "RETURN DOCUMENT(['v/0', 'v/1', 'v/2', 'v/3', 'e/1'])[*].n",
    "RETURN DOCUMENT('v', TO_STRING(DOCUMENT('v/4').n)).tag",
    "FOR d IN FULLTEXT(v, 'tag', 'a') RETURN d._key",
    "FOR g IN _graphs RETURN [g.edgeDefinitions, COLLECTIONS()[*].name, LENGTH(FOR d IN v FILTER d.n == 1 RETURN 1)]",
    "RETURN CIVIC::VERSIONS('v/2')[*].event",
    "RETURN CIVIC::AT('HEAD~2', 'v/3').n",
]


def change_something(db, chance):
    def vertex():
        return f"v/{chance.randrange(8)}"

    def body():
        inner = dict.fromkeys(chance.sample("xy", 2), 1)
        some = {"n": chance.randrange(5), "tag": chance.choice("abc"), "tags": chance.sample("abc", 1), "inner": inner}
        return {name: value for name, value in some.items() if chance.random() < 0.8}

    def key(most=8):
        return {"_key": str(chance.randrange(most))}

    def edge():
        return key(14) | {"_from": vertex(), "_to": vertex(), "n": chance.randrange(1, 4)}

    writes = [
        lambda: db.put(chance.choice("vvw"), [key() | body() for _ in range(chance.choice((1, 1, 3)))]),
        lambda: db.put(chance.choice("eef"), [edge() for _ in range(chance.choice((1, 1, 3)))], edge=True),
        lambda: db.update(chance.choice("ve"), key() | {chance.choice(("n", "other")): chance.randrange(5)}),
        lambda: db.replace("v", key() | body()),
        lambda: db.delete(chance.choice("vwe"), key()),
    ]
    others = [
        lambda: db.create_graph("g", [{"collection": chance.choice("ef"), "from": ["v"], "to": ["v"]}]),
        lambda: db.drop_graph("g"),
        lambda: db.drop_collection(chance.choice("wf")),
        lambda: db.rename_collection(*chance.sample("wx", 2)),
        lambda: db.create_index("v", [chance.choice(("tag", "tags[*]"))], sparse=chance.random() < 0.5),
        lambda: db.revert("HEAD"),
        lambda: db.truncate("w"),
        lambda: db.purge(f"/n/w/{chance.randrange(8)}", delete_live=True),
        lambda: db.run_job(chance.choice(("skeleton", "indexes", "snapshots"))),
    ]
    with suppress(civic.CivicError):
        chance.choice(writes if chance.random() < 0.8 else others)()


def naive(db, query, first, last):
    found, before = [], None
    for commit in range(first, last + 1):
        try:
            rows = list(db.at(commit).query(query))
        except civic.CivicError as error:
            assert error.number in (1203, 1924)
            rows = []
        if before is None or encode_sorted(rows) != encode_sorted(before):
            found.append((commit, rows))
        before = rows
    return found


def check_seed(db, seed, steps):
    chance = random.Random(seed)
    db.create_graph("g", [{"collection": name, "from": ["v", "w"], "to": ["v"]} for name in "ef"])
    db.drop_graph("g")
    db.define_index("v", {"type": "fulltext", "fields": ["tag"], "minLength": 1})
    for _ in range(steps):
        change_something(db, chance)
    if seed % 2:
        db.create_index("v", ["n"])
    for query in QUERIES:
        first = chance.choice((0, 0, db.head // 3))
        entries = list(db.timeline(query, from_=first))
        assert [(entry["commit"], entry["result"]) for entry in entries] == naive(db, query, first, db.head), query
        rows = Counter()
        for entry in entries:
            rows.update(map(encode_sorted, entry["added"]))
            rows.subtract(map(encode_sorted, entry["removed"]))
            assert rows == Counter(map(encode_sorted, entry["result"]))
            if entry["commit"] > first and "CIVIC::AT" not in query:
                commit = db.get_commit(entry["commit"])
                changed = {event["meta"]["id"] for event in commit["events"]}
                named = {each["node"] for each in entry["documents"]}
                assert named <= changed and (named or commit["catalog"]), (query, entry)


@pytest.mark.parametrize("seed", range(6))
def test_it_equals_asking_at_every_commit(embedded, seed, monkeypatch):
    if seed == 5:
        monkeypatch.setattr("civic.query.questions.footprint._MOST_REMEMBERED", 2)
    if seed in (3, 4):
        monkeypatch.setattr("civic.query.questions.relevance._AT_ONCE", 2)
        monkeypatch.setattr("civic.query.questions.relevance._READ_AHEAD", seed - 2)
    with civic.open(embedded.location, jobs=False) as db:
        check_seed(db, seed, 70)


def test_it_equals_asking_at_every_commit_on_arango(arango):
    with civic.open(arango.location, **arango.settings | {"jobs": False}) as db:
        check_seed(db, 7, 25)


@pytest.mark.parametrize(
    "query",
    [
        "FOR v IN 1..3 OUTBOUND 'v/a' e RETURN v.n",
        "FOR d IN v FILTER d.n >= 100 RETURN d.n",
        "FOR d IN v SORT d.n DESC LIMIT 1 RETURN d.n",
        "RETURN DOCUMENT('v/b').n",
    ],
)
def test_it_asks_only_where_something_that_it_read_has_changed(db, query, monkeypatch):
    db.put("v", [{"_key": "a", "n": 50}, {"_key": "b", "n": 100}, {"_key": "c", "n": 49}])
    db.put("e", [{"_from": "v/a", "_to": "v/b"}], edge=True)
    db.create_index("v", ["n"])
    for number in range(20):
        db.put("v", [{"_key": "b", "n": 101} if number == 9 else {"_key": f"x{number}", "n": number}])
        db.insert("e", {"_from": f"v/x{number}", "_to": "v/a"})
    asked, ask = [], Question.ask
    monkeypatch.setattr(
        Question, "ask", lambda self, view, budget: asked.append(view.commit) or ask(self, view, budget)
    )
    assert [entry["result"] for entry in db.timeline(query, from_=3)] == [[100], [101]]
    assert asked == [3, 22]
    db.feed(after=db.head, query=query)
    db.put("v", [{"_key": "y", "n": 1}])
    assert (db.feed(after="HEAD~1", query=query)["commits"], asked) == ([], [3, 22, 43])


def test_attributes_that_only_change_places_are_seen(embedded):
    with civic.open(embedded.location, jobs=False) as db:
        db.put("v", [{"_key": "a", "inner": {"x": 1, "y": 1}}])
        db.replace("v", {"_key": "a", "inner": {"y": 1, "x": 1}})
        entries = db.timeline("FOR d IN v RETURN ATTRIBUTES(d.inner)", from_=1)
        assert [entry["result"] for entry in entries] == [[["x", "y"]], [["y", "x"]]]
