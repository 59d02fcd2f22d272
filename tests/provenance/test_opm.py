"""The Open Provenance Model: accounts, the check, inferences and its vocabularies."""

import random

import networkx
import pytest
from prov.model import ProvDocument

import civic
from tests.provenance.support import imported, nodes, problems, relations
from tests.provenance.test_provenance import EX, send


def bread(**accounts):
    """Each account is a list of `process<input` and `output=process`."""
    document = ProvDocument()
    for name, edges in accounts.items():
        bundle = document.bundle(EX[name])
        for edge in edges.split():
            effect, cause = edge.replace("=", "<").split("<")
            (bundle.wasGeneratedBy if "=" in edge else bundle.used)(EX[effect], EX[cause])
    return document


COARSE = "bake<flour loaf=bake"
FINE = "knead<flour dough=knead heat<dough loaf=heat"


def test_views_follow_effective_membership(api):
    def names(accounts, **query):
        view = api.get("/provenance/view", accounts=accounts, **query)
        return {node["name"][3:] for node in view["nodes"]}, len(view["relations"])

    send(api, bread(coarse=COARSE, fine=FINE, short="bake<flour"))
    assert names("ex:coarse") == ({"bake", "flour", "loaf"}, 2)
    assert names("ex:coarse,http://example.org/fine") == ({"bake", "flour", "loaf", "knead", "dough", "heat"}, 6)
    assert names("ex:coarse,ex:fine", combine="intersection") == ({"flour", "loaf"}, 0)
    assert names("ex:coarse,ex:short", combine="intersection") == ({"bake", "flour"}, 1)
    assert api.send("GET", "/provenance/view", accounts="ex:nobody").status == 404


@pytest.mark.parametrize(
    ("accounts", "claim", "rule", "named"),
    [
        ({"a": "bake<flour", "b": "flour=bake"}, {}, None, None),
        ({"a": "bake<flour flour=bake"}, {}, "cycle", "ex:flour"),
        ({"a": COARSE, "b": FINE}, {}, None, None),
        ({"a": f"{COARSE} {FINE}"}, {}, "generation", "ex:loaf"),
        ({"a": COARSE, "b": FINE}, {"overlaps": "ex:a,ex:b"}, None, None),
        ({"a": COARSE, "b": "brew<malt"}, {"overlaps": "ex:a,ex:b"}, "overlap", "in common"),
        ({"a": COARSE, "b": FINE}, {"refines": "ex:b,ex:a"}, None, None),
        ({"a": COARSE, "b": "knead<flour dough=knead"}, {"refines": "ex:b,ex:a"}, "refinement", "ex:loaf"),
    ],
)
def test_each_opm_rule_passes_and_fails(embedded, serve, accounts, claim, rule, named):
    api = serve(embedded)
    send(api, bread(**accounts))
    verdict = api.get("/provenance/check", **claim)
    assert (verdict["ok"], [problem["rule"] for problem in verdict["problems"]]) == (not rule, [rule] * bool(rule))
    for problem in verdict["problems"]:
        assert named in problem["message"] and all(api.read(record) for record in problem["records"])


def test_a_claim_in_the_document_is_checked(api):
    document = bread(a=COARSE, b="brew<malt")
    document.alternateOf(EX["a"], EX["b"])
    send(api, document)
    assert [problem["rule"] for problem in api.get("/provenance/check")["problems"]] == ["overlap"]


def at(hour):
    return f"2026-01-01T{hour:02}:00:00Z"


