"""A collection stays the same one under another name."""

import pytest

import civic
from tests.support.copies import copy_of
from tests.support.service import plain


@pytest.fixture
def db(db):
    db.put("users", [{"_key": "stayer", "n": 0}, {"_key": "leaver", "n": 0}], author="hr")
    return db


@pytest.fixture
def draft(db, place):
    return db.use(db.fork(place.name("draft"))["name"])


def state(db):
    view = db.at()
    return {
        name: {each["_key"]: each["n"] for each in view.show(path=f"/c/{name}")} for name in view.collection_types()
    }


def conflicts(verb, *arguments, **options):
    with pytest.raises(civic.CivicError) as refusal:
        verb(*arguments, **options)
    return [(each["node"], each["path"]) for each in refusal.value.details["conflicts"]]


@pytest.mark.parametrize("we_rename", [False, True])
def test_edits_under_the_old_name_arrive_under_the_new(db, draft, we_rename):
    renaming, editing = (db, draft) if we_rename else (draft, db)
    editing.put("users", [{"_key": "stayer", "n": 1}, {"_key": "joiner", "n": 2}], remove=["leaver"])
    renaming.rename_collection("users", "accounts")
    trial, head = db.merge(draft.name, dry_run=True), db.head
    assert db.merge(draft.name) == {"commit": head + 1, "changes": trial["changes"]}
    draft.merge(db.name)
    assert state(db) == state(draft) == {"accounts": {"stayer": 1, "joiner": 2}}
    assert (db.verify()["problems"], list(db.status())) == ([], [])


def test_a_merged_rename_takes_our_rules_graphs_and_dependencies_along(db, place):
    db.create_graph("g", [{"collection": "needs", "from": ["users"], "to": ["users"]}])
    draft = db.use(db.fork(place.name("draft"))["name"])
    db.declare_dependencies({"needs": "hard"})
    db.create_index("users", ["mail"], unique=True, sparse=True)
    db.add_vertex_collection("g", "teams")
    draft.rename_collection("users", "accounts")
    draft.rename_collection("needs", "requires")
    db.merge(draft.name)
    relation = {"collection": "requires", "from": ["accounts"], "to": ["accounts"]}
    assert db.at().graphs() == {"g": {"edgeDefinitions": [relation], "orphanCollections": ["teams"]}}
    assert ([index["fields"] for index in db.at().indexes("accounts")[1:]], db.dependencies()["requires"]) == (
        [["mail"]],
        "hard",
    )


@pytest.mark.parametrize(("take", "name"), [("ours", "people"), ("theirs", "accounts")])
def test_two_new_names_conflict(db, draft, take, name):
    db.rename_collection("users", "people")
    draft.rename_collection("users", "accounts")
    draft.delete("accounts", "leaver")
    assert conflicts(db.merge, draft.name) == [(":collections/people", "/name")]
    db.merge(draft.name, resolutions=[{"node": ":collections/people", "path": "/name", "take": take}])
    assert state(db) == {name: {"stayer": 0}}
    assert db.merge(draft.name)["commit"] is None


def test_a_name_that_we_use_for_another_collection_is_a_conflict(db, draft):
    db.put("accounts", [{"_key": "leaver", "n": 9}])
    draft.rename_collection("users", "accounts")
    draft.update("accounts", {"_key": "stayer", "n": 1})
    for prefer in (None, "theirs"):
        assert conflicts(db.merge, draft.name, prefer) == [(":collections/users", "/name")]
    db.merge(draft.name, "ours")
    assert state(db) == {"accounts": {"leaver": 9}, "users": {"stayer": 1, "leaver": 0}}


@pytest.mark.parametrize("prefer", ["ours", "theirs"])
def test_their_new_collection_may_want_the_name_that_we_gave_another(db, draft, prefer):
    db.rename_collection("users", "accounts")
    draft.put("accounts", [{"_key": "bank", "n": 9}])
    assert conflicts(db.merge, draft.name) == [(":collections/accounts (theirs)", "/name")]
    db.merge(draft.name, prefer)
    users = {"stayer": 0, "leaver": 0}
    assert state(db) == ({"accounts": users} if prefer == "ours" else {"users": users, "accounts": {"bank": 9}})


@pytest.mark.parametrize("is_edge", [False, True])
def test_a_name_that_is_given_to_a_new_collection(db, draft, is_edge):
    ends = {"_from": "a/a", "_to": "a/b"} if is_edge else {}
    draft.rename_collection("users", "archive")
    draft.put("users", [{"_key": "leaver", "n": 7, **ends}], edge=is_edge)
    before = db.put("users", [{"_key": "stayer", "n": 1}], remove=["leaver"])["commit"]
    merged = db.merge(draft.name)["commit"]
    assert state(db) == {"archive": {"stayer": 1}, "users": {"leaver": 7}}
    assert db.at().blame("archive/stayer")["/n"]["commit"] == before
    db.revert(merged)
    assert (state(db), db.verify()["problems"], list(db.status())) == ({"users": {"stayer": 1}}, [], [])


