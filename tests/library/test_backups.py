"""Saving and bringing back a whole installation, and a store that is replaced while it is open."""

import sqlite3
import time
import zipfile
from contextlib import closing

import pytest

import civic
from tests.support.service import basic, plain

HOOKS = {"webhook_hosts": ["127.0.0.1"]}


def test_everything_comes_back(place, tmp_path, cli, serve):
    shop, draft = place.name("shop"), place.name("draft")
    with civic.open(place.location, **place.settings | HOOKS | {"jobs": False}) as home:
        home.create_database(shop)
        db = home.use(shop)
        db.create_graph("g", [{"collection": "e", "from": ["t"], "to": ["t"]}])
        db.insert("t", [{"_key": "a", "n": 1}, {"_key": "b"}])
        db.declare_dependencies({"e": "hard"})
        db.tag("v1")
        db.subscribe("http://127.0.0.1:1/")
        db.fork(draft)
        db.use(draft).update("t", {"_key": "b", "n": 2})
        home.create_collection("own")
        place.put_directly("own/loose", {"n": 3})
        home.put_user("root", "pw")
        home.put_user("eve", "pw", {"*": "read", shop: "none"})
        cli(place.settings, "backup", "save", "all.zip")
        assert (tmp_path / "all.zip").stat().st_mode & 0o077 == 0
        target = {"data": str(tmp_path / "elsewhere")}
        for _ in range(2):  # as after an interruption
            assert "2 users" in cli(target, "backup", "restore", "all.zip")
        with civic.open(target["data"], shop, jobs=False) as copy:
            for verb in ("commits", "tags", "subscriptions", "dependencies", "forks", "users"):
                assert list(getattr(copy, verb)()) == list(getattr(db, verb)()), verb
            assert [act["act"] for act in copy.audit()] == ["load", "fork", "subscribe", "set tag"]
            assert copy.use(draft).origin() == db.use(draft).origin()
            assert plain(copy.use(place.database).get("own/loose")) == {"n": 3}
            assert copy.merge(draft)["changes"] == 1
    api = serve(type("Place", (), {"settings": target}))
    statuses = [api.on(draft).send("GET", "/commits", headers=basic(name)).status for name in ("root", "eve", "nobody")]
    assert statuses == [200, 403, 401]


def test_a_backup_goes_through_a_service_onto_either_backend(place, tmp_path, serve):
    with civic.open(tmp_path / "first", place.name("shop"), jobs=False) as db:
        db.put("t", [{"_key": "a"}])
        db.backup(tmp_path / "all.zip")
        expected = list(db.commits())
    with zipfile.ZipFile(tmp_path / "all.zip") as archive:
        assert sorted(archive.namelist()) == ["0.dump.jsonl", "0.edits.jsonl", "backup.json"]
    (tmp_path / "cut.zip").write_bytes((tmp_path / "all.zip").read_bytes()[:-40])
    with civic.connect(serve(place).url) as service:
        with pytest.raises(civic.CivicError, match="not a whole backup"):
            service.restore_backup(tmp_path / "cut.zip")
        service.restore_backup(tmp_path / "all.zip")
        assert list(service.use(place.name("shop")).commits()) == expected


def test_a_restore_names_what_it_leaves_out_and_does_not_pass_for_a_rollback(embedded, tmp_path):
    with civic.open(embedded.location, jobs=False) as db:
        db.put("t", [{"_key": "a", "n": 1}])
        db.create_index("t", ["n"], unique=True)
        embedded.put_directly("t/b", {"n": 1})
        db.backup(tmp_path / "all.zip")
    with civic.open(tmp_path / "elsewhere", jobs=False) as db:
        assert db.restore_backup(tmp_path / "all.zip")["notRestored"] == {"_system": ["t/b"]}
        db.update("t", {"_key": "a", "n": 2})
        with pytest.raises(civic.CivicError, match="is not empty"):
            db.restore_backup(tmp_path / "all.zip")


def test_a_store_that_is_set_back_under_a_service_is_noticed(embedded, serve, tmp_path):
    api = serve(embedded)
    api.post("/import", {"collection": "c", "documents": [{"_key": "a", "v": "start"}]})
    live, copy = (sqlite3.connect(path) for path in (embedded.directory / "_system.sqlite3", tmp_path / "copy"))
    with closing(live), closing(copy):
        live.backup(copy)
        api.post("/import", {"collection": "discarded", "documents": [{"_key": "a"}]})
        api.write("c/a", {"v": "discarded"})
        assert api.read("c/a", asOf=3) == {"v": "discarded"}
        copy.backup(live)
    for value in ("second", "third", "fourth"):
        api.write("c/a", {"v": value})
    time.sleep(0.1)  # for which a cache is trusted
    assert (api.read("c/a", asOf=3), api.send("GET", "/_api/collection/discarded", asOf=3).status) == (
        {"v": "third"},
        404,
    )


class Meddling(civic.Listener):
    """Does something once, when the first database is half saved."""

    def __init__(self, work):
        self.work, self.notices = [work], []

    def progress(self, stage, done=0, total=None):
        if self.work:
            self.work.pop()()

    def notice(self, text):
        self.notices.append(text)


@pytest.fixture
def family(embedded):
    with civic.open(embedded.location, jobs=False) as db:
        db.put("t", [{"_key": f"k{n}", "n": 0} for n in range(1100)])
        db.fork("what-if")
        yield db


def restored(tmp_path):
    db = civic.open(tmp_path / "new", jobs=False)
    db.restore_backup(tmp_path / "all.zip")
    return db


@pytest.mark.parametrize("is_made_anew", [False, True])
def test_a_database_may_be_dropped_during_a_backup(family, tmp_path, is_made_anew):
    def drop():
        family.drop_database("what-if")
        if is_made_anew:
            family.fork("what-if")

    saved = family.backup(tmp_path / "all.zip", listener := Meddling(drop))["databases"]
    assert list(saved) == ["_system"] and "what-if" in listener.notices[0]
    with restored(tmp_path) as db:
        assert (db.at().count("t"), db.databases()) == (1100, list(saved))


def test_databases_that_merge_during_a_backup_merge_as_before_after_it(family, tmp_path):
    def merge():
        family.update("t", {"_key": "k1", "n": 1})
        family.use("what-if").merge("_system")

    family.backup(tmp_path / "all.zip", Meddling(merge))
    with restored(tmp_path) as db:
        db.delete("t", "k2")
        db.use("what-if").delete("t", "k3")
        assert [db.merge("what-if")["changes"], db.use("what-if").merge("_system")["changes"]] == [1, 1]


def test_a_purge_during_a_backup_is_in_it(family, tmp_path):
    family.backup(tmp_path / "all.zip", Meddling(lambda: family.use("what-if").purge("/n/t/k1", delete_live=True)))
    with restored(tmp_path) as db:
        assert (db.use("what-if").at(1).get("t/k1"), db.use("what-if").verify()["ok"]) == (None, True)


def test_a_dump_up_to_a_moment(db, place, tmp_path, cli):
    commits = [db.put("t", [{"_key": "a", "n": n}])["commit"] for n in range(3)]
    db.tag("v1", commits[1])
    cli(place.settings, "dump", "part.jsonl", "--to", "v1")
    with civic.open(tmp_path / "new", jobs=False) as copy:
        copy.load(tmp_path / "part.jsonl")
        assert (copy.verify(expect=db.get_commit("v1")["hash"])["ok"], copy.head, len(copy.tags())) == (True, 2, 1)
    db.purge("/n/t/a")
    assert "commit 4 has erased" in cli(place.settings, "dump", "--to", "v1", ok=False)
