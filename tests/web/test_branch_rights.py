"""Who may make, read, write and drop a branch."""

import pytest

import civic

ROLES = {
    "ann": {"shop": "write"},
    "bob": {"shop": "write"},
    "reader": {"shop": "read"},
    "boss": {"shop": "admin"},
    "denied": {"*": "write", "shop": "none"},
    "outsider": {"other": "read"},
}


@pytest.fixture
def login(embedded, serve):
    """Logs in to a service on which ann has made the branch `b` of `shop`."""
    url, opened = serve(embedded, max_branches=2).url, []

    def login(user, database="shop"):
        opened.append(civic.connect(url, database, user, "pw"))
        return opened[-1]

    with civic.connect(url, "shop", create=True) as db:
        db.put("v", [{"_key": "a"}])
        db.put_user("root", "pw")
    root = login("root")
    for name, roles in ROLES.items():
        root.put_user(name, "pw", roles)
    login("ann").branch("b")
    yield login
    for each in opened:
        each.close()


def refusal(verb, *given):
    try:
        verb(*given)
    except civic.CivicError as error:
        return error
    return None


def role(login, user, database):
    """The highest role that works."""
    attempts = {"read": lambda db: db.tags(), "write": lambda db: db.tag("t", 1), "admin": lambda db: db.audit()}
    errors = {name: refusal(lambda verb=verb: verb(login(user, database))) for name, verb in attempts.items()}
    assert all(error.status in (401, 403) for error in errors.values() if error), errors
    return ["none", *(name for name, error in errors.items() if error is None)][-1]


def test_roles_follow_the_origin(login):
    expected = {"ann": "write", "bob": "read", "reader": "read", "boss": "admin", "denied": "none", "outsider": "none"}
    assert {user: role(login, user, "b") for user in ROLES} == expected
    assert refusal(login("reader").branch, "c").status == refusal(login("bob", "b").branch, "c").status == 403
    assert refusal(login("bob").drop_database, "b").status == refusal(login("ann").drop_database, "shop").status == 403
    root = login("root")
    root.put_user("outsider", roles={"b": "read"})
    root.put_user("bob", roles={"b": "none"})
    root.put_user("ann", roles={"shop": "read"})
    assert [role(login, user, "b") for user in ("outsider", "bob", "ann")] == ["read", "none", "read"]
    assert role(login, "outsider", "shop") == "none" and refusal(login("ann").drop_database, "b").status == 403
    root.remove_user("ann")
    root.put_user("ann", "pw", ROLES["ann"])
    assert role(login, "ann", "b") == "read"


def test_a_writer_has_a_limit_and_cannot_take_a_reserved_name(login):
    ann = login("ann")
    assert "reserved" in refusal(ann.branch, "other").message
    ann.use("b").branch("c")
    assert "max_branches (2)" in refusal(ann.branch, "d").message and ann.databases() == ["b", "c", "shop"]
    ann.drop_database("b")
    ann.branch("d")
    assert [role(login, user, "c") for user in ("ann", "reader", "denied")] == ["write", "read", "none"]
    assert [login("boss").branch(name)["name"] for name in "xyz"] == [*"xyz"]


def test_a_name_that_is_used_again_opens_nothing(login):
    root = login("root", "_system")
    login("ann", "b").branch("c")
    root.put_user("reader", roles={"b": "none"})
    root.drop_database("b")
    root.create_database("b")
    assert [role(login, "bob", "b"), role(login, "reader", "c")] == ["none", "none"]
    login("ann").branch("d")
    root.drop_database("shop")
    root.put_user("outsider", roles={"shop": "read"})
    assert [role(login, user, "d") for user in ("outsider", "denied", "root")] == ["none", "none", "admin"]


def test_rights_and_key_ranges_survive_a_backup(login, tmp_path):
    login("ann", "b").branch("c")
    login("ann").drop_database("b")
    login("ann", "c").define_collection("counted", {"keyOptions": {"type": "autoincrement"}})
    login("root").backup(tmp_path / "all.zip")
    with civic.open(tmp_path / "restored", jobs=False) as db:
        db.restore_backup(tmp_path / "all.zip")
        assert db.installation()["branches"] == {"c": {"origin": "shop", "owner": "ann"}}
        assert db.use("c").origin()["isBranch"] and len(db.use("c").insert("counted", {})["_key"]) >= 17


def test_a_branch_from_before_the_first_user_is_covered(embedded, serve):
    with civic.open(embedded.location, "shop", jobs=False) as db:
        db.branch("b")
        db.put_user("root", "pw")
        db.put_user("reader", "pw", ROLES["reader"])
    with civic.connect(serve(embedded).url, "b", "reader", "pw") as branch:
        assert branch.databases() == ["b", "shop"]
