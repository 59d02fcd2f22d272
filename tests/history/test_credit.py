"""A merge keeps who wrote what it took, and costs what has changed."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import civic
from tests.support.copies import copy_of
from tests.support.service import plain
from tests.support.work import calls


@pytest.fixture
def db(db):
    db.put("t", [{"_key": key, "x": 0, "y": 0, "old": 0} for key in "abc"], author="first")
    return db


@pytest.fixture
def fork(place):
    return lambda origin, stem, **options: origin.use(origin.fork(place.name(stem), **options)["name"])


def authors(db, node):
    return {path: each["author"] for path, each in db.at().blame(node).items()}


def test_it_outlasts_the_source_a_dump_and_another_merge(db, fork, place, tmp_path, cli):
    middle = fork(db, "middle")
    draft = fork(middle, "draft")
    draft.update("t", {"_key": "a", "x": 1, "nested": {"list": [1]}}, author="ada", message="Count")
    written = draft.get_commit("HEAD")
    draft.update("t", {"_key": "a", "nested": {"more": 2}}, author="bob")
    draft.update("t", {"_key": "b", "old": None}, keep_null=False, author="cy", message="Tidy")
    draft.update("t", {"_key": "b", "x": 1}, author="bob")
    draft.delete("t", "c", author="dee", message="Leaver")
    middle.merge(draft.name, author="reviewer")
    db.drop_database(draft.name)
    db.update("t", {"_key": "a", "y": 1}, author="own")
    merged = db.merge(middle.name, author="boss")["commit"]
    db.drop_database(middle.name)
    for each in (db, copy_of(db, place.name("copy"), tmp_path)):
        nested = {"/nested": "bob", "/nested/list": "ada", "/nested/list/0": "ada", "/nested/more": "bob"}
        assert authors(each, "t/a") == {"/x": "ada", "/y": "own", "/old": "first", **nested}
        source = {name: written[name] for name in ("commit", "hash", "time", "author", "message", "kind")}
        assert each.at().blame("t/a")["/x"] == source | {"database": draft.name}
        logged = [event for name in ("ada", "cy", "dee") for event in each.log(author=name)]
        assert [(e["meta"]["id"], e["commit"], e["author"], e["message"], e["committer"]) for e in logged] == [
            ("t/a", merged, "ada", "Count", "boss"),
            ("t/b", merged, "cy", "Tidy", "boss"),
            ("t/c", merged, "dee", "Leaver", "boss"),
        ]
        assert list(each.log(author="bob", counts_only=True)) == [{"total": 2}]
        assert (len(list(each.log(author="boss"))), each.verify()["problems"]) == (3, [])
    shown = cli(place.settings, "log", "--by", "ada")
    assert all(text in shown for text in ("Author: ada", "Count", written["hash"], f"merged in commit {merged}"))


def test_what_a_merge_made_itself_stays_its_own(db, fork):
    draft = fork(db, "draft")
    draft.update("t", {"_key": "a", "x": 1, "y": 1}, author="ada")
    db.update("t", {"_key": "a", "x": 2})
    db.merge(draft.name, resolutions=[{"node": "t/a", "path": "/x", "value": 3}], author="reviewer")
    assert authors(db, "t/a") == {"/x": "reviewer", "/y": "ada", "/old": "first"}


def test_what_came_by_a_fork_is_credited_to_its_origin(db, fork):
    early = fork(db, "early")
    db.update("t", {"_key": "a", "x": 1}, author="ada")
    early.merge(fork(db, "late").name)
    assert [each["credit"][0]["author"] for each in early.log(limit=1)] == ["ada"]


def test_the_hashes_cover_it_and_a_purge_erases_it(embedded):
    with civic.open(embedded.location, jobs=False) as db:
        db.create_collection("t")
        db.use(db.fork("draft")["name"]).insert("t", {"_key": "a", "secret_name": 1}, author="ada", message="Why")
        db.merge("draft")
        embedded.sql("UPDATE events SET credit = replace(credit, 'ada', 'eve')")
        assert [each["record"] for each in db.verify()["problems"]] == ["hash"]
        embedded.sql("UPDATE events SET credit = replace(credit, 'eve', 'ada')")
        db.purge("/n/t/a", delete_live=True)
        assert db.verify()["ok"] and b"Why" not in (embedded.directory / "_system.sqlite3").read_bytes()


def test_a_prune_forgets_it_and_a_later_purge_leaves_the_history_sound(db, place, short_grace):
    draft = db.use(db.fork(place.name("gone"))["name"])
    draft.put("t", [{"_key": "new"}, {"_key": "secret"}], author="forgotten")
    db.merge(draft.name)
    db.put("t", [{"_key": "later"}])
    db.prune("HEAD", force=True)
    assert not any(b'"credit"' in line for line in db.dump())
    db.purge("/n/t/secret", delete_live=True)
    assert db.verify()["problems"] == []


def test_a_document_that_is_made_anew_has_its_values_computed(db, fork):
    total = {"name": "total", "expression": "RETURN @doc.x + @doc.y", "overwrite": True}
    db.define_collection("c", {"computedValues": [total]})
    db.insert("c", {"_key": "a", "x": 1, "y": 1})
    draft = fork(db, "draft")
    own = db.put("c", [{"_key": "a", "x": 2, "y": 1}])["commit"]
    draft.update("c", {"_key": "a", "y": 5})
    draft.insert("t", {"_key": "new", "x": 1, "y": 2})
    db.change_collection("t", {"computedValues": [total]})
    assert {"op": "replace", "path": "/total", "value": 7} in db.merge(draft.name, dry_run=True)["preview"][0][
        "command"
    ]
    db.merge(draft.name)
    assert (plain(db.get("c/a")), db.get("t/new")["total"]) == ({"x": 2, "y": 5, "total": 7}, 3)
    db.revert(own)
    assert db.get("c/a")["total"] == 6
    db.patch([{"node": "c/a", "commands": [[{"op": "replace", "path": "/y", "value": 9}]]}])
    assert db.get("c/a")["total"] == 10


def test_merges_from_many_clients_in_two_processes_take_turns(db, fork, place, serve):
    drafts = [fork(db, f"draft{number}") for number in range(6 if place.backend == "sqlite" else 3)]
    url = serve(place, process=True).url

    def work(number):
        with civic.connect(url) as remote:
            for turn in range(3):
                drafts[number].insert("t", {"_key": f"{number}-{turn}"})
                (db, remote)[number % 2].merge(drafts[number].name)

    with ThreadPoolExecutor(len(drafts)) as pool:
        list(pool.map(work, range(len(drafts))))
    assert (db.at().count("t"), {each["ahead"] for each in db.forks()}) == (3 + 3 * len(drafts), {0})


def pulled(db, draft, size):
    db.put("big", [{"_key": f"k{n}", "n": -n} for n in range(size)])
    draft.merge(db.name)


def back_and_forth(db, draft, size):
    for number in range(size // 40):
        db.insert("big", {"n": number})
        draft.insert("small", {"n": number})
        draft.merge(db.name)
        db.merge(draft.name)
    pulled(db, draft, 1)


def by_paths(db, draft, size):
    for path in ("/c/small", "/n/big/k1", "/ng/big/k2*"):
        draft.put("small", [{"_key": "s", "n": path}])
        draft.put("big", [{"_key": key, "n": path} for key in ("k1", "k2")])
        db.merge(draft.name, path=path)


def through_dropped_forks(db, draft, size):
    for name in ("one", "two"):
        db.use(db.fork(name)["name"]).insert("big", {})
        db.merge(name)
        db.drop_database(name)
    draft.merge(db.name)


def long_history(db, draft, size):
    for number in range(size // 4):
        draft.update("small", {"_key": "s", "n": number})
    db.merge(draft.name)


@pytest.mark.parametrize("path", ["/", "/c/small"])
@pytest.mark.parametrize("before", [pulled, back_and_forth, by_paths, through_dropped_forks, long_history])
def test_a_small_merge_does_little_work(tmp_path, before, path):
    def cost(size):
        with civic.open(tmp_path / str(size), jobs=False) as db:
            db.put("big", [{"_key": f"k{n}", "n": n} for n in range(size)])
            db.put("small", [{"_key": "s", "n": 0}])
            before(db, draft := db.use(db.fork("draft")["name"]), size)
            draft.put("small", [{"_key": "s", "n": "last"}, {"_key": "new"}])
            return calls(lambda: db.merge("draft", path=path)) + calls(lambda: draft.merge(db.name))

    assert cost(1000) < 1.2 * cost(100)
