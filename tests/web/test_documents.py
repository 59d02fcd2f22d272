"""The document API's rules, beyond the recorded exchanges."""

import pytest

from tests.support.service import plain

URL = "/_api/document/things"


@pytest.fixture
def api(api):
    api.collections("things", edges=["links"])
    return api


def test_a_batch_keeps_good_items_in_one_commit(api):
    answer = api.send(
        "POST", URL, [{"_key": "a"}, {"_key": "a"}, {"_key": "no spaces"}, 7, {"_key": None}, {"_key": "b"}]
    )
    assert [item.get("errorNum") for item in answer.json] == [None, 1210, 1221, 1227, 1221, None]
    assert answer.headers["x-arango-error-codes"] == '{"1210":1,"1221":2,"1227":1}'
    assert api.get(f"/commits/{answer.commit}")["changes"] == 2


def test_a_request_that_stores_nothing_makes_no_commit(api):
    before = api.write("things/a", {"version": 2})
    answers = [
        api.send("POST", URL, {"_key": "a"}, overwriteMode="ignore", returnNew=True),
        api.send("PATCH", URL + "/a", {}),
        api.send("PUT", URL + "/a", {"version": 2, "x": 1}, versionAttribute="version"),
        api.send("POST", URL, []),
        api.send("DELETE", URL, ["missing"]),
    ]
    assert [answer.status for answer in answers] == [202] * 5
    assert set(answers[0].json) == {"_id", "_key", "_rev"}
    assert answers[1].json["_rev"] == answers[1].json["_oldRev"] == answers[2].json["_rev"]
    assert api.head == before


def test_the_same_content_gets_a_new_revision_and_an_empty_patch(api):
    first = api.post(URL, {"_key": "a", "n": 1})
    second = api.put(URL + "/a", {"n": 1.0})
    assert second["_rev"] != second["_oldRev"] == first["_rev"]
    assert api.get("/event/diff")[0]["commands"][1] == []
    assert api.get(URL + "/a", asOf="HEAD~1")["_rev"] == first["_rev"]


def test_preconditions(api):
    rev = api.post(URL, {"_key": "a"})["_rev"]
    assert api.send("GET", URL + "/a", headers={"If-None-Match": f'"{rev}"'}).status == 304
    head = api.send("HEAD", URL + "/a")
    assert (head.status, head.headers["etag"], head.raw) == (200, f'"{rev}"', b"")
    assert api.send("HEAD", URL + "/b").status == 404
    for method in ("GET", "PUT", "PATCH", "DELETE"):
        stale = api.send(method, URL + "/a", {"x": 1} if "P" in method else None, {"If-Match": "other"})
        assert (*stale.error, stale.json["_rev"], stale.headers["etag"]) == (412, 1200, rev, f'"{rev}"')
    assert api.send("PUT", URL + "/a", {"_rev": "other"}, ignoreRevs=False).error == (412, 1200)
    assert api.send("PUT", URL + "/b", {}, {"If-Match": rev}).error == (404, 1202)
    assert api.send("PUT", URL + "/a", {"_rev": "other"}, {"If-Match": rev}, ignoreRevs=False).status == 202
    assert api.send("PUT", URL + "/a", {"_rev": "other"}).status == 202


@pytest.mark.parametrize(
    ("patch", "options", "expected"),
    [
        ({"o": {"b": None}, "n": None}, {}, {"o": {"a": 1, "b": None}, "n": None, "z": None}),
        ({"o": {"b": None}, "n": None}, {"keepNull": False}, {"o": {"a": 1}, "z": None}),
        ({"o": {"c": None}}, {"mergeObjects": False, "keepNull": False}, {"o": {"c": None}, "n": 1, "z": None}),
        (
            {"p": {"a": None, "q": {"r": None}}},
            {"keepNull": False},
            {"o": {"a": 1, "b": 2}, "n": 1, "z": None, "p": {"q": {"r": None}}},
        ),
    ],
)
def test_update_merges_as_arangodb_does(api, patch, options, expected):
    api.write("things/a", {"o": {"a": 1, "b": 2}, "n": 1, "z": None})
    assert plain(api.patch(URL + "/a", patch, returnNew=True, **options)["new"]) == expected
    assert api.read("things/a", asOf="HEAD") == expected


def test_overwrite_update_and_silence(api):
    api.write("things/a", {"x": 1})
    result = api.post(URL, {"_key": "a", "y": None}, overwriteMode="update", returnOld=True, returnNew=True)
    assert (plain(result["old"]), plain(result["new"])) == ({"x": 1}, {"x": 1, "y": None})
    quiet = api.send("POST", URL, {"_key": "b"}, silent=True)
    assert (quiet.json, quiet.headers["etag"]) == ({}, None)
    assert [item["errorNum"] for item in api.post(URL, [{"_key": "c"}, {"_key": "b"}], silent=True)] == [1210]


