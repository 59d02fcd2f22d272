"""What a real server would refuse or take long over, as far as the stand-in models it."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import civic
from civic.storage.arango import queries
from tests.support.arango import ArangoPlace
from tests.support.waiting import eventually


def opened(place, **settings):
    return civic.open(place.location, **place.settings | {"jobs": False} | settings)


def costs(server, size):
    """The documents that each piece of work examines. Batches and pages are small, as they are in a large history."""
    place, found = ArangoPlace(server=server), {}
    for number in range(20):
        place.direct.create_collection(f"c{number}").insert_many([{"_key": str(n)} for n in range(size // 20)])
    edges = [{"_key": str(n), "_from": "c0/0", "_to": f"c1/{n}"} for n in range(size)]
    place.direct.create_collection("e", edge=True).insert_many(edges)

    def paged(path):
        upto, count = db.head, 0
        while events := list(db.log(path=path, to=upto, limit=10)):
            upto, count = events[-1]["commit"] - 1, count + len(events)
        return count

    with opened(place) as db:
        work = {
            "adopt": db.commit,
            "write": lambda: [
                db.update("e", [{"_key": str(n + k), "n": 1} for k in range(10)]) for n in range(0, size, 10)
            ],
            "index": lambda: db.create_index("e", ["n"]),
            "jobs": lambda: [db.run_job(job) for job in ("skeleton", "snapshots", "indexes")],
            "verify": db.verify,
            "diff": lambda: list(db.diff(from_=1)),
            "log": lambda: (paged("/"), paged("/c/{c*,e}")),
            "log by document": lambda: list(db.log(group_by="node")),
            "prune": lambda: db.prune("HEAD", force=True),
        }
        for name, step in work.items():
            before = server.control(place.database)["examined"]
            step()
            found[name] = server.control(place.database)["examined"] - before
    place.close()
    return found


@pytest.fixture
def small_pages(monkeypatch, short_grace):
    for name in ("storage.arango.derived._EVENTS_AT_ONCE", "storage.arango.indexes._EVENTS_AT_ONCE"):
        monkeypatch.setattr(f"civic.{name}", 10)
    for name in ("derived._BATCH", "repository._FIRST_PAGE", "repository._LARGEST_PAGE"):
        monkeypatch.setattr(f"civic.history.core.{name}", 20)
    monkeypatch.setattr("civic.history.reading.events._PAGE", 12)
    monkeypatch.setattr("civic.storage.arango.log._LEAST_SHARE", 1)


def test_ten_times_the_history_examines_about_ten_times_as_much(server, small_pages):
    small, large = costs(server, 40), costs(server, 400)
    ratios = {name: round(large[name] / small[name], 1) for name in small}
    print(ratios)
    assert max(ratios.values()) < 16, ratios


def test_the_stand_in_sees_a_query_that_is_quadratic(standin):
    def examined(text):
        before = standin.server.control(standin.database)["examined"]
        assert len(list(standin.direct.aql.execute(text + " SORT e.position LIMIT 5 RETURN 1"))) == 5
        return standin.server.control(standin.database)["examined"] - before

    with opened(standin) as db:
        db.put("c", [{"_key": str(n)} for n in range(100)])
    start = "FOR e IN civic_events FILTER e.position > 0"
    assert examined(start) <= 6
    assert examined(start + " FILTER e.event != 'updated' OR e.ends != null") > 100
    assert examined(start + " AND e.collection IN ['c', 'd']") == 100
    assert not any(".until" in text or "DOCUMENT(" in text for text in queries.every_query().values())


def test_a_user_with_only_access_writes_and_undoes(standin):
    with opened(standin) as db:
        db.create_graph("g", [{"collection": "e", "from": ["t"], "to": ["t"]}])
        db.import_prov('{"prefix": {"ex": "http://example.org/"}, "entity": {"ex:a": {}}}')
    standin.server.control(standin.database, users={"clerk": {standin.database: "ro"}})
    with opened(standin, arango_user="clerk", arango_password="pw") as db:
        db.put("t", [{"_key": "a"}, {"_key": "b"}])
        db.import_prov('{"prefix": {"ex": "http://example.org/"}, "entity": {"ex:b": {}}}')
        db.delete("t", "a")
        db.restore("/c/t")
        db.revert("HEAD")
        db.patch(db.diff(from_="HEAD~1", reverse=True))
        db.truncate("t")
        db.rewind("HEAD~1")
        assert db.at().count("t") == 2 and db.verify(rebuild=True)["ok"]
        for refused in (lambda: db.create_collection("new"), lambda: db.drop_graph("g")):
            with pytest.raises(civic.CivicError, match="forbidden"):
                refused()


def test_a_transaction_outlives_slow_reads_beside_it(standin, monkeypatch):
    monkeypatch.setattr("civic.storage.arango.connection._TOUCH_SECONDS", 0.1)
    monkeypatch.setattr("civic.history.versioning.erasure._REPLAYED_AT_ONCE", 5)
    with opened(standin) as db:
        for name in "tu":
            db.put(name, [{"_key": str(n)} for n in range(80)])
        standin.server.control(standin.database, idle_seconds=1.5, seconds_per_document=0.012)
        began = time.monotonic()
        assert db.purge("/c/t")["evt"] == db.truncate("u")["changes"] == 80
        assert time.monotonic() - began > 1.5


def test_a_clean_collection_keeps_answering_and_a_timeout_is_named(standin):
    with opened(standin) as db:
        db.put("t", [{"_key": str(n)} for n in range(1000)])
    standin.server.control(standin.database, seconds_per_document=0.002)
    with opened(standin, arango_seconds=1.5) as db:
        assert list(db.status()) == []
        with pytest.raises(civic.CivicError, match=r"did not answer within 1\.5 s.*--arango-seconds"):
            db.query("FOR d IN t FILTER d.absent RETURN d")


def test_the_size_cap_splits_large_work_and_names_itself(standin):
    standin.server.control(standin.created().database, transaction_bytes=60_000)
    documents = [{"_key": str(n), "text": "x" * 500} for n in range(60)]
    with opened(standin, arango_commit_bytes=45_000) as db:
        assert db.put("t", documents)["commits"] > 1
        head = db.head
        with pytest.raises(civic.CivicError, match="larger than ArangoDB allows"):
            db.replace("t", [each | {"text": "y" * 500} for each in documents])
        assert db.head == head and db.verify()["ok"]


def test_a_drop_aborts_the_transactions_that_have_read_the_collection(standin):
    with opened(standin) as db:
        for name in "rs":
            db.put(name, [{"_key": "a"}])
        reader, other = db.transaction(), db.transaction()
        assert reader.get("r/a") and other.get("s/a")
        db.drop_collection("r")
        assert not standin.direct.has_collection("r")
        with pytest.raises(civic.CivicError) as refusal:
            reader.insert("s", {})
        assert refusal.value.number == 1654 and "'r', which it had read, was dropped" in str(refusal.value)
        other.insert("s", {})
        assert other.commit()["changes"] == 1


def test_a_drop_that_waits_for_a_stranger_holds_up_only_its_collection(standin):
    with opened(standin, lock_seconds=0.5) as db, ThreadPoolExecutor(1) as pool:
        for name in "rs":
            db.put(name, [{"_key": "a"}])
        stranger = standin.direct.begin_transaction(read=["r"])
        dropping = pool.submit(db.drop_collection, "r")
        eventually(lambda: db.head == 3)
        db.insert("s", {})
        with pytest.raises(civic.CivicError, match="'r' is being dropped"):
            db.put("r", [{"_key": "lost"}])
        assert not dropping.done()
        stranger.abort_transaction()
        dropping.result()
        db.put("r", [{"_key": "b"}])
        assert list(db.status()) == []


def test_a_transaction_outlives_the_servers_idle_timeout_and_counts_its_snapshot(standin, monkeypatch):
    monkeypatch.setattr("civic.storage.arango.connection._TOUCH_SECONDS", 0.1)
    monkeypatch.setattr("civic.history.writing.transactions._SWEEP_SECONDS", 0.1)
    with opened(standin) as db:
        db.put("t", [{"_key": "a"}])
        standin.server.control(standin.database, idle_seconds=1.5)
        transaction = db.transaction()
        db.insert("t", {"_key": "later"})
        time.sleep(2)
        assert list(transaction.query("RETURN [LENGTH(t), (FOR d IN t RETURN d._key)]")) == [[1, ["a"]]]
        transaction.insert("t", {"_key": "lost"})
        standin.server.control(standin.database, idle_seconds=0)
        standin.direct.collections()
        standin.server.control(standin.database, idle_seconds=60)
        with pytest.raises(civic.CivicError) as refusal:
            transaction.get("t/a")
        assert (refusal.value.status, refusal.value.number) == (410, 1654)
        with pytest.raises(civic.CivicError, match="aborted"):
            transaction.commit()
        assert db.get("t/lost") is None


@pytest.mark.parametrize("named", [{}, {"name": "words"}])
def test_an_inverted_index_may_be_asked_for_twice(standin, named):
    with opened(standin) as db:
        db.create_collection("t")
        first, second = (db.define_index("t", {"type": "inverted", "fields": ["a"], **named}) for _ in range(2))
        assert (first["created"], second["created"], second["commit"]) == (True, False, None)
        assert first["index"] == second["index"] and list(db.status()) == []


@pytest.mark.parametrize("release", ["3.12.4", "4.0.0"])
def test_older_kinds_of_index(standin, release):
    search = "FOR d IN FULLTEXT(t, '*', 'harbour') RETURN d._key"
    standin.server.control("_system", release=release)
    try:
        with opened(standin) as db:
            db.put("t", [{"_key": "a", "text": "The old harbour", "n": 1}])
            for _ in range(2):
                db.define_index("t", {"type": "fulltext", "fields": ["*"], "name": "words"})
                db.define_index("t", {"type": "hash", "fields": ["n"], "unique": True})
            fork = db.use(db.fork(standin.name("fork"))["name"])
            assert [list(each.query(search)) for each in (db, db.at(), fork)] == [["a"]] * 3
            assert (db.head, list(db.status()), list(fork.status())) == (3, [], [])
            with pytest.raises(civic.CivicError, match="unique constraint"):
                fork.insert("t", {"n": 1})
            db.drop_index("t", "words")
            assert len(standin.direct.collection("t").indexes()) == 2
    finally:
        standin.server.control("_system", release="3.12.4")


def test_a_missing_database_is_not_taken_for_a_bad_login(standin):
    opened(standin).close()
    standin.server.control(standin.database, users={"clerk": {standin.database: "rw"}})
    with opened(standin, arango_user="clerk", arango_password="pw") as db, pytest.raises(civic.CivicError) as refusal:
        db.use("mistyped")
    assert refusal.value.number == 1228
