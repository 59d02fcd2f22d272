"""--sync records what changed and nothing else, and is safe to run unattended."""

import json
import random

import pytest

import civic
from tests.support.imports import ENDS

BASE = 'id,name,city,day\n007,José,"Leeds\nNorth",2026-03-01\n012,Bob,York,2026-03-02\n'


@pytest.mark.parametrize(
    ("saved", "counts", "note"),
    [
        (BASE.replace("id,name,city", "ID,Name, CITY"), (0, 0, 0), "'Name' as 'name'"),
        (BASE.replace("é", "e\N{COMBINING ACUTE ACCENT}"), (0, 0, 0), ""),
        (BASE.replace("\n", "\r\n"), (0, 0, 0), ""),
        (BASE.replace("York", "York "), (0, 1, 0), "only the blanks"),
        (
            BASE.replace("007", "7").replace("012", "12"),
            (2, 0, 2),
            "no key of the file matches one in 'c' but for zeros",
        ),
        (BASE.replace("007", "7"), (1, 0, 1), "'7' is not '007'"),
        (BASE.replace("007", "x").replace("012", "y"), (2, 0, 2), "every document is replaced"),
        (BASE.replace("2026-03-01", "3/1/2026").replace("2026-03-02", "3/2/2026"), (0, 2, 0), "dates are written"),
        (BASE.replace("2026-03", "2026-04"), (0, 2, 0), "'day' changes in every row"),
        (BASE.replace("day", "date"), (0, 2, 0), "the file lacks it"),
        ("id,name,city,day\n", (0, 0, 2), "lacks 2 of the 2"),
    ],
)
def test_an_accident_of_saving_is_no_change_or_is_named(load, saved, counts, note):
    load.sync(BASE)
    assert load.sync(saved) == counts
    assert note in load.notes


def test_an_ordinary_change_gets_no_notice(load):
    load.sync(BASE)
    assert (load.sync(BASE.replace("Bob", "Rob") + "013,Cy,Hull,2026-03-03\n"), load.notes) == ((1, 1, 0), "")


def test_the_same_rows_as_json(load):
    load.sync("id,name\n1,Ada\n2,Bob\n")
    assert load.sync('{"id": 1, "name": "Ada"}\n{"id": 2, "name": "Bob"}\n', "f.jsonl") == (0, 0, 0)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("ERROR: connection refused\n", {"key": None}, "needs a key"),
        ("ERROR: connection refused\n", {}, "no column 'id'"),
        ("<!DOCTYPE html>\n<html><body>502</body></html>", {}, "HTML"),
        ('{"id": "r-1", "error": "expired"}', {}, "not the table"),
        ('{"error": "expired", "data": []}', {}, "'id' is missing"),
        ('{"errors": [{"id": "r-1", "name": "Timeout"}]}', {}, "reports errors"),
        ('{"data": [{"id": "007", "name": "José"}], "next": "/2"}', {}, "one page of several"),
        ("id,total,item\n007,5,pen\n500,6,ink\n", {}, "not the table"),
        ("id,total,item\n", {}, "not the table"),
        ("id,name,city,day\nno good,1,2,3\n", {"skip_bad_rows": True}, "nothing was imported"),
    ],
)
def test_what_is_plainly_another_table_is_refused(load, data, options, message):
    load.sync(BASE)
    with pytest.raises(civic.CivicError, match=message):
        load.sync(data, **options)
    assert load.db.head == 1


def test_a_skipped_row_keeps_its_document(load_anywhere):
    load, skip = load_anywhere, {"skip_bad_rows": True, "types": {"n": "number"}}
    load.sync("id,n\na,1\nb,2\nc,3\nd,4\ne,5\n")
    assert load.sync("id,n\na,9\nb,2,extra\nc,x\ne,5\n", **skip) == (0, 1, 1)
    assert (load.column("n"), "skipped 2 of the rows" in load.notes) == ([9, 2, 3, 5], True)
    for unknown in ("id,n\na,9\n,2\n", "n,id\n9,a\n2,e,b\n"):
        assert load.sync(unknown, **skip) == (0, 0, 0)
        assert "nothing is deleted" in load.notes
    load("a,b\nx,y\ny,z\nz,x\n", collection="e", sync=True, **ENDS)
    assert load("a,b\nx,\ny,z\n", collection="e", sync=True, skip_bad_rows=True, **ENDS) == (0, 0, 1)
    assert sorted(load.column("_from", "e")) == ["v/x", "v/y"]


