"""What only the embedded backend has: its file, and plain SQL on it."""

import pytest

import civic
from tests.support.service import Client, ServiceProcess
from tests.support.work import calls


@pytest.fixture
def api(embedded, serve):
    api = serve(embedded, snapshot_interval=4)
    api.collections("things", edges=["links"])
    return api


def test_a_newer_format_is_refused(embedded):
    civic.open(embedded.directory).close()
    embedded.sql("PRAGMA user_version = 4")
    with pytest.raises(civic.CivicError, match=r"format 4.*upgrade Civic"):
        civic.open(embedded.directory)


def test_a_foreign_file_is_left_alone(embedded):
    embedded.directory.mkdir()
    embedded.sql("CREATE TABLE mine (x)")
    with pytest.raises(civic.CivicError, match="not a Civic database"):
        civic.open(embedded.directory)
    assert embedded.sql("SELECT name FROM sqlite_master") == [("mine",)]


def test_plain_sql_updates_and_renames(api, embedded):
    api.write("things/a", {"n": 1})
    api.write("things/b", {"n": 1})
    embedded.sql("UPDATE documents SET body = json_set(body, '$.n', 2) WHERE key = 'a'")
    embedded.sql("UPDATE OR ABORT documents SET body = json_set(body, '$.n', 3), key = 'c' WHERE key = 'a'")
    embedded.sql("""UPDATE documents SET body = '{ "n": 1.0, "_rev": "x" }' WHERE key = 'b'""")
    assert [(item["node"], item["event"]) for item in api.get("/event/status")] == [
        ("things/a", "deleted"),
        ("things/c", "created"),
    ]
    api.put("/event/commit")
    assert api.state() == {"things/b": {"n": 1}, "things/c": {"n": 3}}


def test_broken_rows_are_reported_and_block_nothing_else(api, embedded):
    rows = [
        ("things", "json", "{oops"),
        ("things", "array", "[1]"),
        ("things", "bytes", b"\xff\xfe"),
        ("things", "no spaces", "{}"),
        ("links", "endless", '{"_from": "things/a"}'),
        ("civic_events", "x", "{}"),
        ("things", b"blob", "{}"),
    ]
    for row in [*rows, ("things", "good", "{}")]:
        embedded.sql("INSERT INTO documents (collection, key, body) VALUES (?, ?, ?)", *row)
    broken = sorted(f"{collection}/{key if isinstance(key, str) else key.decode()}" for collection, key, _ in rows)
    assert sorted(item["node"] for item in api.get("/event/status") if item["event"] == "unreadable") == broken
    report = api.put("/event/commit")
    assert (report["created"], sorted(problem["node"] for problem in report["problems"])) == (1, broken)
    assert api.get("/_api/collection/things/count")["count"] == 1
    assert api.send("PUT", "/_api/document/things/json", {}).error == (409, 90006)
    embedded.sql("DELETE FROM documents WHERE key IS NOT 'good'")
    assert "problems" not in api.put("/event/commit")


def test_15_a_purged_secret_is_in_no_file_or_log(embedded, tmp_path):
    secret = "s3cr3t-4f9a"
    with (tmp_path / "service.log").open("w") as log:
        service = ServiceProcess(embedded.settings | {"snapshot_interval": 2}, stderr=log)
        try:
            api = Client(service.url)
            api.collections("things")
            api.write("things/twin", {"same": "content"})
            for n in range(6):
                api.write("things/a", {"same": "content", "token": secret, "big": secret * 900 + str(n)})
            embedded.put_directly("things/a", {"token": secret + "direct"})
            assert api.send("POST", "/_api/document/things", {"_key": "twin", "token": secret}).status == 409
            assert api.send("POST", "/_api/document/things", f'{{"token": "{secret}",'.encode()).status == 400
            api.run_jobs()

            def holders():
                return [
                    path.name for path in tmp_path.rglob("*") if path.is_file() and secret.encode() in path.read_bytes()
                ]

            assert holders()
            assert api.delete("/history/purge", {"path": "/n/things/a"}, deleteUserObjects=True)["scrubbed"]
            assert holders() == []
            assert api.state() == {"things/twin": {"same": "content"}}
        finally:
            service.stop()


@pytest.mark.parametrize(
    ("damage", "record"),
    [
        ("UPDATE events SET delta = replace(delta, '2', '7') WHERE version = 3", "patch"),
        ("UPDATE events SET delta = '[[' WHERE version = 3", "patch"),
        ("DELETE FROM events WHERE version = 3", "event"),
        ("DELETE FROM events WHERE version = 9", "event"),
        ("DELETE FROM nodes WHERE key = 'a'", "hash"),
        ("UPDATE events SET body = '{}' WHERE version = 9", "head"),
        ("DELETE FROM commits WHERE number = 12", "commit"),
        ("UPDATE commits SET author = 'bob' WHERE number = 4", "hash"),
        ("UPDATE commits SET message = 'why' WHERE number = 12", "hash"),
        ("UPDATE commits SET time = time - 86400000000", "hash"),
        ("UPDATE commits SET recorded = time WHERE number = 1", "hash"),
        ("UPDATE events SET delta = replace(delta, '5', '50') WHERE version IN (6, 7)", "hash"),
        ("UPDATE changes SET nodes = '[null]' WHERE position >> 32 = 5", "event"),
        ("UPDATE changes SET total = 7", "event"),
        ("DELETE FROM commits WHERE number = 4", "commit"),
        ("""UPDATE events SET body = '{"n":99}' WHERE snapshot""", "snapshot"),
        ("UPDATE skeleton SET far = 1", "skeleton"),
    ],
)
def test_verify_finds_damage(api, embedded, damage, record):
    for n in range(9):
        api.write("things/a", {"n": n})
    api.link("links/1", "things/a", "things/a")
    api.run_jobs()
    assert api.post("/verify")["ok"]
    embedded.sql(damage)
    verdict = api.post("/verify")
    assert not verdict["ok"] and record in [problem["record"] for problem in verdict["problems"]]
    assert api.post("/verify", rebuild=True)["ok"] == (record in ("snapshot", "skeleton"))


