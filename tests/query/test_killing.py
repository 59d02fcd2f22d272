"""A query stops when it is killed or its time is up, whatever it is doing."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

import civic
from tests.support.waiting import eventually

ENDLESS = "'^(a|aa|a?)+$'"
TEXT = "a" * 60 + "!"


IN_A_PATTERN = [
    f"FOR d IN c FILTER d.text =~ {ENDLESS} UPDATE d WITH {{n: 1}} IN c",
    f"FOR d IN c RETURN REGEX_REPLACE(d.text, {ENDLESS}, '')",  # which runs on the server, if there is one
    f"FOR d IN c INSERT {{parts: REGEX_SPLIT(d.text, {ENDLESS})}} INTO c",
]


@pytest.mark.parametrize("query", IN_A_PATTERN)
def test_within_a_pattern(embedded, serve, query):
    api = serve(embedded, max_query_seconds=1000)
    api.post("/import", {"collection": "c", "documents": [{"_key": "k", "text": TEXT}]})
    assert killed(api, query) == (410, 1500)
    assert api.write("c/next", {}) == 2


@pytest.mark.parametrize("query", IN_A_PATTERN)
def test_when_its_client_leaves(place, serve, query):
    """Each holds up the next write: two have the writers' lock, and the stand-in does one thing at a time."""
    api = serve(place, max_query_seconds=1000)
    api.post("/import", {"collection": "c", "documents": [{"_key": "k", "text": TEXT}]})
    with closing(HTTPConnection(urlsplit(api.url).netloc, timeout=1)) as leaving, pytest.raises(TimeoutError):
        leaving.request("POST", api.prefix + "/_api/cursor", json.dumps({"query": query}))
        leaving.getresponse()
    assert api.write("c/next", {}) == 2
    eventually(lambda: not api.get("/_api/query/current"))


def killed(api, query):
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(api.fork().send, "POST", "/_api/cursor", {"query": query})
        (running,) = eventually(lambda: [each for each in api.get("/_api/query/current") if each["runTime"] > 0.5])
        api.delete(f"/_api/query/{running['id']}")
        return answer.result(30).error


RUNAWAY = {"name": "v", "expression": f"RETURN @doc.text =~ {ENDLESS}", "overwrite": True}


def test_within_a_computed_value(embedded, serve):
    api = serve(embedded, max_query_seconds=100)
    api.post("/_api/collection", {"name": "c", "computedValues": [RUNAWAY]})
    assert killed(api, f"INSERT {{text: '{TEXT}'}} INTO c") == (410, 1500)


def test_the_computed_values_of_a_request_share_its_time(embedded):
    with civic.open(embedded.location, jobs=False, max_query_seconds=0.5) as db:
        db.define_collection("c", {"computedValues": [RUNAWAY]})
        outcomes = db.write_each("create", "c", [{"text": "a"}, {"text": TEXT}, {"text": "a"}])
        assert [getattr(each, "number", 0) for each in outcomes] == [0, 1500, 1500]
        assert db.insert("c", {"text": "a"}, return_new=True)["new"]["v"] is True


def test_a_pattern_that_is_slow_gives_the_same_answers(embedded, monkeypatch):
    query = """LET text = CONCAT(REPEAT('ab ', 3), REPEAT('c', 200), ' ab')
        RETURN [REGEX_MATCHES(text, '(c*)c*(x)?\\\\s(?<last>a)'), REGEX_SPLIT(text, '(c*c*d)| ', false, 9),
            REGEX_REPLACE(text, '(?<first>a)b|c*c*d', '${first}$0'),
            text LIKE '%c%c%d', SUBSTITUTE(text, 'ab', '', 2)]"""
    with civic.open(embedded.location, jobs=False) as db:
        expected = list(db.query(query))
        monkeypatch.setattr("civic.query.patterns._QUICK_SECONDS", 1e-6)
        assert list(db.query(query)) == expected and expected[0][0][2:] == ["", "a"]


def test_a_long_sort_keeps_its_order(embedded):
    query = "FOR i IN 1..140000 SORT i % 7 DESC RETURN i"
    with civic.open(embedded.location, jobs=False) as db:
        assert list(db.query(query)) == sorted(range(1, 140001), key=lambda i: -(i % 7))
