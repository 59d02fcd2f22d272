"""The API, with the same answers and errors through `open` and through `connect`. Each result must fit its type."""

import json
import math
import threading
import uuid
from datetime import UTC, datetime

import pytest

import civic
from tests.support.copies import copy_of
from tests.support.refusals import refused
from tests.support.service import exact, plain
from tests.support.typed import Typed

SOCIAL = [{"collection": "knows", "from": ["people"], "to": ["people"]}]
EX = "http://example.org/"
SETTINGS = {"webhook_hosts": ["127.0.0.1"]}


@pytest.fixture(params=["open", "connect"])
def db(request, place, serve):
    if request.param == "open":
        database = civic.open(place.location, **place.settings | SETTINGS | {"jobs": False})
    else:
        database = civic.connect(serve(place, **SETTINGS).url)
    assert isinstance(database, civic.Database) and database.name == place.database
    with Typed(database) as typed:
        yield typed


def social(db):
    db.create_graph("social", SOCIAL)
    db.insert("people", [{"_key": "ada", "age": 36}, {"_key": "bob", "age": 25}], author="hr")
    db.insert("knows", {"_key": "1", "_from": "people/ada", "_to": "people/bob"})


def test_collections(db, place):
    assert db.create_collection("links", edge=True) is None
    keyed = {"type": 2, "keyOptions": {"allowUserKeys": False}}
    assert db.define_collection("Käse & co", {"keyOptions": {"allowUserKeys": False}}) == {
        "commit": 2,
        "definition": keyed,
    }
    db.insert("Käse & co", [{}, {}])
    assert db.at().collections() == {"links": {"type": 3}, "Käse & co": keyed}
    assert (db.at(1).collection_types(), db.at().count("Käse & co")) == ({"links": 3}, 2)
    assert db.truncate("Käse & co") == {"commit": 4, "changes": 2}
    assert db.drop_collection("links") == {"commit": 5, "changes": 0}
    assert db.at(4).collection("links") == {"type": 3}
    assert refused(db.create_collection, "Käse & co").number == 1207
    for name in ("links", "", "12", "a/b"):
        assert [refused(verb, name).number for verb in (db.truncate, db.at().count, db.at().collection)] == [1203] * 3


def test_indexes_and_rules(db):
    social(db)
    made = db.create_index("people", ["age"], unique=True, message="One of each")
    assert (made["commit"], made["created"], db.get_commit("HEAD")["message"]) == (4, True, "One of each")
    again = db.define_index("people", {"type": "hash", "fields": ["age"], "unique": True})
    assert again == made | {"commit": None, "created": False}
    assert db.at().indexes("people")[1:] == [made["index"]]
    assert [index["type"] for index in db.at().indexes("knows")] == ["primary", "edge"]
    changed = db.change_collection("people", {"schema": {"rule": {"required": ["age"]}}})
    assert changed == {"commit": 5, "definition": db.at().collection("people")}
    assert [refused(db.insert, "people", body).number for body in ({"age": 36}, {})] == [1210, 1620]
    query = "FOR p IN people FILTER p.age == @age RETURN p._key"
    assert db.at(2).explain(query, {"age": 25})["plan"]["nodes"][1]["indexes"][0]["id"] == made["index"]["id"]
    rows = db.at(2).query(query, {"age": 25}, profile=2)
    assert (list(rows), [node["items"] for node in rows.profile()["nodes"]]) == (["bob"], [1, 1])
    assert db.parse(query)["bindVars"] == ["age"]
    assert [hit["node"] for hit in db.at().search("AD*", path="/c/people")] == ["people/ada"]
    assert db.drop_index("people", made["index"]["name"]) == {"commit": 6, "id": made["index"]["id"]}
    assert [refused(db.drop_index, "people", name).number for name in ("nothing", "primary")] == [1212, 11]