def test_two_collections_swap_names(db, place):
    db.put("teams", [{"_key": "stayer", "n": 5}])
    draft = db.use(db.fork(place.name("draft"))["name"])
    for old, new in (("users", "x"), ("teams", "users"), ("x", "teams")):
        draft.rename_collection(old, new)
    before = db.update("teams", {"_key": "stayer", "n": 6}) and db.head
    db.merge(draft.name)
    assert state(db) == {"users": {"stayer": 6}, "teams": {"stayer": 0, "leaver": 0}}
    db.rewind(before)
    draft.update("users", {"_key": "stayer", "m": 1})
    db.merge(draft.name)
    assert plain(db.get("teams/stayer")) == {"n": 6, "m": 1}


def test_a_collection_that_replaces_a_dropped_one_is_merged_as_that(db, draft):
    draft.put("next", [{"_key": "stayer", "n": 0}, {"_key": "leaver", "n": 0}, {"_key": "joiner", "n": 2}])
    draft.drop_collection("users")
    draft.rename_collection("next", "users")
    db.delete("users", "leaver")
    db.merge(draft.name)
    assert state(db) == {"users": {"stayer": 0, "joiner": 2}}


def test_collections_made_on_both_sides_are_one_from_their_merge_on(db, draft):
    for side, key in ((db, "a"), (draft, "b")):
        side.put("notes", [{"_key": key, "n": 0}])
    db.merge(draft.name)
    db.rename_collection("notes", "memos")
    draft.delete("notes", "b")
    db.merge(draft.name)
    assert state(db)["memos"] == {"a": 0}


def test_a_path_means_a_collection_by_either_name(db, draft, place):
    part = db.use(db.fork(place.name("part"), path="/c/users")["name"])
    draft.update("users", {"_key": "stayer", "n": 1})
    db.merge(draft.name, path="/c/users")
    db.rename_collection("users", "accounts")
    draft.update("users", {"_key": "stayer", "n": 0})
    draft.delete("users", "leaver")
    db.merge(draft.name, path="/n/accounts/stayer")
    assert state(db) == {"accounts": {"stayer": 0, "leaver": 0}}
    for number in (2, 3):
        db.update("accounts", {"_key": "leaver", "n": number})
        part.merge(db.name)
    assert state(part) == {"accounts": {"stayer": 0, "leaver": 3}}


def test_identities_outlast_a_dump_a_prune_and_the_fork_between(db, draft, place, tmp_path, short_grace):
    draft.rename_collection("users", "accounts")
    heir = draft.use(draft.fork(place.name("heir"))["name"])
    db.drop_database(draft.name)
    heir.update("accounts", {"_key": "stayer", "n": 1})
    heir.prune("HEAD")
    db.delete("users", "leaver")
    db.merge(copy_of(heir, place.name("copy"), tmp_path).name)
    assert state(db) == {"accounts": {"stayer": 1}}


def test_revert_and_cherry_pick(db, draft):
    inserted = db.put("users", [{"_key": "junk", "n": 0}])["commit"]
    deleted = db.put("users", remove=["leaver"])["commit"]
    renamed = db.rename_collection("users", "accounts")["commit"]
    draft.update("users", {"_key": "stayer", "n": 1})
    db.cherry_pick(f"{draft.name}@HEAD")
    assert [db.revert(commit)["changes"] for commit in (inserted, deleted)] == [1, 1]
    assert state(db) == {"accounts": {"stayer": 1, "leaver": 0}}
    db.revert(renamed)
    assert state(db) == {"users": {"stayer": 1, "leaver": 0}}
    draft.cherry_pick(f"{db.name}@{renamed}")
    assert state(draft) == {"accounts": {"stayer": 1, "leaver": 0}}


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/n/accounts/stayer", {"accounts": {"stayer": 0, "joiner": 2}}),
        ("/n/users/leaver", {"accounts": {"stayer": 1, "leaver": 0, "joiner": 2}}),
        ("/ng/accounts/*er", {"accounts": {"stayer": 0, "leaver": 0}}),
        ("/c/accounts", {"accounts": {"stayer": 0, "leaver": 0}}),
        ("/c/users", {"users": {"stayer": 0, "leaver": 0}}),
        ("/", {"users": {"stayer": 0, "leaver": 0}}),
    ],
)
def test_a_rewind_gives_back_the_name_only_if_its_path_has_it(db, path, expected):
    db.delete("users", "leaver")
    db.rename_collection("users", "accounts")
    db.put("accounts", [{"_key": "stayer", "n": 1}, {"_key": "joiner", "n": 2}])
    db.rewind(1, path)
    assert state(db) == expected