def test_system_attributes_and_edge_ends(api):
    api.post(URL, {"_key": "a", "_id": "x/y", "_rev": "1", "_from": "a/b", "_other": {"_key": 1}})
    assert api.read("things/a") == {"_other": {"_key": 1}}
    assert api.put(URL + "/a", {"_key": "different"})["_key"] == "a"
    for edge in ({}, {"_from": "things/a"}, {"_from": "things/a", "_to": "nonsense"}, {"_from": 1, "_to": "things/a"}):
        assert api.send("POST", "/_api/document/links", edge).error == (400, 1233)
    api.link("links/e", "things/a", "elsewhere/absent")
    assert api.send("PUT", "/_api/document/links/e", {"x": 1}).error == (400, 1233)
    api.patch("/_api/document/links/e", {"_to": "things/a"})
    meta = api.get("/event/log", limit=1)[0]["meta"]
    assert (meta["toOld"], meta["toNew"], "fromOld" in meta) == ("elsewhere/absent", "things/a", False)


def test_batch_addressing(api):
    api.post(URL, [{"_key": "a"}, {"_key": "b"}])
    assert [item.get("errorNum") for item in api.patch(URL, [{"_id": "things/a"}, {"_key": "a", "x": 1}])] == [
        1205,
        None,
    ]
    found = api.put(URL, ["things/a", {"_key": "b", "_rev": "old"}, "c", 5], onlyget=False, ignoreRevs=False)
    assert [item.get("errorNum") for item in found] == [None, 1200, 1202, 1205]
    assert api.send("PUT", URL, {"_key": "a"}).error == (400, 1227)
    assert api.send("POST", "/_api/document", {}).error == (400, 1204)
    assert api.post("/_api/document", {"_key": "c"}, collection="things")["_id"] == "things/c"


def test_key_generators(api):
    api.post(
        "/_api/collection", {"name": "steps", "keyOptions": {"type": "autoincrement", "increment": 5, "offset": 10}}
    )
    assert [item["_key"] for item in api.post("/_api/document/steps", [{}, {}, {}])] == ["10", "15", "20"]
    api.post("/_api/collection", {"name": "own", "keyOptions": {"allowUserKeys": False}})
    assert api.send("POST", "/_api/document/own", {"_key": "a"}).error == (400, 1222)
    assert len({item["_key"] for item in api.post("/_api/document/own", [{}] * 50)}) == 50


def test_commits_across_collections_are_all_or_nothing(api):
    operations = [
        {"op": "create", "collection": "things", "document": {"_key": "a"}, "returnNew": True},
        {"op": "create", "collection": "links", "document": {"_key": "e", "_from": "things/a", "_to": "things/a"}},
    ]
    before = api.head
    failed = api.send(
        "POST", "/commits", {"operations": [*operations, {"op": "delete", "collection": "things", "document": "b"}]}
    )
    assert (*failed.error, failed.json["index"]) == (404, 1202, 2)
    assert (api.head, api.read("things/a"), api.read("links/e")) == (before, None, None)
    done = api.send("POST", "/commits", {"operations": operations})
    assert (done.status, done.json["commit"], done.commit) == (201, before + 1, before + 1)
    assert ["new" in result for result in done.json["results"]] == [True, False]


def test_headers_describe_and_guard_the_commit(api):
    headers = {
        "X-Civic-Author": "Zoë".encode(),
        "X-Civic-Message": "caf%C3%A9 100%",
        "X-Civic-Meta": '{"rate": "5%20"}',
    }
    number = api.write("things/a", {}, headers)
    commit = api.get("/commits", limit=1)[0]
    assert (commit["author"], commit["message"], commit["meta"]) == ("Zoë", "café 100%", {"rate": "5%20"})
    assert api.send("POST", URL, {"_key": "b"}, {"X-Civic-If-Head": str(number - 1)}).error == (409, 90000)
    assert api.send("POST", URL, {"_key": "b"}, {"X-Civic-Meta": "[1]"}).status == 400
    assert api.read("things/b") is None
    assert api.write("things/b", {}, {"X-Civic-If-Head": str(number)}) == number + 1


def test_recallgraph_routes(api):
    created = api.send("POST", "/document/things", {"_key": "a", "x": 1})
    assert created.status == 201
    stale = api.send("PATCH", "/document/things", {"_id": "things/a", "_rev": "old", "x": 2}, ignoreRevs=False)
    assert (stale.status, stale.headers["x-arango-error-codes"]) == (412, "1200:1")
    api.patch(
        "/document/things",
        {"_id": "things/a", "_rev": created.json["_rev"], "x": None},
        keepNull=False,
        ignoreRevs=False,
    )
    mixed = api.send("DELETE", "/document/things", [{"_key": "a"}, {"_key": "b"}], returnOld=True)
    assert (mixed.status, plain(mixed.json[0]["old"]), mixed.json[1]["errorNum"]) == (412, {}, 1202)
    assert api.send("POST", "/document/nothing", {}).status == 404
    assert api.send("PUT", "/document/things", {"_id": "links/a"}).status == 400
    assert api.send("POST", "/document/things", []).status == 400