def test_a_rename_is_history(db):
    social(db)
    db.create_index("people", ["age"], unique=True)
    sums = db.at().checksum("people", data=True), db.at().checksum("people")
    assert db.rename_collection("people", "staff").items() >= {"commit": 5, "changes": 4}.items()
    assert (db.at().checksum("staff", data=True), db.at().checksum("staff")) == sums and sums[0] != sums[1]
    assert (sorted(db.at().collection_types()), db.at(4).get("people/ada")["age"]) == (["knows", "staff"], 36)
    assert db.at().graphs()["social"]["edgeDefinitions"][0]["from"] == ["staff"]
    assert [refused(db.rename_collection, "staff", name).number for name in ("knows", "a/b")] == [1207, 1208]
    assert refused(db.insert, "staff", {"age": 36}).number == 1210
    logged = [(event["event"], event["meta"]["id"]) for event in db.log(path="/n/staff/ada")]
    assert sorted(logged) == [("created", "people/ada"), ("created", "staff/ada"), ("deleted", "people/ada")]
    db.purge("/n/staff/ada", delete_live=True)
    assert db.at(4).get("people/ada") is None
    db.revert(5)
    assert (sorted(db.at().collection_types()), db.get("people/bob")["age"]) == (["knows", "people"], 25)
    assert db.verify()["ok"]


def test_conflicts_are_settled_one_by_one(db, place):
    social(db)
    fork = db.use(name := db.fork(place.name("fork"))["name"])
    db.update("people", [{"_key": "ada", "age": 37, "seen": 5}, {"_key": "bob", "age": 26}])
    fork.update("people", [{"_key": "ada", "age": 38, "seen": 9}, {"_key": "bob", "age": 27}])
    fork.insert("people", {"_key": "cy"}, author="hr", message="Cy joins")
    assert [(each["name"], each["ahead"], each["behind"]) for each in db.forks()] == [(name, 2, 1)]
    picked = db.get_commit(db.cherry_pick(f"{name}@HEAD")["commit"])
    assert (picked["author"], picked["message"], picked["changes"]) == ("hr", "Cy joins", 1)
    resolutions = [
        {"node": "people/ada", "path": "/age", "value": 40},
        {"node": "people/bob", "path": "/age", "take": "theirs"},
    ]
    assert len(refused(db.merge, name, resolutions=resolutions).details["conflicts"]) == 1
    settled = {"rules": {"/seen": "max"}, "resolutions": resolutions}
    assert (
        refused(
            db.merge, name, **settled | {"resolutions": [*resolutions, {"node": "people/cy", "take": "ours"}]}
        ).number
        == 10
    )
    db.merge(name, **settled)
    assert [plain(db.get(f"people/{key}")) for key in ("ada", "bob")] == [{"age": 40, "seen": 9}, {"age": 27}]
    assert [(each["ahead"], each["behind"]) for each in db.forks()] == [(0, 3)]
    fork.delete("people", "bob")
    assert refused(db.merge, name, dangling="refuse").details["conflicts"][0]["node"] == "knows/1"
    db.revert(4, prefer="theirs")
    assert plain(db.get("people/ada")) == {"age": 36}


def test_graphs(db):
    assert db.define_graph("g", {"edgeDefinitions": SOCIAL})["commit"] == 1
    assert db.add_vertex_collection("g", "pets")["definition"]["orphanCollections"] == ["pets"]
    owns = {"collection": "owns", "from": ["people"], "to": ["pets"]}
    assert db.add_edge_definition("g", owns)["definition"] == {
        "edgeDefinitions": [*SOCIAL, owns],
        "orphanCollections": [],
    }
    assert db.replace_edge_definition("g", owns | {"to": ["cars"]})["definition"]["orphanCollections"] == ["pets"]
    db.remove_edge_definition("g", "owns", drop_collections=True)
    assert db.remove_vertex_collection("g", "pets")["commit"] == 6
    assert db.at().graphs() == {"g": {"edgeDefinitions": SOCIAL, "orphanCollections": ["cars"]}}
    assert db.drop_graph("g", drop_collections=True) == {"commit": 7, "changes": 0}
    assert (db.at().graphs(), list(db.at().collections())) == ({}, ["pets"])
    assert refused(db.drop_graph, "g").number == 1924


