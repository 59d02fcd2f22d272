"""Unique indexes, schemas, computed values and expiry bind every verb, and their definitions are history."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import civic
from tests.support.copies import copy_of
from tests.support.service import plain

REQUIRED = {"rule": {"required": ["email"]}}


@pytest.fixture
def db(db):
    db.create_collection("t")
    db.insert("t", [{"_key": "ada", "email": "a"}, {"_key": "bob", "email": "b"}])
    db.define_index("t", {"type": "persistent", "fields": ["email"], "unique": True, "name": "by_email"})
    return db


@pytest.fixture
def local(embedded):
    with civic.open(embedded.location, jobs=False) as db:
        yield db


def emails(db):
    return dict(db.query("FOR d IN t RETURN [d._key, d.email]"))


def definition(db, moment="HEAD"):
    return db.at(moment).collection("t")


def refused(number, work, *arguments, **options):
    with pytest.raises(civic.CivicError) as caught:
        work(*arguments, **options)
    assert caught.value.number == number, caught.value.message
    return caught.value


def test_no_write_makes_a_duplicate(db):
    head = db.head
    assert "conflicting key: ada" in refused(1210, db.insert, "t", {"email": "a"}).message
    refused(1210, db.update, "t", {"_key": "bob", "email": "a"})
    refused(1210, db.query, "FOR i IN 1..2 INSERT {email: 'c'} IN t")
    refused(1210, db.put, "t", [{"_key": "cy", "email": "a"}])
    assert db.head == head
    written = db.write_each("create", "t", [{"email": "c"}, {"email": "c"}, {"email": "A"}, {}, {"email": None}])
    assert [getattr(item, "number", 0) for item in written] == [0, 1210, 0, 0, 1210]
    db.query("FOR pair IN [['ada', 'z'], ['bob', 'a']] UPDATE pair[0] WITH {email: pair[1]} IN t")
    db.delete("t", "ada")
    db.insert("t", {"email": "z"})


def test_of_two_transactions_that_take_one_value_one_fails(db):
    first, second = db.transaction(), db.transaction()
    first.insert("t", {"email": "c"})
    second.insert("t", {"email": "c"})
    first.commit()
    refused(1210, second.commit)
    assert sorted(emails(db).values()) == ["a", "b", "c"]


def test_racing_writers_and_a_racing_build_leave_no_duplicate(local):
    local.create_collection("t")
    local.insert("t", [{"n": -n} for n in range(1, 3000)])
    with ThreadPoolExecutor(5) as pool:
        build = pool.submit(local.create_index, "t", ["n"], unique=True)
        list(pool.map(lambda n: local.write_each("create", "t", [{"n": n // 2}]), range(300)))
    repeated = list(local.query("FOR d IN t COLLECT n = d.n WITH COUNT INTO times FILTER times > 1 RETURN n"))
    assert bool(repeated) == bool(build.exception()) == ("indexes" not in definition(local))


def test_an_index_that_the_data_violates_leaves_nothing(db):
    db.query("FOR d IN t UPDATE d WITH {team: 1} IN t")
    head = db.head
    assert "conflicting key: " in refused(1210, db.create_index, "t", ["team"], unique=True).message
    with db.live() as view:
        assert [index["name"] for index in view.indexes("t")] == ["primary", "by_email"]
    assert (db.head, list(db.status())) == (head, [])


@pytest.mark.parametrize(
    ("given", "number"),
    [
        ({"type": "btree", "fields": ["a"]}, 10),
        ({"type": "persistent", "fields": []}, 10),
        ({"type": "persistent", "fields": "a"}, 10),
        ({"type": "persistent", "fields": ["a[*].b[*]"]}, 10),
        ({"type": "persistent", "fields": ["a"], "unique": "yes"}, 10),
        ({"type": "ttl", "fields": ["a"]}, 10),
        ({"type": "fulltext", "fields": ["a"], "unique": True}, 10),
        ({"type": "persistent", "fields": ["a"], "name": "by_email"}, 1207),
        ({"type": "persistent", "fields": ["a"], "name": "a/b"}, 1208),
    ],
)
def test_a_bad_definition_is_refused(db, given, number):
    refused(number, db.define_index, "t", given)


def test_going_back_may_swap_values_but_not_repeat_one(db):
    db.tag("before")
    with db.transaction() as transaction:
        for key, email in (("ada", "x"), ("bob", "a"), ("ada", "b")):
            transaction.update("t", {"_key": key, "email": email})
    assert db.rewind("before")["changes"] == 2
    assert emails(db) == {"ada": "a", "bob": "b"}
    assert [event["event"] for event in db.log(limit=2)] == ["updated"] * 2
    db.delete("t", "ada")
    deletion = db.head
    db.insert("t", {"_key": "cy", "email": "a"})
    for verb in (
        lambda: db.restore("/n/t/ada"),
        lambda: db.revert(deletion),
        lambda: db.revert(deletion, dry_run=True),
    ):
        (conflict,) = refused(90005, verb).details["conflicts"]
        assert {conflict["node"], conflict["found"].split()[-1]} == {"t/ada", "t/cy"}
    assert db.head == deletion + 1


def test_definitions_are_history(db, place, tmp_path):
    db.tag("indexed")
    db.change_collection("t", {"schema": REQUIRED})
    both = definition(db)
    assert both == {
        "type": 2,
        "schema": REQUIRED,
        "indexes": {"by_email": {"type": "persistent", "fields": ["email"], "unique": True}},
    }
    db.fork(place.name("fork"))
    copy_of(db, place.name("loaded"), tmp_path)
    for copy in map(db.use, map(place.name, ("fork", "loaded"))):
        assert (definition(copy), list(copy.status())) == (both, [])
        refused(1210, copy.insert, "t", {"email": "a"})
        refused(1620, copy.insert, "t", {})
    db.rewind(2)
    db.insert("t", [{"email": "a"}, {}])
    db.rewind("indexed")
    assert (definition(db), list(db.status())) == (definition(db, "indexed"), [])
    refused(1210, db.insert, "t", {"email": "a"})
    assert db.verify()["ok"]


def test_a_merge_carries_rules_and_keeps_them(db, place):
    db.fork(name := place.name("fork"))
    fork = db.use(name)
    fork.create_index("t", ["login"], unique=True, sparse=True)
    fork.insert("t", {"_key": "cy", "email": "c", "login": 1})
    db.insert("t", {"_key": "dan", "email": "d", "login": 1})
    db.change_collection("t", {"schema": REQUIRED})
    fork.insert("t", {"_key": "eve"})
    assert [conflict["node"] for conflict in refused(90005, db.merge, name).details["conflicts"]] == ["t/eve"]
    fork.delete("t", "eve")
    assert [conflict["node"] for conflict in refused(90005, db.merge, name).details["conflicts"]] == ["t/dan"]
    db.update("t", {"_key": "dan", "login": 2})
    db.merge(name)
    assert (len(definition(db)["indexes"]), definition(db)["schema"], list(db.status())) == (2, REQUIRED, [])
    refused(1210, db.insert, "t", {"email": "e", "login": 2})


def test_indexes_on_the_server_are_noticed_and_outlive_a_rewind(arango):
    with civic.open(arango.location, **arango.settings | {"jobs": False}) as db:
        db.create_collection("t")
        arango.direct.collection("t").add_index({"type": "persistent", "fields": ["a"], "name": "theirs"})
        assert [edit["collection"] for edit in db.status()] == ["t"]
        db.commit()
        db.create_index("t", ["b"])
        db.rewind(1)
        assert [index["name"] for index in arango.direct.collection("t").indexes()] == ["primary", "theirs"]


def test_a_direct_edit_that_breaks_a_rule_is_reported_and_kept(local, embedded):
    local.define_collection("t", {"schema": REQUIRED})
    local.insert("t", {"_key": "ada", "email": "a"})
    local.create_index("t", ["email"], unique=True)
    for key, body in (("twin", {"email": "a"}), ("bare", {}), ("fine", {"email": "f"})):
        embedded.put_directly(f"t/{key}", body)
    assert {edit["node"] for edit in local.status() if "error" in edit} == {"t/twin", "t/bare"}
    refused(1210, local.insert, "t", {"email": "f"})
    report = local.commit()
    assert (report["created"], [problem["node"] for problem in report["problems"]]) == (1, ["t/bare", "t/twin"])
    assert list(local.query("FOR d IN t FILTER d.email == 'a' RETURN d._key")) == ["ada", "twin"]


@pytest.mark.parametrize(("level", "allowed"), [("none", "IVB"), ("new", "VB"), ("moderate", "B"), ("strict", "")])
def test_the_levels_of_a_schema(local, level, allowed):
    local.create_collection("t")
    local.insert("t", [{"_key": "valid", "n": 1}, {"_key": "broken", "n": "x"}])
    rule = {"properties": {"n": {"type": "number"}}, "additionalProperties": False}
    local.change_collection("t", {"schema": {"rule": rule, "level": level, "message": "n is a number"}})
    writes = {"I": ("create", {}), "V": ("update", {"_key": "valid"}), "B": ("replace", {"_key": "broken"})}
    results = {name: local.write_each(op, "t", [given | {"n": "y"}])[0] for name, (op, given) in writes.items()}
    errors = {name: result.message for name, result in results.items() if isinstance(result, civic.CivicError)}
    assert errors == {name: "n is a number" for name in writes if name not in allowed}
    local.insert("t", {"n": 2})


def test_computed_values(local):
    computed = [
        {"name": "loud", "expression": "RETURN @doc.names[* RETURN UPPER(CURRENT)]", "overwrite": True},
        {"name": "first", "expression": "RETURN @doc._key", "overwrite": False, "computeOn": ["insert"]},
        {
            "name": "half",
            "expression": "RETURN @doc.n && 1 / (@doc.n - 1)",
            "overwrite": True,
            "keepNull": False,
            "failOnWarning": True,
        },
    ]
    local.define_collection("t", {"computedValues": computed})
    local.insert("t", [{"_key": "a", "names": ["x"], "loud": 1, "half": 1}, {"_key": "b", "first": 0, "n": 3}])
    assert [plain(document) for document in local.at().show()] == [
        {"names": ["x"], "loud": ["X"], "first": "a"},
        {"first": 0, "n": 3, "loud": [], "half": 0.5},
    ]
    with local.transaction() as transaction:
        assert plain(transaction.replace("t", {"_key": "a", "names": ["y"]}, return_new=True)["new"])["loud"] == ["Y"]
    refused(1562, local.insert, "t", {"n": 1})
    local.change_collection("t", {"computedValues": [computed[0] | {"expression": "RETURN 1"}]})
    local.revert("HEAD~1")
    assert local.get("t/a")["loud"] == ["X"]


@pytest.mark.parametrize(
    ("properties", "number"),
    [
        ({"schema": {"rule": {"type": "nonsense"}}}, 1621),
        ({"schema": {"rule": {"$ref": "file:///nowhere/schema.json"}}}, 1621),
        ({"schema": {"rule": {}, "level": "harsh"}}, 1621),
        ({"computedValues": [{"name": "_key", "expression": "RETURN 1", "overwrite": True}]}, 10),
        *(
            ({"computedValues": [{"name": "a", "expression": text, "overwrite": True}]}, 10)
            for text in (
                "1",
                "RETURN t",
                "RETURN @other",
                "RETURN CURRENT",
                "RETURN DOCUMENT('t/a')",
                "FOR i IN [] RETURN i",
            )
        ),
    ],
)
def test_a_bad_rule_is_refused(local, properties, number):
    refused(number, local.define_collection, "t", properties)


def test_expiry_is_a_commit(db, place):
    times = {"old": 5, "dated": "2020-01-01T00:00:00+02:00", "taken": 5, "soon": time.time() - 60, "never": "x"}
    db.create_collection("s")
    db.insert("s", [{"_key": key, "at": at} for key, at in times.items()])
    db.define_index("s", {"type": "ttl", "fields": ["at"], "expireAfter": 3600})
    place.delete_directly("s/taken")
    assert db.run_job("expiry")["lastRun"]["records"] == 2
    assert next(db.commits())["kind"] == "expiry"
    assert sorted(db.query("FOR d IN s RETURN d._key")) == ["never", "soon"]
    assert db.at("HEAD~1").get("s/old")["at"] == 5


NEW_STATE = {"name": "state", "expression": 'RETURN "new"', "overwrite": True, "computeOn": ["insert"]}


def test_a_rename_moves_documents_as_they_are(db):
    db.update("t", {"_key": "ada", "state": "paid"})
    db.change_collection("t", {"computedValues": [NEW_STATE], "schema": {"rule": {"required": ["age"]}}})
    before = definition(db)
    db.rename_collection("t", "u")
    assert [each.get("state") for each in db.at().show()] == ["paid", None]
    assert (db.at().collection("u") | {"name": "t"}, list(db.status())) == (before | {"name": "t"}, [])
    refused(1620, db.insert, "u", {"email": "c"})
    refused(1210, db.insert, "u", {"email": "a", "age": 1})


def test_a_rename_commits_no_duplicate(local, embedded):
    local.put("t", [{"_key": "a", "email": "a"}])
    local.create_index("t", ["email"], unique=True)
    embedded.put_directly("t/b", {"email": "a"})
    refused(1210, local.rename_collection, "t", "u")


def test_a_swap_of_unique_values_is_no_insert_to_the_rules(local):
    local.put("t", [{"_key": key, "email": key, "state": "paid"} for key in "ab"])
    local.create_index("t", ["email"], unique=True)
    local.change_collection(
        "t", {"computedValues": [NEW_STATE], "schema": {"rule": {"required": ["x"]}, "level": "new"}}
    )
    local.put("t", [{"_key": key, "email": email, "state": "paid"} for key, email in ("ab", "ba")])
    with local.transaction() as transaction:
        for key, email in ("a-", "bb", "aa"):
            transaction.update("t", {"_key": key, "email": email})
        transaction.insert("t", {"_key": "c", "x": 1})
        transaction.replace("t", {"_key": "c", "email": "c"})
    assert [plain(each) for each in local.at().show()] == [
        *({"email": key, "state": "paid"} for key in "ab"),
        {"email": "c"},
    ]
    refused(1210, local.put, "t", [{"_key": "a", "email": "b"}, {"_key": "b", "email": "b", "state": "late"}])


def test_a_transaction_fails_if_its_collection_was_redefined(db, place):
    db.create_collection("e", edge=True)
    edge, plain_write = db.transaction(), db.transaction()
    edge.insert("e", {"_from": "t/ada", "_to": "t/bob"})
    plain_write.insert("t", {"_key": "cy", "email": "c"})
    db.drop_collection("e")
    db.create_collection("e")
    db.change_collection("t", {"schema": {"rule": {"required": ["age"]}}})
    refused(1200 if place.backend == "sqlite" else 1654, edge.commit)  # a server drops nothing that is being read
    refused(1200 if place.backend == "sqlite" else 1620, plain_write.commit)
