import random

import networkx
import pytest

from tests.support.copies import copy_of


@pytest.fixture
def api(api):
    api.collections("parts", edges=["needs", "likes", "mentions"])
    api.put("/provenance/dependencies", {"edges": {"needs": "hard", "likes": "soft"}})
    for key in ("core", "lib", "app", "docs", "blog"):
        api.write(f"parts/{key}", {"v": 1})
    api.link("needs/lib", "parts/lib", "parts/core")
    api.link("needs/app", "parts/app", "parts/lib")
    api.link("likes/docs", "parts/docs", "parts/app")
    api.link("mentions/blog", "parts/blog", "parts/core")
    return api


def test_only_edge_collections_can_be_declared(api):
    for edges in ({"parts": "hard"}, {"missing": "hard"}, {"needs": "very"}):
        assert api.send("PUT", "/provenance/dependencies", {"edges": edges}).status in (400, 404)
    assert api.get("/provenance/dependencies") == {"edges": {"needs": "hard", "likes": "soft"}}


def test_impact_has_paths_and_a_moment(api):
    then = api.head
    api.remove("needs/app")
    assert [item["node"] for item in api.get("/provenance/impact", id="parts/core")] == ["parts/lib"]
    found = api.get("/provenance/impact", id="parts/core", asOf=then)
    assert [(item["node"], item["hard"]) for item in found] == [
        ("parts/lib", True),
        ("parts/app", True),
        ("parts/docs", False),
    ]
    assert found[2]["path"] == ["parts/docs", "parts/app", "parts/lib", "parts/core"]
    assert found[2]["edges"] == ["likes/docs", "needs/app", "needs/lib"]
    assert api.get("/provenance/impact", id="parts/docs") == []
    assert api.send("GET", "/provenance/impact", id="parts/typo").status == 404


def test_impact_is_reachability_on_a_random_graph_with_cycles(api):
    chance, keys = random.Random(5), [f"n{n}" for n in range(25)]
    api.post("/_api/document/parts", [{"_key": key} for key in keys])
    graphs = {name: networkx.empty_graph([f"parts/{k}" for k in keys], networkx.DiGraph) for name in ("needs", "likes")}
    for name, graph in graphs.items():
        graph.add_edges_from(chance.choices(list(graph), k=2) for _ in range(24))
        api.post(f"/_api/document/{name}", [{"_from": source, "_to": target} for source, target in graph.edges])
    both = networkx.compose(*graphs.values())
    for node in both:
        found = api.get("/provenance/impact", id=node)
        assert {item["node"] for item in found} == networkx.ancestors(both, node)
        assert {item["node"] for item in found if item["hard"]} == networkx.ancestors(graphs["needs"], node)
        assert all(networkx.is_path(graphs["needs"] if item["hard"] else both, item["path"]) for item in found)


def test_an_edge_is_stale_until_it_is_written_again(api):
    def stale(**moment):
        return {item["edge"]: (item["reason"], item["changed"]) for item in api.get("/provenance/stale", **moment)}

    assert stale() == {}
    changed, vanished = api.write("parts/core", {"v": 2}), api.remove("parts/app")
    assert stale() == {"needs/lib": ("changed", changed), "likes/docs": ("vanished", vanished)}
    api.link("needs/lib", "parts/lib", "parts/core", checked=True)
    assert stale() == {"likes/docs": ("vanished", vanished)}
    assert stale(asOf=changed) == {"needs/lib": ("changed", changed)}


def test_a_delete_takes_hard_dependents_in_one_commit(api):
    api.link("needs/cycle", "parts/core", "parts/app")
    before, head = api.state(), api.head
    preview = api.post("/provenance/delete", {"id": "parts/core", "dryRun": True})
    assert api.head == head
    done = api.post("/provenance/delete", {"id": "parts/core"}, {"X-Civic-Author": "ops"})
    assert done == {"commit": head + 1, "deleted": preview["deleted"]}
    assert set(api.state()) == set(before) - set(done["deleted"]) == {"parts/docs", "parts/blog", "mentions/blog"}
    assert api.send("POST", "/provenance/delete", {"id": "parts/core"}).status == 404
    api.post(f"/commits/{head + 1}/revert", {})
    assert api.state() == before


def test_the_declaration_follows_a_rename(api):
    before = api.get("/provenance/impact", id="parts/core")
    api.put("/_api/collection/needs/rename", {"name": "requires"})
    assert [each["node"] for each in api.get("/provenance/impact", id="parts/core")] == [e["node"] for e in before]
    assert api.get("/provenance/impact", id="parts/core", asOf="HEAD~1") == before


def test_the_command_changes_the_declaration(api, cli):
    remote = {"url": api.service.url}
    assert cli(remote, "dependencies", "--hard", "mentions", "--remove", "likes") == "hard  mentions\nhard  needs\n"
    assert cli(remote, "dependencies", "--json") == {"mentions": "hard", "needs": "hard"}
    assert "'likes' is not declared" in cli(remote, "dependencies", "--remove", "likes", ok=False)


def test_neither_a_rename_nor_a_prune_changes_what_is_stale(db, place, tmp_path, short_grace):
    undone, changed, later, gone, _ = ids = [f"data/{key}" for key in ("undone", "changed", "later", "gone", "same")]
    db.put("data", [{"_key": each[5:], "value": 1} for each in ids])
    db.put("needs", [{"_key": str(n), "_from": "data/report", "_to": each} for n, each in enumerate(ids)], edge=True)
    db.declare_dependencies({"needs": "hard"})
    db.update("data", [{"_key": each[5:], "value": 2} for each in (undone, changed, later)])
    db.put("data", [{"_key": undone[5:], "value": 1.0}], remove=[gone[5:]])
    before = [each | {"edge": each["edge"].replace("needs", "requires")} for each in db.at().stale()]
    moment = db.rename_collection("needs", "requires")["commit"]
    db.update("data", {"_key": later[5:], "value": 1})
    assert [each["to"] for each in before] == [changed, later, gone]
    for oldest in (moment - 1, moment, moment + 1):
        db.prune(oldest)
        assert oldest > moment or list(db.at(moment).stale()) == before
        assert list(db.at().stale()) == before[::2]
    (copy := copy_of(db, place.name("copy"), tmp_path)).declare_dependencies({"requires": "hard"})
    assert list(copy.at().stale()) == before[::2]
