"""A database that another process drops, and makes anew."""

import pytest

import civic


@pytest.fixture
def staging(db, place):
    db.put("c", [{"_key": "a"}])
    return db.fork(place.name("staging"))["name"]


@pytest.mark.parametrize("is_made_anew", [False, True])
def test_no_write_to_it_is_acknowledged(db, place, serve, staging, is_made_anew):
    api, program = serve(place, process=True), db.use(staging)
    program.insert("c", {"_key": "before"})
    transaction = program.transaction()
    transaction.insert("c", {"_key": "pending"})
    api.delete(f"/_api/database/{staging}")
    if is_made_anew:
        api.post("/forks", {"name": staging})
    attempts = transaction.commit, lambda: program.insert("c", {"_key": "b"}), lambda: program.tag("t"), program.at
    for attempt in attempts:
        with pytest.raises(civic.CivicError) as refusal:
            attempt()
        assert refusal.value.number in (1228, 1654)
    if is_made_anew:
        db.use(staging).insert("c", {"_key": "after"})
        assert sorted(api.on(staging).state()) == ["c/a", "c/after"]


def test_a_service_turns_to_the_new_one(db, place, serve, staging):
    api = serve(place, max_open_databases=1)
    for number in range(4):  # a new file often gets the inode of the one that was just deleted
        api.on(staging).write(f"c/{number}", {})
        api.write("c/other", {})  # which closes the first one's files
        assert list(api.on(staging).state(path="/ng/c/[0-9]")) == [f"c/{number}"]
        api.write("c/other", {"n": number})
        db.drop_database(staging)
        db.fork(staging)
