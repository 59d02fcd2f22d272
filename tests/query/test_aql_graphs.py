"""Walks and paths in AQL, against networkx on random histories; and what the planner makes them cost."""

import random
from collections import Counter
from itertools import islice

import networkx as nx
import pytest

from civic.model.changes import recipes


def random_history(db, seed):
    """Commits, each with the graph it leaves."""
    chance, edges, moments = random.Random(seed), {}, []
    db.create_graph("g", [{"collection": "e", "from": ["v"], "to": ["v"]}])
    db.insert("v", [{"_key": str(n)} for n in range(7)])
    for round_ in range(4):
        doomed = chance.sample(sorted(edges), len(edges) // 4)
        db.delete("e", doomed)
        fresh = {str(key): (*chance.sample(range(7), 2), chance.randint(1, 4)) for key in chance.sample(range(24), 8)}
        edges = {key: edge for key, edge in edges.items() if key not in doomed} | fresh
        bodies = [{"_key": key, "_from": f"v/{a}", "_to": f"v/{b}", "w": w} for key, (a, b, w) in fresh.items()]
        db.insert("e", bodies, overwrite_mode="replace")
        graph = nx.MultiDiGraph([(str(a), str(b), key, {"w": w}) for key, (a, b, w) in edges.items()])
        graph.add_nodes_from(map(str, range(7)))
        moments.append((db.head, graph))
        if round_ == 1:
            db.run_job("skeleton")
    return moments


@pytest.mark.parametrize("seed", range(3))
def test_walks_and_paths_agree_with_networkx(db, seed):
    for commit, directed in random_history(db, seed):
        view = db.at(commit)
        undirected = nx.MultiGraph(list(directed.edges(keys=True, data=True)))
        undirected.add_nodes_from(directed)
        for direction, graph in (("OUTBOUND", directed), ("INBOUND", directed.reverse()), ("ANY", undirected)):

            def ask(query, view=view, direction=direction):
                return list(view.query(query.replace("WAY", direction)))

            hops = ask(
                "FOR x, y, p IN 0..9 WAY 'v/0' GRAPH 'g' OPTIONS {order: 'bfs', uniqueVertices: 'global'} "
                "RETURN [x._key, LENGTH(p.edges)]"
            )
            assert dict(hops) == nx.single_source_shortest_path_length(graph, "0")
            costs = ask(
                "FOR x, y, p IN 0..9 WAY 'v/0' e OPTIONS {order: 'weighted', weightAttribute: 'w', "
                "uniqueVertices: 'global'} RETURN [x._key, LAST(p.weights)]"
            )
            assert dict(costs) == nx.single_source_dijkstra_path_length(graph, "0", weight="w")
            simple = [[key for *_, key in path] for path in nx.all_simple_edge_paths(graph, "0", "1")]
            weights = {key: w for *_, key, w in graph.edges(keys=True, data="w")}
            by_cost = sorted(sum(map(weights.get, path)) for path in simple)
            short = sorted(path for path in simple if 2 <= len(path) <= 3)
            assert sorted(ask("FOR p IN 2..3 WAY K_PATHS 'v/0' TO 'v/1' e RETURN p.edges[*]._key")) == short
            assert (
                sorted(
                    ask(
                        "FOR x, y, p IN 2..3 WAY 'v/0' e OPTIONS {uniqueVertices: 'path'} "
                        "FILTER x._key == '1' RETURN p.edges[*]._key"
                    )
                )
                == short
            )
            shortest = sorted(path for path in simple if len(path) == min(map(len, simple)))
            assert sorted(ask("FOR p IN WAY ALL_SHORTEST_PATHS 'v/0' TO 'v/1' e RETURN p.edges[*]._key")) == shortest
            assert (
                ask(
                    "FOR p IN WAY K_SHORTEST_PATHS 'v/0' TO 'v/1' e OPTIONS {weightAttribute: 'w'} "
                    "LIMIT 25 RETURN p.weight"
                )
                == by_cost[:25]
            )
            assert sum(
                ask("FOR x, y IN WAY SHORTEST_PATH 'v/0' TO 'v/1' e OPTIONS {weightAttribute: 'w'} RETURN y.w || 0")
            ) == sum(by_cost[:1])


@pytest.fixture
def small(db):
    db.create_collection("v")
    db.create_collection("other")
    for name in ("e", "f"):
        db.create_collection(name, edge=True)
    db.insert("v", [{"_key": key} for key in "abcd"])
    db.insert("other", {"_key": "o"})
    pairs = {"1": "v/a v/b", "2": "v/a v/c", "3": "v/c v/b", "4": "v/b v/gone", "5": "v/gone v/d", "6": "v/a other/o"}
    db.insert(
        "e",
        [
            {"_key": key, "_from": ends.split()[0], "_to": ends.split()[1], "ok": key != "1"}
            for key, ends in pairs.items()
        ],
    )
    db.insert("f", {"_from": "v/d", "_to": "v/c"})
    return db.at()


def test_dangling_edges_give_null_with_a_warning_and_are_followed(small):
    rows = small.query("FOR x IN 1..2 OUTBOUND 'v/b' e RETURN x._key")
    assert (list(rows), [warning["code"] for warning in rows.warnings]) == ([None, "d"], [1202])
    assert list(small.query("FOR x IN 0..2 OUTBOUND 'v/gone' e RETURN 1")) == []


def test_mixed_directions_and_collection_options(small):
    assert list(small.query("FOR x IN 2 OUTBOUND 'v/a' e, INBOUND f FILTER x RETURN x._key")) == ["b", "d"]
    assert list(small.query("FOR x IN OUTBOUND 'v/a' e OPTIONS {vertexCollections: 'other'} RETURN x._key")) == ["o"]
    assert list(small.query("FOR x IN ANY 'v/c' e, f OPTIONS {edgeCollections: ['f']} RETURN x._key")) == ["d"]


def test_a_filter_on_the_whole_path_does_not_use_up_a_vertex(small):
    query = """FOR x, y, p IN 1..2 OUTBOUND 'v/a' e OPTIONS {order: 'bfs', uniqueVertices: 'global'}
        FILTER p.edges[*].ok ALL == true RETURN x._key"""
    assert list(small.query(query)) == ["c", "o", "b"]


@pytest.fixture
def rebuilt(monkeypatch):
    """Counts the documents that are rebuilt, by collection."""
    counts, follow = Counter(), recipes.follow

    def counting(text, count):
        documents = follow(text, count)
        counts.update(document["_id"].split("/")[0] for document in documents if document)
        return documents

    monkeypatch.setattr(recipes, "follow", counting)
    return counts


def test_cost_follows_the_answer(db, rebuilt):
    db.create_graph("g", [{"collection": "e", "from": ["v"], "to": ["v"]}])
    db.insert("v", [{"_key": str(n), "group": n % 200} for n in range(400)])
    db.insert("e", [{"_from": f"v/{n}", "_to": f"v/{(n * 7 + k) % 400}"} for n in range(400) for k in (1, 2, 3)])
    view = db.at()

    def cost(query):
        rebuilt.clear()
        return len(list(view.query(query))), rebuilt["v"], rebuilt["e"]

    assert cost("FOR d IN v FILTER d._key == '7' RETURN d") == (1, 1, 0)
    assert cost("FOR d IN e FILTER d._from == 'v/7' OR 'v/7' == d._to RETURN d") == (6, 0, 6)
    assert cost("FOR d IN v LIMIT 2 RETURN d")[1] <= 32
    joined = view.query("FOR a IN v FOR b IN v LET g = b.group FILTER g == a.group RETURN 1")
    assert (len(list(joined)), joined.stats["scannedFull"]) == (800, 1200)
    assert cost("FOR x, y IN 2 OUTBOUND 'v/7' e RETURN x") == (9, 10, 0)
    assert cost("FOR x, y IN 1..99 OUTBOUND 'v/7' e LIMIT 3 RETURN y") == (3, 1, 4)
    endless = view.query("FOR p IN OUTBOUND K_SHORTEST_PATHS 'v/1' TO 'v/2' e RETURN p.weight")
    assert len(list(islice(endless, 3))) == 3