def test_writes_are_signed_and_all_or_nothing(db):
    social(db)
    said = {"author": "Zoë", "message": "100% sure\nof it", "meta": {"why": ["é", 1]}}
    result = db.update(
        "people", {"_id": "people/ada", "age": None}, keep_null=False, return_old=True, if_head=3, **said
    )
    assert (result["old"]["age"], plain(db.get("people/ada"))) == (36, {})
    assert db.get_commit("HEAD").items() >= said.items()
    assert refused(db.replace, "people", {"_key": "ada"}, if_head=3).details == {"head": 4}
    error = refused(db.insert, "people", [{"_key": "cy"}, {"_key": "ada"}])
    assert (error.number, error.status, error.details["index"], db.get("people/cy")) == (1210, 409, 1, None)
    assert refused(db.replace, "people", {"_key": "ada", "_rev": "old"}, ignore_revs=False).status == 412
    assert refused(db.insert, "people", {}, retrun_new=True).number == 10
    assert refused(db.insert, "people", [7]).number == 1227
    assert refused(db.insert, "nowhere", {}).number == 1203
    for value in (math.nan, {1}, datetime.now(UTC), b"bytes"):
        assert refused(db.insert, "people", {"value": value}).number == 600
    assert [item["_key"] for item in db.delete("people", ["bob", {"_key": "ada"}])] == ["bob", "ada"]
    operations = [{"op": "create", "collection": "people", "document": {"_key": "cy"}, "return_new": True}]
    done = db.transact(operations)
    assert (done["commit"], done["results"][0]["new"]["_id"]) == (6, "people/cy")


def test_odd_keys_and_values_come_back_as_they_were(db):
    db.create_graph("..", [], ["things"])
    body = {"error": True, "errorNum": 1202, "big": 2**63 - 1, "text": "\0é🔥", "flag": [True, 1]}
    ids = [f"things/{key}" for key in ("..", "a%41", "A", "a")]
    db.insert("things", [body | {"_key": item[7:]} for item in ids])
    found = db.at().get_many([*ids, "things/absent", "absent/a"])
    assert exact([document and plain(document) for document in found]) == exact([body] * 4 + [None] * 2)
    assert db.write_in_graph("..", "vertex", "delete", "things", {"_key": ".."})[0]["_id"] == "things/.."


def test_writes_in_arangodb_s_manner(db):
    social(db)
    done = db.write_each("create", "people", [{"_key": "ada"}, {"_key": "cy"}], return_new=True)
    assert (done.commit, done[0].number, done[0].status, done[1]["new"]["_key"]) == (4, 1210, 409, "cy")
    edge = {"_from": "people/ada", "_to": "people/nobody"}
    assert refused(db.write_in_graph, "social", "edge", "create", "knows", edge).number == 1202
    stale = {"_key": "bob", "_rev": "old"}
    assert refused(db.write_in_graph, "social", "vertex", "delete", "people", stale, ignore_revs=False).number == 1200
    gone = db.write_in_graph("social", "vertex", "delete", "people", {"_key": "bob"}, return_old=True)
    assert (gone.commit, gone[0]["old"]["age"], db.get("knows/1")) == (5, 25, None)
    report = db.import_documents("people", [{"_key": "ada", "age": 1}, {"_key": "dee"}, 7], on_duplicate="update")
    assert report.pop("details")[0].startswith("at position 2")
    assert report == {"commit": 6, "created": 1, "errors": 1, "updated": 1, "ignored": 0}
    stored = db.put("people", [{"_key": "ada", "age": 1}, {"_key": "eve"}], remove=["dee"])
    assert stored == {"commit": 7, "created": 1, "updated": 0, "deleted": 1}
    upload = db.upload("people", [{"_key": "ada", "age": 2}])
    assert (db.upload("people", [{"_key": "fay"}], upload), db.head) == (upload, 7)
    assert db.put("people", [{"_key": "gus"}], sync=True, upload=upload)["commit"] == 8
    assert [person["_key"] for person in db.at().show(path="/c/people")] == ["ada", "fay", "gus"]
    both = [{"collection": "things", "documents": [{"n": 1}]}, {"collection": "links", "edge": True}]
    link = db.upload("links", [{"_from": "things/a", "_to": "things/b"}])
    assert "name it too" in refused(db.put, "things", upload=db.upload("links", [])).message
    assert db.put_all(both, link) == {"commit": db.head, "created": 2, "updated": 0, "deleted": 0}
    assert "upload is gone" in refused(db.put, "people", upload=upload).message