@pytest.mark.parametrize(
    "text",
    [
        "wasGeneratedBy(ex:dough, ex:mix, {first}) used(ex:bake, ex:dough, {then})",
        "activity(ex:bake, {first}, {then})",
        "activity(ex:bake, -, {then}) used(ex:bake, ex:dough, {first})",
        "activity(ex:bake, {first}, -) wasGeneratedBy(ex:loaf, ex:bake, {then})",
        "wasGeneratedBy(ex:dough, -, {first}) wasGeneratedBy(ex:loaf, -, {then}) wasDerivedFrom(ex:loaf, ex:dough)",
        "wasGeneratedBy(ex:a, -, {first}) wasDerivedFrom(ex:b, ex:a) used(ex:p, ex:b) activity(ex:p, -, {then})",
        "activity(ex:mix, {first}, -) activity(ex:bake, -, {then}) wasInformedBy(ex:bake, ex:mix)",
        "used(ex:bake, ex:dough, {first}) wasInvalidatedBy(ex:dough, -, {then})",
        "wasStartedBy(ex:bake, -, -, {first}) wasEndedBy(ex:bake, -, -, {then})",
        "activity(ex:bake, {first}, -) bundle ex:A used(ex:bake, ex:dough, {then}) endBundle",
        """entity(ex:a, [prov:generatedAtTime="{first}" %% xsd:dateTime]) used(ex:p, ex:a, {then})""",
    ],
)
def test_a_cause_comes_before_its_effect(one, text):
    for first, then, rules in ((9, 12, []), (9, 9, []), (12, 9, ["time"])):
        before = one.head
        imported(one, text.format(first=at(first), then=at(then)))
        found = one.at().check_accounts()["problems"]
        assert [problem["rule"] for problem in found] == rules
        assert all(one.at().get(record) for problem in found for record in problem["records"])
        one.rewind(before)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            f"wasGeneratedBy(ex:loaf, ex:bake, {at(9)}) wasGeneratedBy(ex:loaf, ex:bake, {at(12)})",
            "time: ex:loaf is generated at 2026-01-01T12:00:00+00:00, and also at 2026-01-01T09",
        ),
        (
            "wasGeneratedBy(ex:a, -, 2026-01-01T10:00:00) used(ex:p, ex:a, 2026-01-01T11:00:00+02:00)",
            "time: ex:a is used at 2026-01-01T11:00:00+02:00, before ex:a is generated at 2026-01-01T10",
        ),
        (
            f"bundle ex:A wasGeneratedBy(ex:a, -, {at(12)}) endBundle bundle ex:B used(ex:p, ex:a, {at(9)}) endBundle",
            "",
        ),
        (
            "entity(ex:dough) activity(ex:bake) used(ex:dough, ex:bake)",
            "ends: usage leads from an activity to an entity, but ex:dough is declared an entity",
        ),
        ("entity(ex:dough) wasAssociatedWith(ex:bake, ex:dough)", "ends: association leads"),
        ("used(ex:bake, ex:a) wasDerivedFrom(ex:b, ex:bake)", "ends: ex:bake is both an entity and an activity"),
        ("entity(ex:oven) agent(ex:oven) wasAssociatedWith(ex:bake, ex:oven) used(ex:bake, ex:oven)", ""),
    ],
)
def test_a_problem_says_what_is_wrong(one, text, expected):
    imported(one, text)
    assert (found := "\n".join(map(": ".join, problems(one)))).startswith(expected) and bool(found) == bool(expected)


def test_refinement_goes_one_way(one):
    bundles = " ".join(f"bundle ex:{name} used(ex:p, ex:a) endBundle" for name in "ABC")
    imported(one, "specializationOf(ex:A, ex:B) specializationOf(ex:B, ex:C) specializationOf(ex:C, ex:C) " + bundles)
    assert problems(one) == problems(one, refines=["ex:A", "ex:C"]) == []
    for claim in (["ex:B", "ex:A"], ["ex:C", "ex:A"]):
        assert [(rule, "one way" in message) for rule, message in problems(one, refines=claim)] == [
            ("refinement", True)
        ]


def test_an_edge_lists_all_its_accounts(api):
    send(api, bread(A="p<a", B="p<a q<a"))
    both = [EX["A"].uri, EX["B"].uri]
    for accounts, expected in (("ex:A", [both]), ("ex:A,ex:B", [both, both[1:]])):
        assert (
            sorted(each["accounts"] for each in api.get("/provenance/view", accounts=accounts)["relations"]) == expected
        )


def inferred(db, *accounts, combine="union"):
    return {
        (e["kind"], e["effect"][3:], e["cause"][3:]) for e in db.at().account_view(accounts, combine, True)["inferred"]
    }


def test_nothing_is_inferred_across_accounts(one):
    use, making = "used(ex:bake, ex:dough)", "wasGeneratedBy(ex:dough, ex:mix)"
    imported(one, f"{use} {making} bundle ex:A {use} endBundle bundle ex:B {making} endBundle")
    assert ("wasTriggeredBy", "bake", "mix") in inferred(one)
    assert inferred(one, "ex:A", "ex:B") == {("used*", "bake", "dough"), ("wasGeneratedBy*", "dough", "mix")}
    assert inferred(one, "ex:A", "ex:B", combine="intersection") == set()


@pytest.mark.parametrize("seed", range(3))
def test_inferences_are_those_of_a_model(one, seed):
    def pairs(effects, causes):
        return {(f"{effects}{chance.randrange(8)}", f"{causes}{chance.randrange(8)}") for _ in range(7)}

    def then(first, second):
        return {(a, d) for a, b in first for c, d in second if b == c}

    chance = random.Random(seed)
    stated = {"used": pairs("p", "a"), "wasGeneratedBy": pairs("a", "p"), "wasDerivedFrom": pairs("a", "a")}
    stated["wasInformedBy"] = pairs("p", "p")
    imported(one, " ".join(f"{kind}(ex:{a}, ex:{b})" for kind, edges in stated.items() for a, b in edges))
    used, generated, derived, informed = stated.values()
    derived = set(networkx.transitive_closure(networkx.DiGraph(list(derived))).edges)
    all_used, all_generated = used | then(used, derived), generated | then(derived, generated)
    expected = {
        "wasTriggeredBy": then(used, generated),
        "mayHaveBeenDerivedFrom": then(generated, used),
        "wasDerivedFrom*": derived,
        "used*": all_used,
        "wasGeneratedBy*": all_generated,
        "wasTriggeredBy*": informed | then(all_used, all_generated),
    }
    assert inferred(one) == {(kind, *edge) for kind, edges in expected.items() for edge in edges}


