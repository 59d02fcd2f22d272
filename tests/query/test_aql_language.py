"""AQL as ArangoDB's manual describes it, where the recorded cases are silent."""

import json
import random
from contextlib import suppress
from pathlib import Path

import pytest

import civic
from civic.query.functions import REGISTRY
from tests.support.service import exact


def people(directory, **limits):
    with civic.open(directory, jobs=False, max_query_memory=20_000_000, **limits) as db:
        db.create_collection("people")
        db.insert(
            "people",
            [
                {"_key": key, "age": age, "city": city}
                for key, age, city in [("a", 30, "x"), ("b", 20, "y"), ("c", 40, "x")]
            ],
        )
        yield db.at()


@pytest.fixture(scope="module")
def view(tmp_path_factory):
    yield from people(tmp_path_factory.mktemp("aql"))


@pytest.fixture(scope="module")
def hurried(tmp_path_factory):
    """For queries that may run into the time limit."""
    yield from people(tmp_path_factory.mktemp("aql"), max_query_seconds=0.5)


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
def test_error(hurried, query, number):
    with pytest.raises(civic.CivicError) as caught:
        list(hurried.query(query))
    assert caught.value.number == int(number)


def test_a_syntax_error_says_where(view):
    with pytest.raises(civic.CivicError, match=r"near 'RETRUN p' at position 2:3"):
        view.query("FOR p IN [1]\n  RETRUN p")


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("FOR p IN people UPDATE p WITH {} IN people", "read-only"),
        ("FOR d IN someView SEARCH d.a == 1 RETURN d", "SEARCH.*[Ff]ork"),
        ("RETURN GEO_AREA({})", "GEO_AREA.*[Ff]ork"),
        ("RETURN APPROX_NEAR_L2([], [])", "vector.*[Ff]ork"),
        ("RETURN MD5('\ud800')", "invalid Unicode"),
        ("RETURN 'a' LIKE CONCAT(REPEAT('%', 30000), 'b')", "too large"),
        ("LET a0 = [1] " + " ".join(f"FOR a{n + 1} IN [[a{n}, a{n}]]" for n in range(60)) + " RETURN a60", "max_query"),
        ("LET a = REPEAT('x', 9000000) RETURN LENGTH([" + "UPPER(a), " * 40 + "])", "max_query_memory"),
        ("LET a = REPEAT('x', 9000000) RETURN LENGTH([" + "a, " * 40 + "])", "max_query_memory"),
        (
            "LET a0 = [1] " + " ".join(f"FOR a{n + 1} IN PUSH([], PUSH(a{n}, a{n}))" for n in range(60)) + " RETURN 1",
            "max_query",
        ),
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


AWKWARD = [
    *(None, True, False, 0, 1, 2, -1, 0.5, -2.5, 2**63, 2**64 - 1, 1e308, -1e308, 5e-324, 253402300799999),
    *("", "a", "é🥑", "(", "$1", "%z", "1", "d", "month", "P1M", "2020-01-31", "Europe/Berlin", "people", "people/a"),
    *([], [None], [1, 2], [1e308, -1e308, 1e308], ["a", ""], [[1], [2, 3]], [{}], {}, {"a": {"a": 1}}, {"_id": 1}),
]


@pytest.mark.parametrize("name", sorted(REGISTRY.keys() - {"SLEEP"}))
def test_no_function_raises_a_python_exception(hurried, name):
    function, chance = REGISTRY[name], random.Random(name)
    for _ in range(60):
        arguments = chance.choices(AWKWARD, k=chance.randint(function.least, min(function.most, function.least + 3)))
        with suppress(civic.CivicError):
            json.dumps(list(hurried.query("RETURN APPLY(@f, @a)", {"f": name, "a": arguments})), allow_nan=False)


@pytest.mark.parametrize(
    ("call", "number"), [("AVERAGE('x')", 1563), ("FIRST(1)", 1563), ("POP(1)", 1542), ("SUM(['x'])", 1542)]
)
def test_a_warning_has_arangodb_s_number(view, call, number):
    rows = view.query("RETURN " + call)
    assert (list(rows), [warning["code"] for warning in rows.warnings]) == ([None], [number])


@pytest.mark.parametrize(
    ("collation", "expected"),
    [
        ("en_US", "_ 1 a ä B b z"),
        ("en_US@colCaseFirst=lower", "_ 1 a ä b B z"),
        ("en-u-kf-lower", "_ 1 a ä b B z"),
        ("sv", "_ 1 a B b z ä"),
        ("binary", "1 B _ a b z ä"),
    ],
)
def test_every_comparison_follows_the_collation(tmp_path, collation, expected):
    words = expected.split()
    queries = {
        "FOR w IN @w SORT w RETURN w": words,
        "FOR w IN @w SORT [{a: w}] DESC LIMIT 2 RETURN w": words[:-3:-1],
        "FOR w IN @w COLLECT k = w RETURN k": words,
        "FOR w IN SORTED(@w) FILTER w < 'b' AND [w] ALL <= 'b' RETURN w": words[: words.index("b")],
        "FOR w IN ATTRIBUTES(ZIP(@w, @w), false, true) FILTER IN_RANGE(w, 'a', 'z', true, false) RETURN w": words[
            words.index("a") : words.index("z")
        ],
        "FOR w IN @w COLLECT AGGREGATE a = MIN(w), z = MAX(w) FOR x IN [a, z, MIN(@w), MAX(@w)] RETURN x": [
            words[0],
            words[-1],
        ]
        * 2,
    }
    with civic.open(tmp_path, jobs=False, collation=collation) as db:
        assert {query: list(db.query(query, {"w": sorted(words, key=ord)[::-1]})) for query in queries} == queries
    with pytest.raises(civic.CivicError, match="unknown collation 'klingon'"):
        civic.open(tmp_path, collation="klingon")
