"""Rights hold at the moment of use, and administration leaves a record."""

import http.client
import json
import shutil
import socket
import time
from urllib.parse import urlsplit

import pytest

import civic
from tests.support.service import Client, basic
from tests.support.waiting import eventually


@pytest.fixture
def root(place, serve):
    api = serve(place, webhook_hosts=["127.0.0.1"])
    api.collections("c")
    api.put("/users/root", {"password": "pw"})
    root = Client(api.url, headers=basic("root"))
    root.put("/users/eve", {"password": "pw", "roles": {"*": "admin"}})
    root.service = api.service
    return root


def as_eve(root):
    return Client(root.url, headers=basic("eve"))


def test_a_request_begun_before_its_user_was_removed_is_refused(root):
    body, held = b'{"password": "new", "roles": {"*": "admin"}}', []
    for method, path in (("PUT", "/users/eve"), ("POST", "/_api/document/c")):
        held.append(connection := http.client.HTTPConnection(urlsplit(root.url).netloc))
        connection.request(method, path, None, basic("eve") | {"Content-Length": str(len(body))})
    as_eve(root).get("/users")
    root.delete("/users/eve")
    for connection in held:
        connection.send(body)
        assert connection.getresponse().status == 401
    assert (root.head, len(root.get("/users"))) == (1, 1)


def test_a_stream_ends_with_its_right(root):
    connection = http.client.HTTPConnection(urlsplit(root.url).netloc, timeout=20)
    connection.request("GET", "/feed", headers=basic("eve") | {"Accept": "text/event-stream"})
    stream = connection.getresponse()
    assert stream.readline() == b"id: 1\n"
    root.put("/users/eve", {"roles": {"*": "none"}})
    root.write("c/secret", {})
    with pytest.raises(http.client.IncompleteRead) as cut:
        stream.read()
    assert b"secret" not in cut.value.partial


def test_cursors_jobs_transactions_and_webhooks_do_not_outlast_it(root):
    eve = as_eve(root)
    cursor = eve.post("/_api/cursor", {"query": "FOR i IN 1..9 RETURN i", "batchSize": 1})["id"]
    transaction = eve.post("/_api/transaction/begin", {"collections": {"write": ["c"]}})["result"]["id"]
    job = eve.ok("GET", "/users", headers={"x-arango-async": "store"}).headers["x-arango-async-id"]
    with socket.socket() as nobody:
        nobody.bind(("127.0.0.1", 0))
        hook = eve.post("/subscriptions", {"url": f"http://127.0.0.1:{nobody.getsockname()[1]}/", "after": 0})["id"]
        eventually(lambda: eve.send("GET", f"/_api/job/{job}").status == 200)
        root.put("/users/eve", {"roles": {"*": "read"}})
        assert eve.send("PUT", f"/_api/job/{job}").status == 403
        root.post("/jobs/webhooks/run")
    assert "no longer an admin" in root.get(f"/subscriptions/{hook}")["lastError"]["message"]
    root.delete("/users/eve")
    root.put("/users/eve", {"password": "pw", "roles": {"*": "admin"}})
    assert [eve.send("PUT", f"/_api/{path}").status for path in (f"cursor/{cursor}", f"transaction/{transaction}")] == [
        404
    ] * 2


def test_a_denial_passes_to_forks_and_survives_a_drop(root, place):
    hr, early, late, nested, other = map(place.name, ("hr", "early", "late", "nested", "other"))
    root.post("/_api/database", {"name": hr})
    root.post("/forks", {"name": other})
    root.on(hr).post("/forks", {"name": early})
    root.put("/users/eve", {"roles": {"*": "read", hr: "none"}})
    root.on(hr).post("/forks", {"name": late})
    root.on(late).post("/forks", {"name": nested})
    assert root.on(hr).send("POST", "/forks", {"name": other}).status == 409
    for name in (hr, late):
        root.delete(f"/_api/database/{name}")
        root.post("/_api/database", {"name": name})
    statuses = [as_eve(root).on(name).send("GET", "/commits").status for name in (hr, early, late, nested, other)]
    assert statuses == [403, 403, 403, 403, 200]
    root.put("/users/eve", {"roles": {late: "read"}})
    assert [as_eve(root).on(name).send("GET", "/commits").status for name in (late, nested, early)] == [200, 403, 403]


def test_without_its_users_the_service_refuses_everyone(place, serve):
    api, shop = serve(place), place.name("shop")
    api.post("/_api/database", {"name": shop})
    api.put("/users/root", {"password": "pw"})
    assert api.send("GET", "/commits").status == 401
    if place.backend == "sqlite":
        for file in place.directory.glob("_system.*"):
            shutil.move(file, place.directory.parent)
    else:
        api.service.engine.databases.backend.drop(place.database)
    time.sleep(0.3)
    assert [api.on(shop).send(*request).status for request in (("GET", "/commits"), ("PUT", "/users/me"))] == [503] * 2
    with pytest.raises(civic.CivicError, match="users are missing"):
        serve(place)
    with civic.open(place.location, **place.settings | {"jobs": False}) as db:
        db.put_user("root", "pw")
        assert api.on(shop).send("GET", "/commits", headers=basic("root")).status == 200
        db.remove_user("root")
        assert api.on(shop).send("GET", "/commits").status == 200


