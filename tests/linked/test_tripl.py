"""Tripl entities in and out, and pull queries."""

import ast
import json
import re
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from tests.support.shared import shared_path

ONE, MANY, REF = "db.cardinality:one", "db.cardinality:many", "db.type:ref"
ID_ATTRS = ["pot:id", "firing:id", "potter:id"]
SCHEMA = {"pot:firing": {"db:valueType": REF, "db:cardinality": MANY}, "pot:potter": {"db:valueType": REF}}


def pot(name, potter, *firings):
    fired = [{"firing:id": firing, "studio:type": "firing"} for firing in firings]
    return {"pot:id": name, "studio:type": "pot", "pot:potter": {"potter:id": potter}, "pot:firing": fired}


STUDIO = [
    {"potter:id": "ida", "studio:type": "potter"},
    pot("jug", "ida", "bisque", "salt"),
    pot("mug", "ida", "raku", "salt"),
    pot("urn", "otto", "pit"),
]


@pytest.fixture
def one(embedded, serve):
    return serve(embedded)


def ordered(value):
    """The order of entities, and of an attribute's values, means nothing."""
    if isinstance(value, list):
        return sorted(map(ordered, value), key=lambda item: json.dumps(item, sort_keys=True))
    return {name: ordered(item) for name, item in value.items()} if isinstance(value, dict) else value


def load(api, body, **query):
    return api.post("/tripl/import", body, **query)


def pull(api, pattern, *expression, **query):
    return ordered(api.post("/pull", {"pattern": pattern, "pull": expression}, **query))


def test_nested_facts_are_pulled_both_ways_and_survive_a_file(api):
    body = {"entities": STUDIO, "schema": SCHEMA, "defaultCardinality": ONE, "idAttrs": ID_ATTRS}
    assert load(api, body, headers={"X-Civic-Author": "ida"})["commit"] == 1
    assert api.get("/commits/1")["author"] == "ida"
    assert load(api, body) == {"commit": None, "changes": 0}
    api.post("/_api/database", {"name": "copy"})
    load(api.on("copy"), api.ok("GET", "/tripl/export").raw)
    assert api.on("copy").state() == api.state()
    for client in (api, api.on("copy")):
        assert pull(client, {"studio:type": "pot"}, "pot:id", {"pot:firing": ["firing:id"]}) == ordered(
            [
                {"pot:id": "jug", "pot:firing": [{"firing:id": "bisque"}, {"firing:id": "salt"}]},
                {"pot:id": "mug", "pot:firing": [{"firing:id": "raku"}, {"firing:id": "salt"}]},
                {"pot:id": "urn", "pot:firing": [{"firing:id": "pit"}]},
            ]
        )
    assert pull(api, {"firing:id": "salt"}, {"pot:_firing": ["pot:id", {"pot:potter": ["potter:id"]}]}) == [
        {"pot:_firing": [{"pot:id": name, "pot:potter": {"potter:id": "ida"}} for name in ("jug", "mug")]}
    ]
    (pit,), (otto,) = pull(api, {"firing:id": "pit"}, "db:ident"), pull(api, {"potter:id": "otto"}, "db:ident")
    (urn,) = pull(api, {"pot:potter": {"potter:id": "otto"}}, "db:ident")
    assert pull(api, pit["db:ident"], {"pot:_firing": ["*"]}) == [
        {"pot:_firing": [urn | {"pot:id": "urn", "studio:type": "pot", "pot:potter": otto, "pot:firing": [pit]}]}
    ]
    assert pull(api, {"pot:id": ["jug", "urn", "vat"]}, "pot:id") == [{"pot:id": "jug"}, {"pot:id": "urn"}]
    walk = "FOR v IN 2 ANY @start tripl_refs FILTER v.`potter:id` RETURN v.`potter:id`"
    assert api.aql(walk, {"start": "tripl_entities/" + pit["db:ident"]}) == ["otto"]


def test_without_id_attributes_each_object_is_an_entity(one):
    load(one, STUDIO)
    assert len(pull(one, {"potter:id": "ida"}, "db:ident")) == 3


