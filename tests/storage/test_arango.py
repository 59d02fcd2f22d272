"""What only the ArangoDB backend has: round trips, faults on the wire, logins and the server's own rules."""

import logging
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
import trustme
from arango.exceptions import DocumentInsertError
from arango.http import DefaultHTTPClient

import civic
from civic.storage.arango.backend import ArangoBackend
from civic.storage.arango.connection import Login
from tests.support.arango import IS_REAL, ArangoPlace, StandInProcess
from tests.support.service import environment, plain

needs_standin = pytest.mark.skipif(IS_REAL, reason="only the stand-in can be made to fail")


def opened(place, **settings):
    return civic.open(place.location, **place.settings | {"jobs": False} | settings)


@pytest.fixture
def db(arango):
    with opened(arango, lock_seconds=1) as db:
        db.create_graph("g", [{"collection": "links", "from": ["things"], "to": ["things"]}])
        yield db


@pytest.fixture
def trips(monkeypatch):
    """Counts the HTTP requests of a block."""
    sent, send = [], DefaultHTTPClient.send_request
    monkeypatch.setattr(
        DefaultHTTPClient, "send_request", lambda *given, **named: sent.append(1) or send(*given, **named)
    )

    @contextmanager
    def at_most(limit):
        sent.clear()
        yield
        assert 0 < len(sent) <= limit

    return at_most


def test_round_trips(db, trips):
    for count in (1, 1000):
        with trips(8):
            db.insert("things", [{"_key": f"{count}-{n}", "n": n} for n in range(count)])
    db.insert(
        "links",
        [{"_from": f"things/1000-{n}", "_to": f"things/1000-{4 * n + k}"} for n in range(21) for k in (1, 2, 3, 4)],
    )
    db.run_job("skeleton")
    db.insert("links", {"_from": "things/1-0", "_to": "things/1-0"})
    db.tag("then")
    with trips(8):
        db.update("things", [{"_key": f"1000-{n}", "n": -n} for n in range(1000)])
    db.at().collections()  # read once per process, and again when it changes
    with trips(3):
        assert db.at("then").get("things/1000-7")["n"] == 7
    with trips(5):
        assert len(db.at("then").traverse("things/1000-0", {"links": "outbound"}, max_depth=3)["vertices"]) == 85
    with trips(5):
        assert sum(db.at("then").query("FOR v IN 1..3 OUTBOUND 'things/1000-0' GRAPH 'g' RETURN v.n")) == 84 * 85 / 2


@needs_standin
@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize("how", ["before", "after", "busy", "item"])
def test_each_call_of_a_write_fails_in_turn(db, arango, how, lasting):
    db.insert("things", {"_key": "counter"})
    arango.server.control(arango.database, idle_seconds=0.3)
    for call in range(1, 9):
        before = db.head
        arango.server.control(arango.database, fault={"at": call, "how": how, "lasting": lasting})
        try:
            db.insert("things", {"call": call})
            outcomes = {1}
        except civic.CivicError as error:
            assert lasting
            assert error.status == 503
            outcomes = {0, 1} if "inDoubt" in error.details else {0}
        arango.server.control(arango.database)
        made = db.head - before
        assert made in outcomes
        assert len(list(db.query("FOR d IN things FILTER d.call == @call RETURN d", {"call": call}))) == made
    assert db.verify()["ok"]
    assert list(db.status()) == []


@needs_standin
def test_a_commit_that_was_rolled_back_but_answered_committed(db, arango):
    arango.server.control(arango.database, fault={"at": 8, "how": "expired"})
    db.insert("things", {"_key": "a"})
    assert [event["meta"]["key"] for event in db.log()] == ["a"]


def test_a_lock_conflict_is_retried_and_is_no_revision_mismatch(db, arango):
    rev = db.insert("things", {"_key": "a"})["_rev"]
    rival = arango.direct.begin_transaction(write="things")
    rival.collection("things").update({"_key": "a", "n": 1})
    with pytest.raises(civic.CivicError, match="write-write") as caught:
        db.update("things", {"_key": "a", "_rev": rev, "n": 2}, ignore_revs=False)
    assert caught.value.status == 409
    threading.Timer(0.2, rival.abort_transaction).start()
    db.update("things", {"_key": "a", "_rev": rev, "n": 2}, ignore_revs=False)
    assert db.at().get("things/a")["n"] == 2


def test_patches_hold_what_the_server_stored_not_what_was_sent(arango, serve):
    api = serve(arango)
    computed = [{"name": "stamp", "expression": "RETURN 7", "overwrite": True}]
    schema = {"rule": {"required": ["name"]}, "level": "strict", "message": "needs a name"}
    api.post("/_api/collection", {"name": "ruled", "computedValues": computed, "schema": schema})
    results = api.post("/_api/document/ruled", [{"_key": "a", "name": "A"}, {"_key": "b"}])
    assert results[1]["errorNum"] == 1620
    assert api.state() == {"ruled/a": {"name": "A", "stamp": 7}}
    assert plain(arango.direct.collection("ruled").get("a")) == {"name": "A", "stamp": 7}


