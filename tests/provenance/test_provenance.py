import json
from datetime import UTC, datetime

import pytest
from prov.model import Identifier, Literal, Namespace, ProvDocument

EX = Namespace("ex", "http://example.org/")
READERS = {"json": {"format": "json"}, "provn": {"format": "provn"}, "trig": {"format": "rdf", "rdf_format": "trig"}}


def produce(api, node, body, activity, *used):
    meta = json.dumps({"activity": activity, "used": used})
    return api.write(node, body, {"X-Civic-Author": "build bot", "X-Civic-Meta": meta})


@pytest.fixture
def pipeline(api):
    """A report from a table, which was made from an old version of one source and the newest of another."""
    api.collections("data")
    commits = {"sales": api.write("data/sales", {"v": 1}), "rates": api.write("data/rates", {"v": 1})}
    commits["sales2"] = api.write("data/sales", {"v": 2})
    commits["table"] = produce(api, "data/table", {"v": 1}, "join", f"data/sales@{commits['sales']}", "data/rates")
    commits["report"] = produce(api, "data/report", {"v": 1}, "render", {"id": "data/table"})
    commits["removal"] = api.remove("data/rates")
    return commits


def steps(trace):
    return {(step["source"], step["result"], step["how"]) for step in trace["derivations"]}


def exported(api, kind="json", **query):
    return ProvDocument.deserialize(
        content=api.ok("GET", "/provenance/export", format=kind, **query).raw.decode(), **READERS[kind]
    )


def send(api, document, kind="json"):
    return api.post("/provenance/import", document.serialize(**READERS[kind]).encode(), format=kind)


def test_lineage_leads_back_to_the_versions_that_were_used(api, pipeline):
    sales, rates, table, report = (f"data/{key}@{pipeline[key]}" for key in ("sales", "rates", "table", "report"))
    trace = api.get("/provenance/lineage", id="data/report")
    assert steps(trace) == {(table, report, "used"), (sales, table, "used"), (rates, table, "used")}
    assert [(v["version"], v["activity"], v["author"]) for v in trace["versions"][:2]] == [
        (report, "render", "build bot"),
        (table, "join", "build bot"),
    ]
    forward = {"id": "data/sales", "asOf": pipeline["sales"], "direction": "forward"}
    derived = {(sales, table, "used"), (table, report, "used")}
    assert steps(api.get("/provenance/lineage", revisions=False, **forward)) == derived
    revision = (sales, f"data/sales@{pipeline['sales2']}", "revision")
    assert steps(api.get("/provenance/lineage", **forward)) == derived | {revision}
    assert steps(api.get("/provenance/lineage", id="data/sales", direction="forward")) == set()
    assert api.send("GET", "/provenance/lineage", id="data/rates").status == 404


def test_meta_that_names_no_version_is_passed_over(api):
    api.collections("data")
    produce(api, "data/a", {}, 7, "data/missing", "no id", 3, None, {"id": ["x"]}, "data/a@99999999999999999999")
    assert steps(api.get("/provenance/lineage", id="data/a")) == set()
    assert len(list(exported(api).get_records())) == 5


def test_history_reads_back_equal_in_every_format(api, pipeline):
    api.write("data/we(ird):@'%$", {}, {"X-Civic-Author": "O'Neil <x>", "X-Civic-Message": 'say "hi" \\ %0Athere'})
    document = exported(api)
    assert exported(api, "provn") == document == exported(api, "trig")
    told = [str(record) for record in document.get_records()]
    sales, later, rates, table = (
        f"version:data%2F{key.rstrip('2')}-{pipeline[key]}" for key in ("sales", "sales2", "rates", "table")
    )
    for start in (
        f"wasGeneratedBy({table}, commit:c{pipeline['table']},",
        f"used(commit:c{pipeline['table']}, {sales},",
        f"wasDerivedFrom({later}, {sales}, commit:c{pipeline['sales2']}, -, -, [prov:type='prov:Revision'])",
        f"used(commit:c{pipeline['sales2']}, {sales},",
        f"wasInvalidatedBy({sales}, commit:c{pipeline['sales2']},",
        f"wasInvalidatedBy({rates}, commit:c{pipeline['removal']},",
        f"wasAssociatedWith(commit:c{pipeline['table']}, agent:abuild%20bot,",
    ):
        assert any(line.startswith(start) for line in told), start
    assert "rates" not in exported(api, path="/n/data/sales").get_provn()


def varied():
    document = ProvDocument()
    values = [1, 1.0, True, "1", 2**70, Literal("Haus", langtag="de"), Identifier("http://example.org/x"), EX["y"]]
    document.entity(EX["chart"], [(EX[f"v{n}"], value) for n, value in enumerate(values)])
    document.activity(EX["plot"], datetime(2024, 5, 1, 8, tzinfo=UTC))
    document.wasGeneratedBy(EX["chart"], EX["plot"], identifier=EX["making"])
    document.wasGeneratedBy(EX["orphan"], None, datetime(2024, 5, 2, tzinfo=UTC))
    document.wasAssociatedWith(EX["plot"], document.agent(EX["lab"]), EX["recipe"])
    document.bundle(EX["aside"]).entity(EX["chart"], {EX["note"]: "seen elsewhere"})
    return document


@pytest.mark.parametrize("kind", ["json", "provn"])
def test_an_imported_document_survives_and_adds_nothing_twice(api, kind):
    first = send(api, varied(), kind)
    assert exported(api, source="imported") == varied()
    assert send(api, varied(), kind) == {"commit": None, "changes": 0}
    more = ProvDocument()
    more.used(EX["plot"], EX["table"])
    send(api, more)
    assert exported(api, source="imported", asOf=first["commit"]) == varied()
    start = "FOR n IN prov_nodes FILTER n.name == 'ex:chart' FOR v IN 2 OUTBOUND n GRAPH 'prov' RETURN v.name"
    assert sorted(api.aql(start)) == ["ex:lab", "ex:table"]


def test_a_persistent_id_reconciles_two_names(api):
    for name in ("draft-7", "final"):
        document = ProvDocument()
        document.entity(EX[name], {Namespace("origins", "http://example.org/origins#")["id"]: "paper-1"})
        document.wasAttributedTo(EX[name], EX["lab"])
        send(api, document)
    assert api.aql("RETURN [COUNT(prov_nodes), COUNT(prov_relations)]") == [[2, 1]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_reads_the_same_however_it_was_saved(embedded, serve, encoding):
    api = serve(embedded)
    api.post("/provenance/import", varied().serialize(indent=1).replace("\n", "\r\n").encode(encoding))
    assert exported(api, source="imported") == varied()


def test_a_version_from_the_future_is_no_source(api, pipeline):
    produce(api, "data/guess", {}, "guess", "data/sales@999")
    assert steps(api.get("/provenance/lineage", id="data/guess")) == set()


def test_what_is_not_prov_is_refused(api):
    for body, kind in ((b"[1]", "json"), (b"{", "json"), (b"document oops", "provn"), (b"<a> <b>", "trig")):
        assert "not PROV" in api.send("POST", "/provenance/import", body, format=kind).json["errorMessage"]
    assert api.head == 0
