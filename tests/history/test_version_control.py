"""Explicit commits, patch, restore, revert, blame, tags, forks, merges and purges."""

import time

import pytest


@pytest.fixture
def api(api):
    api.collections("things", edges=["links"])
    return api


def conflicts(answer):
    assert answer.error == (409, 90005)
    return [(item["node"], item["path"], item["expected"], item["found"]) for item in answer.json["conflicts"]]


def test_status_and_commit_of_direct_edits(api, place):
    for key in ("changed", "deleted", "again"):
        api.write(f"things/{key}", {"n": 1})
    api.remove("things/again")
    for n in (2, 3):
        place.put_directly("things/changed", {"n": n})
    place.put_directly("things/again", {})
    place.put_directly("things/new", {})
    place.delete_directly("things/deleted")
    status = {item["node"][7:]: item for item in api.get("/event/status")}
    assert {key: item["event"] for key, item in status.items()} == {
        "again": "restored",
        "changed": "updated",
        "deleted": "deleted",
        "new": "created",
    }
    assert status["changed"]["command"] == [
        {"op": "test", "path": "/n", "value": 1},
        {"op": "replace", "path": "/n", "value": 3},
    ]
    assert (api.read("things/changed"), api.read("things/changed", asOf="HEAD")) == ({"n": 3}, {"n": 1})
    live_revision = api.get("/_api/document/things/changed")["_rev"]

    assert api.put("/event/commit", {"path": "/ng/*/ch*"}, {"X-Civic-Author": "dba"})["updated"] == 1
    assert api.get("/_api/document/things/changed", asOf="HEAD")["_rev"] == live_revision
    assert api.get("/_api/document/things/changed")["_rev"] == live_revision
    assert [(event["author"], event["external"]) for event in api.get("/event/log", limit=1)] == [("dba", True)]
    assert api.put("/event/commit", {"path": "/n/things/{new,deleted}", "types": ["deleted"]})["deleted"] == 1
    rest = api.put("/event/commit", {"path": "/c/things"})
    assert (rest["created"], rest["restored"], api.get("/event/status")) == (1, 1, [])


def test_a_direct_edit_changes_the_revision(api, place):
    rev = api.post("/_api/document/things", {"_key": "a", "n": 1})["_rev"]
    place.put_directly("things/a", {"n": 2})
    assert api.send("PUT", "/_api/document/things/a", {"n": 3}, {"If-Match": rev}).status == 412


def test_new_collections_are_noticed_and_adopted(place, serve):
    api = serve(place, max_changes=3)
    for n in range(7):
        place.put_directly(f"fresh/{n}", {"n": n})
    place.put_directly("ties/1", {"_from": "fresh/0", "_to": "fresh/1"})
    assert [item["collection"] for item in api.get("/event/status") if "collection" in item] == ["fresh", "ties"]
    report = api.put("/event/commit")
    assert (report["created"], report["commit"]) == (8, 1)
    assert api.get("/_api/collection/ties", asOf="HEAD")["type"] == 3
    assert api.post("/verify")["ok"]


def test_auto_commit(place, serve):
    api = serve(place, jobs=True, auto_commit=0.05)
    place.put_directly("things/a", {"n": 1})
    deadline = time.monotonic() + 30
    while not api.state():
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert api.get("/commits/HEAD")["kind"] == "external"


@pytest.mark.parametrize(
    "verb",
    [
        ("PUT", "/_api/collection/things/truncate", None),
        ("DELETE", "/_api/collection/things", None),
        ("POST", "/event/patch", {"to": 3}),
        ("POST", "/commits/4/revert", None),
        (
            "POST",
            "/event/patch",
            {"diffs": [{"node": "things/a", "commands": [[{"op": "add", "path": "/z", "value": 1}]]}]},
        ),
        ("DELETE", "/_api/document/things/a", None),
    ],
)
def test_no_verb_overwrites_a_direct_edit_unrecorded(api, place, verb):
    api.write("things/a", {"n": 1})
    api.write("things/a", {"n": 2})
    place.put_directly("things/a", {"n": 2, "note": "direct"})
    assert api.ok(*verb, {"X-Civic-Author": "someone"}).commit == 6
    assert api.read("things/a", asOf=5) == {"n": 2, "note": "direct"}
    assert api.get("/commits/5")["author"] is None