@pytest.mark.parametrize("path", ["/", "/c/people", "/c/users", "/n/people/leaver", "/ng/users/l*"])
def test_a_restore_doubles_nothing(db, path):
    db.delete("users", "leaver")
    db.rename_collection("users", "accounts")
    db.rename_collection("accounts", "people")
    assert [each["_id"] for each in db.restore(path)] == ["people/leaver"]
    assert (state(db), db.restore(path)) == ({"people": {"stayer": 0, "leaver": 0}}, [])
    db.purge("/n/people/leaver", delete_live=True)
    assert db.at(1).get("users/leaver") is None


def test_a_restore_finds_the_edges_under_their_new_name(db):
    db.create_graph("g", [{"collection": "knows", "from": ["users"], "to": ["users"]}])
    db.insert("knows", {"_key": "1", "_from": "users/stayer", "_to": "users/leaver"})
    db.write_in_graph("g", "vertex", "delete", "users", {"_key": "leaver"})
    db.rename_collection("knows", "met")
    assert sorted(each["_id"] for each in db.restore("/n/users/leaver", edges=True)) == ["met/1", "users/leaver"]


def test_blame_the_log_and_versions_go_back_through_it(db, draft):
    draft.update("users", {"_key": "stayer", "m": 1}, author="ada")
    draft.rename_collection("users", "accounts", author="tidy")
    db.merge(draft.name, author="reviewer")
    db.put("users", [{"_key": "stayer", "n": 9}], author="other")
    assert {path: each["author"] for path, each in db.at().blame("accounts/stayer").items()} == {
        "/n": "hr",
        "/m": "ada",
    }
    for path, count in (("/n/accounts/stayer", 3), ("/ng/accounts/s*", 3), ("/c/accounts", 6)):
        events = list(db.log(path=path))
        assert ({each["author"] for each in events}, len(events)) == ({"hr", "reviewer"}, count)
        assert list(db.log(path=path, counts_only=True)) == [{"total": count}]
        assert sum(len(group["events"]) for group in db.log(path=path, group_by="node")) == count
    assert list(db.query("FOR v IN CIVIC::VERSIONS('accounts/stayer') RETURN v.author")) == ["hr", "reviewer"]


def test_a_rename_in_parts_is_followed_and_undone(arango):
    with civic.open(arango.location, **arango.settings | {"jobs": False, "arango_commit_bytes": 8000}) as db:
        db.put("users", [{"_key": f"k{n}", "n": n} for n in range(12)], author="hr")
        deleted = db.put("users", remove=["k0"])["commit"]
        renamed = db.rename_collection("users", "accounts")
        db.revert(deleted)
        assert (renamed["commits"] > 2, db.at().blame("accounts/k5")["/n"]["author"]) == (True, "hr")
        db.revert(renamed["commit"])
        assert state(db) == {"users": {f"k{n}": n for n in range(12)}}


def test_a_restore_after_one_merge_passed_a_name_on(db, draft):
    db.put("staff", [{"_key": "leaver", "n": 7}])
    draft.merge(db.name)
    draft.rename_collection("staff", "former")
    draft.rename_collection("users", "staff")
    db.delete("users", "leaver")
    db.merge(draft.name)
    db.restore("/")
    assert state(db) == {"former": {"leaver": 7}, "staff": {"stayer": 0, "leaver": 0}}


def test_a_dropped_collection_comes_back_under_another_name(db, draft):
    db.rename_collection("users", "accounts")
    db.drop_collection("accounts")
    draft.update("users", {"_key": "stayer", "n": 1})
    db.merge(draft.name, "theirs")
    db.restore("/")
    assert state(db) == {"users": {"stayer": 1, "leaver": 0}}
    assert "accounts/leaver" in [event["meta"]["id"] for event in db.log(path="/n/users/leaver")]
    assert db.at().blame("users/stayer")["/n"]["database"] == draft.name
    db.purge("/n/users/stayer", delete_live=True)
    assert list(db.log(path="/ng/*/stayer")) == []


def test_a_revert_of_a_merge_that_passed_a_name_on(db, draft):
    db.put("staff", [{"_key": "leaver", "n": 0}])
    draft.merge(db.name)
    draft.delete("staff", "leaver")
    draft.rename_collection("staff", "former")
    draft.rename_collection("users", "staff")
    before = state(db)
    db.revert(db.merge(draft.name)["commit"])
    assert state(db) == before
