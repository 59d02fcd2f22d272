"""Fourteen years of real revisions, written over HTTP and read back. CIVIC_TEST_FULL takes them all."""

import networkx as nx

from civic.history.core.derived import catch_up
from tests.support.service import exact, plain
from tests.support.shared import country_revisions

STARTS = ["DEU", "CHN", "BRA", "THA", "SEN"]


def borders(state):
    """`Burma` is no country's key and stays as a dangling edge; `The Gambia` is no legal key and cannot be an end."""
    return {
        (key, other) for key, country in state.items() for other in country.get("borders") or () if " " not in other
    }


def whole(state):
    edges = {f"borders/{a}-{b}": {"_from": f"countries/{a}", "_to": f"countries/{b}"} for a, b in borders(state)}
    return {f"countries/{key}": country for key, country in state.items()} | edges


def write(api, old, new):
    def operation(op, node, body):
        collection, key = node.split("/")
        return {"op": op, "collection": collection, "document": body | {"_key": key}, "overwriteMode": "replace"}

    puts = [
        operation("create", node, body)
        for node, body in new.items()
        if old.get(node) is not body and exact(old.get(node)) != exact(body)
    ]
    api.post("/commits", {"operations": puts + [operation("delete", node, {}) for node in old.keys() - new.keys()]})
    return api.head


def check(api, commit, state):
    assert api.state(asOf=commit) == whole(state)
    graph = nx.DiGraph((a, b) for a, b in borders(state) if b in state)
    graph.add_nodes_from(state)
    start = STARTS[commit % len(STARTS)]
    walk = api.post(
        "/history/traverse",
        {"edges": {"borders": "outbound"}},
        svid=f"countries/{start}",
        maxDepth=3,
        uniqueVertices="global",
        returnPaths=False,
        asOf=commit,
    )
    reached = nx.single_source_shortest_path_length(graph, start, 3) if start in graph else {}
    assert exact({vertex["_key"]: plain(vertex) for vertex in walk["vertices"]}) == exact(
        {key: state[key] for key in reached}
    )


def test_every_revision_reads_back_before_during_and_after_the_jobs(place, serve):
    api = serve(place, snapshot_interval=8)
    api.collections("countries", edges=["borders"])
    history, previous = [], {}
    for _, state in country_revisions(every=3 if place.backend == "sqlite" else 45):  # the stand-in is slower
        history.append((write(api, previous, previous := whole(state)), state))
    assert len(history) in (227, 76, 6)
    middle = history[len(history) // 2][0]
    is_shared = len(history) > 6  # of a long history, each pass takes a third of the revisions
    shares = [history[offset::3] if is_shared else history for offset in range(3)]

    for commit, state in shares[0]:
        check(api, commit, state)
    repository = api.service.engine.databases.get(place.database)
    for job in ("snapshots", "skeleton"):
        repository.store.derived.reset(job)
        catch_up(repository, job, upto=middle)
    assert [job["watermark"] for job in api.get("/jobs")[:2]] == [middle] * 2
    for commit, state in shares[1]:
        check(api, commit, state)
    api.run_jobs()
    for commit, state in shares[2]:
        check(api, commit, state)

    for commit, state in [history[n] for n in (0, -1, len(history) // 3, -1)]:
        api.post("/event/patch", {"to": commit})
        assert api.state() == whole(state)
        assert exact(api.read("countries/DEU")) == exact(state.get("DEU"))
    assert api.post("/verify")["ok"]
