"""Origins' identifiers, edges and notation, and lineage through what was imported."""

import random
import re
from pathlib import Path

import pytest
from prov.model import ProvDocument

import civic
from tests.provenance.support import derivations, imported, nodes, problems, relations, steps, titles
from tests.provenance.test_provenance import READERS
from tests.support.shared import shared_path

DRAFT = 'entity(ex:m, [origins:id="memo", origins:uuid="u-1", ex:title="Draft"]) wasGeneratedBy(ex:m, ex:write, -)'


def edit(title, old='origins:id="memo"', activity="ex:edit"):
    return f"""entity(ex:old, [{old}]) entity(ex:new, [origins:id="memo", ex:title="{title}"])
        used({activity}, ex:old) wasGeneratedBy(ex:new, {activity})
        wasDerivedFrom(ex:new, ex:old, [prov:type='prov:Revision'])"""


def exports(view, source):
    """The document, which must read back the same in every format."""
    first, *others = (
        ProvDocument.deserialize(content=view.export_prov(kind, source=source), **READERS[kind]) for kind in READERS
    )
    assert others == [first, first]
    return first


def test_imports_lengthen_and_branch_a_chain_of_revisions(db):
    files = [DRAFT, edit("Second", activity="ex:e2"), edit("Third", activity="ex:e3")]
    files += [edit("Aside", 'origins:uuid="u-1"', "ex:e4"), edit("Last", activity="ex:e5")]
    assert all(imported(db, file)["commit"] for file in files)
    expected = [("Aside", "Draft"), ("Last", "Aside"), ("Second", "Draft"), ("Third", "Second")]
    assert (derivations(db), problems(db)) == (expected, [])
    assert [imported(db, file)["commit"] for file in files] == [None] * 5
    imported(db, 'entity(ex:any, [origins:id="memo", ex:title="Signed"])')
    assert sorted(titles(nodes(db)[-1])) == ["Last", "Signed"]
    assert len(steps(db.at(), "memo")) == len(steps(db.at(3), "memo")) == 2

    text = exports(db.at(), "imported").serialize()
    db.create_database(name := db.name.strip("_") + "copy")
    for each in (db, db.use(name)):
        each.import_prov(text)
        assert (len(nodes(each)), len(derivations(each)), problems(each)) == (10, 4, [])


def test_a_nodes_key_is_its_uuid(one):
    imported(one, DRAFT, edit("Second"), edit("Third"))
    second = next(node for node in nodes(one) if titles(node) == ["Second"])
    imported(one, edit("Aside", f'origins:uuid="{second["_key"]}"'))
    assert derivations(one) == [("Aside", "Second"), ("Second", "Draft"), ("Third", "Second")]


def test_edits_that_say_nothing_but_who_made_them_are_still_revisions(one):
    bare = """entity(ex:a, [origins:id="x"]) entity(ex:b, [origins:id="x"])
        wasGeneratedBy(ex:b, ex:{}) wasDerivedFrom(ex:b, ex:a)"""
    imported(one, *map(bare.format, ("e1", "e2", "e3", "e2")))
    assert ([node.get("revision") for node in nodes(one)][-4:], problems(one)) == ([None, 2, 3, 4], [])


@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_edits_repeats_and_growing_files_gives_the_tree_of_a_model(one, seed):
    chance, parents, files = random.Random(seed), {}, []
    imported(one, 'entity(ex:v0, [origins:id="doc", origins:uuid="v0", ex:title="v0"])')
    whole = 'entity(ex:w0, [origins:id="whole", ex:title="w0"])'
    for number in range(1, 13):
        new, parent = f"v{number}", f"v{chance.choice([number - 1, chance.randrange(number)])}"
        old = 'origins:id="doc"' if parent == f"v{number - 1}" else f'origins:uuid="{parent}"'
        first, second = chance.choice([("ex:r0", "ex:r1"), ("r0", "r1"), (f"ex:{parent}", f"ex:{new}")])
        statements = [f"entity({first}, [{old}])", f"wasDerivedFrom({second}, {first})"]
        statements.append(f'entity({second}, [origins:id="doc", origins:uuid="{new}", ex:title="{new}"])')
        chance.shuffle(statements)
        whole += f' entity(ex:w{number}, [origins:id="whole", ex:title="w{number}"])'
        whole += f" wasDerivedFrom(ex:w{number}, ex:w{number - 1})"
        files += [" ".join(statements), whole]
        parents |= {new: parent, f"w{number}": f"w{number - 1}"}
        imported(one, *files[-2:])
        assert imported(one, chance.choice(files))["commit"] is None
        assert derivations(one) == sorted(parents.items())
    assert problems(one) == []