def test_queries_that_write_and_transactions(db):
    db.create_collection("people")
    query = "FOR k IN @keys INSERT {_key: k} INTO people RETURN NEW._id"
    tried = db.query(query, {"keys": ["ada"]}, dry_run=True)
    assert (list(tried), tried.changes, tried.preview[0]["node"], db.head) == (["people/ada"], 1, "people/ada", 1)
    done = db.query(query, {"keys": ["ada", "bob"]}, message="two")
    assert (done.commit, done.changes, done.stats["writesExecuted"], done.preview) == (2, 2, 2, None)
    with db.live() as view:
        assert refused(view.query, query, {"keys": ["cy"]}).number == 1004
    with db.transaction(author="ann") as transaction:
        assert transaction.truncate("people") == {"commit": None, "changes": 2}
        transaction.insert("people", {"_key": "cy"})
        assert db.transactions() == [transaction.id]
        assert list(db.get_transaction(transaction.id).query("FOR p IN people RETURN p._key")) == ["cy"]
        assert (transaction.get("people/ada"), db.get("people/cy"), transaction.status()) == (None, None, "running")
    assert (transaction.commit(), db.get_commit(3)["author"]) == ({"commit": 3, "changes": 3}, "ann")
    assert refused(transaction.abort).number == 1653
    with db.transaction(read=["people"], write=[]) as transaction:
        assert refused(transaction.delete, "people", "cy").number == 1652


def test_a_view_stays_where_it_was_made(db):
    social(db)
    db.tag("v1")
    views = [db.at(), db.at("v1"), db.at(datetime.now(UTC)), db.at("any(1..HEAD) and not v1~2")]
    db.update("people", {"_key": "bob", "age": 26})
    db.insert("people", {"_key": "cy"})
    db.tag("v1", force=True)
    for view in views:
        assert (view.commit, view.get("people/bob")["age"], view.count("people")) == (3, 25, 2)
    assert (db.head, db.resolve("v1~1"), db.resolve(0), db.at(0).commit) == (5, 4, 0, 0)
    assert [refused(db.at, moment).number for moment in (99, "nope", "a..b", "v1 and")] == [90001, 90001, 90002, 90002]


