"""A range is not built to be tested or measured, and answers as its array would."""

import pytest

import civic

USES = [
    "[x IN R, x NOT IN R, POSITION(R, x), [x, 2] ANY IN R, [x] ALL NOT IN R, R ANY == x, R NONE == x, R[x]]",
    "[LENGTH(R), COUNT(R), FIRST(R), LAST(R), MIN(R), MAX(R)]",
]
VALUES = [-4, -1, 0, 2, 2.0, 2.5, 3, 4, "2", True, None, [2], 1e300]


@pytest.fixture
def db(embedded):
    with civic.open(embedded.location, jobs=False, max_query_memory=2_000_000) as db:
        yield db


@pytest.mark.parametrize("span", ["1..3", "3..-1", "2..2", "'1'..2.9", "null..x"])
@pytest.mark.parametrize("use", [*USES, "[R ALL < x, R AT LEAST (2) IN [1, x, 3], R, x IN R]"])
def test_the_answers_are_those_of_the_array(db, span, use):
    def answers(value, named):
        text = f"FOR x IN @values LET r = {value} SORT x RETURN " + use.replace("(R", "(#").replace(" R", " #")
        return list(db.query(text.replace("[R", "[#").replace("#", named), {"values": VALUES[:-1]}))

    assert answers(span, "r") == answers("0", f"({span})") == answers(f"NOOPT({span})", "r")


@pytest.mark.parametrize("named", ["(4200000000..4294967294)", "r"])
def test_a_long_one(db, named):
    uses = ", ".join(USES).replace("(R", "(#").replace(" R", " #").replace("#", named)
    assert list(db.query(f"LET r = 4200000000..4294967294 LET x = 4200000005 RETURN [{uses}]")) == [
        [
            [True, False, True, True, False, True, False, None],
            [94967295, 94967295, 4200000000, 4294967294, 4200000000, 4294967294],
        ]
    ]


@pytest.mark.parametrize("is_indexed", [False, True])
@pytest.mark.parametrize("span", ["2..50000000", "50000000..2", "r", "low..50000000", "2..4"])
def test_a_filter(db, is_indexed, span):
    db.put("c", [{"n": value} for value in VALUES])
    if is_indexed:
        db.create_index("c", ["n"])
    rows = db.query(f"LET r = 2..50000000 FOR low IN [2] FOR d IN c FILTER d.n IN {span} SORT d.n RETURN d.n")
    assert list(rows) == [2, 2, 3, 4] and (rows.stats.get("scannedFull", 0) == 0) == is_indexed


def test_one_in_a_variable_is_built_for_whatever_needs_it(db):
    assert list(db.query("LET r = 1..3 LET s = r FOR i IN s LIMIT LENGTH(r) - 1 RETURN r[-i]")) == [3, 2]
    assert list(db.query("FOR i IN 1..2 LET r = i..2 COLLECT k = 1 INTO g RETURN g[*].r")) == [[[1, 2], [2]]]
    assert list(db.query("FOR i IN 1..2 LET r = i..2 COLLECT k = 1 INTO g KEEP r RETURN g")) == [
        [{"r": [1, 2]}, {"r": [2]}]
    ]