def test_id_attributes_join_objects_in_any_order_and_across_imports(one):
    load(
        one,
        [{"p:mail": "i@x", "p:n": 1}, {"p:tel": 5, "p:n": 2}, {"p:mail": "i@x", "p:tel": 5}],
        idAttrs="p:mail,p:tel",
    )
    load(one, [{"p:tel": 5, "p:n": 3}, {"p:tel": 6, "p:n": 4}, {"db:ident": "otto", "p:tel": 6}], idAttrs="p:tel")
    assert pull(one, {}, "p:n") == [{"p:n": [1, 2, 3]}, {"p:n": [4]}]
    assert pull(one, "otto", "p:n") == [{"p:n": [4]}]
    response = one.send("POST", "/tripl/import", [{"p:mail": "i@x", "p:tel": 6}], idAttrs="p:mail,p:tel")
    assert response.status == 400 and "'otto'" in response.json["errorMessage"]


def test_concurrent_imports_agree_on_an_entity(api):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: load(api.fork(), [{"p:id": "a", "p:n": n}], idAttrs="p:id"), range(8)))
    assert pull(api, {}, "p:n") == [{"p:n": list(range(8))}]


def test_files_merge_and_a_uuid_refers_to_its_entity(one):
    ida, odd = "0b0f6f1e-3c53-4c0e-9d55-6a1f1d1e2a77", "http://example.org/ü #1"
    by_ident = {ida: {"db:ident": [ida], "p:name": ["Ida"]}, odd: {"pot:potter": [ida], "pot:tag": ["tall", 1]}}
    load(one, {"files": [by_ident, [{"db:ident": odd, "pot:tag": [True, "tall"]}]]})
    load(one, [{"db:ident": "mug", "pot:potter": [ida, "unknown"]}])
    assert json.dumps(pull(one, odd, "pot:tag")) == '[{"pot:tag": ["tall", 1, true]}]'
    assert pull(one, ida, "pot:_potter") == [{"pot:_potter": [{"db:ident": odd}, {"db:ident": "mug"}]}]
    assert pull(one, "mug", "*") == [{"db:ident": "mug", "pot:potter": ["unknown", {"db:ident": ida}]}]
    assert pull(one, "mug", {"pot:potter": ["p:name"]}) == [{"pot:potter": ["unknown", {"p:name": ["Ida"]}]}]


def test_one_replaces_many_adds_and_the_past_stays(api):
    schema = {"pot:owner": {"db:cardinality": ONE}}
    owners = [{"db:ident": "ida"}, {"db:ident": "otto"}, "nobody", {"db:ident": "ida"}]
    for n, owner in enumerate(owners):
        load(api, {"schema": schema, "entities": {"jug": {"pot:owner": owner, "pot:mark": n}}})
    for n, owner in enumerate(owners):
        expected = {"db:ident": "jug", "pot:owner": owner, "pot:mark": list(range(n + 1))}
        assert pull(api, "jug", "*", asOf=n + 1) == [expected]
        assert expected in api.get("/tripl/export", asOf=n + 1)
    assert api.get("/tripl/export", asOf=0) == api.post("/pull", {"pattern": {}, "pull": ["*"], "asOf": 0}) == []
    assert api.send("POST", "/pull", {"pattern": {}, "pull": ["*"], "asOf": 0}, asOf=1).error == (400, 90002)


def test_a_new_schema_holds_for_stored_facts_or_is_refused(one):
    load(one, {"jug": {"pot:potter": "ida", "pot:tag": ["a", "b"], "pot:size": 3}})
    response = one.send("POST", "/tripl/import", {"defaultCardinality": ONE})
    assert response.status == 400 and "pot:tag" in response.json["errorMessage"]
    load(one, {"defaultCardinality": ONE, "schema": SCHEMA | {"pot:tag": {"db:cardinality": MANY}}})
    expected = {"db:ident": "jug", "pot:potter": {"db:ident": "ida"}, "pot:tag": ["a", "b"], "pot:size": 3}
    assert pull(one, "jug", "*") == [expected]
    assert load(one, one.get("/tripl/export"))["commit"] is None


def test_recursion_ends_on_cycles(one):
    load(one, {"defaultCardinality": ONE, "entities": {a: {"n:next": {"db:ident": b}} for a, b in ("ab", "bc", "ca")}})
    assert pull(one, "a", "db:ident", {"n:next": "..."}) == [
        {"db:ident": "a", "n:next": {"db:ident": "b", "n:next": {"db:ident": "c", "n:next": {"db:ident": "a"}}}}
    ]
    assert pull(one, "a", {"n:_next": "..."}) == [{"n:_next": [{"n:_next": [{"n:_next": [{"db:ident": "a"}]}]}]}]


