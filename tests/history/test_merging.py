"""Merges, reverts and restores whose plain result would surprise."""

import pytest

import civic


@pytest.fixture
def api(api):
    api.collections("things", edges=["links"])
    for key in "abcd":
        api.write(f"things/{key}", {"n": 0})
    api.link("links/1", "things/a", "things/b")
    return api


@pytest.fixture
def fork(api, place):
    fork = api.on(api.post("/forks", {"name": place.name("fork")})["name"])
    fork.name = place.name("fork")
    return fork


@pytest.mark.parametrize("purged_in_fork", [False, True])
@pytest.mark.parametrize("merged", ["never", "before the purge", "after the purge"])
def test_a_merge_does_not_bring_back_what_was_purged(api, fork, place, purged_in_fork, merged):
    api.name = place.database
    ours, theirs = (fork, api) if purged_in_fork else (api, fork)
    for step in ("before the purge", "purge", "after the purge"):
        if step == "purge":
            ours.delete("/history/purge", {"path": "/n/things/c"}, deleteUserObjects=True)
        elif step == merged:
            ours.write("things/d", {"n": 1})
            theirs.post("/merge", {"from": ours.name})
    theirs.write("things/c", {"n": 1})
    theirs.write("things/new", {})
    refusal = ours.send("POST", "/merge", {"from": theirs.name})
    assert [conflict["node"] for conflict in refusal.json["conflicts"]] == ["things/c"]
    ours.post("/merge", {"from": theirs.name, "prefer": "ours"})
    assert (ours.read("things/c"), ours.read("things/new")) == (None, {})


@pytest.mark.parametrize(("prefer", "ends"), [("ours", ("things/c", "things/b")), ("theirs", ("things/a", "things/d"))])
def test_the_ends_of_an_edge_merge_as_a_pair(api, fork, prefer, ends):
    api.link("links/1", "things/c", "things/b", ours=1)
    fork.link("links/1", "things/a", "things/d", theirs=1)
    (conflict,) = api.send("POST", "/merge", {"from": fork.name}).json["conflicts"]
    assert (conflict["found"]["_from"], conflict["wanted"]["_to"]) == ("things/c", "things/d")
    api.post("/merge", {"from": fork.name, "prefer": prefer})
    assert api.read("links/1") == {"_from": ends[0], "_to": ends[1], "ours": 1, "theirs": 1}


def test_edges_left_without_an_end_are_reported(api, fork):
    api.remove("things/c")
    fork.link("links/2", "things/c", "things/a")
    fork.link("links/3", "things/d", "things/a")
    assert api.post("/merge", {"from": fork.name, "dryRun": True})["dangling"] == ["links/2"]
    assert api.post("/merge", {"from": fork.name})["dangling"] == ["links/2"]
    created = api.write("things/e", {})
    api.link("links/4", "things/a", "things/e")
    assert api.post(f"/commits/{created}/revert", {})["dangling"] == ["links/4"]
    assert "dangling" not in api.post("/event/patch", {"to": 0})


def test_edges_can_be_restored_after_their_vertex(api):
    before = api.state()
    deletions = [("things", "a"), ("links", "1")]
    api.post("/commits", {"operations": [{"op": "delete", "collection": c, "document": k} for c, k in deletions]})
    api.post("/document/_restore", {"path": "/n/things/a"})
    assert [item["_id"] for item in api.post("/document/_restore", {"path": "/n/things/a", "edges": True})] == [
        "links/1"
    ]
    assert api.state() == before


@pytest.mark.parametrize(
    ("smaller", "larger"),
    [
        (9, 10.5),
        ("2026-01-01T10:00:00Z", "2026-01-01T10:00:00.500Z"),
        ("2026-10-25T02:30:00+02:00", "2026-10-25T02:10:00+01:00"),
        ("2026-01-01", "2026-01-01 09:00"),
    ],
)
def test_the_rule_max_compares_numbers_and_instants_and_no_other_text(embedded, smaller, larger):
    with civic.open(embedded.location, jobs=False) as db:
        db.put("t", [{"_key": key} for key in "abc"])
        draft = db.use(db.fork("draft")["name"])
        for side, values in ((db, (smaller, larger, "9")), (draft, (larger, smaller, "10"))):
            side.update("t", [{"_key": key, "at": value} for key, value in zip("abc", values, strict=True)])
        with pytest.raises(civic.CivicError) as refusal:
            db.merge("draft", rules={"/at": "max"})
        assert [conflict["node"] for conflict in refusal.value.details["conflicts"]] == ["t/c"]
        db.merge("draft", "ours", rules={"/at": "max"})
        assert [document["at"] for document in db.at().show()] == [larger, larger, "9"]


@pytest.mark.parametrize("key", ["0", "-"])
def test_a_patch_does_not_take_an_objects_key_for_an_index(api, key):
    before = api.write("things/a", {"o": {}})
    api.write("things/a", {"o": {key: 5}})
    diffs = api.get("/event/diff", **{"from": before})
    api.write("things/a", {"o": [7, 8]})
    assert api.send("POST", "/event/patch", {"diffs": diffs}).json["conflicts"][0]["path"] == "/o"