@pytest.mark.parametrize(
    ("files", "count"),
    [
        (['entity(ex:m, [origins:id="memo"])', "entity(ex:m, [ex:n=1])"], 1),
        (["entity(ex:m)", 'entity(ex:m, [origins:id="memo"])', 'entity(ex:x, [origins:id="memo"])'], 1),
        (['entity(ex:m, [origins:id="memo", origins:uuid="u"])', 'entity(ex:x, [origins:id="memo"])'], 1),
        (['entity(ex:m, [origins:id="memo", origins:uuid="u"])', 'entity(ex:x, [origins:uuid="u"])'], 1),
        (['entity(ex:m, [origins:id="memo"])', 'entity(ex:m, [origins:uuid="u"])', 'entity([origins:uuid="u"])'], 1),
        (['entity(ex:a, [origins:id="1"]) entity(ex:b, [civic:id="2"])', 'entity([origins:id="1", civic:id="2"])'], 1),
        (['entity(ex:a, [origins:id="7"]) entity(ex:c, [origins:uuid="7"])'], 2),
        (['entity(ex:a, [origins:id="7"])', 'activity(ex:b, [origins:id="7"])'], 2),
        (['entity(ex:a, [origins:id="1"])', 'entity(ex:a, [origins:id="2"])'], 2),
        (['entity(ex:a, [origins:id="1", origins:uuid="u"])', 'entity(ex:a, [origins:id="1", origins:uuid="v"])'], 2),
        (["entity(a, [ex:n=1])", "entity(a, [ex:n=2])", "entity(a,  [ex:n=2]) // again"], 2),
    ],
)
def test_what_is_one_node(one, files, count):
    imported(one, *files)
    assert len(nodes(one)) == count


def test_nodes_that_turn_out_to_be_one_are_joined_with_their_relations(db):
    imported(
        db, 'entity(ex:m, [origins:id="memo"])', "used(ex:read, ex:m) origins:edge(ex:z, ex:x) used(ex:scan, ex:x)"
    )
    imported(db, 'entity(ex:x, [origins:id="memo"])')
    assert relations(db, "Usage") == [("ex:read", "ex:m"), ("ex:scan", "ex:m")]
    assert [each["node"] for each in db.at().impact("memo")] == [nodes(db)[-2]["_id"]]
    assert imported(db, "used(ex:scan, ex:x)")["commit"] is None


def test_a_name_that_has_meant_several_things_is_not_guessed_in_silence(one):
    report = imported(one, 'entity(ex:a, [origins:id="1"])', 'entity(ex:a, [origins:id="2"])', "used(ex:p, ex:a)")
    assert "'ex:a' has named several things" in report["notices"][0]
    with pytest.raises(civic.CivicError, match="names 2 nodes"):
        one.at().lineage("ex:a")


def test_a_graph_that_release_2_imported_goes_on(one):
    one.load(Path(__file__).parents[1] / "formats" / "2" / "prov.jsonl.gz")
    assert imported(one, 'entity(ex:n, [origins:id="notes"]) wasDerivedFrom(ex:n, ex:talk)')["commit"] is None
    assert (steps(one.at(), "notes"), steps(one.at(), "ex:m")) == ([("ex:n", "ex:talk", "derived")], [])
    imported(one, edit("Final"), "used(ex:read, ex:m)")
    assert (derivations(one), problems(one)) == ([("", ""), ("Final", "")], [])
    assert [node["name"] for node in nodes(one)].count("ex:m") == 1
    exports(one.at(), "imported")