def test_defaults_that_the_server_adds_to_rules_are_no_edit(arango, serve):
    api = serve(arango)
    computed = [{"name": "stamp", "expression": "RETURN 7", "overwrite": True, "keepNull": True}]
    api.post("/_api/collection", {"name": "ruled", "computedValues": computed, "schema": {"rule": {"required": ["a"]}}})
    assert api.get("/event/status") == []


@needs_standin
def test_a_document_that_an_index_refuses_fails_alone(arango, serve):
    api = serve(arango)
    api.collections("things")
    arango.direct.collection("things").add_index({"type": "vector", "fields": ["v"], "params": {"dimension": 2}})
    results = api.post("/_api/document/things", [{"_key": "a", "v": [1, 2]}, {}, {"v": [1]}])
    assert [result.get("errorNum") for result in results] == [None, 10, 17]
    assert api.state() == {"things/a": {"v": [1, 2]}}


@needs_standin
def test_a_database_without_rights_does_not_stop_the_jobs(db, arango):
    db.fork(foreign := arango.name("foreign"))
    arango.server.control(foreign, closed=["civic_notes"])
    with closing(ArangoBackend(Login(arango.location), arango.database, 1, 1 << 20, civic.Limits())) as backend:
        assert {arango.database, foreign}.intersection(backend.tracked()) == {arango.database}


def test_dropped_collections_and_changed_graphs_are_noticed(db, arango):
    db.create_collection("extra")
    db.insert("extra", {"_key": "a"})
    arango.direct.delete_collection("extra")
    arango.direct.collection("_graphs").update({"_key": "g", "orphanCollections": ["more"]})
    assert [(item["node"], item["event"]) for item in db.status()] == [
        (":collections/extra", "deleted"),
        (":graphs/g", "updated"),
        ("extra/a", "deleted"),
    ]
    assert db.commit()["deleted"] == 1
    assert ("extra" in db.at().collections(), db.at().graphs()["g"]["orphanCollections"]) == (False, ["more"])


def test_service_records_are_out_of_reach(db):
    assert db.get("civic_notes/format") is None
    for query in (
        "FOR n IN civic_notes RETURN n",
        "FOR u IN _users RETURN u",
        "RETURN DOCUMENT(CONCAT('civic', '_notes/format'))",
    ):
        with pytest.raises(civic.CivicError):
            db.query(query)
    for name in ("civic_commits", "_users", "_graphs"):
        with pytest.raises(civic.CivicError, match="not found"):
            db.insert(name, {})


def test_the_documented_query_on_the_skeleton(db, arango):
    page = (Path(__file__).parents[2] / "docs/arangodb.md").read_text(encoding="utf-8")
    query = page.split("```aql\n")[1].split("```")[0]
    db.insert("things", [{"_key": key} for key in "abc"])
    db.insert("links", [{"_key": a + b, "_from": f"things/{a}", "_to": f"things/{b}"} for a, b in ("ab", "bc")])
    db.delete("things", "c")
    db.delete("links", "ab")
    db.run_job("skeleton")
    reached = [list(arango.direct.aql.execute(query, bind_vars={"start": "things/a", "commit": n})) for n in (3, 4, 5)]
    assert reached == [["things/b", "things/c"], ["things/b"], []]


def test_two_processes_set_up_at_once_and_write_one_order(arango, serve):
    with ThreadPoolExecutor(8) as pool:
        services = list(pool.map(lambda _: serve(arango, process=True), range(2)))
        services[0].collections("things")
        made = list(pool.map(lambda n: services[n % 2].fork().write(f"things/{n % 5}", {"n": n}), range(40)))
    assert sorted(made) == list(range(2, 42))
    assert services[1].post("/verify")["ok"]


def test_workers_share_the_jobs_under_a_lease(db, arango):
    db.insert("things", [{"_key": str(n)} for n in range(1200)])
    command = [sys.executable, "-m", "civic", "worker", "--once", "--config", "cron/worker.toml"]
    workers = [subprocess.Popen(command, env=environment(arango.settings)) for _ in range(2)]
    assert [worker.wait(120) for worker in workers] == [0, 0]
    assert arango.direct.collection("civic_skeleton_vertices").count() == 1200
    assert db.verify()["ok"]


def test_a_newer_format_is_refused(db, arango):
    arango.direct.collection("civic_notes").update({"_key": "format", "version": 4})
    with pytest.raises(civic.CivicError, match=r"format 4.*upgrade Civic"):
        opened(arango)