def test_diffs_carry_over_to_another_database(api, place):
    api.write("things/a", {"tags": ["x"], "n": 1})
    api.write("things/a", {"tags": ["x", "y"], "n": 2})
    api.post("/_api/database", {"name": place.name("other")})
    other = api.on(place.name("other"))
    other.collections("things")
    diffs = api.get("/event/diff")
    dry = other.post("/event/patch", {"diffs": diffs}, dryRun=True)
    assert (dry["commit"], dry["changes"], dry["preview"][0]["event"], other.state()) == (None, 1, "created", {})
    assert other.post("/event/patch", {"diffs": diffs}) == {"commit": 2, "changes": 1}
    assert other.state() == api.state()
    other.post("/event/patch", {"diffs": api.get("/event/diff", reverse=True)})
    assert other.state() == {}


def test_patch_conflicts_write_nothing(api):
    start = api.ok("POST", "/_api/document/things", [{"_key": key, "n": 1, "list": [1, 2]} for key in "abcde"]).commit
    api.patch(
        "/_api/document/things",
        [
            {"_key": "a", "n": 2},
            {"_key": "b", "new": 1},
            {"_key": "c", "list": [1, 5, 2]},
            {"_key": "d", "new": 1},
            {"_key": "e", "n": 2},
        ],
    )
    diffs = api.get("/event/diff", from_=start)
    api.post("/event/patch", {"to": start})
    api.patch(
        "/_api/document/things", [{"_key": "a", "n": True}, {"_key": "b", "new": 2}, {"_key": "c", "list": [0, 1, 2]}]
    )
    before = api.remove("things/d")
    found = conflicts(api.send("POST", "/event/patch", {"diffs": diffs}))
    assert found[:2] == [("things/a", "/n", 1, True), ("things/b", "/new", None, 2)]
    assert [(node, path) for node, path, *_ in found[2:]] == [("things/c", "/list"), ("things/d", "")]
    assert (api.head, api.read("things/e")["n"]) == (before, 1)


def test_a_deleting_patch_does_not_take_newer_attributes_with_it(api):
    api.write("things/a", {"n": 1})
    undo = api.get("/event/diff", reverse=True)
    api.write("things/a", {"n": 1, "later": 2})
    assert conflicts(api.send("POST", "/event/patch", {"diffs": undo}))[0][3] == {"later": 2}


def test_restore_with_the_edges_deleted_alongside(api):
    api.write("things/a", {"n": 1})
    for key in "12":
        api.link(f"links/{key}", "things/a", "things/b")
    api.remove("links/1")
    api.post(
        "/commits",
        {
            "operations": [
                {"op": "delete", "collection": c, "document": k} for c, k in (("things", "a"), ("links", "2"))
            ]
        },
    )
    api.delete("/_api/collection/links")
    answer = api.send("POST", "/document/_restore", {"path": "/c/things"}, edges=True)
    assert (answer.status, [item["_id"] for item in answer.json]) == (201, ["things/a", "links/2"])
    assert {event["event"] for event in api.get("/commits/HEAD")["events"]} == {"restored"}
    assert api.post("/document/_restore", {"path": "/c/things"}) == []


def test_revert_keeps_later_work(api):
    api.write("things/a", {"x": 1, "y": 1, "list": [1]})
    mistake = api.write("things/a", {"x": 2, "y": 1, "list": [1]})
    listed = api.write("things/a", {"x": 2, "y": 2, "list": [1, 2]})
    api.post(f"/commits/{mistake}/revert")
    assert api.read("things/a") == {"x": 1, "y": 2, "list": [1, 2]}
    assert api.get("/commits/HEAD")["meta"] == {"revert": mistake}
    api.patch("/_api/document/things/a", {"list": [0, 1, 2]})
    assert conflicts(api.send("POST", f"/commits/{listed}/revert", {"dryRun": True})) == [
        ("things/a", "/list", [1, 2], [0, 1, 2])
    ]


def test_reverting_changes_to_the_catalog(api):
    api.write("things/a", {"n": 1})
    assert conflicts(api.send("POST", "/commits/1/revert"))[0][0] == ":collections/things"
    api.delete("/_api/collection/things")
    api.post("/commits/HEAD/revert")
    assert api.read("things/a") == {"n": 1}
    api.post("/_api/gharial", {"name": "g", "orphanCollections": ["extra"]})
    api.post("/commits/HEAD/revert")
    assert api.get("/_api/gharial")["graphs"] == []
    assert api.send("GET", "/_api/collection/extra").status == 404