def test_reads_really_use_snapshots_and_the_skeleton(api, embedded):
    commits = [api.write("things/a", {"n": n}) for n in range(30)]
    api.write("things/b", {})
    api.link("links/1", "things/a", "things/a")
    api.run_jobs()
    embedded.sql("UPDATE events SET body = json_set(body, '$.from', 'snapshot') WHERE snapshot")
    embedded.sql("UPDATE skeleton SET far = (SELECT node FROM nodes WHERE key = 'b')")
    assert api.read("things/a", asOf=commits[12]) == {"n": 12, "from": "snapshot"}
    walk = api.post("/history/traverse", {"edges": {"links": "outbound"}}, svid="things/a", minDepth=1)
    assert walk["vertices"][0]["_key"] == "b"


def test_a_live_row_that_rotted_is_found_and_can_be_committed(embedded):
    with civic.open(embedded.directory, jobs=False) as db:
        db.put("things", [{"_key": "a", "pay": "PAY-100"}])
    (page,) = embedded.sql("SELECT rootpage FROM sqlite_master WHERE name = 'documents'")[0]
    raw = bytearray((file := embedded.directory / "_system.sqlite3").read_bytes())
    raw[raw.index(b"PAY-100", (page - 1) * 4096) + 4] = ord("7")
    file.write_bytes(raw)
    with civic.open(embedded.directory, jobs=False) as db:
        assert [(problem["record"], problem["node"]) for problem in db.verify()["problems"]] == [("live", "things/a")]
        assert db.verify(rebuild=True)["ok"]
        assert [edit["command"][-1]["value"] for edit in db.status()] == ["PAY-700"]


ROWID_OF_A = "(SELECT rowid FROM documents WHERE key = 'a')"


@pytest.mark.parametrize(
    ("statements", "edits"),
    [
        (
            [f"REPLACE INTO documents (rowid, collection, key, body) VALUES ({ROWID_OF_A}, 'things', 'c', '{{}}')"],
            "a c",
        ),
        ([f"UPDATE OR REPLACE documents SET rowid = {ROWID_OF_A} WHERE key = 'b'"], "a"),
        (["UPDATE OR REPLACE documents SET key = 'a' WHERE key = 'b'"], "a b"),
        (["DELETE FROM documents"], "a b"),
        (["DROP TRIGGER documents_deleted", "DELETE FROM documents WHERE key = 'a'"], "a"),
        (
            [
                "CREATE UNIQUE INDEX mine ON documents (body)",
                None,
                """REPLACE INTO documents VALUES ('things', 'c', '{"n":1}')""",
            ],
            "a c",
        ),
        (
            [
                "CREATE TABLE edited AS SELECT * FROM documents WHERE key = 'b'",
                "DROP TABLE documents",
                "ALTER TABLE edited RENAME TO documents",
            ],
            "a",
        ),
    ],
)
def test_no_sql_goes_unseen(embedded, statements, edits):
    with civic.open(embedded.directory, jobs=False) as db:
        db.put("things", [{"_key": "a", "n": 1}, {"_key": "b", "n": 2}])
        for statement in statements:
            if statement:
                embedded.sql(statement)
            else:
                assert list(db.status()) == []
        assert [edit["node"] for edit in db.status()] == [f"things/{key}" for key in edits.split()]
        db.commit()
        assert list(db.at().show()) == list(db.query("FOR d IN things RETURN d"))
        db.insert("things", {"_key": "later"})
        assert db.verify()["problems"] == []


@pytest.mark.parametrize("edited", [1, 1100])
def test_a_walk_beside_direct_edits_sees_them_and_does_not_read_the_edges(embedded, edited):
    walk = "FOR v IN 1..3 OUTBOUND 'v/0' e OPTIONS {order: 'bfs', uniqueVertices: 'global'} RETURN %s"
    with civic.open(embedded.location, jobs=False) as db:
        db.put("v", [{"_key": str(n), "n": n} for n in range(300) if n != 3])
        db.put("e", [{"_from": f"v/{n // 20}", "_to": f"v/{n}"} for n in range(1, 300)], edge=True)
        db.run_job("skeleton")
        list(db.query(walk % "v.n"))
        clean = calls(lambda: list(db.query(walk % "v.n")))
        insert = "INSERT OR REPLACE INTO documents SELECT ?, key + ?, '{\"n\": -1}' FROM json_each(?)"
        embedded.sql(insert, "other", 0, str([0] * edited))
        assert calls(lambda: list(db.query(walk % "v.n"))) < 2 * clean
        embedded.sql(insert, "v", 3, str([0] * edited))
        embedded.delete_directly("v/2")
        embedded.put_directly("v/1", {"n": "edited"})
        live = [list(db.query(walk % each)) for each in ("v.n", "v._id")]
        assert live[0][:3] == ["edited", None, -1]
        db.commit()
        assert live == [list(db.at().query(walk % each)) for each in ("v.n", "v._id")]
