"""Moments, the log, diffs, show and traversals."""

import json
import time

import pytest

import civic
from tests.support.service import plain


@pytest.fixture
def api(api):
    api.post(
        "/_api/gharial",
        {"name": "net", "edgeDefinitions": [{"collection": "knows", "from": ["people"], "to": ["people"]}]},
    )
    api.collections("cars")  # 2
    api.post("/_api/document/people", [{"_key": key} for key in ("ada", "al", "bob")], {"X-Civic-Author": "ops"})  # 3
    api.link("knows/1", "people/ada", "people/bob")  # 4
    api.write("cars/1", {"seats": 2})  # 5
    api.write("people/ada", {"age": 36})  # 6
    api.remove("people/al")  # 7
    return api


def nodes(events):
    return [event["meta"]["id"] for event in events]


def test_every_way_of_naming_a_moment(api, place):
    when = api.get("/commits/5")["time"]
    api.put("/tags/v1", {"at": 6})
    spellings = ["5", "HEAD~2", "HEAD~~", "v1~1", "7~2", when, when.replace("T", " ").replace("Z", " 00:00"), when[:-1]]
    for moment in spellings:
        assert api.ok("GET", "/_api/document/people/ada", asOf=moment).commit == 5
        assert api.ok("GET", "/history/show", headers={"X-Civic-As-Of": moment}).commit == 5
        assert api.on(f"{place.database}@{moment}").read("people/ada") == {}
    assert [api.ok("GET", "/history/show", asOf=day).commit for day in ("1999-01-01", "2999-01-01")] == [0, 7]
    for moment, error in {
        "8": 90001,
        "HEAD~8": 90001,
        "v2": 90001,
        "2026-13-01": 90002,
        "a b": 90002,
        "": 90002,
    }.items():
        assert api.send("GET", "/history/show", asOf=moment).json["errorNum"] == error


def test_the_past_cannot_be_written(api, place):
    assert api.on(f"{place.database}@3").send("POST", "/_api/document/people", {}).status == 403
    assert api.send("DELETE", "/_api/collection/cars", asOf="HEAD").status == 403
    assert api.put("/_api/document/people", ["al"], onlyget=True, asOf=3)[0]["_key"] == "al"


def test_a_misspelt_option_is_refused_rather_than_ignored(api):
    answer = api.send("GET", "/history/show", asof=3)
    assert answer.status == 400
    assert "asof" in answer.json["errorMessage"]


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/", "cars/1 knows/1 people/ada people/al people/bob"),
        ("/g/n*", "knows/1 people/ada people/al people/bob"),
        ("/c/{cars,kn?ws}", "cars/1 knows/1"),
        ("/c/!(people)", "cars/1 knows/1"),
        ("/c/!people", "cars/1 knows/1"),
        ("/c/!{people,k*}", "cars/1"),
        ("/c/!!cars", "cars/1"),
        ("/ng/!people/*", "cars/1 knows/1"),
        ("/ng/!{people/*,cars/1}", "knows/1"),
        ("/ng/people/a*", "people/ada people/al"),
        ("/ng/*/[0-9]", "cars/1 knows/1"),
        ("/ng/**", "cars/1 knows/1 people/ada people/al people/bob"),
        ("/n/{people/{al,zed},cars/{1..3}}", "cars/1 people/al"),
        ("/n/people/a*", ""),
        ("/c/nothing", ""),
    ],
)
def test_path_patterns(api, path, expected):
    assert sorted(set(nodes(api.get("/event/log", path=path)))) == expected.split()
    assert [item["node"] for item in api.post("/event/diff", {"path": path})] == expected.split()
    assert list(api.state(path=path, asOf=6)) == expected.split()


def test_log_order_filters_and_pages(api):
    everything = api.get("/event/log")
    assert nodes(everything) == [
        "people/al",
        "people/ada",
        "cars/1",
        "knows/1",
        "people/ada",
        "people/al",
        "people/bob",
    ]
    for skip in range(9):
        assert api.get("/event/log", skip=skip, limit=2) == everything[skip : skip + 2]
    assert api.get("/event/log", skip=5) == everything[5:]
    assert nodes(api.get("/event/log", sort="asc", limit=2)) == ["people/ada", "people/al"]
    assert nodes(api.get("/event/log", from_=4, to="HEAD~1")) == ["people/ada", "cars/1"]
    assert nodes(api.get("/event/log", author="ops", path="/ng/*/b*")) == ["people/bob"]
    assert nodes(api.get("/event/log", event="deleted")) == ["people/al"]
    assert api.get("/event/log", asOf=4) == everything[3:]
    assert [commit["commit"] for commit in api.get("/commits", skip=1, limit=2)] == [6, 5]


def test_the_log_pages_through_a_large_commit(api):
    api.post("/_api/document/cars", [{"_key": f"{n:04}"} for n in range(700)])
    api.write("cars/last", {})
    expected = ["cars/last", *(f"cars/{n:04}" for n in range(700)), "people/al"]
    assert nodes(api.get("/event/log", limit=702)) == expected
    assert nodes(api.get("/event/log", skip=600, limit=102)) == expected[600:]