def test_blame(api):
    first = api.write(
        "things/a", {"name": "A", "address": {"city": "X", "zip": 1}, "tags": ["a"]}, {"X-Civic-Author": "hr"}
    )
    second = api.write("things/a", {"name": "A", "address": {"city": "Y", "zip": 1}, "tags": ["new", "a"]})
    blame = api.get("/history/blame", id="things/a")
    assert {path for path, commit in blame.items() if commit["commit"] == first} == {"/name", "/address/zip", "/tags/1"}
    assert {path for path, commit in blame.items() if commit["commit"] == second} == {
        "/address",
        "/address/city",
        "/tags",
        "/tags/0",
    }
    assert {commit["author"] for commit in api.get("/history/blame", id="things/a", asOf=first).values()} == {"hr"}
    assert api.send("GET", "/history/blame", id="things/b").status == 404


def test_tags(api):
    assert api.put("/tags/v1.0", {"at": "HEAD~1"}) == {"name": "v1.0", "commit": 1}
    assert api.send("PUT", "/tags/v1.0").error == (409, 90009)
    assert (
        api.put("/tags/v1.0", force=True)
        == api.get("/tags/v1.0")
        == api.get("/tags")[0]
        == {"name": "v1.0", "commit": 2}
    )
    for name in ("12", "HEAD", "2026-01-01", "a..b", "a~1", "and"):
        assert api.send("PUT", f"/tags/{name}").status == 400
    api.delete("/tags/v1.0")
    assert api.send("GET", "/history/show", asOf="v1.0").status == 404


def test_fork_and_merge_both_ways_repeatedly(api, place):
    name = place.name("draft")
    at = api.write("things/a", {"x": 0, "y": 0})
    api.write("things/later", {})
    assert api.post("/forks", {"name": name, "at": at})["origin"] == {
        "database": place.database,
        "commit": at,
        "path": "/",
    }
    fork = api.on(name)
    assert fork.state() == {"things/a": {"x": 0, "y": 0}}
    for n in (1, 2, 3):
        fork.patch("/_api/document/things/a", {"x": n})
        api.patch("/_api/document/things/a", {"y": n})
        api.post("/merge", {"from": name})
        assert api.get("/commits/HEAD")["meta"]["merge"]["to"] == fork.head
        fork.post("/merge", {"from": place.database})
        assert api.state() == fork.state() == {"things/a": {"x": n, "y": n}, "things/later": {}}
    assert api.post("/merge", {"from": name}) == {"commit": None, "changes": 0}

    fork.patch("/_api/document/things/a", {"x": "fork"})
    fork.collections("added")
    api.patch("/_api/document/things/a", {"x": "origin"})
    assert conflicts(api.send("POST", "/merge", {"from": name})) == [("things/a", "/x", 3, "origin")]
    api.post("/merge", {"from": name, "prefer": "ours"})
    assert api.get("/_api/collection/added")["name"] == "added"
    fork.post("/merge", {"from": place.database})
    assert fork.read("things/a")["x"] == "origin"


def test_a_partial_fork_never_deletes_what_it_did_not_hold(api, place):
    api.write("things/a", {"n": 1})
    api.link("links/1", "things/a", "things/a")
    api.post("/forks", {"name": place.name("part"), "path": "/c/things"})
    fork = api.on(place.name("part"))
    api.link("links/2", "things/a", "things/a")
    fork.post("/merge", {"from": place.database})
    fork.write("things/a", {"n": 2})
    api.post("/merge", {"from": place.name("part")})
    assert (list(fork.state()), list(api.state())) == (["things/a"], ["links/1", "links/2", "things/a"])
    assert api.read("things/a") == {"n": 2}


def test_only_relatives_merge(api, place):
    name = place.name("copy")
    api.post("/forks", {"name": name})
    assert api.send("POST", "/forks", {"name": name}).error == (409, 1207)
    api.delete(f"/_api/database/{name}")
    api.post("/_api/database", {"name": name})
    assert api.send("POST", "/merge", {"from": name}).error == (400, 90011)


def test_a_purge_by_another_process_empties_the_cache(api, place, serve, db):
    api.write("things/a", {"secret": 1})
    view = db.at()
    view.get("things/a")["secret"] = "changed by the caller"
    assert view.get("things/a")["secret"] == 1
    serve(place, process=True).delete("/history/purge", {"path": "/n/things/a"})
    assert view.get("things/a") is None


