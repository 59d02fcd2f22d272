"""Logins, roles, and what a service without users still refuses."""

import re
import time

import pytest
from arango import ArangoClient
from argon2 import PasswordHasher

import civic
from civic.web.routes import ROUTES
from tests.support.service import Client, basic

# Written out again on purpose: a new route fails here until someone has decided who may use it.
RULES = [
    (r"GET (/|/health|/schema.*|/assets/.*)|POST /_open/auth", "anyone"),
    (r"GET (/metrics|/_api/version|/_api/database|/_api/database/user)|DELETE /_open/auth", "user"),
    (r"GET /_admin/(version|time|server/.*)|GET /_api/user/.*|(PUT|PATCH) /_api/user/{user}", "user"),
    (r"\w+ /(_api/user|users|installation|doctor).*|POST /_api/database", "server"),
    (r"(POST|DELETE) /_api/analyzer.*|PUT /_api/query/properties|DELETE /_api/query/slow", "admin"),
    (r"PUT /_api/collection/.*/(load|unload|compact|recalculateCount|loadIndexesIntoMemory)", "read"),
    (r"\w+ /(jobs|subscriptions|audit).*|POST /(forks|verify|load|history/prune)", "admin"),
    (
        r"DELETE /(history/purge|_api/database/.*)",
        "admin",
    ),
    (r"(GET|HEAD) .*|POST /(event/(log|diff)|history/.*|feed|pull|sparql/(history/)?query)", "read"),
    (r"\w+ /_api/(cursor|transaction|explain|query|job|simple).*", "read"),
    (r"\w+ /_api/(document|collection|index|view|gharial|import).*", "write"),
    (r"\w+ /(document|commits|tags|event|merge|cherry-pick|branches|import).*", "write"),
    (r"\w+ /(provenance|sparql|tripl)/.*", "write"),
]
LEVELS = ["anyone", "user", "read", "write", "admin", "server"]


@pytest.fixture
def guarded(embedded, serve):
    """Clients on the database `shop`, one for each level of access."""
    api = serve(embedded)
    for name in ("shop", "vault"):
        api.post("/_api/database", {"name": name})
        api.on(name).collections("things")
    api.on("vault").write("things/a", {"secret": 1})
    api.put("/users/server", {"password": "pw"})
    for name in LEVELS[1:5]:
        api.put(f"/users/{name}", {"password": "pw", "roles": {"shop": name.replace("user", "none")}}, basic("server"))
    return {name: Client(api.url, "/_db/shop", basic(name) if name != "anyone" else {}) for name in LEVELS}


def test_every_route_has_a_rule_and_enforces_it(guarded):
    for route in ROUTES:
        needed = next(level for pattern, level in RULES if re.fullmatch(pattern, f"{route.method} {route.path}"))
        assert route.access == needed, route.path
        path = re.sub(r"\{\w+\}", "shop", route.path.replace("{user}", "user"))
        for level in LEVELS[: LEVELS.index(needed)]:
            is_stranger = level == "anyone" or (level == "user" and route.is_arango)
            assert guarded[level].send(route.method, path).status == (401 if is_stranger else 403), (route.path, level)
        if needed != "anyone" and route.method != "DELETE":
            assert guarded[needed].send(route.method, path).status not in (401, 403), route.path


def test_no_role_crosses_databases(guarded):
    admin, root = guarded["admin"], guarded["server"]
    for target in ("vault", "vault@1", "vault@shop", "absent", "shop/../vault"):
        assert admin.on(target.split("/")[-1]).send("GET", "/history/show").status == 403
    assert admin.get("/_api/database")["result"] == ["shop"]
    assert b"vault" not in admin.ok("GET", "/metrics").raw
    cursor = root.on("vault").post("/_api/cursor", {"query": "FOR i IN 1..9 RETURN i", "batchSize": 1})["id"]
    assert [client.send("POST", f"/_api/cursor/{cursor}").status for client in (admin, root)] == [404, 404]
    root.post("/forks", {"name": "private"})
    assert admin.send("POST", "/merge", {"from": "private"}).status == 403
    assert admin.send("POST", "/forks", {"name": "vault"}).status == 409
    assert admin.send("DELETE", "/_api/database/vault").status == 403
    admin.post("/forks", {"name": "mine"})
    admin.delete("/_api/database/mine")
    root.post("/_api/database", {"name": "mine"})
    assert admin.on("mine").send("GET", "/commits").status == 403
    assert guarded["read"].put("/_api/document/things", ["a"], onlyget=True)[0]["errorNum"] == 1202
    assert guarded["read"].send("PUT", "/_api/document", [{}], collection="things", onlyget=True).status == 403


