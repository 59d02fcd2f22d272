"""Files that are not plain tables, plans, and a file's Git history."""

import bz2
import gzip
import json
import lzma
import os
import subprocess
from datetime import date, datetime
from decimal import Decimal

import networkx as nx
import openpyxl
import pytest

import civic
from tests.support.service import exact


def write_node_link(graph, file):
    file.write_text(json.dumps(nx.node_link_data(graph, edges="links")))


@pytest.mark.parametrize(("name", "write"), [("g.graphml", nx.write_graphml), ("g.json", write_node_link)])
def test_a_graph_is_one_commit(load_anywhere, name, write):
    load, graph = load_anywhere, nx.MultiDiGraph()
    graph.add_nodes_from([("São Paulo", {"size": 1, "zip": "10"}), ("b", {"big": True}), "c"])
    graph.add_edges_from([("São Paulo", "b", {"weight": 0.5}), ("São Paulo", "b", {"weight": 2.0}), ("b", "c", {})])
    write(graph, load.folder / name)
    assert (load(None, name), load.db.head) == ((6, 0, 0), 1)
    assert exact(load.stored()["S%C3%A3o%20Paulo"]) == exact({"id": "São Paulo", "size": 1, "zip": "10"})
    assert sorted(load.db.query("FOR v, e IN OUTBOUND 'c/S%C3%A3o%20Paulo' c_edges RETURN e.weight")) == [0.5, 2]
    assert load(None, name) == (0, 0, 0)
    graph.remove_node("c")
    write(graph, load.folder / name)
    assert load(None, name, sync=True) == (0, 0, 2)


def test_edge_lists(load):
    assert load("# made up\n0 1 {'w': 2}\n0 1\n1\t2 0.5\n", "g.edgelist", None) == (6, 0, 0)
    assert sorted(load.stored("nodes")) == ["0", "1", "2"]
    assert sorted(filter(None, load.column("w", "edges") + load.column("weight", "edges"))) == [0.5, 2]
    assert load("2 0\n", "more.txt", "edges", format="edgelist", source_collection="nodes") == (1, 0, 0)


def test_neo4j_relationships(load):
    data = ":START_ID(P),:END_ID(P),:TYPE,since:int\na,b,KNOWS,1\na,b,LIKES,2\na,b,LIKES,3\n"
    assert [load(data, sync=True) for _ in range(2)] == [(3, 0, 0), (0, 0, 0)]
    assert (set(load.column("_to")), sorted(load.column("since"))) == ({"P/b"}, [1, 2, 3])


@pytest.mark.parametrize(
    ("whole", "options", "note"),
    [
        ({"count": 2, "data": [{"id": "a"}, {"id": "b"}]}, {}, "from 'data'"),
        ({"people": [{"id": "a"}, {"id": "b"}]}, {"key": "id"}, "from 'people'"),
        ({"id": {"0": "a", "1": "b"}}, {}, "orient"),
        ({"columns": ["id"], "index": [0, 1], "data": [["a"], ["b"]]}, {}, "orient"),
    ],
)
def test_rows_inside_one_object(load, whole, options, note):
    load(json.dumps(whole), "f.json", **options)
    assert (load.column("id"), note in load.notes) == (["a", "b"], True)


def test_one_object_can_be_one_document(load):
    assert load('{"id": "a", "items": [{"id": 1}, {"id": 2}]}', "f.json", key="id") == (1, 0, 0)
    assert (load('{"parts": [{"n": 1}]}', "f.json"), "one document" in load.notes) == ((1, 0, 0), True)


def test_a_foreign_id_is_the_key(load):
    load('{"_id": "u1"}\n{"_id": {"$oid": "65f0"}}\n', "f.jsonl")
    assert list(load.stored()) == ["65f0", "u1"]
    load('{"_id": "u1", "id": "a"}\n', "f.jsonl", key="id")
    assert "_id is not kept" in load.notes