def test_purge(api, place):
    for key in ("gone", "kept", "alive"):
        written = api.write(f"things/{key}", {"same": "content"})
    api.post("/forks", {"name": place.name("copy")})
    api.run_jobs()
    assert api.read("things/gone", asOf=written)
    report = api.delete("/history/purge", {"path": "/n/things/gone"}, {"X-Civic-Author": "dpo"}, deleteUserObjects=True)
    assert (report["evt"], report["sv"], report["user"], report["forks"]) == (1, 1, {"things": 1}, [place.name("copy")])
    commit = api.get("/commits/HEAD")
    assert (commit["kind"], commit["author"], commit["meta"]["purge"]["ids"]) == ("purge", "dpo", ["things/gone"])
    assert api.read("things/gone", asOf=written) is api.read("things/gone") is None
    api.delete("/history/purge", {"path": "/n/things/alive"})
    assert list(api.state(asOf=written)) == ["things/kept"]
    assert [(item["node"], item["event"]) for item in api.get("/event/status")] == [("things/alive", "created")]
    assert api.post("/verify")["ok"]
    assert api.send("DELETE", "/history/purge", {}).status == 400


def contents(db):
    """Every value of `who` that history still holds."""
    return {document["who"] for commit in range(db.head + 1) for document in db.at(commit).show()}


def test_a_purge_follows_a_rename_and_spares_a_namesake(db):
    db.put("old", [{"_key": "1", "who": "ada"}, {"_key": "2", "who": "bob"}])
    db.delete("old", "1")
    db.rename_collection("old", "new")
    db.insert("new", {"_key": "1", "who": "cy"})
    assert [event["meta"]["id"] for event in db.log(path="/n/new/1")] == ["new/1"]
    assert "warning" not in db.purge("/n/new/{1,2}", delete_live=True)
    assert contents(db) == {"ada"}


def test_a_purge_leaves_what_lives_under_a_former_id(db, place):
    db.put("old", [{"_key": "1", "who": "ada"}])
    db.rename_collection("old", "new")
    db.create_collection("old")
    place.put_directly("old/1", {"who": "bob"})
    assert [db.purge("/n/new/1", delete_live=True, dry_run=dry)["user"] for dry in (True, False)] == [{"new": 1}] * 2
    assert (db.get("old/1")["who"], contents(db)) == ("bob", set())


def test_a_purge_follows_a_rename_that_was_reverted(db):
    db.put("old", [{"_key": "1", "who": "ada"}])
    db.revert(db.rename_collection("old", "new")["commit"])
    db.purge("/n/old/1", delete_live=True)
    assert contents(db) == set()


def test_a_purge_follows_a_merged_rename_and_names_a_later_id(db, place):
    db.put("old", [{"_key": "1", "who": "ada"}, {"_key": "2", "who": "bob"}])
    db.use(name := db.fork(place.name("draft"))["name"]).rename_collection("old", "new")
    db.merge(name)
    assert "warning" not in db.purge("/n/new/1", delete_live=True)
    assert db.purge("/n/old/2", delete_live=True)["warning"].endswith("which stay: new/2")
    assert contents(db) == {"bob"}


def test_a_purge_takes_no_rewind_for_a_rename(db):
    db.put("old", [{"_key": "1", "who": "ada"}])
    db.delete("old", "1")
    db.rename_collection("old", "new")
    db.insert("new", {"_key": "1", "who": "bob"})
    db.rewind(1)
    db.purge("/n/old/1", delete_live=True)
    assert contents(db) == {"bob"}


def test_a_purge_of_a_collection_names_what_it_had_lost_under_an_earlier_name(db):
    db.put("a", [{"_key": "1", "who": "ada"}, {"_key": "2", "who": "bob"}])
    db.delete("a", "1")
    db.rename_collection("a", "b")
    db.rename_collection("b", "c")
    assert db.purge("/c/c", delete_live=True)["warning"].endswith("which stay: a/1")
    assert contents(db) == {"ada"}


def test_a_rename_gives_out_no_key_again(db):
    db.define_collection("old", {"keyOptions": {"type": "autoincrement"}})
    db.insert("old", [{}] * 3)
    db.delete("old", "3")
    db.rename_collection("old", "new")
    assert (db.insert("new", {})["_key"], list(db.status())) == ("4", [])
