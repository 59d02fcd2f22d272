"""Answers that other people's programs depend on."""

import os
import socket
from urllib.parse import urlsplit

import pytest

from tests.support.service import Client, ServiceProcess, basic


@pytest.fixture
def api(embedded, serve):
    return serve(embedded)


def test_errors_have_arangodbs_wording_and_our_advice(api):
    api.collections("u")
    api.post(
        "/_api/index", {"type": "persistent", "fields": ["email"], "unique": True, "name": "by_email"}, collection="u"
    )
    api.write("u/ada", {"email": "a"})
    taken = "unique constraint violated - in index {} of type {} over '{}'; conflicting key: ada"
    in_use, repeated = taken.format("by_email", "persistent", "email"), taken.format("primary", "primary", "_key")
    slots = api.post("/_api/document/u", [{"_key": "bob", "email": "a"}, {"_key": "ada"}])
    assert [slot["errorMessage"] for slot in slots] == [in_use, repeated]
    assert "u/bob" in slots[0]["advice"] and "advice" not in slots[1]
    for wording, *request in (
        (in_use, "POST", "/_api/cursor", {"query": "INSERT {email: 'a'} INTO u"}),
        ("document not found", "GET", "/_api/document/u/absent"),
        ("collection or view not found: absent", "GET", "/_api/document/absent/a"),
        ("database not found", "GET", "/_db/absent/_api/collection"),
        ("cursor not found", "POST", "/_api/cursor/1"),
        ("duplicate name", "POST", "/_api/collection", {"name": "u"}),
    ):
        refusal = Client(api.url).send(*request).json
        assert refusal["errorMessage"] == wording and len(refusal["advice"]) > len(wording)


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on open files")
def test_a_thousand_writes_at_once_queue(embedded):
    import resource

    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(resource.getrlimit(resource.RLIMIT_NOFILE)[0], 4096), hard))
    service = ServiceProcess(
        embedded.settings, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (1024, hard))
    )
    try:
        (api := Client(service.url)).collections("c")
        api.write("c/k", {"n": 0})
        api.put("/users/root", {"password": "pw"})
        body = """{"query": "LET d = DOCUMENT('c/k') UPDATE d WITH {n: d.n + 1} IN c"}"""
        headers = f"Host: localhost\r\nAuthorization: {basic('root')['Authorization']}\r\nContent-Length: {len(body)}"
        clients = []
        for _ in range(1000):
            clients.append(socket.create_connection(("127.0.0.1", urlsplit(service.url).port), 120))
            clients[-1].sendall(f"POST /_api/cursor HTTP/1.1\r\n{headers}\r\n\r\n{body}".encode())
        assert {client.recv(12) for client in clients} == {b"HTTP/1.1 201"}
        for client in clients:
            client.close()
        assert Client(service.url, headers=basic("root")).read("c/k") == {"n": 1000}
    finally:
        service.kill()


def test_what_there_is_none_of_is_listed_as_empty(api):
    assert [api.get("/_api/view")["result"], api.get("/_api/tasks"), api.get("/_api/aqlfunction")["result"]] == [[]] * 3
    assert {"identity", "text_en"} < {each["name"] for each in api.get("/_api/analyzer")["result"]}
    assert api.get("/_api/analyzer/text_de")["properties"]["locale"] == "de"
    assert [api.send("GET", f"/_api/{area}/absent").error for area in ("view", "analyzer")] == [
        (404, 1203),
        (404, 1202),
    ]
    assert api.send("POST", "/_api/view", {"name": "v"}).status == 501
    assert "runs on none" in api.send("GET", "/_api/key-generators").json["errorMessage"]
    assert api.get("/_api/version")["apiVersions"] == [api.get("/_api/version")["requestedApiVersion"]]


def test_logins_and_permissions(api):
    api.post("/_api/database", {"name": "shop"})
    api.put("/users/root", {"password": "pw"})
    root = Client(api.url, headers=basic("root"))
    root.put("/users/ann", {"password": "pw", "roles": {"shop": "admin"}})
    for headers in (basic("nobody"), {}, {"Authorization": "Bearer x"}):
        refusal = Client(api.url, "/_db/absent", headers).send("POST", "/_api/transaction/begin", {})
        assert (refusal.error, refusal.json["errorMessage"]) == ((401, 11), "not authorized to execute this request")
    levels = root.get("/_api/user/ann/database", full=True)["result"]
    assert {name: each["permission"] for name, each in levels.items()} == {"_system": "none", "shop": "rw", "*": "none"}
    assert "_system" not in Client(api.url, headers=basic("ann")).get("/_api/user/ann/database", full=True)["result"]


def test_a_batch_that_has_gone_does_not_end_its_cursor(api):
    path = "/_api/cursor/" + api.post("/_api/cursor", {"query": "FOR i IN 1..9 RETURN i", "batchSize": 1})["id"]
    assert [api.send("POST", f"{path}/{batch}").status for batch in (2, 3, 3, 4)] == [200, 200, 400, 200]


def test_slow_queries(api):
    api.collections("c")
    api.put("/_api/query/properties", {"slowQueryThreshold": 0})
    for text in ("RETURN 1 / 0", "INSERT {} INTO c", "RETURN FAIL('no')"):
        api.send("POST", "/_api/cursor", {"query": text})
    listed = [(each["modificationQuery"], each["warnings"], each["exitCode"]) for each in api.get("/_api/query/slow")]
    assert listed == [(False, 1, 0), (True, 0, 0), (False, 0, 1569)]


def test_the_options_of_explain(api):
    def explained(text, **options):
        return api.send("POST", "/_api/explain", {"query": text, "options": options})

    assert explained("FOR i IN 1..3 RETURN [i, 1 / 0]", failOnWarning=True).error == (400, 1562)
    assert [each["code"] for each in explained("RETURN 1 / 0").json["warnings"]] == [1562]
    assert explained("FOR i IN 0..3 RETURN [1 / i, true ? 1 : 1 / 0, SLEEP(100)]", failOnWarning=True).status == 200
    assert ["rules" in explained("RETURN 1", profile=level).json["stats"] for level in (0, 2)] == [False, True]


def test_what_cannot_be_made_as_asked_is_refused(api):
    assert api.send("POST", "/_api/gharial", {"name": "g", "options": {"isSmart": True}}).status == 501
    api.collections("c")
    for analyzer, status in (("nosuch", 400), ("text_en", 201)):
        index = {"type": "inverted", "fields": [{"name": "a", "analyzer": analyzer}]}
        assert api.send("POST", "/_api/index", index, collection="c").status == status