def test_arangodump(load):
    (folder := load.folder / "dump").mkdir()
    edge = {"_key": "1", "_id": "needs/1", "_rev": "1", "_from": "pkg/a", "_to": "pkg/b"}
    for name, kind, parts in (
        ("pkg", 2, [{"_key": "a"}, {"_key": "b"}]),
        ("needs", 3, [{"type": 2300, "data": edge}]),
        ("_apps", 2, [{}]),
    ):
        (folder / f"{name}_{'0' * 32}.structure.json").write_text(
            json.dumps({"parameters": {"name": name, "type": kind}})
        )
        for number, row in enumerate(parts):
            (folder / f"{name}_{'0' * 32}.{number}.data.json.gz").write_bytes(gzip.compress(json.dumps(row).encode()))
    assert (load(None, "dump", None), load.db.head) == ((3, 0, 0), 1)
    assert load.db.at().collection_types() == {"pkg": 2, "needs": 3}
    load(None, f"dump/needs_{'0' * 32}.0.data.json.gz")
    assert load.stored() == load.stored("needs") == {"1": {"_from": "pkg/a", "_to": "pkg/b"}}


def test_a_workbook(load):
    book = openpyxl.Workbook()
    for row in (
        ["Staff"],
        [],
        ["id", "zip", "n", "ok", "day"],
        [1, "10115", 1.234, True, date(2026, 3, 1)],
        [2, "20095", "n/a", False, datetime(2026, 3, 1, 9)],
    ):
        book.active.append(row)
    book.create_sheet("Other").append(["id"])
    book["Other"].append(["x"])
    book.save(load.folder / "f.xlsx")
    load.sync(None, "f.xlsx")
    assert exact(load.stored()) == exact(
        {
            "1": {"id": "1", "zip": "10115", "n": 1.234, "ok": True, "day": "2026-03-01"},
            "2": {"id": "2", "zip": "20095", "ok": False, "day": "2026-03-01T09:00:00"},
        }
    )
    assert "--sheet" in load.notes
    assert load(None, "f.xlsx", key="id", sheet="other") == (1, 0, 0)
    with pytest.raises(civic.CivicError, match="no sheet 'x'"):
        load(None, "f.xlsx", sheet="x")


def test_parquet(load):
    import pyarrow.parquet

    columns = {"id": [1, 2], "n": [0.5, float("nan")], "sum": [Decimal("1.10"), None], "day": [date(2026, 3, 1), None]}
    pyarrow.parquet.write_table(pyarrow.table(columns | {"__index_level_0__": [4, 5]}), load.folder / "f.parquet")
    assert [load.sync(None, "f.parquet") for _ in range(2)] == [(2, 0, 0), (0, 0, 0)]
    assert load.stored() == {"1": {"id": 1, "n": 0.5, "sum": 1.1, "day": "2026-03-01"}, "2": {"id": 2}}
    pyarrow.parquet.write_table(pyarrow.table({"n": [1], "__index_level_0__": ["Oslo"]}), load.folder / "f.parquet")
    load(None, "f.parquet", collection="towns", key="index")
    assert load.stored("towns") == {"Oslo": {"n": 1, "index": "Oslo"}}


@pytest.mark.parametrize("module", [bz2, lzma])
def test_compressed_files(load, module):
    packed = module.compress(b"id\na\n")
    assert load(packed, key="id") == (1, 0, 0)
    with pytest.raises(civic.CivicError, match="truncated"):
        load(packed[:-6], key="id")