def test_the_committer_cannot_be_forged(guarded):
    writer = guarded["write"]
    writer.write("things/a", {})
    writer.write(
        "things/a", {}, {"X-Civic-Author": "else", "X-Civic-Committer": "else", "X-Civic-Meta": '{"committer": "else"}'}
    )
    assert [(commit["author"], commit["committer"]) for commit in writer.get("/commits", limit=2)] == [
        ("else", "write"),
        ("write", "write"),
    ]


def test_passwords_and_tokens(guarded, embedded, monkeypatch):
    url, checks, verify = guarded["read"].url, [], PasswordHasher.verify
    monkeypatch.setattr(PasswordHasher, "verify", lambda *arguments: checks.append(1) or verify(*arguments))
    for method in ("basic", "jwt"):
        db = ArangoClient(url).db("shop", "read", "pw", verify=True, auth_method=method)
        assert [db.collection("things").count() for _ in range(5)] == [0] * 5
    assert len(checks) == 2
    bearer = Client(
        url,
        "/_db/shop",
        {"Authorization": "bearer " + Client(url).post("/_open/auth", {"username": "read", "password": "pw"})["jwt"]},
    )
    assert bearer.send("GET", "/commits").status == 200
    header, claims, _ = bearer.headers["Authorization"].split(".")
    for wrong in (
        basic("read", "no"),
        basic("nobody"),
        {"Authorization": f"{header}.{claims}."},
        {"Authorization": "Basic é"},
    ):
        assert bearer.send("GET", "/commits", headers=wrong).status == 401
    guarded["server"].put("/users/read", {"password": "néw-pässword"})
    assert [client.send("GET", "/commits").status for client in (bearer, guarded["read"])] == [401, 401]
    ArangoClient(url).db("shop", "read", "néw-pässword", verify=True)
    stored = embedded.sql("SELECT value FROM notes WHERE name = 'read'")[0][0]
    assert "$argon2id$" in stored and "pässword" not in stored


def test_tokens_expire(place, serve):
    api = serve(place, token_seconds=2)
    api.put("/users/root", {"password": "pw"})
    token = {"Authorization": "Bearer " + api.post("/_open/auth", {"username": "root", "password": "pw"})["jwt"]}
    assert api.send("GET", "/commits", headers=token).status == 200
    time.sleep(2.1)
    assert api.send("GET", "/commits", headers=token).status == 401


def test_without_users_it_stays_on_loopback(embedded, serve):
    with pytest.raises(civic.CivicError, match="--allow-anonymous"):
        serve(embedded, host="0.0.0.0")


def test_a_web_page_cannot_drive_it(embedded, serve):
    api = serve(embedded, allowed_hosts=["civic.internal"])
    hosts = {
        "evil.example": 403,
        "127.0.0.1.evil.example:80": 403,
        "[bad": 403,
        "localhost:1": 200,
        "civic.internal:80": 200,
    }
    assert {host: api.send("GET", "/commits", headers={"Host": host}).status for host in hosts} == hosts
    for origin in ("https://evil.example", "null", "http://127.0.0.1:1"):
        assert api.send("POST", "/_api/collection", {"name": "a"}, {"Origin": origin}).status == 403
    assert api.send("POST", "/_api/collection", {"name": "a"}, {"Origin": api.url}).commit == 1


def test_names_reach_neither_other_files_nor_service_records(api, place, tmp_path):
    for name in ("../outside", "a/b", ".hidden", "a\0b", "", "a@b", "x" * 129):
        assert api.send("POST", "/_api/database", {"name": name}).status == 400
        assert api.send("POST", "/forks", {"name": name}).status == 400
        assert api.send("POST", "/merge", {"from": name}).status == 404
    assert [path.name for path in tmp_path.iterdir()] in ([], ["data"])
    api.collections("things")
    for name in (":collections", "civic_heads", "_graphs", "_users"):
        assert api.send("POST", "/_api/collection", {"name": name, "isSystem": True}).status == 400
        assert api.send("POST", f"/_api/document/{name}", {"_key": "things"}).status == (
            403 if name == "_graphs" else 404
        )
        assert api.send("GET", f"/_api/document/{name}/things", asOf="HEAD").status == 404
        assert api.send("POST", "/event/patch", {"diffs": [{"node": f"{name}/things", "commands": [[]]}]}).status in (
            400,
            404,
        )
        assert api.delete("/history/purge", {"path": f"/n/{name}/things"})["evt"] == 0


def test_the_last_admin_stays(guarded):
    admin = guarded["server"]
    assert "last admin" in admin.send("DELETE", "/users/server").json["errorMessage"]
    assert admin.send("PUT", "/users/server", {"roles": {"*": "read"}}).status == 400
    admin.put("/users/admin", {"roles": {"*": "admin"}})
    admin.delete("/users/server")