def test_a_dry_run_shows_the_diff(load_anywhere):
    load, changed = load_anywhere, "id,n\na,1\nb,5\nd,4\n"
    assert (load.sync(changed, dry_run=True), load.db.head) == ((3, 0, 0), 0)
    load.sync("id,n\na,1\nb,2\nc,3\n")
    assert (load.sync(changed, dry_run=True), load.db.head) == ((1, 1, 1), 1)
    preview = {edit["node"]: sorted(edit["command"], key=str) for edit in load.report["preview"]}
    assert load.sync(changed) == (1, 1, 1)
    assert preview == {item["node"]: sorted(item["commands"][0], key=str) for item in load.db.diff(from_=1)}


def test_the_flags(embedded, cli, tmp_path):
    (tmp_path / "f.txt").write_text("New York;US;7;x\nLeeds;GB;?!;x\nbad;;;;row\n")
    flags = ["--columns", "name,land,n,junk", "--key", "land", "--key", "name", "--escape-keys", "--type", "n=number"]
    command = ["import", "f.txt", "--collection", "c", *flags, "--null", "?!", "--ignore", "junk", "--skip-bad-rows"]
    assert "+ /n: 7" in (shown := cli(embedded.settings, *command, "--dry-run"))
    assert shown.endswith("2 rows read. Dry run: 2 created; nothing was written.\n")
    cli(embedded.settings, *command)
    assert [each["_key"] for each in cli(embedded.settings, "show", "--json")] == ["GB:Leeds", "US:New%20York"]


VALUES = ["", " ", "-", "=1+1", "'=1", "''@a", "+44 113", "007", "10115", "1.10", "1,234", "\\N", "NULL", "true", "[1]"]
VALUES += ["a\r\nb", "a\rb", " a ", "\t", "é", "e\N{COMBINING ACUTE ACCENT}", "\x01\x00", '"', "<&>", "Total", "# a"]
VALUES += [None, True, False, 0, -1, 1.234, 1e-7, 1e300, 2**53 + 1, 2**63, [], ["x", 1], {}, {"a": None}]
NAMES = ["a", "A", " a", "", "=b", "id", "key", "source", "n:int", ":ID", "é\n", "a,b"]
KEYS = ["-1", "'-1", "@a", "007", "7", "1.0", "NULL", "a:b%", "=x"]


def odd_documents(seed):
    chance = random.Random(seed)
    pools = {name: chance.sample(VALUES, chance.choice((1, 3, 12))) for name in chance.sample(NAMES, 6)}
    return [
        {"_key": key} | {name: chance.choice(pool) for name, pool in pools.items() if chance.random() < 0.8}
        for key in KEYS
    ]


@pytest.mark.parametrize("ending", ["csv", "jsonl", "json", "graphml", "csv.gz"])
def test_export_and_then_sync_changes_nothing(load, ending):
    for seed in range(12):
        load.db.put("c", odd_documents(seed), sync=True)
        ends = {"_from": "c/-1", "_to": "gone/x"}
        load.db.put("e", [each | ends for each in odd_documents(-seed - 1)], edge=True, sync=True)
        for path, collection in (("/c/c", "c"), ("/c/e", "e"), ("/", None)):
            load.db.at().export(load.folder / f"out.{ending}", path)
            assert load(None, f"out.{ending}", collection, sync=True) == (0, 0, 0), (seed, path)
    assert load.db.at().collection_types() == {"c": 2, "e": 3}
    with pytest.raises(civic.CivicError, match="several collections"):
        load(None, f"out.{ending}")


def test_an_export_can_be_edited_or_taken_elsewhere(load):
    document = {"phone": "+44 113", "tags": ["x"], "n": 1}
    load.db.put("c", [{"_key": "-1"} | document])
    load.db.at().export(load.folder / "out.csv")
    load(None, "out.csv", "copy")
    assert load.stored("copy") == {"-1": document}
    load((load.folder / "out.csv").read_text().replace("113", "114").replace('""x""', '""y""'), sync=True)
    assert load.stored() == {"-1": {"phone": "+44 114", "tags": ["y"], "n": 1}}


def test_an_export_is_what_its_name_says(load):
    load.db.put("c", [{"_key": "a"}, {"_key": "b"}])
    load.db.at().export(load.folder / "out.json")
    assert len(json.loads((load.folder / "out.json").read_text())) == 2
    for ending in ("gexf", "ttl"):
        with pytest.raises(civic.CivicError, match=f"does not write .{ending}"):
            load.db.at().export(load.folder / f"out.{ending}")