def test_pull_on_a_plain_graph(api):
    api.collections("people", "pets", edges=["knows"])
    for node in ("people/ida", "people/otto", "pets/ida"):
        api.write(node, {"name": node.split("/")[1]})
    before = api.link("knows/1", "people/ida", "people/otto")
    api.link("knows/2", "people/otto", "people/ida")
    api.link("knows/3", "people/ida", "people/gone")
    assert pull(api, "people/ida", "name", {"knows": "..."}) == [
        {"name": "ida", "knows": [{"name": "otto", "knows": [{"_id": "people/ida"}]}]}
    ]
    assert pull(api, "people/otto", "knows", {"_knows": ["name"]}, asOf=before) == [
        {"knows": [], "_knows": [{"name": "ida"}]}
    ]
    assert pull(api, {"knows": {"name": "otto"}}, "*") == [api.get("/_api/document/people/ida")]
    assert pull(api, {"name": "ida"}, "_id") == [{"_id": "people/ida"}, {"_id": "pets/ida"}]
    assert pull(api, {"name": "ida"}, "_id", collection="pets") == [{"_id": "pets/ida"}]
    assert pull(api, "people/ida", "_id", collection="pets") == []


def test_a_file_reads_alike_however_it_was_saved(one):
    text = json.dumps([{"db:ident": "zoë", "p:name": "Zoë"}], ensure_ascii=False, indent=1).replace("\n", "\r\n")
    commits = [load(one, text.encode(name))["commit"] for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be")]
    assert commits == [1, None, None, None]
    assert "line 3" in one.send("POST", "/tripl/import", text.encode("cp1252")).json["errorMessage"]


def test_bad_input_names_its_cause_and_changes_nothing(embedded, serve):
    api = serve(embedded, max_changes=5)
    for body, cause in [
        (b"", "not valid JSON"),
        (7, "list of objects"),
        ({"pot:id": "jug"}, "'jug'"),
        ([{"a:b": 1}, "stray"], "'stray'"),
        ({"entities": [], "idAtrs": []}, "idAtrs"),
        ([{"db:ident": 4}], "one string"),
        ([{"db:ident": {"a:b": 1}}], "one string"),
        ({"a": {"db:ident": "b"}}, "another db:ident"),
        ([{"a:b": {"pot:_firing": 1}}], "pot:_firing"),
        ([{"_key": "a"}], "_key"),
        ({"schema": {"a:b": {"db:cardinality": "one"}}}, ONE),
        ({"schema": SCHEMA, "entities": [{"pot:potter": 4}]}, "is a reference"),
        ({"defaultCardinality": ONE, "entities": [{"a:b": [1, 2]}]}, "cardinality one"),
        ([{"a:b": n} for n in range(6)], "max_changes"),
    ]:
        response = api.send("POST", "/tripl/import", body)
        assert (response.status, cause in response.json["errorMessage"]) == (400, True), response.raw
    assert load(api, [])["commit"] is None
    assert (api.head, api.get("/_api/collection", excludeSystem=True)["result"]) == (0, [])
    for body in ({"pull": ["*"]}, {"pattern": {}, "pull": [1]}, {"pattern": {}, "pull": [{"a:b": "name"}]}):
        assert api.send("POST", "/pull", body).error == (400, 10)
    assert api.send("POST", "/pull", {"pattern": {}, "pull": [], "collection": "absent"}).status == 404


def test_a_pull_that_explodes_meets_a_limit(embedded, serve):
    api = serve(embedded, max_query_memory=1 << 20)
    load(api, {a: {"n:to": [{"db:ident": b} for b in "abcdefghijkl"]} for a in "abcdefghijkl"})
    load(api, {f"n{n}": {"n:next": {"db:ident": f"n{n + 1}"}} for n in range(200)})
    for start, attribute, limit in [("a", "n:to", "max_query_memory"), ("n0", "n:next", "max_nesting")]:
        response = api.send("POST", "/pull", {"pattern": start, "pull": [{attribute: "..."}]})
        assert response.status == 400 and limit in response.json["errorMessage"]


def test_text_that_is_an_ident_is_followed(api):
    load(api, {"pot:jug": {"pot:kiln": ["kiln:big", "the shed"]}})
    load(api, {"kiln:big": {"kiln:heat": [1200]}, "http://example.org/mug": {"pot:copyOf": ["pot:jug"]}})
    assert pull(api, "pot:jug", {"pot:kiln": ["kiln:heat"]}) == [{"pot:kiln": ["the shed", {"kiln:heat": [1200]}]}]
    assert pull(api, "kiln:big", {"pot:_kiln": [{"pot:_copyOf": ["db:ident"]}]}) == [
        {"pot:_kiln": [{"pot:_copyOf": [{"db:ident": "http://example.org/mug"}]}]}
    ]
    for pattern in ({"pot:kiln": {"kiln:heat": 1200}}, {"pot:kiln": "kiln:big"}, ["pot:jug", "pot:none"]):
        assert pull(api, pattern, "db:ident", "pot:kiln") == [
            {"db:ident": "pot:jug", "pot:kiln": ["kiln:big", "the shed"]}
        ]
    assert pull(api, "pot:jug", {"pot:kiln": ["kiln:heat"]}, asOf=1) == [{"pot:kiln": ["kiln:big", "the shed"]}]


def test_a_saved_store_may_hold_several_values_where_the_default_is_one(one):
    schema = {"db:ident": ["db:schema"], "db.refs:lazy": [True], "db.cardinality:default": [ONE]}
    load(one, {"db:schema": schema, "jug": {"pot:glaze": ["ash", "salt"], "pot:height": [3]}})
    assert pull(one, "jug", "pot:glaze", "pot:height") == [{"pot:glaze": ["ash", "salt"], "pot:height": 3}]


def test_identity_from_the_schema_holds_for_later_imports(api):
    load(
        api,
        {"schema": [{"db:ident": "pot:name", "db:unique": "db.unique:identity"}], "entities": [{"pot:name": "jug"}]},
    )
    load(api, [{"pot:name": "jug", "pot:h": 1}, {"pot:name": "jug", "pot:w": 2}, {"pot:name": "mug"}])
    assert pull(api, {"pot:name": "jug"}, "pot:h", "pot:w") == [{"pot:h": [1], "pot:w": [2]}]


def test_triples_and_a_sorted_pull(one):
    heights = {"jug": [9], "mug": [10], "urn": [2, 30], "vat": []}
    load(
        one,
        [[pot, "pot:height", height] for pot in heights for height in heights[pot]] + [["vat", "pot:in", {"x:y": 1}]],
    )

    def names(**options):
        return [
            each["db:ident"] for each in one.post("/pull", {"pattern": list(heights), "pull": ["db:ident"], **options})
        ]

    assert names(sortBy="pot:height") == ["vat", "urn", "jug", "mug"]
    assert names(sortBy="pot:height", sortDesc=True) == ["urn", "mug", "jug", "vat"]
    assert "triples" in one.send("POST", "/tripl/import", [["jug", "pot:height"]]).json["errorMessage"]


def test_the_examples_of_the_description_run(db):
    """Its constructors and its store are Python objects, so plain functions stand in for them."""
    blocks = re.findall(r"^```python\n(.*?)^```", shared_path("background/tripl.md").read_text(), re.M | re.S)
    first, with_uuid, last = (
        next(each for each in blocks if mark in each) for mark in ("# some subj", "uuid1", "cft_cons")
    )
    names, sequences = {}, ["cft.seq:id", {"cft.seq:subject": ["cft.subject:id"]}]
    exec(with_uuid, names)
    db.import_tripl([names["data"]])
    assert list(db.at().pull({"cft.seq:subject": names["subject_255"]}, sequences)) == [
        {"cft.seq:id": ["QA255-092.Vh"], "cft.seq:subject": [{"cft.subject:id": ["QA255"]}]}
    ]
    exec(first, names)
    db.import_tripl([names["data"]], ["cft.timepoint:id", "cft.seq:id", "cft.subject:id"])
    assert len(list(db.at().pull({"cft.seq:subject": {"cft.subject:id": "QA255"}}, sequences))) == 2
    db.rewind(0)

    def entity_cons(kind, space):
        return lambda **facts: {"cft:type": kind} | {k if ":" in k else f"{space}:{k}": v for k, v in facts.items()}

    def store(schema, default_cardinality):
        db.import_tripl([schema, {"db:schema": {"db.cardinality:default": default_cardinality}}])
        return SimpleNamespace(assert_facts=lambda facts, id_attrs: db.import_tripl([facts], id_attrs))

    names = {"trip": SimpleNamespace(entity_cons=entity_cons), "TripleStore": store}
    exec(last.partition("pull_data =")[0], names)
    printed = re.sub(r"(?m)^#", "", last.partition("the following:\n")[2].partition("\n\n")[0])
    expected = ast.literal_eval(printed.strip().replace("timepoints", "timepoint"))
    assert ordered(list(db.at().pull({"cft:type": "cft.type:seq"}, names["pull_expr"][1:]))) == ordered(expected)