def test_inferences_are_bounded(embedded):
    with civic.open(embedded.location, jobs=False, max_query_memory=1 << 20) as db:
        imported(db, " ".join(f"wasDerivedFrom(ex:a{n + 1}, ex:a{n})" for n in range(100)))
        with pytest.raises(civic.CivicError, match="max_query_memory"):
            inferred(db)


TURTLE = """@prefix ex: <http://example.org/> . @prefix opmv: <http://purl.org/net/opmv/ns#> .
    @prefix opmo: <http://openprovenance.org/model/opmo#> . @prefix time: <http://www.w3.org/2006/time#> .
    @prefix prov: <http://www.w3.org/ns/prov#> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> ."""


def test_opms_own_vocabulary_is_read(one):
    text = f"""{TURTLE} ex:loaf a opmv:Artifact ; ex:kg 1 ; opmv:wasGeneratedBy ex:bake ; opmv:wasDerivedFrom ex:dough ;
            opmv:wasGeneratedAt [ a time:Instant ; time:inXSDDateTime "{at(8)}"^^xsd:dateTime ] .
        ex:bake a opmv:Process ; opmv:used ex:loaf ; opmv:wasControlledBy ex:ida ;
            opmv:wasTriggeredBy [ a opmv:Process ] ;
            opmv:wasPerformedAt [ time:hasBeginning [ time:inXSDDateTime "{at(9)}"^^xsd:dateTime ] ] .
        ex:ida a opmv:Agent ."""
    assert "notices" not in one.import_prov(text, "turtle")
    assert one.import_prov(text, "turtle")["commit"] is None
    assert [node["kinds"] for node in nodes(one)] == [["Activity"], [], ["Agent"], ["Entity"], ["Activity"]]
    kinds = "Generation", "Usage", "Derivation", "Association", "Communication"
    assert [len(relations(one, kind)) for kind in kinds] == [1] * 5
    assert [rule for rule, _ in problems(one)] == ["cycle", "time"]


def test_opms_ontology_has_roles_accounts_and_vague_times(one):
    text = f"""{TURTLE} ex:A a opmo:Account . ex:dough a opmv:Artifact ; opmo:account ex:A .
        [] a opmo:Used ; opmo:effect ex:bake ; opmo:cause ex:dough ; opmo:account ex:A, ex:B ;
            opmo:role [ a opmo:Role ; opmo:value "base" ] ; opmo:time [ opmo:noLaterThan "{at(9)}"^^xsd:dateTime ] .
        ex:g a opmo:WasGeneratedBy ; opmo:effect ex:dough ; opmo:cause ex:mix ; opmo:account ex:B ;
            opmo:time [ a opmo:OTime ; opmo:exactlyAt "{at(10)}"^^xsd:dateTime ] ."""
    assert "notices" not in one.import_prov(text, "turtle")
    (usage,) = one.at().account_view(["ex:A"])["relations"]
    assert (len(usage["accounts"]), usage["attributes"]["http://www.w3.org/ns/prov#role"]) == (2, ["base"])
    assert [(each["rule"], each["accounts"]) for each in one.at().check_accounts()["problems"]] == [
        ("time", [EX["B"].uri])
    ]


def test_prov_o_as_people_write_it_is_read_and_the_rest_is_named(one):
    text = f"""{TURTLE} ex:ida a prov:Person ; ex:name "Ida" . ex:b prov:wasRevisionOf ex:a . ex:p prov:generated ex:b .
        ex:shop ex:sells ex:a, ex:b ; a ex:Shop . [] a opmo:Used ; opmo:effect ex:p ."""
    notices = one.import_prov(text, "turtle")["notices"]
    assert [each.partition(" were left out")[0] for each in notices] == [
        "2 statement(s) with <http://example.org/sells>",
        "1 statement(s) with <http://openprovenance.org/model/opmo#effect>",
        "2 statement(s) with <http://www.w3.org/1999/02/22-rdf-syntax-ns#type>",
    ]
    assert (relations(one, "Derivation"), relations(one, "Generation")) == ([("ex:b", "ex:a")], [("ex:b", "ex:p")])
    assert "Ida" in one.at().export_prov("provn", source="imported")