def test_reading_history(db):
    social(db)
    db.update("people", {"_key": "bob", "age": 26})
    log = db.log(path="/n/people/bob")
    assert (log.commit, [event["event"] for event in log]) == (4, ["updated", "created"])
    assert list(db.log(group_by="collection", counts_only=True, author="hr")) == [{"collection": "people", "total": 2}]
    assert [group["node"] for group in db.log(group_by="node", from_=3)] == ["people/bob"]
    assert [commit["commit"] for commit in db.commits(to=3, limit=2)] == [3, 2]
    assert [change.get("graph") for change in db.get_commit(1)["catalog"]] == [None, None, "social"]
    assert [item["commands"][0][-1] for item in db.diff(from_=3)] == [{"op": "replace", "path": "/age", "value": 26}]
    view = db.at()
    assert [document["_key"] for document in view.show(path="/c/people", post_filter="age < 30")] == ["bob"]
    assert view.blame("people/ada")["/age"]["author"] == "hr"
    assert [len(view.edges("knows", "people/bob", way)) for way in ("inbound", "outbound", "any")] == [1, 0, 1]
    assert [v["_key"] for v in view.traverse("people/ada", {"knows": "outbound"}, min_depth=1)["vertices"]] == ["bob"]
    assert [path["cost"] for path in view.k_shortest_paths("people/ada", "people/bob", {"knows": "any"})] == [1]
    assert [refused(db.log, limt=1).number, refused(view.blame, "people/cy").number] == [10, 1202]


def test_queries(db, place):
    social(db)
    place.put_directly("people/cy", {"age": 1})
    ages = "FOR p IN people FILTER p.age < @most SORT p.age RETURN p.age"
    assert (list(db.query(ages, {"most": 30})), list(db.at().query(ages, {"most": 30}))) == ([1, 25], [25])
    assert list(db.at().query("FOR n IN 1..2500 RETURN n")) == list(range(1, 2501))
    rows = db.at(2).query("RETURN 1 / 0")
    assert (list(rows), rows.commit, [warning["code"] for warning in rows.warnings]) == ([None], 2, [1562])
    assert refused(db.at().query, "RETURN 1 / 0", fail_on_warning=True).number == 1562
    assert refused(db.query, "RETRUN 1").number == 1501
    with db.live() as live:
        assert (live.commit, live.count("people"), live.get("people/cy")["age"]) == (3, 3, 1)
        assert refused(live.show).number == 90002


def test_version_control(db, place):
    social(db)
    place.put_directly("people/cy", {"age": 1})
    place.delete_directly("people/bob")
    assert sorted(edit["event"] for edit in db.status()) == ["created", "deleted"]
    assert db.commit(deleted=False) == {"commit": 4, "created": 1, "updated": 0, "restored": 0, "deleted": 0}
    assert db.commit("/c/people")["deleted"] == 1
    restored = db.restore("/n/people/bob", return_new=True)
    assert (restored.commit, [item["new"]["age"] for item in restored]) == (6, [25])
    trial = db.revert(6, dry_run=True)
    assert (trial["commit"], trial["dangling"], [edit["event"] for edit in trial["preview"]]) == (
        None,
        ["knows/1"],
        ["deleted"],
    )
    assert db.rewind(3) == {"commit": 7, "changes": 1}
    assert db.patch(db.diff(from_=6, reverse=True)) == {"commit": 8, "changes": 1}
    db.update("people", {"_key": "cy", "age": 2})
    assert [conflict["node"] for conflict in refused(db.revert, 8).details["conflicts"]] == ["people/cy"]
    assert (
        db.tag("v1.0", 2)
        == db.get_tag("v1.0")
        == db.tags()[0]
        == db.delete_tag("v1.0")
        == {"name": "v1.0", "commit": 2}
    )
    assert [refused(db.get_tag, name).number for name in ("v1.0", "a/b", "")] == [90001] * 3
    purged = db.purge("/n/people/cy", delete_live=True)
    assert (purged["evt"], purged["user"], db.at(4).get("people/cy")) == (4, {"people": 1}, None)


def test_a_tag_keeps_its_message(db, place, tmp_path):
    social(db)
    tag = {"name": "v1", "commit": 2, "message": "Signed off\nby Käthe"}
    assert db.tag("v1", 2) == {"name": "v1", "commit": 2}
    assert db.tag("v1", 2, message=tag["message"]) == db.tag("v1", 2) == db.get_tag("v1") == tag
    assert "another message" in refused(db.tag, "v1", 2, message="Withdrawn").message
    assert [refused(db.tag, "v2", message=wrong).status for wrong in (1, "x" * 70_000)] == [400, 400]
    assert copy_of(db, place.name("copy"), tmp_path).tags() == db.tags() == [tag]
    assert db.tag("v1", 2, force=True, message="Withdrawn") == tag | {"message": "Withdrawn"}
    assert db.tag("v1", 3, force=True) == {"name": "v1", "commit": 3}
    assert [act["act"] for act in db.audit() if "tag" in act["act"]] == ["move tag"] + ["set tag"] * 3