def test_a_mark_that_becomes_no_value_is_a_change(load):
    load.sync("id,land\na,NA\nb,DE\n")
    assert load.sync("id,land\na,\\N\nb,DE\n") == (0, 1, 0)


@pytest.mark.parametrize("skip_bad_rows", [False, True])
@pytest.mark.parametrize("last", ["b", "b,Bo", "b,Bob,", "b,Bob,12"])
def test_a_file_that_breaks_off_deletes_nothing(load, last, skip_bad_rows):
    load.sync("id,name,n\na,Ada,1\nb,Bob,1234\nc,Cy,3\n")
    with pytest.raises(civic.CivicError, match=r"line 3: .*cut short"):
        load.sync(f"id,name,n\na,Ada,1\n{last}", skip_bad_rows=skip_bad_rows)


def test_a_whole_file_needs_no_last_line_end(load):
    load.sync("id,n\na,1\nb,1234\nc,30")
    assert load.sync("id,n\na,1\nb,1234\nc,3") == (0, 1, 0)
    assert load.sync("id,n\na,1\nb,1234") == (0, 0, 1)


@pytest.mark.parametrize("message", ["ERROR: connection refused\n", "Forbidden\n", "Sorry, try again\n"])
def test_a_message_does_not_replace_a_table_without_a_header(load, message):
    columns = ["id", "name", "n"]
    load.sync("1,Ada,5\n2,Bob,\\N\n", columns=columns)
    with pytest.raises(civic.CivicError, match=r"is it an error message|is it a message"):
        load.sync(message, columns=columns)
    assert load.sync("1,Ada,5\n", columns=columns) == (0, 0, 1)


@pytest.mark.parametrize(
    "paging", [{"links": {"next": "/2"}}, {"meta": {"page": {"total": 2}}}, {"next": None, "previous": "/1"}]
)
def test_one_page_of_several_is_refused(load, paging):
    load.sync('{"count": 2, "links": {"next": null}, "data": [{"id": "a"}, {"id": "b"}]}', "f.json")
    with pytest.raises(civic.CivicError, match="one page of several"):
        load.sync(json.dumps({"data": [{"id": "a"}]} | paging), "f.json")


def computed(name, expression, overwrite, *on):
    return {"name": name, "expression": f"RETURN {expression}", "overwrite": overwrite, "computeOn": list(on)}


def test_computed_values_are_no_change_and_are_not_lost(load):
    always = "insert", "update", "replace"
    values = [
        computed("first", "@doc.n", True, "insert"),
        computed("double", "@doc.n * 2", False, *always),
        computed("seen", "RANDOM_TOKEN(9)", True, *always),
        computed("status", "'new'", False, *always),
    ]
    load.db.define_collection("c", {"computedValues": values})
    load.sync("id,n,status\n1,5,open\n")
    for text, updated in (("1,5,open", 0), ("1,5,closed", 1), ("1,6,closed", 1), ("1,6,closed", 0)):
        assert [load.sync(f"id,n,status\n{text}\n", dry_run=dry) for dry in (True, False)] == [(0, updated, 0)] * 2
    assert [load.column(name) for name in ("first", "double", "status")] == [[5], [12], ["closed"]]


def test_a_skipped_row_keeps_what_another_writer_gives_its_document_meanwhile(load):
    def notice(text):
        if "the file lacks" in text:  # the last thing that is said before the commit
            load.db.update("c", {"_key": "2", "n": 99})

    load.sync("id,n\n" + "".join(f"{n},{n}\n" for n in range(1, 10)))
    load.notice = notice
    assert load.sync("id,n\n1,1\n2,2,oops\n3,3\n", skip_bad_rows=True) == (0, 0, 6)
    assert load.column("n") == [1, 99, 3]


def test_a_value_that_is_computed_from_itself_follows_the_file(load):
    always = "insert", "update", "replace"
    values = [computed("email", "LOWER(@doc.email)", True, *always), computed("status", "'new'", False, *always)]
    load.db.define_collection("c", {"computedValues": values})
    load.sync("id,n,email,status\n1,1,Ada@X,open\n")
    for row, updated, email, status in (
        ("1,Ada@X,open", 0, "ada@x", "open"),
        ("2,Ada@X,open", 1, "ada@x", "open"),
        ("2,New@Y,open", 1, "new@y", "open"),
        ("2,New@Y,", 1, "new@y", "new"),
        ("2,New@Y,", 0, "new@y", "new"),
    ):
        assert load.sync(f"id,n,email,status\n1,{row}\n") == (0, updated, 0), row
        assert (load.column("email"), load.column("status")) == ([email], [status])