def test_groups_and_counts(api):
    assert api.get("/event/log", countsOnly=True) == [{"total": 7}]
    assert api.get("/event/log", groupBy="type", countsOnly=True) == [
        {"type": "vertex", "total": 6},
        {"type": "edge", "total": 1},
    ]
    by_count = api.get("/event/log", groupBy="collection", countsOnly=True, sort="asc")
    assert [group["collection"] for group in by_count] == ["cars", "knows", "people"]
    latest = api.get("/event/log", groupBy="node", groupLimit=1, skip=1, limit=2)
    assert [(group["node"], [e["event"] for e in group["events"]]) for group in latest] == [
        ("people/al", ["deleted"]),
        ("people/ada", ["updated"]),
    ]
    by_event = api.get("/event/log", groupBy="event", groupSort="asc", groupSkip=4)
    assert [(group["event"], nodes(group["events"])) for group in by_event] == [
        ("updated", []),
        ("deleted", []),
        ("created", ["cars/1"]),
    ]
    assert api.get("/history/show", groupBy="type", countsOnly=True) == [
        {"type": "edge", "total": 1},
        {"type": "vertex", "total": 3},
    ]
    groups = api.get("/history/show", groupBy="collection", sort="desc", groupSort="desc", groupLimit=1, limit=1)
    assert [(group["collection"], [node["_key"] for node in group["nodes"]]) for group in groups] == [
        ("people", ["bob"])
    ]
    assert list(api.state(sort="desc", skip=1, limit=2)) == ["people/ada", "knows/1"]


def test_diffs_forward_reverse_and_squashed(api):
    api.write("people/ada", {"age": 37})
    forward = [{"op": "test", "path": "/age", "value": 36}, {"op": "replace", "path": "/age", "value": 37}]
    assert api.get("/event/diff", from_=7)[0]["commands"] == [forward]
    reverse = api.get("/event/diff", path="/n/people/ada", reverse=True)[0]
    assert [event["commit"] for event in reverse["events"]] == [8, 6, 3]
    assert reverse["commands"][1] == [{"op": "test", "path": "/age", "value": 36}, {"op": "remove", "path": "/age"}]
    squashed = api.get("/event/diff", squash=True, from_=2, path="/c/people")
    assert [(item["node"], item["events"][0]["event"], len(item["commands"])) for item in squashed] == [
        ("people/ada", "created", 1),
        ("people/bob", "created", 1),
    ]


def test_traversal_options(api):
    api.link("knows/2", "people/bob", "people/ada")
    api.link("knows/3", "people/bob", "people/al")  # dangling: al is deleted

    def walks(start="people/ada", direction="outbound", **options):
        paths = api.post("/history/traverse", {"edges": {"knows": direction}}, svid=start, **options)["paths"]
        return ["".join(edge["_key"] for edge in path["edges"]) for path in paths]

    assert walks() == [""]
    assert walks(minDepth=1) == ["1"]
    assert walks(maxDepth=3) == ["", "1", "12"]
    assert walks(maxDepth=3, uniqueEdges="none") == ["", "1", "12", "121"]
    assert walks(maxDepth=9007199254740991, uniqueVertices="global") == ["", "1"]
    assert walks(direction="any", maxDepth=2, bfs=True) == ["", "1", "2", "12", "21"]
    assert walks(start="people/al", maxDepth=1) == []
    assert walks(maxDepth=1, asOf=0) == []
    only = api.post(
        "/history/traverse", {"edges": {"knows": "any"}}, svid="people/ada", returnPaths=False, returnEdges=False
    )
    assert [plain(vertex) for vertex in only.pop("vertices")] == [{"age": 36}]
    assert only == {}
    assert api.send("POST", "/history/traverse", {"edges": {"knws": "any"}}, svid="people/ada").error == (404, 1203)
    assert api.send("POST", "/history/traverse", {"edges": {"cars": "any"}}, svid="people/ada").error == (400, 1218)


def test_jobs_run_by_themselves_inside_the_service(place, serve):
    api = serve(
        place, jobs=True, schedule={"snapshots": 0.05, "skeleton": 0.05}, snapshot_intervals={"often": 2, "never": 0}
    )
    api.collections("often", "never")
    for n in range(20):
        api.post(
            "/commits",
            {
                "operations": [
                    {"op": "create", "collection": name, "document": {"_key": "a", "n": n}, "overwriteMode": "replace"}
                    for name in ("often", "never")
                ]
            },
        )
    deadline = time.monotonic() + 30
    while any(
        job.get("lag") or (not job["lastRun"] and job["name"] in ("snapshots", "skeleton")) for job in api.get("/jobs")
    ):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert [api.delete("/history/purge", {"path": f"/c/{name}"})["ss"] for name in ("often", "never")] == [10, 0]


def test_a_version_keeps_the_order_of_its_attributes(embedded, tmp_path):
    versions = [{"a": 1, "b": {"x": 1, "y": 2}}, {"c": 3, "b": {"y": 2, "x": 1}, "a": 1}, {"a": 1, "c": 3}] * 3

    def texts(db):
        return [json.dumps(plain(db.at(commit).get("c/k"))) for commit in range(2, db.head + 1)]

    with civic.open(embedded.location, jobs=False, snapshot_interval=4) as db:
        db.create_collection("c")
        for version in versions:
            db.insert("c", {"_key": "k", **version}, overwrite_mode="replace")
        assert texts(db) == list(map(json.dumps, versions))
        db.verify(rebuild=True)
        (tmp_path / "dump").write_bytes(b"".join(db.dump()))
        db.create_database("copy")
        db.use("copy").load(tmp_path / "dump")
        assert texts(db) == texts(db.use("copy")) == list(map(json.dumps, versions))


def test_a_filter_with_a_glob_names_what_to_write(api):
    refusal = api.send("GET", "/history/show", postFilter="name =* 'A*'")
    assert refusal.status == 400 and "for =*, use LIKE" in refusal.json["errorMessage"]


def test_a_collection_whose_name_looks_negated_is_itself(db):
    db.put("!odd", [{"_key": "a"}])
    db.put("other", [{"_key": "b"}])
    assert [each["_id"] for path in ("/c/!odd", "/ng/!odd/*") for each in db.at().show(path=path)] == ["!odd/a"] * 2