def test_forks_and_databases(db, place):
    social(db)
    name, other = place.name("draft"), place.name("other")
    origin = {"database": db.name, "commit": 2, "path": "/"}
    assert db.fork(name, at=2) == {"name": name, "origin": origin, "commit": 1, "changes": 2}
    fork = db.use(name)
    assert (fork.name, fork.origin(), db.origin()) == (name, origin, None)
    for side, age in ((db, 1), (fork, 2)):
        side.update("people", {"_key": "ada", "age": age})
    assert refused(db.merge, name).details["conflicts"][0]["wanted"] == 2
    assert db.merge(name, prefer="theirs") == {"commit": 5, "changes": 1}
    assert refused(db.merge, name, prefer="mine").number == 10
    origin = {"database": db.name, "commit": 4, "path": "/", "isBranch": True}
    branch = place.name("branch")
    assert db.branch(branch, at="HEAD~1") == {"name": branch, "origin": origin}
    assert (db.use(branch).origin(), db.use(branch).get_commit("HEAD")["hash"]) == (origin, db.get_commit(4)["hash"])
    db.create_database(other)
    assert {db.name, name, other} <= set(db.databases())
    db.drop_database(other)
    assert [refused(db.use, other).number, refused(db.drop_database, db.name).number] == [1228, 11]


def test_files(db, place, tmp_path):
    notices = []

    class Noting(civic.Listener):
        def notice(self, text):
            notices.append(text)

    (tmp_path / "in.csv").write_bytes("id;name\na;Zoë\nb;Åsa\n".encode("cp1252"))
    report = db.import_file(tmp_path / "in.csv", "people", key="id", time="2020-01-01", listener=Noting(), author="hr")
    assert report == {"rows": 2, "created": 2, "updated": 0, "deleted": 0, "commit": 1, "commits": 1}
    assert "Windows-1252" in notices[0]
    (tmp_path / "in.csv").write_text("id,name\na,Zoë\n", encoding="utf-8")
    assert db.import_file(tmp_path / "in.csv", "people", key="id", sync=True)["deleted"] == 1
    assert db.at("2020-06-01").export(tmp_path / "out.jsonl") == 2
    assert [json.loads(line)["name"] for line in (tmp_path / "out.jsonl").read_bytes().splitlines()] == ["Zoë", "Åsa"]
    (tmp_path / "dump").write_bytes(b"".join(db.dump()))
    db.create_database(place.name("copy"))
    copy = db.use(place.name("copy"))
    assert copy.load(tmp_path / "dump") == {"commit": 2}
    assert list(copy.commits()) == list(db.commits())
    assert refused(copy.load_piece, "another dump", []).number == 1207


def test_capture(db, tmp_path):
    def describe(kind):
        paths = {"/pets": {"get": {"responses": {"200": {"schema": {"$ref": "#/definitions/Pet"}}}}}}
        description = {"swagger": "2.0", "paths": paths, "definitions": {"Pet": {"type": kind}}}
        (tmp_path / "pets.json").write_text(json.dumps(description))
        return tmp_path / "pets.json"

    assert db.capture(describe("object"), dry_run=True).items() >= {"commit": None, "created": 4}.items()
    assert db.capture(describe("object"), author="ci", if_head=0).items() >= {"commit": 2, "created": 4}.items()
    assert db.capture(describe("object"))["commit"] is None
    assert refused(db.capture, describe("string"), if_head=1).number == 90000
    assert db.capture(describe("string"))["changes"] == [{"node": "api_schemas/pets:Pet", "event": "updated"}]
    assert [item["node"] for item in db.at().impact("api_schemas/pets:Pet")] == ["api_operations/pets:GET:%2Fpets"]
    assert refused(db.capture, tmp_path / "missing.json").number == 10