@needs_standin
def test_an_outage_gives_503_and_needs_no_restart(arango, serve):
    api = serve(arango)
    api.collections("things")
    arango.server.control(arango.database, fault={"at": 1, "how": "before", "lasting": True})
    assert [api.send(*call).status for call in (("GET", "/health"), ("POST", "/_api/document/things", {}))] == [
        503,
        503,
    ]
    arango.server.control(arango.database)
    assert api.write("things/a", {}) == 2


def test_a_dead_coordinator_is_passed_over(db, arango):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and never listening
        urls = f"http://127.0.0.1:{closed.getsockname()[1]},{arango.location}"
        with civic.open(urls, **arango.settings | {"arango": urls, "jobs": False}) as other:
            other.insert("things", {"_key": "a"})
    assert db.get("things/a")


@pytest.mark.parametrize("method", ["basic", "jwt"])
def test_logins_over_tls(tmp_path, method):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    (tmp_path / "password").write_text("hunter2\n")
    with closing(StandInProcess("--password", "hunter2", "--certificate", str(tmp_path / "server.pem"))) as server:
        settings = {"arango_auth": method, "arango_ca": tmp_path / "ca.pem", "jobs": False}
        with civic.open(server.url, arango_password_file=tmp_path / "password", **settings) as db:
            db.create_collection("things")
        for url, changes, cause in [
            (server.url.replace("//", "//root:wrong-secret@"), {}, "refused the user"),
            (server.url, {"arango_password": "hunter2", "arango_ca": ""}, "arango-ca"),
        ]:
            with pytest.raises(civic.CivicError, match=cause) as caught:
                civic.open(url, **settings | changes)
            assert "secret" not in str(caught.value)
            assert "hunter2" not in str(caught.value)


def test_an_expired_token_is_renewed():
    settings = {"arango_password": "p", "arango_auth": "jwt", "jobs": False}
    with closing(StandInProcess("--password", "p")) as server, civic.open(server.url, **settings) as db:
        server.control("_system", expire_tokens=True)
        db.create_collection("things")
        assert db.head == 1


@pytest.mark.parametrize("method", ["basic", "jwt"])
def test_a_login_with_any_letters_on_a_server_whose_clock_is_ahead(method):
    settings = {"arango_password": "pä€ß", "arango_auth": method, "jobs": False}
    with closing(StandInProcess("--password", "pä€ß")) as server:
        server.control("_system", clock_ahead=30)
        with civic.open(server.url, **settings) as db:
            assert db.head == 0


def test_on_a_cluster_a_write_holds_the_lock_before_it_does_anything():
    with closing(StandInProcess("--cluster")) as server:
        place = ArangoPlace(server=server).created()
        with closing(ArangoBackend(Login(server.url), place.database, 1, 1 << 20, civic.Limits())) as backend:
            store = backend.open(place.database, civic.Listener())

            def intrude(transaction):
                rival = place.direct.begin_transaction(exclusive="civic_commits", sync=True, lock_timeout=0.1)
                with pytest.raises(DocumentInsertError, match="ERR 18"):
                    rival.collection("civic_commits").insert({})

            store.transact(intrude)
            holder = place.direct.begin_transaction(exclusive="civic_commits", sync=True)
            holder.collection("civic_commits").count()
            with pytest.raises(civic.CivicError, match="holds the lock") as caught:
                store.transact(lambda transaction: pytest.fail("the work began without the lock"))
            assert caught.value.status == 503


def test_a_cluster_gets_oneshard_forks_and_a_warning_otherwise(caplog):
    with closing(StandInProcess("--cluster")) as server, caplog.at_level(logging.WARNING):
        place = ArangoPlace(server=server).created()
        with opened(place) as db:
            db.create_collection("things")
            db.insert("things", {"_key": "a"})
            db.run_job("skeleton")
            assert db.verify()["ok"]
            db.fork("copy")
        assert [record.database for record in caplog.records if "OneShard" in record.message] == [place.database]
        assert place.client.db("copy").properties()["sharding"] == "single"


def test_a_collection_that_refuses_given_keys_refuses_a_restore_but_can_be_forked(arango, serve):
    api = serve(arango)
    api.post("/_api/collection", {"name": "strict", "keyOptions": {"allowUserKeys": False}})
    key = api.post("/_api/document/strict", {"n": 1})["_key"]
    with opened(arango) as db:
        db.fork(copy := arango.name("copy"))
        db.delete("strict", key)
        with pytest.raises(civic.CivicError, match="unexpected document key"):
            db.restore("/c/strict")
    assert arango.client.db(copy, password=arango.server.password).collection("strict").get(key)["n"] == 1
