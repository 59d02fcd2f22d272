"""A branch is its origin's log up to a commit, however it was made, and goes on from there."""

import sqlite3
from contextlib import closing

import pytest

import civic
from civic.files import branching
from tests.support.copies import copy_of
from tests.support.refusals import refused
from tests.support.service import plain


@pytest.fixture
def shop(db):
    db.put("v", [{"_key": key, "n": 0} for key in "abc"], author="ida", message="First", time="2020-01-01")
    db.put("e", [{"_key": "1", "_from": "v/a", "_to": "v/b"}], edge=True)
    db.update("v", {"_key": "a", "n": 1}, author="bo")
    db.delete("v", "c")
    db.tag("early", 2, message="Two")
    db.tag("late")
    return db


def history(db, upto, revisions):
    """All that a reader can learn of the commits up to one."""
    shown = (lambda each: each) if revisions else (lambda each: (each["_id"], plain(each)))
    oldest = next((each["meta"]["prune"]["before"] for each in db.commits() if each["kind"] == "prune"), 0)
    return {
        "commits": list(db.commits(to=upto)),
        "states": [list(map(shown, db.at(number).show())) for number in range(oldest, upto + 1)],
        "tags": [tag for tag in db.tags() if tag["commit"] <= upto],
        "blame": db.at(upto).blame("v/a"),
        "walk": list(db.at(upto).query("FOR v IN OUTBOUND 'v/a' e RETURN v._key")),
        "when": [entry["commit"] for entry in db.timeline("FOR v IN v RETURN v.n", to=upto)],
    }


def check_same(branch, origin, upto, place):
    has_revisions = place.backend == "sqlite"  # an ArangoDB server chooses its own
    assert history(branch, upto, has_revisions) == history(origin, upto, has_revisions)
    assert (branch.head, branch.verify()["problems"], list(branch.status())) == (upto, [], [])


@pytest.mark.parametrize("at", [3, 4])
def test_it_has_the_same_past_and_merges_both_ways(shop, place, at):
    origin = {"database": shop.name, "commit": at, "path": "/", "isBranch": True}
    name = place.name("b")
    assert shop.branch(name, at) == {"name": name, "origin": origin}
    check_same(branch := shop.use(name), shop, at, place)
    assert branch.origin() == origin and shop.audit()[0]["act"] == "branch" and not branch.audit()
    branch.update("v", {"_key": "b", "n": 7}, author="cy")
    shop.update("v", {"_key": "b", "m": 1})
    assert [(each["name"], each["ahead"], each["behind"]) for each in shop.forks()] == [(name, 1, 5 - at)]
    assert (shop.merge(name)["changes"], branch.merge(shop.name)["changes"]) == (1, 5 - at)
    assert plain(shop.get("v/b")) == plain(branch.get("v/b")) == {"n": 7, "m": 1} and branch.get("v/c") is None
    assert [each["commit"] for each in shop.log(path="/n/v/a", related=True)] == [3, 1]
    shop.drop_database(name)
    assert shop.at().blame("v/b")["/n"]["author"] == "cy"


@pytest.mark.parametrize("is_newest", [True, False])
def test_after_a_rename_a_merge_a_purge_and_a_prune(shop, place, short_grace, is_newest):
    shop.put("old", [{"_key": "x"}, {"_key": "secret"}])
    shop.use(shop.fork(place.name("f"))["name"]).update("old", {"_key": "x", "n": 1})
    shop.rename_collection("old", "new")
    shop.merge(place.name("f"))
    shop.purge("/n/new/secret", delete_live=True)
    shop.declare_dependencies({"e": "hard"})
    at = shop.prune(3, force=True)["commit"]
    if not is_newest:
        shop.update("v", {"_key": "a", "n": 2})
    check_same(branch := shop.use(shop.branch(place.name("b"), at)["name"]), shop, at, place)
    assert branch.dependencies() == {"e": "hard"}
    shop.use(place.name("f")).update("old", {"_key": "x", "n": 2})
    assert branch.merge(place.name("f"))["changes"] == 1 and branch.get("new/x")["n"] == 2
    assert f"branch at commit {at} or later" in refused(shop.branch, place.name("c"), at - 1).message
    assert shop.purge("/n/v/a")["forks"] == [branch.name, place.name("f")]