def test_the_feed(db):
    social(db)
    page = db.feed(after=1, path="/c/knows")
    assert ([commit["commit"] for commit in page["commits"]], page["next"]) == ([3], 3)
    writer = threading.Timer(0.1, db.insert, ["people", {"_key": "cy"}])
    writer.start()
    assert db.feed(after=3, wait=60)["commits"][0]["events"][0]["meta"]["id"] == "people/cy"
    writer.join()
    made = db.subscribe("http://127.0.0.1:9/", path="/c/people", secret="key")
    assert (made.pop("secret"), made["cursor"]) == ("key", 4)
    assert db.subscriptions() == [db.get_subscription(made["id"])] == [db.unsubscribe(made["id"])] == [made]
    assert refused(db.subscribe, "http://elsewhere.invalid/").number == 11


def test_questions(db, place):
    social(db)
    db.update("people", {"_key": "bob", "age": 40}, author="hr", message="Birthday")
    older = "FOR p IN people FILTER p.age > @age RETURN p._key"
    *_, last = entries = list(db.timeline(older, {"age": 30}))
    assert [(entry["commit"], entry["result"]) for entry in entries] == [(0, []), (2, ["ada"]), (4, ["ada", "bob"])]
    assert (last["author"], last["message"], last["added"], last["removed"]) == ("hr", "Birthday", ["bob"], [])
    assert last["documents"] == [{"node": "people/bob", "event": "updated"}]
    assert [entry["commit"] for entry in db.timeline(older, {"age": 30}, from_=1, to=3, every="year")] == [1, 3]
    assert db.compare(older, {"age": 30}) == {"added": ["bob"], "removed": [], "changed": []}
    page = db.feed(after=2, query=older, bind_vars={"age": 30})
    assert ([commit["added"] for commit in page["commits"]], page["next"]) == ([["bob"]], 4)
    assert list(db.query("RETURN CIVIC::AT(2, 'people/bob').age")) == [25]
    assert refused(db.timeline, "FOR p IN peeple RETURN p").number == 1203
    assert "chance" in refused(db.compare, "RETURN RAND()").message


def test_provenance(db):
    social(db)
    db.declare_dependencies({"knows": "hard"})
    db.update("people", {"_key": "bob", "age": 26}, meta={"used": ["people/ada"]})
    view = db.at()
    assert db.dependencies() == {"knows": "hard"}
    assert [item["node"] for item in view.impact("people/bob")] == ["people/ada"]
    assert [item["reason"] for item in view.stale()] == ["changed"]
    assert [step["how"] for step in view.lineage("people/bob", revisions=False)["derivations"]] == ["used"]
    assert view.export_prov("provn").count("wasRevisionOf") + view.export_prov("provn").count("prov:Revision") == 1
    assert db.delete_with_dependents("people/bob", dry_run=True)["deleted"] == ["knows/1", "people/ada", "people/bob"]
    bundles = {"prefix": {"ex": EX}, "bundle": {f"ex:{name}": {"entity": {f"ex:{name}1": {}}} for name in "ab"}}
    assert db.import_prov(json.dumps(bundles))["commit"] == 5
    assert [node["name"] for node in db.at().account_view(["ex:a"])["nodes"]] == ["ex:a1"]
    assert db.at().account_view(infer=True) == {"nodes": [], "relations": [], "inferred": []}
    assert [db.at().check_accounts(claim)["ok"] for claim in ((), ("ex:a", "ex:b"))] == [True, False]


