"""The stand-in itself, held to recorded answers and to the documented behaviour that the backend depends on."""

import pytest
from arango import ArangoClient
from arango.exceptions import CollectionDeleteError, DocumentInsertError, DocumentUpdateError, TransactionInitError

from tests.support.arango import IS_REAL
from tests.support.exchanges import check, replay
from tests.support.service import Client, basic
from tests.support.shared import recorded


@pytest.mark.parametrize("case", recorded("arangodb/http.jsonl"))
def test_exchange(server, case):
    client = Client(server.url)
    if case["path"].split("/")[2].split("?")[0] in ("gharial", "import", "edges"):
        assert client.send(case["method"], case["path"], case["body"]).status == 501
        return
    try:
        check(case, replay(client, case))
    finally:
        client.send("DELETE", "/_api/database/example")
        server.control("_system", idle_seconds=0)
        for collection in client.get("/_api/collection")["result"]:
            if collection["name"] not in ("_graphs", "_users"):
                client.delete("/_api/collection/" + collection["name"])
        server.control("_system", idle_seconds=60)


@pytest.mark.skipif(not IS_REAL, reason="the stand-in is held to them above")
@pytest.mark.parametrize("case", recorded("arangodb/http.jsonl") if IS_REAL else [None])
def test_a_real_arangodb_gives_the_recorded_answers(arango, case):
    if "/database" in case["path"]:
        pytest.skip("needs a server of its own")
    client = Client(arango.location, f"/_db/{arango.database}", basic("root", arango.server.password))
    check(case, replay(client, case), arango.database)


def test_a_collection_of_a_graph_cannot_be_dropped(standin):
    standin.direct.create_collection("things")
    standin.direct.collection("_graphs").insert({"_key": "g", "edgeDefinitions": [], "orphanCollections": ["things"]})
    with pytest.raises(CollectionDeleteError, match="1942"):
        standin.direct.delete_collection("things")


def test_isolation_locks_and_declarations(standin):
    db = ArangoClient(standin.location).db(standin.created().database)
    things, _ = db.create_collection("things"), db.create_collection("others")
    things.insert({"_key": "a", "_from": "x/y"})
    assert "_from" not in things.get("a")
    first = db.begin_transaction(write="things")
    things.update({"_key": "a", "n": 1})
    assert "n" not in first.collection("things").get("a")
    with pytest.raises(DocumentUpdateError, match="1200"):
        first.collection("things").update({"_key": "a", "n": 2})
    with pytest.raises(DocumentInsertError, match="1652"):
        first.collection("others").insert({})
    with pytest.raises(TransactionInitError, match="ERR 18"):
        db.begin_transaction(exclusive="things", lock_timeout=0.1)
    first.abort_transaction()
    assert list(db.aql.execute("FOR s IN ['b', 'B', 'a', '1', '_'] SORT s RETURN s")) == ["_", "1", "a", "B", "b"]