def test_revisions_made_in_forks_merge_and_survive_a_prune(one):
    imported(one, DRAFT)
    draft = one.use(one.fork("draft")["name"])
    imported(one, edit("Second"))
    imported(draft, edit("Second"))
    one.merge("draft")
    imported(one, edit("Aside", activity="ex:e1"))
    imported(draft, edit("Third", activity="ex:e2"), edit("Third, again", activity="ex:e3"))
    one.merge("draft")
    one.prune("HEAD", force=True)
    imported(one, edit("Fourth"))
    assert derivations(one) == [
        ("Aside", "Second"),
        ("Fourth", "Third, again"),
        ("Second", "Draft"),
        ("Third", "Second"),
        ("Third, again", "Third"),
    ]
    assert [how for _, _, how in steps(one.at(), "memo")].count("revision") == 4


def test_a_node_that_was_edited_out_of_shape_is_named(one):
    imported(one, DRAFT)
    one.update("prov_nodes", {"_key": nodes(one)[-1]["_key"], "records": 7})
    assert imported(one, edit("Second"))["commit"]
    with pytest.raises(civic.CivicError, match="edited into something that is not PROV"):
        problems(one)


@pytest.mark.parametrize(
    "edge",
    [
        "origins:edge(ex:a, ex:b)",
        'origins:edge(ex:e; ex:a,\n ex:b, [ex:why="cites"])',
        "entity([prov:type=origins:Edge, origins:start=ex:a, origins:end=ex:b])",
        """entity(ex:e, [prov:type="origins:Relationship", origins:start="ex:a", origins:end='ex:b'])""",
    ],
)
def test_an_edge_is_an_entity_and_a_link(one, edge):
    assert "notices" not in imported(one, "entity(ex:a) entity(ex:b) " + edge)
    assert (relations(one, "Edge"), len(nodes(one))) == ([("ex:a", "ex:b")], 3)
    assert imported(one, "entity(ex:a) entity(ex:b) " + edge)["commit"] is None
    assert one.import_prov(exports(one.at(), "imported").serialize())["commit"] is None


def test_an_influence_that_is_an_event_tells_of_a_new_revision(db):
    imported(db, DRAFT, "wasInfluencedBy(ex:plan, ex:m, [origins:=true]) wasInfluencedBy(ex:other, ex:m)")
    revised = imported(db, edit("Final"))["commit"]
    assert [each["commit"] for each in db.feed(after=2, dependencies_of="ex:plan")["commits"]] == [revised]
    assert [each["reason"] for each in db.at().stale()] == ["changed"]
    assert db.feed(after=2, dependencies_of="ex:other")["commits"] == []


@pytest.mark.parametrize(
    ("short", "strict"),
    [
        ("wasGeneratedBy(ex:e, ex:a)", "wasGeneratedBy(ex:e, ex:a, -)"),
        ('used(ex:u; ex:a, ex:e, [prov:role="in, (out)"])', 'used(ex:u; ex:a, ex:e, -, [prov:role="in, (out)"])'),
        ("activity(ex:a, 2026-01-01T09:00:00)", "activity(ex:a, 2026-01-01T09:00:00, -)"),
        (
            "wasAssociatedWith(ex:a, ex:g)\r\nwasStartedBy(ex:a, ex:e)",
            "wasAssociatedWith(ex:a, ex:g, -) wasStartedBy(ex:a, ex:e, -, -)",
        ),
        ("/* used(é, */ wasDerivedFrom(ex:e, ex:f, ex:a)", "wasDerivedFrom(ex:e, ex:f, ex:a, -, -)"),
    ],
)
def test_a_short_form_says_what_the_long_one_does(one, short, strict):
    assert one.import_prov("prefix ex <http://example.org/>\n" + short, "provn")["commit"] == 1
    assert imported(one, strict)["commit"] is None


def test_what_is_left_out_is_said_and_errors_keep_their_line(one):
    report = imported(
        one, "entity(ex:a)\nex:likes(ex:a, ex:b) origins:edge(ex:a) entity(ex:e, [prov:type=origins:Edge])"
    )
    assert [re.findall("ex:likes|origins:edge|links nothing", each) for each in report["notices"]] == [
        ["ex:likes"],
        ["origins:edge"],
        ["links nothing"],
    ]
    with pytest.raises(civic.CivicError, match=r"line 4: .*'oops'"):
        one.import_prov("used(a, b)\norigins:edge(a,\nb)\noops(a)", "provn")