def test_linked_data(db):
    triple = f'<{EX}a> <{EX}b> "é" .\n'
    assert db.put_rdf(triple, "text/turtle", EX + "g") == {"commit": 1, "created": True}
    assert db.delete_rdf(EX + "g") == {"commit": 2}
    assert db.copy_rdf(1, "default", source=EX + "g") == {"commit": 3, "created": False}
    assert b"".join(db.at().export_rdf("default", "application/n-triples")).decode() == triple
    assert db.sparql_update(f"INSERT DATA {{ <{EX}a> <{EX}b> 2 }}") == {"commit": 4}
    answer = db.at(3).sparql("SELECT ?o { ?s ?p ?o }", rows_type="text/csv")
    assert (answer["mediaType"], answer["body"].decode().split()) == ("text/csv", ["o", "é"])
    assert triple.encode() in b"".join(db.rdf_changes(2, 3))
    assert db.import_tripl([[{"db:ident": "ada", "name": "Ada"}]])["commit"] == 5
    assert [entity["db:ident"] for entity in db.at().export_tripl()] == ["ada"]
    assert list(db.at().pull("ada", ["name"])) == [{"name": ["Ada"]}]
    db.import_tripl([[{"db:ident": (bob := uuid.uuid4()), "name": {"Bob"}}]])
    assert list(db.at().pull(["ada", bob], ["name"], sort_by="name", sort_desc=True)) == [
        {"name": ["Bob"]},
        {"name": ["Ada"]},
    ]
    assert db.sparql_update(f"INSERT DATA {{ <{EX}a> <{EX}b> 2 }}") == {"commit": None}
    assert [(each["commit"], each["retracted"]) for each in db.at().rdf_log(EX + "g", 1)] == [(2, [triple.strip()])]
    assert b"GRAPH" not in b"".join(db.rdf_changes(1, 4, "default"))
    assert b"/commits/4>" in b"".join(db.at().export_rdf_history("default", "text/turtle"))
    assert b"true" in db.at().sparql("ASK { ?dataset ?head ?v FILTER STRENDS(STR(?v), '/4') }", history=True)["body"]


def test_prune_and_its_record(db, short_grace):
    social(db)
    db.update("people", {"_key": "ada", "age": 37})
    db.tag("v1", 2)
    assert (
        refused(db.prune, "HEAD").details["cutOff"] == db.prune(4, dry_run=True)["cutOff"] == ["the tag v1 (commit 2)"]
    )
    assert db.prune(4, force=True).items() >= {"commit": 5, "oldest": 4, "events": 1, "commits": 2}.items()
    assert (refused(db.at, 3).status, db.at(4).committed().get("people/ada")["age"]) == (410, 37)
    assert [act["act"] for act in db.audit()] == ["prune", "set tag"]


def test_backup(db, tmp_path):
    social(db)
    db.declare_dependencies({"knows": "hard"})
    assert db.backup(tmp_path / "all.zip")["databases"][db.name] == 3
    assert "is not empty" in refused(db.restore_backup, tmp_path / "all.zip").message
    saved = db.installation()
    db.declare_dependencies({})
    db.put_installation(saved | {"databases": {db.name: saved["databases"][db.name]}})
    assert db.dependencies() == {"knows": "hard"}
    assert refused(db.put_installation, saved | {"users": {"root": {}}}).number == 10


def test_upkeep_and_users(db):
    social(db)
    assert db.run_job("skeleton")["lag"] == 0 and db.doctor()["ok"]
    assert {job["name"]: job.get("lag") for job in db.jobs()}["snapshots"] == 3
    assert db.verify(rebuild=True).items() >= {"ok": True, "problems": [], "commit": 3, "events": 3}.items()
    assert (db.users(), refused(db.remove_user, "root").number) == ([], 1703)
    assert refused(db.put_user, "root", "pw", {"*": "king"}).number == 10
    assert db.put_user("root", "pw") == {"name": "root", "roles": {"*": "admin"}}