@pytest.mark.parametrize(
    ("data", "named"),
    [
        ("<?xml version='1.0'?>\n<gexf><graph/></gexf>", "GEXF"),
        ("<people>\n<person>Ada</person>\n</people>", "XML"),
        ("<graphml><graph><node id='a'/>", "cut short"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml>&a;</graphml>', "entities"),
        ("@prefix : <http://example.org/> .\n", "RDF"),
        ("<http://example.org/a> <http://example.org/b> 1 .\n", "RDF"),
        ("-- a dump\nCREATE TABLE t (a, b);\n", "SQL"),
        ("digraph g {\na -> b\n}\n", "Graphviz"),
        ("graph [\n  node [\n", "GML"),
        ("---\n- id: a\n", "YAML"),
        ("| a | b |\n|---|---|\n", "Markdown"),
        ('{"civic":"dump","format":2}\n', "civic load"),
        (b"SQLite format 3\0", "SQLite"),
        (b"PAR1\x15\x04 cut", "Parquet"),
        (b"\x28\xb5\x2f\xfd", "Zstandard"),
        (b"abcdefgh\x00\x01\x02ijklmnop", "binary"),
    ],
)
def test_anything_else_is_refused_by_name(load, data, named):
    with pytest.raises(civic.CivicError, match=named):
        load(data, "file")
    assert load.db.head == 0


PLAN = """sync = true
[[files]]
file = "knows.csv"
collection = "knows"
from = "a"
to = "b"
from-collection = "people"
to-collection = "people"
[[files]]
file = "people.csv"
collection = "people"
key = "id"
type = {n = "text"}
"""


def test_a_plan_is_one_commit_or_none(load_anywhere):
    load = load_anywhere
    (load.folder / "people.csv").write_text("id,n\nx,1\ny,2\n")
    (load.folder / "knows.csv").write_text("a,b\nx,y\n")
    assert (load(PLAN, "plan.toml", None), load.db.head, load.notes) == ((3, 0, 0), 1, "")
    assert load.column("n", "people") == ["1", "2"]
    (load.folder / "people.csv").write_text("id,n\nx,1\n")
    assert load(None, "plan.toml", None, dry_run=True) == (0, 0, 1)
    assert "1 in all: people/y" in load.notes
    (load.folder / "knows.csv").write_text("a,b\nx,\n")
    with pytest.raises(civic.CivicError, match=r"knows\.csv: .*line 2"):
        load(None, "plan.toml", None)
    with pytest.raises(civic.CivicError, match="unknown setting 'kye'"):
        load(PLAN.replace("key", "kye"), "plan.toml", None)
    assert load.db.head == 1


def test_a_git_history_is_replayed_and_continued(load_anywhere):
    load = load_anywhere

    def git(*arguments, day="01"):
        variables = {"GIT_AUTHOR_DATE": f"2020-01-{day}T12:00:00+01:00", "GIT_CONFIG_GLOBAL": os.devnull}
        who = ["-c", "user.name=Åsa", "-c", "user.email=a@example.org"]
        subprocess.run(
            ["git", *who, *arguments],
            cwd=load.folder / "repo",
            env=os.environ | variables,
            check=True,
            capture_output=True,
        )

    def commit(name, rows, day):
        (load.folder / "repo" / name).write_text("id,n\n" + "".join(f"k{n},0\n" for n in range(9)) + rows)
        git("add", "--all")
        git("commit", "-m", f"Day {day}\n\nwhy", day=day)

    (load.folder / "repo" / "data").mkdir(parents=True)
    git("init")
    commit("-old é.csv", "a,1\nb,1\n", "01")
    git("mv", "--", "-old é.csv", "data/f.csv")
    commit("data/f.csv", "a,2\n", "03")
    replay = {"data": None, "name": "repo/data/f.csv", "key": "id", "git": True}
    assert [load(**replay) for _ in range(2)] == [(11, 1, 1), (0, 0, 0)]
    assert [(each["author"], each["time"][:16], each["message"]) for each in load.db.commits()] == [
        ("Åsa", "2020-01-03T11:00", "Day 03\n\nwhy"),
        ("Åsa", "2020-01-01T11:00", "Day 01\n\nwhy"),
    ]
    commit("data/f.csv", "a,3\n", "02")
    commit("data/f.csv", '"broken', "04")
    commit("data/f.csv", "a,4\n", "05")
    with pytest.raises(civic.CivicError, match="after 1 commit"):
        load(**replay)
    assert "older than the newest commit" in load.notes
    assert (load(**replay, skip_bad_rows=True), load.db.head) == ((0, 1, 0), 4)
    git("commit", "--amend", "-m", "Rewritten")
    with pytest.raises(civic.CivicError, match="does not have"):
        load(**replay)


@pytest.mark.parametrize(("name", "write"), [("g.graphml", nx.write_graphml), ("g.json", write_node_link)])
@pytest.mark.parametrize(("kind", "counts"), [(nx.Graph, (0, 0, 0)), (nx.DiGraph, (1, 0, 1))])
def test_only_a_directed_edge_changes_when_its_ends_are_swapped(load, name, write, kind, counts):
    write(kind([("b", "a")]), load.folder / name)
    load(None, name, sync=True)
    write(kind([("a", "b")]), load.folder / name)
    assert load(None, name, sync=True) == counts


@pytest.mark.parametrize(("name", "write"), [("g.graphml", nx.write_graphml), ("g.json", write_node_link)])
def test_a_key_replaces_the_ids_of_a_graph(load, name, write):
    for first, counts in ((0, (3, 0, 0)), (5, (0, 0, 0))):
        graph = nx.DiGraph([(first, first + 1)])
        nx.set_node_attributes(graph, {first: "São Paulo", first + 1: "Rio"}, "name")
        write(graph, load.folder / name)
        assert load.sync(None, name, key="name", ignore=["id"]) == counts
    assert list(load.stored("c_edges").values()) == [{"_from": "c/S%C3%A3o%20Paulo", "_to": "c/Rio"}]
    with pytest.raises(civic.CivicError, match="vertex 1: 'title' is missing"):
        load(None, name, key="title")


@pytest.mark.parametrize(
    ("nodes", "options", "ends"),
    [
        ([{"id": "x"}, {"id": "y"}], {}, ("c/x", "c/y")),
        ([{"name": "x"}, {"name": "y"}], {"key": "name"}, ("c/x", "c/y")),
        ([{"name": "x"}, {"name": "y"}], {}, ("c/0", "c/1")),
        ([{"id": 1}, {"id": 0}], {}, ("c/0", "c/1")),
    ],
)
def test_links_may_name_their_nodes_by_place(load, nodes, options, ends):
    load(json.dumps({"nodes": nodes, "links": [{"source": 0, "target": 1}]}), "g.json", **options)
    assert [(edge["_from"], edge["_to"]) for edge in load.stored("c_edges").values()] == [ends]


def test_a_document_with_its_own_key_is_no_graph(load):
    load.sync('{"id": "flow", "nodes": [], "edges": []}', "f.json")
    assert load.stored() == {"flow": {"id": "flow", "nodes": [], "edges": []}}


def test_graphml_of_other_programs(load):
    data = """<graphml xmlns:y="http://www.yworks.com/xml/graphml">
    <key id="d0" for="node" yfiles.type="nodegraphics"/><key id="size" for="node" attr.type="double"/>
    <graph><node id="n0"><data key="size">NaN</data><data key="labels">:Person</data>
    <data key="d0"><y:ShapeNode><y:NodeLabel>Ada<y:LabelModel/></y:NodeLabel></y:ShapeNode></data></node>
    <node id="n1"><data key="size">2</data><data key="d0"><y:ShapeNode/></data></node></graph></graphml>"""
    load(data, "g.graphml")
    assert load.stored() == {"n0": {"id": "n0", "labels": ":Person", "label": "Ada"}, "n1": {"id": "n1", "size": 2}}


def test_a_table_of_edges_may_have_the_ending_of_an_edge_list(load):
    load("a,b\n1,2\n", "g.edges", source="a", target="b", source_collection="v", target_collection="v")
    assert load.column("_to") == ["v/2"]


@pytest.mark.parametrize(
    ("whole", "options", "document"),
    [
        ({"columns": ["n"], "index": ["a"], "data": [[1]]}, {}, {"index": "a", "n": 1}),
        ({"n": {"2020": 1}}, {}, {"index": "2020", "n": 1}),
        ({"n": {"0": 1}}, {"key": "index"}, {"index": "0", "n": 1}),
        ({"n": {"7": 1}}, {"key": "n"}, {"n": 1}),
    ],
)
def test_an_index_of_pandas_is_kept_unless_it_numbers_the_rows(load, whole, options, document):
    load(json.dumps(whole), "f.json", **options)
    assert list(load.stored().values()) == [document]
