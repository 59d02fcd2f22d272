"""Graphs and workbooks are read rightly or refused by their cause, and lose nothing in silence."""

import io
import json
import subprocess
from pathlib import Path

import networkx
import openpyxl
import pytest

import civic

WORKBOOKS = Path(__file__).parent / "workbooks"


def edges(load, name="c_edges"):
    return sorted((each.pop("_from"), each.pop("_to"), *each.items()) for each in load.stored(name).values())


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("1 2\n2 3\n", ""),
        ("source target\n1 2\n2 3\n", "header"),
        ("FromNodeId\tToNodeId\r\n1\t2\r\n2\t3\r\n", "header"),
        ("1,2\n2,3\n", ""),
        ("1, 2\n2, 3\n", ""),
        ("3\n1 2\n2 3\n", "count"),
        ("% sym unweighted\n3 3 2\n1 2\n2 3\n", "count"),
        ("4 2\n1 2\n2 3\n", "count"),
    ],
)
def test_the_first_line_of_an_edge_list(load, text, notice):
    load(text, "g.edges")
    assert edges(load) == [("c/1", "c/2"), ("c/2", "c/3")] and notice in load.notes


def test_a_first_line_that_may_be_either(load):
    assert load("3 2\n1 2\n2 3\n", "g.edges") == (6, 0, 0) and "--header-line 1" in load.notes
    assert load(None, "g.edges", header_line=1, sync=True) == (0, 0, 1)


def test_two_sides(load):
    load("% bip unweighted\n% 2 2 1\n1 1\n2 1\n", "g.edges")
    assert edges(load) == [("c_left/1", "c_right/1"), ("c_left/2", "c_right/1")]
    assert [list(load.stored(side)) for side in ("c_left", "c_right")] == [["1", "2"], ["1"]]


@pytest.mark.parametrize(
    ("text", "columns", "expected", "notice"),
    [
        ("1 2 1999", [], {"weight": 1999}, "looks like a time"),
        ("1 2 1999", ["u", "v", "year"], {"year": 1999}, ""),
        ("1 2 0.5 1262304000", [], {"weight": 0.5, "time": 1262304000}, "weight and time"),
        ("from to kind\n1 2 friend", [], {"kind": "friend"}, "header"),
    ],
)
def test_further_columns(load, text, columns, expected, notice):
    load(text, "g.edges", columns=columns)
    assert edges(load) == [("c/1", "c/2", *expected.items())] and notice in load.notes


def test_a_column_may_date_the_commits(load_anywhere):
    load, db = load_anywhere, load_anywhere.db
    assert load("b c 2001\na b 1999\nb c 1999\nc d 2001\n", "g.edges", columns=["u", "v", "year"], time_column="year")
    counts = [[db.at(time).count(name) for name in ("c", "c_edges")] for time in ("2000-06-01", "2001-01-01")]
    assert (counts, db.head, load.report["commits"]) == ([[3, 2], [4, 3]], 2, 2)
    panel = "id,day,n\na,2020-02-01,2\na,2020-01-01,1\nb,2020-01-01,1\n"
    for bad, cause in ((",2020-03-01,3", "line 5"), ("a,soon,3", "line 5"), ("a,2999-01-01,3", "future")):
        with pytest.raises(civic.CivicError, match=cause):
            load.sync(panel + bad + "\n", collection="t", time_column="day")
    assert db.head == 2
    assert load.sync(panel, collection="t", time_column="day") == (2, 1, 1)
    assert db.at("2020-01-15").get("t/a")["n"] == 1
    assert load.sync(panel, collection="t", time_column="day") == (0, 0, 0)
    assert load.sync(panel + "c,2020-03-01,3\n", collection="t", time_column="day") == (1, 0, 1)
    with pytest.raises(civic.CivicError, match=r"rows of 2020-01-01.* are not what the database held"):
        load.sync(panel.replace(",1\n", ",7\n") + "d,2020-04-01,4\n", collection="t", time_column="day")
    assert db.head == 5


def test_a_second_file_for_one_time_names_the_moment_that_has_both(load):
    for name in "ab":
        load("n\n1\n", collection=name, time="2020-01-01")
    assert "at commit 2" in load.notes and load.db.resolve(load.notes.split("dated ")[1].split(": ")[0]) == 2


GRAPH = networkx.DiGraph([("a", "b", {"w": 1})])
ELEMENTS = [{"data": {"id": "a"}}, {"data": {"id": "b"}}, {"data": {"source": "a", "target": "b", "w": 1}}]


@pytest.mark.parametrize(
    "whole",
    [
        networkx.cytoscape_data(GRAPH),
        networkx.adjacency_data(GRAPH),
        networkx.adjacency_data(GRAPH.to_undirected()),
        ELEMENTS,
        {"elements": ELEMENTS},
        {"nodes": ELEMENTS[:2], "edges": ELEMENTS[2:]},
        {"graph": {"nodes": {"a": {}, "b": {}}, "edges": [ELEMENTS[2]["data"]]}},
    ],
)
def test_graphs_in_json(load, whole):
    load(" " * 5000 + json.dumps(whole), "graph")
    assert (list(load.stored()), edges(load)) == (["a", "b"], [("c/a", "c/b", ("w", 1))])