@pytest.mark.parametrize("options", [{}, {"type": "autoincrement"}])
def test_generated_keys_do_not_collide(db, place, options):
    db.define_collection("v", {"keyOptions": options})
    db.insert("v", {})
    copies = [db, first := db.use(db.branch(place.name("b"))["name"])]
    first.insert("v", {})
    copies += [db.use(first.branch(place.name(name), at)["name"]) for name, at in (("c", 3), ("d", 3), ("e", 2))]
    for each in copies:
        each.insert("v", [{}, {}])
    for each in copies[1:]:
        db.merge(each.name)
    assert first.merge(db.name)["commit"] and db.at().count("v") == first.at().count("v") == 12


def test_a_collection_that_refuses_given_keys(db, place):
    db.define_collection("v", {"keyOptions": {"allowUserKeys": False}})
    db.insert("v", {})
    branch = db.use(db.branch(place.name("b"))["name"])
    for each in (db, branch):
        each.insert("v", {})
    assert branch.merge(db.name)["changes"] == 1 and branch.at().count("v") == 3


def test_direct_edits_stay_behind(shop, place):
    place.put_directly("v/a", {"n": 9})
    check_same(branch := shop.use(shop.branch(place.name("b"))["name"]), shop, 4, place)
    assert branch.get("v/a")["n"] == 1 and len(list(shop.status())) == 1


def test_a_refusal_leaves_nothing(shop, place):
    before, name = shop.databases(), place.name("b")
    errors = [refused(shop.branch, *given) for given in ((shop.name,), ("a/b",), (name, 99), (name, "no-such-tag"))]
    assert [error.status for error in errors] == [409, 400, 404, 404] and shop.databases() == before
    assert shop.use(shop.branch(name, 0)["name"]).merge(shop.name)["changes"] == 3


def test_a_purge_meanwhile_is_not_missed(shop, place, monkeypatch):
    def purge_first(target):
        shop.purge("/n/v/c")

    monkeypatch.setattr(branching, "adopt_definitions", purge_first)
    assert "branch again" in refused(shop.branch, place.name("b"), 3).message
    assert place.name("b") not in shop.databases()


def test_a_copy_of_the_file_holds_nothing_but_history(embedded, monkeypatch):
    with civic.open(embedded.location, jobs=False, webhook_hosts=["127.0.0.1"]) as db:
        db.put("v", [{"_key": "a"}])
        db.put_user("root", "pw")
        db.subscribe("http://127.0.0.1:9/hook")
        with monkeypatch.context() as patch:
            patch.delattr(branching, "_replay")
            branch = db.use(db.branch("b")["name"])
        content = (embedded.directory / "b.sqlite3").read_bytes()
        assert b"argon2" not in content and b"/hook" not in content and branch.subscriptions() == []
        embedded.put_directly("v/a", {"n": 1}, "b")
        assert branch.commit()["commit"] == 2 and embedded.sql("PRAGMA journal_mode", database="b") == [("wal",)]
        embedded.sql("CREATE TABLE private (text)")
        db.update("v", {"_key": "a", "n": 2})
        db.branch("c")
    with closing(sqlite3.connect(embedded.directory / "c.sqlite3")) as file:
        assert not file.execute("SELECT * FROM sqlite_master WHERE name = 'private'").fetchall()
    assert not list(embedded.directory.glob("*.copy*"))


