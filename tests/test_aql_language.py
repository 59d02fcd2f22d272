"""AQL as ArangoDB's manual describes it, where the recorded cases are silent."""

import json
from pathlib import Path

import pytest

import civic
from tests.support.service import exact


@pytest.fixture(scope="module")
def view(tmp_path_factory):
    with civic.open(
        tmp_path_factory.mktemp("aql"), jobs=False, max_query_seconds=0.5, max_query_memory=20_000_000
    ) as db:
        db.create_collection("people")
        db.insert(
            "people",
            [
                {"_key": key, "age": age, "city": city}
                for key, age, city in [("a", 30, "x"), ("b", 20, "y"), ("c", 40, "x")]
            ],
        )
        yield db.at()


def table(name):
    """Lines of `AQL => expected`."""
    text = (Path(__file__).parent / "aql" / f"{name}.txt").read_text(encoding="utf-8")
    return [tuple(part.strip() for part in line.rsplit(" => ", 1)) for line in text.strip().splitlines()]


@pytest.mark.parametrize(("expression", "expected"), table("expressions"))
def test_expression(view, expression, expected):
    assert exact(list(view.query("RETURN " + expression))) == exact([json.loads(expected)])


@pytest.mark.parametrize(("query", "expected"), table("queries"))
def test_query(view, query, expected):
    assert exact(list(view.query(query))) == exact(json.loads(expected))


@pytest.mark.parametrize(("query", "number"), table("errors"))
def test_error(view, query, number):
    with pytest.raises(civic.CivicError) as caught:
        list(view.query(query))
    assert caught.value.number == int(number)


def test_a_syntax_error_says_where(view):
    with pytest.raises(civic.CivicError, match=r"near 'RETRUN p' at position 2:3"):
        view.query("FOR p IN [1]\n  RETRUN p")


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("INSERT {} INTO people", "INSERT.*POST /commits"),
        ("FOR p IN people UPDATE p WITH {} IN people", "UPDATE.*POST /commits"),
        ("FOR d IN someView SEARCH d.a == 1 RETURN d", "SEARCH.*[Ff]ork"),
        ("RETURN GEO_POINT(1, 2)", "GEO_POINT.*[Ff]ork"),
        ("RETURN APPROX_NEAR_L2([], [])", "vector.*[Ff]ork"),
        ("RETURN MD5('\ud800')", "invalid Unicode"),
        ("RETURN 'a' LIKE CONCAT(REPEAT('%', 30000), 'b')", "too large"),
        ("RETURN my::function(1)", "user-defined"),
        ("RETURN " + "[" * 300 + "]" * 300, "nesting"),
        (
            "LET a0 = [1] " + " ".join(f"LET a{n + 1} = [a{n}, a{n}]" for n in range(60)) + " RETURN a60 == a59",
            "max_query",
        ),
    ],
)
def test_refusals_name_their_cause(view, query, message):
    with pytest.raises(civic.CivicError, match=message):
        list(view.query(query))


def test_bind_variables_stay_values(view):
    bind = {"@c": "people", "path": ["age"], "text": "' || FAIL() //", "way": "DESC"}
    assert list(view.query("FOR p IN @@c SORT p.@path @way LIMIT 1 RETURN [p._key, @text]", bind)) == [
        ["c", bind["text"]]
    ]
    with pytest.raises(civic.CivicError, match="'extra' was not declared"):
        view.query("RETURN 1", {"extra": 1})
