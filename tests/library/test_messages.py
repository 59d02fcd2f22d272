"""Errors and warnings that say what to do."""

from itertools import islice

import pytest

import civic


def test_a_collection_at_a_moment_that_lacks_it(db):
    db.put("first", [{}])
    db.put("t", [{}])
    db.drop_collection("t")
    for moment, said in ((1, "it first appears in commit 2$"), (3, "it was dropped or renamed in commit 3$")):
        for read in (lambda view: view.count("t"), lambda view: list(view.query("FOR d IN t RETURN d"))):
            with pytest.raises(civic.CivicError, match=said):
                read(db.at(moment))


def test_an_unknown_keyword(db):
    for call, listed in (
        (lambda: db.tag("v1", nonsense=1), "at, force, message, name"),
        (lambda: db.at().count("t", nonsense=1), "collection"),
        (lambda: db.insert("t", {}, nonsense=1), "author, .*message, .*overwrite_mode"),
        (lambda: db.fork("f", nonsense=1), "author"),
    ):
        with pytest.raises(civic.CivicError, match=f"unknown option 'nonsense': the options here are {listed}"):
            call()


def test_a_number_that_json_lacks(db):
    db.create_collection("t")
    for write in (db.insert, db.put):
        with pytest.raises(civic.CivicError, match=r"nan .*attribute 'n' of the attribute 'a' of the document 'k'"):
            write("t", [{}, {"_key": "k", "a": {"n": float("nan")}}])
        with pytest.raises(civic.CivicError, match=r"item 1"):
            write("t", [{}, {"n": float("inf")}])


def test_the_versions_of_what_is_no_document(db):
    rows = db.at().query("RETURN CIVIC::VERSIONS('people')")
    assert list(rows) == [[]] and "takes the id of a document" in rows.warnings[0]["message"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_rows_that_are_read_again(db):
    rows, pages = (db.query("FOR i IN 1..3 RETURN i") for _ in range(2))
    assert [list(islice(pages, 2)) for _ in range(3)] == [[1, 2], [3], []]
    assert list(rows) == [1, 2, 3]
    with pytest.warns(UserWarning, match="read already"):
        assert list(rows) == []


def test_a_restore_against_a_unique_index(db):
    db.put("t", [{"_key": "a", "mail": "m"}])
    db.define_index("t", {"type": "persistent", "fields": ["mail"], "unique": True, "name": "by_mail"})
    db.delete("t", "a")
    db.insert("t", {"_key": "b", "mail": "m"})
    for dry_run in (True, False):
        with pytest.raises(civic.CivicError) as refusal:
            db.restore("/n/t/a", dry_run=dry_run)
        assert refusal.value.details["conflicts"][0]["found"].startswith("in 'mail', under the index by_mail")