@pytest.mark.parametrize("verb", ["purge", "drop"])
def test_erasing_reaches_the_file_that_a_killed_branch_left(embedded, monkeypatch, verb):
    def die(*arguments):
        monkeypatch.setattr("civic.storage.sqlite.backend._delete_files", lambda path: None)
        raise KeyboardInterrupt

    def holders():
        return [file.name for file in embedded.directory.iterdir() if b"SECRET" in file.read_bytes()]

    with civic.open(embedded.location, jobs=False) as db:
        db.create_database("shop")
        (shop := db.use("shop")).put("v", [{"_key": "a", "n": "SECRET"}])
        monkeypatch.setattr("civic.storage.sqlite.backend.SqliteBackend._publish", die)
        with pytest.raises(KeyboardInterrupt):
            shop.branch("b")
        monkeypatch.undo()
        assert any(name.endswith(".copy") for name in holders())
        _ = shop.purge("/", delete_live=True) if verb == "purge" else db.drop_database("shop")
        assert holders() == []


@pytest.mark.parametrize("via", ["itself", "a dump"])
def test_parallel_branches_merge_after_the_first_was_dropped(shop, place, tmp_path, via):
    first, second = (shop.use(shop.branch(place.name(name))["name"]) for name in "bc")
    for number, branch in ((1, first), (2, second), (3, first)):
        branch.update("v", {"_key": "a" if branch is first else "b", "n": 10 + number})
    second = second if via == "itself" else copy_of(second, place.name("copy"), tmp_path)
    shop.merge(first.name)
    shop.drop_database(first.name)
    assert (shop.merge(second.name)["changes"], second.merge(shop.name)["changes"]) == (1, 1)
    assert [each.get(node)["n"] for each in (shop, second) for node in ("v/a", "v/b")] == [13, 12] * 2
    events = second.log(path="/n/v/b", related=True)
    assert [(event.get("database"), event["commit"]) for event in events] == [(shop.name, 6), (None, 5), (None, 1)]


def test_a_stacked_branch_outlives_the_one_below(shop, place):
    below = shop.use(shop.branch(place.name("b"))["name"])
    below.update("v", {"_key": "a", "n": 2})
    above = shop.use(below.branch(place.name("c"))["name"])
    below.update("v", {"_key": "a", "n": 3})
    shop.merge(below.name)
    shop.drop_database(below.name)
    assert [(each["ahead"], each["behind"]) for each in shop.forks()] == [(0, 1)]
    above.update("v", {"_key": "b", "n": 4})
    assert (shop.merge(above.name)["changes"], above.merge(shop.name)["changes"]) == (1, 1)
    assert [each.get(node)["n"] for each in (shop, above) for node in ("v/a", "v/b")] == [3, 4] * 2


def test_a_branch_of_a_diverged_copy_is_not_taken_for_an_ancestor(shop, place, tmp_path):
    below = shop.use(shop.branch(place.name("b"))["name"])
    twin = copy_of(below, place.name("twin"), tmp_path)
    twin.update("v", {"_key": "b", "n": 5})
    above = twin.branch(place.name("c"))["name"]
    for number in (2, 3):
        below.update("v", {"_key": "a", "n": number})
    shop.merge(below.name)
    for each in (below, twin):
        shop.drop_database(each.name)
    assert [each["node"] for each in refused(shop.merge, above).details["conflicts"]] == ["v/a", "v/b"]


def test_a_merge_reads_only_what_changed(embedded, monkeypatch):
    with civic.open(embedded.location, jobs=False) as db:
        db.put("v", [{"_key": key} for key in "abcd"])
        db.branch("old")
        db.update("v", {"_key": "a", "n": 1})
        db.branch("new")
        for name, key in (("old", "b"), ("new", "c"), ("_system", "d")):
            db.use(name).update("v", {"_key": key, "n": 1})
        monkeypatch.delattr("civic.history.versioning.matching.Side.known_ids")
        pairs = [("old", "new"), ("_system", "old"), ("new", "_system")]
        assert [db.use(ours).merge(theirs)["changes"] for ours, theirs in pairs] == [2, 2, 2]
