"""Data that a release stored. The files in formats/ are never regenerated: a new format adds a directory."""

import base64
import gzip
import json
import tarfile
from pathlib import Path

import pytest

import civic
from tests.support.service import Client, exact

FORMATS = Path(__file__).parents[1] / "formats"
each_format = pytest.mark.parametrize("stored", sorted(FORMATS.iterdir()), ids=lambda path: path.name)
LOGIN = {"Authorization": "Basic " + base64.b64encode(b"root:example").decode()}


def unzipped(path):
    return gzip.decompress(path.read_bytes())


def check_history(api, stored):
    expected = json.loads(unzipped(stored / "expected.json.gz"))
    assert exact([api.state(asOf=commit) for commit in range(api.head + 1)]) == exact(expected["states"])
    for commit, wanted in zip(api.get("/commits"), expected["commits"], strict=True):
        assert commit.items() >= wanted.items()
    walk = "FOR v IN 1..2 OUTBOUND 'people/ada' GRAPH 'social' RETURN v._key"
    assert (api.aql(walk, asOf="v1"), api.aql(walk, asOf="HEAD")) == (["bob"], ["cy", "bob"])
    if stored.name != "1":
        assert api.post("/_api/document/staff", {"mail": "c@example.org"})["_key"] == "3"
        assert api.send("POST", "/_api/document/staff", {"mail": "a@example.org"}).error == (409, 1210)
        assert "mail" in api.get("/_api/collection/staff/properties")["schema"]["rule"]["properties"]
        assert api.aql("FOR s IN staff FILTER s.mail == 'b@example.org' RETURN s.rank", asOf="HEAD~1") == [2]
    api.write("people/ada", {"age": 99})
    assert api.post("/verify")["problems"] == []


def check_database(service, stored):
    assert service.send("GET", "/commits").status == 401
    api = Client(service.url, headers=LOGIN)
    assert "people/dee" in [edit["node"] for edit in api.get("/event/status") if edit["event"] == "created"]
    assert api.get("/provenance/dependencies") == {"edges": {"knows": "soft"}}
    assert len(api.get("/subscriptions")) == 1
    check_history(api, stored)


@each_format
def test_an_embedded_database_opens_whole(stored, embedded, serve):
    embedded.directory.mkdir()
    (embedded.directory / "_system.sqlite3").write_bytes(unzipped(stored / "_system.sqlite3.gz"))
    check_database(serve(embedded), stored)


@each_format
def test_collections_on_arangodb_open_whole(stored, arango, serve):
    for name, collection in json.loads(unzipped(stored / "arango.json.gz")).items():
        if not name.startswith("_"):
            properties = collection.get("properties", {})
            generator = properties.get("keyOptions", {}).get("type", "traditional")
            arango.direct.create_collection(
                name, edge=collection["edge"], key_generator=generator, schema=properties.get("schema")
            )
        arango.direct.collection(name).insert_many(collection["documents"])
        for index in collection.get("indexes", ()):
            arango.direct.collection(name).add_index(index)
    check_database(serve(arango), stored)


@each_format
def test_a_dump_loads_whole(stored, place, serve, cli):
    cli(place.settings, "load", stored / "dump.jsonl.gz")
    check_history(serve(place), stored)


def check_family(db):
    """`draft` and its origin have merged once, and both have changed since. `old` is pruned up to its third commit."""
    draft, old = db.use("draft"), db.use("old")
    db.merge("draft")
    assert db.get("t/a").items() >= {"x": 2, "y": 1}.items()
    assert db.at().blame("t/a")["/x"]["database"] == "draft"
    assert [entry["result"] for entry in old.timeline("RETURN DOCUMENT('t/a').n")] == [[3], [4]]
    assert all(each.verify()["ok"] for each in (db, draft, old))
    assert "prune" in [record["act"] for record in old.audit()]


def test_forks_and_a_pruned_history_of_format_2(embedded):
    with tarfile.open(FORMATS / "2/family.tar.gz") as archive:
        archive.extractall(embedded.directory, filter="data")
    with civic.open(embedded.location, jobs=False) as db:
        check_family(db)


def test_forks_that_format_2_upgraded_and_pruned(embedded):
    """From `1/merges`: `heir` is a fork of `taken`, which was dropped. The origin merged `synced`, and was pruned."""
    with tarfile.open(FORMATS / "2/upgraded.tar.gz") as archive:
        archive.extractall(embedded.directory, filter="data")
    with civic.open(embedded.location, jobs=False) as db:
        db.use("synced").delete("t", "b")
        assert [db.merge(name)["changes"] for name in ("synced", "heir")] == [1, 0]
        assert ([(each["_key"], each["x"]) for each in db.at().show()], db.verify()["ok"]) == ([("a", 1)], True)


def test_a_backup_of_format_2(embedded, cli):
    cli(embedded.settings, "backup", "restore", FORMATS / "2/backup.zip")
    with civic.open(embedded.location, jobs=False) as db:
        check_family(db)