def test_other_graphs_in_json(load):
    for whole, way in (
        ({"prefix": {}, "entity": {}}, "/provenance/import"),
        ({"@context": {}, "@graph": []}, "/sparql"),
    ):
        with pytest.raises(civic.CivicError, match=way):
            load(json.dumps(whole), "g.json")
    assert load('{"net": {"people": [{"id": 1}]}}', "g.json") == (1, 0, 0) and "one document" in load.notes


def test_the_headers_of_neptune(load):
    load("~id,~label,name:String,age:Int,ok:Bool,tags:String[]\nv1,person,007,29,true,a\\;b;c\n", collection="v")
    assert load.stored("v") == {
        "v1": {"id": "v1", "labels": ["person"], "name": "007", "age": 29, "ok": True, "tags": ["a;b", "c"]}
    }
    load("~ID,~From,~To,~Label,w:Double\ne1,v1,v1,knows,0.4\n", source_collection="v", target_collection="v")
    assert load.stored()["e1"].items() >= {"_from": "v/v1", "type": "knows", "w": 0.4}.items()


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_table_after_a_long_preamble(load, delimiter):
    load("# A note, which goes on.\n" * 300 + "id,n,m\na,1,2\n".replace(",", delimiter))
    assert list(load.stored().values()) == [{"id": "a", "n": 1, "m": 2}]


def test_the_keys_of_graphml(load):
    keys = """<key id="t" for="graph" attr.name="name"><default>Untitled</default></key>
        <key id="k" for="node" attr.name="size" attr.type="Integer"><default>1</default></key>
        <key id="k" for="edge" attr.name="open" attr.type="boolean"/>
        <key id="a" attr.name="w" attr.type="double"><default>NaN</default></key><key id="n" attr.name="note"/>"""
    graph = """<node id="a"><data key="k">2</data></node><node id="b"><data key="n"><p>See <b>a</b></p></data></node>
        <edge source="a" target="b"><data key="k">perhaps</data></edge>"""
    load("<?xml version='1.0'?>" + "<!-- A note. -->" * 999 + f"<graphml>{keys}<graph>{graph}</graph></graphml>", "g")
    assert load.stored() == {"a": {"id": "a", "size": 2}, "b": {"id": "b", "size": 1, "note": "See a"}}
    assert edges(load) == [("c/a", "c/b", ("open", "perhaps"))] and "'note' holds XML" in load.notes


@pytest.mark.parametrize(
    ("cell", "cause"), [("=B2*2", "no saved result"), ("#DIV/0!", "error"), (None, "merged"), (4, "")]
)
def test_cells_of_a_workbook_that_read_as_empty(load, cell, cause):
    sheet = (workbook := openpyxl.Workbook()).active
    for row in (["id", "count", "total"], ["a", 1, 2], ["b", 2, cell]):
        sheet.append(row)
    if cell is None:
        sheet.merge_cells("C2:C3")
    workbook.save(saved := io.BytesIO())
    load(saved.getvalue(), "w.xlsx", key="id")
    assert cause in load.notes and ("column 'total'" in load.notes) == bool(cause)


@pytest.mark.parametrize("ending", ["xls", "xlsb", "ods"])
def test_cells_that_read_as_empty_in_other_workbooks(load, ending):
    """LibreOffice saved the xls and the ods, and SheetJS the xlsb. A result of 0 or of no text is a result."""
    load((WORKBOOKS / f"cells.{ending}").read_bytes(), "w." + ending, key="id", sheet="Größe")
    assert load.column("twice") == [2, 0]
    assert [line.split(",")[0] for line in sorted(load.notes.splitlines()) if "cells" in line] == [
        "cells in the column 'share' hold an error such as #DIV/0!",
        "cells in the column 'team' are merged with the cell above them",
    ]


def test_a_formula_that_a_script_wrote_into_xls(load):
    load((WORKBOOKS / "unsaved.xls").read_bytes(), "w.xls", key="id")
    assert "'twice' have a formula whose saved result is empty" in load.notes


def test_the_same_keys_make_it_the_same_table(load):
    load.sync("id,title,group\n" + "".join(f"{n},t,g\n" for n in range(30)))
    with pytest.raises(civic.CivicError, match="not the table"):
        load.sync("id,city,zip\n1,Paris,75\n")
    assert load.sync("id,label,family\n" + "".join(f"{n},t,g\n" for n in range(31))) == (1, 30, 0)
    assert "the columns have changed" in load.notes


@pytest.mark.parametrize("then", ["prune", "fork", "rename"])
def test_a_replay_goes_on_where_no_commit_says_that_it_stopped(load, then, short_grace):
    def publish(price):
        (load.folder / "file.csv").write_text(f"id,price\ntea,{price}\n")
        git = ["git", "-C", str(load.folder), "-c", "user.name=clerk", "-c", "user.email=clerk@example.org"]
        for words in (["init"], ["add", "file.csv"], ["commit", "-m", "Prices"]):
            subprocess.run(git + words, check=True, capture_output=True)

    publish(1), publish(2)
    load(None, key="id", git=True)
    load.db.put("notes", [{}])
    if then == "prune":
        load.db.prune("HEAD")
        load.db.update("c", {"_key": "tea", "price": 9})
        with pytest.raises(civic.CivicError, match="equals no version"):
            load(None, key="id", git=True)
        load.sync(None)
    elif then == "fork":
        load.db = load.db.use(load.db.fork("draft")["name"])
    else:
        load.db.rename_collection("c", "prices")
    publish(3)
    assert load(None, collection="prices" if then == "rename" else "c", key="id", git=True) == (0, 1, 0)