def test_every_example_of_the_description_runs(one):
    blocks = re.findall(r"^```\n(.*?)^```", shared_path("background/origins.md").read_text(), re.M | re.S)
    examples = [block for block in blocks if not block.startswith("{")]
    assert len(examples) == 13
    for example in examples:
        if "abc123" in example:  # it stands for the first revision's uuid
            example = example.replace("abc123-...", next(each["_key"] for each in nodes(one) if titles(each)))
        report = one.import_prov("prefix ex <http://example.org/>\n" + example, "provn")
        assert report["commit"] and "notices" not in report
    names = [node["name"] for node in nodes(one)]
    assert (names.count("sp"), names.count("r1"), len(relations(one, "Edge")), problems(one)) == (3, 3, 2, [])
    edits = [pair for pair in derivations(one) if pair[0]]
    assert [source for _, source in edits] == ["PROV 101", "Intro to PROV", "PROV 101"]
    exports(one.at(), "imported")


def test_one_lineage_runs_through_imported_and_recorded_provenance(db):
    db.put("data", [{"_key": "field"}])
    db.put("data", [{"_key": "wheat"}], meta={"used": ["data/field"]})
    imported(
        db,
        """entity(ex:wheat, [civic:document="data/wheat"]) used(ex:mill, ex:wheat) wasGeneratedBy(ex:flour, ex:mill)
        wasDerivedFrom(ex:loaf, ex:dough) wasDerivedFrom(ex:dough, ex:flour) wasAttributedTo(ex:loaf, ex:ida)""",
    )
    db.put("data", [{"_key": "sale"}], meta={"used": ["ex:loaf", "ex:late"]})
    imported(db, "wasDerivedFrom(ex:late, ex:field) entity(ex:dough, [ex:kg=1])")
    chain = [
        ("data/sale@4", "ex:loaf", "used"),
        ("ex:dough", "ex:flour", "derived"),
        ("ex:flour", "ex:wheat", "used"),
        ("ex:loaf", "ex:dough", "derived"),
        ("ex:wheat", "data/field@1", "used"),
    ]
    assert steps(db.at(4), "data/sale") == steps(db.at(1), "data/field", "forward") == chain
    assert set(steps(db.at(), "data/sale")) - set(chain) == {
        ("data/sale@4", "ex:late", "used"),
        ("ex:late", "ex:field", "derived"),
    }
    assert steps(db.at(), "ex:field", "forward") == [
        ("data/sale@4", "ex:late", "used"),
        ("ex:late", "ex:field", "derived"),
    ]
    assert steps(db.at(), "http://example.org/loaf") == chain[1:]
    assert db.at().lineage("ex:flour")["versions"][0]["activity"] == "ex:mill"
    with pytest.raises(civic.CivicError, match="no imported PROV name"):
        db.at().lineage("ex:cake")


@pytest.mark.parametrize("pruned", [False, True])
def test_exported_history_passes_the_check(one, pruned):
    chance = random.Random(1)
    for number in range(1, 40):
        key, used = chance.choice("abc"), [f"things/{each}@{chance.randrange(number)}" for each in "abc"]
        signed = {"author": chance.choice(["ida", "otto"]), "meta": {"used": chance.sample(used, 2)}}
        if one.at().get("things/" + key) and chance.random() < 0.2:
            one.delete("things", key, **signed)
        else:
            one.put("things", [{"_key": key, "n": number}], **signed)
    one.rename_collection("things", "others")
    if pruned:
        one.prune(20)
    document = exports(one.at(), "history")
    revisions = [record.args[:3] for record in document.get_records() if "prov:Revision" in str(record)]
    told = {(record.get_type().localpart, *record.args[:2]) for record in document.get_records()}
    assert len(revisions) == sum(event["event"] == "updated" for event in one.log()) > 5
    for new, old, activity in revisions:
        assert {("Usage", activity, old), ("Invalidation", old, activity), ("Generation", new, activity)} <= told
    before = steps(one.at("HEAD~1"), name := next(one.at("HEAD~1").show())["_id"])
    one.import_prov(document.serialize())
    assert problems(one) == [] and steps(one.at("HEAD~2"), name) == before