def test_dropping_and_truncating_are_history(api):
    full = api.ok("POST", URL, [{"_key": "a"}, {"_key": "b"}]).commit
    emptied = api.ok("PUT", "/_api/collection/things/truncate").commit
    refilled = api.write("things/c", {})
    assert api.ok("DELETE", "/_api/collection/things").commit == refilled + 1
    assert api.send("GET", "/_api/collection/things").error == (404, 1203)
    counts = [api.get("/_api/collection/things/count", asOf=commit)["count"] for commit in (full, emptied, refilled)]
    assert counts == [2, 0, 1]
    assert api.get("/event/log", path="/c/thi*", countsOnly=True) == [{"total": 6}]
    api.collections(edges=["things"])
    assert api.get("/_api/collection/things")["type"] == 3
    assert api.get("/_api/collection/things", asOf=full)["type"] == 2


def test_the_limit_on_changes_holds_only_for_what_a_request_spells_out(place, serve):
    api = serve(place, max_changes=4, database=place.name("small"))
    api.collections("things")
    assert api.send("POST", URL, [{}] * 5).error == (400, 90004)
    for _ in range(3):
        api.post(URL, [{}] * 3)
    full = api.head
    assert api.send("DELETE", "/_api/collection/things").headers["x-civic-changes"] == "9"
    assert api.post("/event/patch", {"to": full}) == {"commit": full + 2, "changes": 9}
    assert api.state() == api.state(asOf=full)


def test_databases_are_separate(api, place):
    name = place.name("shop")
    assert api.send("POST", "/_api/database", {"name": name}).status == 201
    assert api.send("POST", "/_api/database", {"name": name}).error == (409, 1207)
    assert api.on(name).head == 0
    api.delete(f"/_api/database/{name}")
    assert api.on(name).send("GET", "/commits").error == (404, 1228)


def test_an_option_that_a_driver_left_unset_has_its_default(api):
    api.post("/_api/gharial", {"name": "g", "orphanCollections": ["spare"]}, waitForSync="undefined")
    api.write("spare/a", {"n": 1})
    api.patch("/_api/document/spare/a", {"n": None}, keepNull="undefined", overwriteMode="null", silent="")
    assert api.read("spare/a") == {"n": None}
    assert api.send("PATCH", "/_api/document/spare/a", {}, keepNull="perhaps").status == 400


def test_mistakes_in_options_say_what_would_do(api):
    api.collections("spare")
    assert "write asOf" in api.send("GET", "/_api/document/spare/a", asof=1).json["errorMessage"]
    assert "any(A..B)" in api.send("GET", "/history/show", asOf="0..1").json["errorMessage"]
    refusal = api.send("POST", "/commits", {"operations": [{"op": "insert", "collection": "spare", "document": {}}]})
    assert "create, replace, update, delete" in refusal.json["errorMessage"]
    refusal = api.send("POST", "/history/traverse", {"edges": {"links": "out"}}, svid="spare/a")
    assert "outbound, inbound, any" in refusal.json["errorMessage"]


def test_a_dry_run_or_a_moment_is_heeded_or_refused_and_never_ignored(embedded, serve):
    api = serve(embedded)
    api.collections("things")
    api.write("things/a", {"n": 1})
    remove, read = {"query": "REMOVE 'a' IN things"}, {"query": "RETURN LENGTH(things)"}
    for response in (
        api.send("POST", "/_api/document/things", {}, dryRun=True),
        api.send("PUT", "/_api/collection/things/truncate", dry_run=True),
        api.send("DELETE", "/_api/collection/things", {"dryRun": True}),
        api.send("POST", "/sparql/update", b"update=DROP+ALL&dryRun=true"),
        api.send("POST", "/_api/cursor", remove | {"dryrun": True}),
        api.send("POST", "/_api/cursor", read | {"as_of": 1}),
    ):
        assert response.status == 400 and "unknown option" in response.json["errorMessage"]
    assert api.post("/_api/cursor", remove | {"options": {"dryRun": True}})["changes"] == 1
    assert api.post("/_api/cursor", read | {"options": {"asOf": 1}})["result"] == [0]
    assert api.send("POST", "/_api/cursor", remove | {"options": {"asOf": 2}}).status == 403
    assert api.post("/_api/cursor", read)["result"] == [1]