def test_administration_leaves_a_record(root, place, caplog):
    caplog.set_level("INFO", "civic.audit")
    ledger, eve = place.name("ledger"), as_eve(root)
    root.post("/_api/database", {"name": ledger})
    eve.on(ledger).post("/import", {"collection": "c", "documents": [{"_key": "a"}]})
    eve.on(ledger).put("/tags/audited", {})
    eve.on(ledger).put("/tags/audited", {"at": "0", "force": True})
    eve.on(ledger).delete("/history/purge", {"path": "/c/c"})
    root.put("/users/local", {"password": "secret word", "roles": {place.database: "admin"}})
    eve.delete(f"/_api/database/{ledger}")
    acts = root.get("/audit")
    assert [(act["by"], act["act"]) for act in reversed(acts)] == [
        (None, "change user"),
        ("root", "change user"),
        ("root", "create database"),
        ("eve", "set tag"),
        ("eve", "move tag"),
        ("eve", "purge"),
        ("root", "change user"),
        ("eve", "drop database"),
    ]
    assert acts[3]["details"] == {"tag": "audited", "commit": 0, "was": 1} and "secret word" not in json.dumps(acts)
    assert (caplog.records[-1].msg, caplog.records[-1].by) == ("drop database", "eve")
    assert Client(root.url, headers=basic("local", "secret word")).get("/audit") == []


def may_read(root, *databases):
    return [as_eve(root).on(name).send("GET", "/commits").status == 200 for name in databases]


def test_the_name_of_a_fork_lifts_no_denial(root, place):
    hr, between, archive, sandbox = map(place.name, ("hr", "between", "archive", "sandbox"))
    for name in (hr, sandbox):
        root.post("/_api/database", {"name": name})
    root.put("/users/eve", {"roles": {"*": "read", hr: "none", sandbox: "admin"}})
    root.on(hr).post("/forks", {"name": between})
    root.on(between).post("/forks", {"name": archive})
    for name in (hr, between):
        root.delete(f"/_api/database/{name}")
        as_eve(root).on(sandbox).post("/forks", {"name": name})
        assert may_read(root, name, archive) == [True, False]
    as_eve(root).delete(f"/_api/database/{hr}")
    root.post("/_api/database", {"name": hr})  # as for a restore
    assert may_read(root, hr, archive) == [False, False]
    root.put("/users/eve", {"roles": {hr: "admin"}})
    assert may_read(root, hr, archive) == [True, False]
    (retired,) = [name for name in root.get("/users")[0]["roles"] if "@" in name]
    root.put("/users/eve", {"roles": {retired: None}})
    assert may_read(root, archive) == [True]


def test_a_token_that_is_logged_out_is_refused_everywhere(root, place, serve):
    other, login = serve(place), {"username": "eve", "password": "pw"}
    ended, kept = ({"Authorization": "Bearer " + root.post("/_open/auth", login)["jwt"]} for _ in range(2))
    assert other.send("GET", "/commits", headers=ended).status == 200
    Client(root.url).delete("/_open/auth", headers=ended)
    respelt = {"Authorization": ended["Authorization"].replace("Bearer", "bearer") + "="}
    assert [other.send("GET", "/commits", headers=each).status for each in (ended, respelt, kept)] == [401, 401, 200]


def test_a_stream_that_loses_its_right_leaves_no_traceback(embedded, serve, caplog):
    api = serve(embedded)
    connection = http.client.HTTPConnection(urlsplit(api.url).netloc, timeout=20)
    connection.request("GET", "/feed", headers={"Accept": "text/event-stream"})
    stream = connection.getresponse()
    api.put("/users/root", {"password": "pw"})
    Client(api.url, headers=basic("root")).collections("c")
    with pytest.raises(http.client.IncompleteRead):
        stream.read()
    api.service.stop()
    assert [record.getMessage() for record in caplog.records if record.levelname == "ERROR"] == []


@pytest.mark.parametrize("is_of_another", [False, True])
def test_a_purge_reaches_the_stored_result_of_a_job(api, place, is_of_another):
    api.post("/import", {"collection": "c", "documents": [{"_key": "a", "illness": "SECRET"}]})
    api.post("/_api/database", {"name": place.name("other")})
    asking, later = api.on(place.name("other")) if is_of_another else api, {"x-arango-async": "store"}
    question = {"query": "FOR d IN c RETURN d", "from": f"{place.database}@0", "to": f"{place.database}@1"}
    job = asking.ok("POST", "/history/compare", question, later).headers["x-arango-async-id"]
    eventually(lambda: asking.send("GET", f"/_api/job/{job}").status == 200)
    purge = api.ok("DELETE", "/history/purge", {"path": "/c/c"}, later).headers["x-arango-async-id"]
    eventually(lambda: api.send("GET", f"/_api/job/{purge}").status == 200)
    fetched = asking.send("PUT", f"/_api/job/{job}")
    assert (fetched.status, b"SECRET" in fetched.raw, api.put(f"/_api/job/{purge}")["evt"]) == (410, False, 1)


def test_the_log_shows_a_committer_who_is_not_the_author(root, cli):
    as_eve(root).write("c/a", {}, {"X-Civic-Author": "ada"})
    login = {"url": root.url, "user": "root", "password": "pw"}
    for path in ((), ("c/a",)):
        assert "Author: ada\nCommitter: eve\n" in cli(login, "log", *path)
