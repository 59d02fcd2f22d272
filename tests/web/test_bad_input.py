"""Limits, malformed input and fuzzing: a clear refusal, never a 500 or a hang."""

import json
import os
import resource
import socket
from contextlib import suppress
from urllib.parse import urlsplit

import pytest
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from schemathesis.specs.openapi.checks import response_schema_conformance

import civic
from tests.support.places import EmbeddedPlace
from tests.support.service import Client, ServiceProcess, ThreadedService

URL = "/_api/document/things"
EXAMPLES = int(os.environ.get("CIVIC_TEST_EXAMPLES", "6"))


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    """A service with its default limits, in a process that may take 2 GB of memory and two minutes of CPU."""
    service = ServiceProcess(EmbeddedPlace(tmp_path_factory.mktemp("capped")).settings | {"max_query_seconds": 6})
    resource.prlimit(service.process.pid, resource.RLIMIT_DATA, (2 << 30, 2 << 30))
    resource.prlimit(service.process.pid, resource.RLIMIT_CPU, (120, 120))
    api = Client(service.url)
    api.collections("things")
    api.write("things/" + "a" * 200, {})
    yield api
    assert api.fork().head == 2  # the service may have closed the idle connection
    service.stop()


def nested(depth):
    return b'{"a":' * depth + b"1" + b"}" * depth


OVER_A_LIMIT = {
    "max_document": ("POST", URL, {"text": "x" * (16 << 20)}),
    "max_nesting": ("POST", URL, nested(129)),
    "max_nesting ": ("POST", URL, nested(200_000)),
    "max_changes": ("POST", URL, [{}] * 100_001),
    "max_changes ": ("POST", "/commits", {"operations": [{}] * 100_001}),
    "max_expansion": ("POST", "/history/show", {"path": "/n/things/{1..99999999999}"}),
    "max_expansion ": ("POST", "/event/log", {"path": "/n/things/" + "{a,b}" * 40}),
    "max_expansion  ": ("POST", "/event/log", {"path": "/n/things/" + "x" * 100_000 + "{1..99999}"}),
    "max_query_seconds": ("POST", "/_api/cursor", {"query": "FOR i IN 1..9e12 FILTER false RETURN i"}),
    "max_query_memory": ("POST", "/_api/cursor", {"query": "FOR i IN 1..9e12 RETURN REPEAT('x', 4e6)"}),
    "max_query_memory ": ("POST", "/history/show", {"postFilter": "REVERSE(1..9e12)"}),
    "max_document ": (
        "POST",
        "/event/patch",
        {
            "diffs": [
                {
                    "node": "things/new",
                    "commands": [
                        [{"op": "add", "path": "/a", "value": ["x" * 9999]}]
                        + [{"op": "copy", "from": "/a", "path": "/a/-"}] * 60
                    ],
                }
            ]
        },
    ),
    "too slow": ("POST", "/history/show", {"path": "/ng/things/" + "*(*(a|aa))[bc]"}),
    "globs": ("POST", "/history/show", {"path": "/ng/things/{1..9999}*"}),
    "braces": ("POST", "/history/show", {"path": "/n/things/" + "{a," * 50_000}),
    "levels of parentheses": ("GET", "/history/show?asOf=" + "(" * 500 + "1" + ")" * 500, None),
    "64 terms": ("GET", "/history/show?asOf=1" + "+or+1" * 100, None),
}


@pytest.mark.parametrize("name", OVER_A_LIMIT)
def test_limits_are_refused_by_name(capped, name):
    answer = capped.fork().send(*OVER_A_LIMIT[name])
    assert 400 <= answer.status < 500
    assert name.strip() in answer.json["errorMessage"]


def test_a_body_over_the_limit_is_refused_before_it_is_sent(capped):
    address = urlsplit(capped.url)
    with socket.create_connection((address.hostname, address.port), timeout=10) as raw:
        raw.sendall(f"POST {URL} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {(64 << 20) + 1}\r\n\r\n".encode())
        assert raw.recv(4096).startswith(b"HTTP/1.1 413")


@pytest.mark.parametrize(
    "body",
    [
        b'{"a": "\xff"}',
        b'{"a": "\\ud800"}',
        b'{"a": NaN}',
        b'{"a": 1e999}',
        b'{"a": 1' + b"0" * 5000 + b"}",
        b"",
        b'{"a": 1, "a": 2}',
        b'{"o": {"\\u0061": ":", "a": "\\u003a\\u003a"}}',
        b'{"a": "\x01"}',
        b"{} {}",
    ],
)
def test_what_arangodb_calls_bad_json(capped, body):
    assert capped.send("POST", URL, body).error == (400, 600)


def test_what_is_merely_unusual_is_accepted(api):
    api.collections("things")
    body = b'\xef\xbb\xbf{"_key": "a", "big": 18446744073709551616, "whole": 1.0, "colon": "\\u003a"}'
    api.post(URL, body, {"Content-Type": "application/x-www-form-urlencoded"})
    assert (
        json.dumps(api.read("things/a", asOf="HEAD"), sort_keys=True)
        == '{"big": 1.8446744073709552e+19, "colon": ":", "whole": 1}'
    )
    api.post(URL, b'{"_key": "deep", "a":' + nested(127) + b"}")
    api.put(URL + "/deep", {})
    assert api.get("/event/diff", path="/n/things/deep") and api.post("/verify")["ok"]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    with civic.open(tmp_path_factory.mktemp("fuzz"), jobs=False, max_query_seconds=1) as db:
        db.create_graph("g", [{"collection": "e", "from": ["v"], "to": ["v"]}])
        db.insert("v", {"_key": "a"})
        db.insert("e", {"_from": "v/a", "_to": "v/a"})
        db.tag("t")
        yield db


def soup(words, joiner=""):
    return st.lists(st.sampled_from(words.split()) | st.text(max_size=2), max_size=12).map(joiner.join)


@settings(max_examples=EXAMPLES * 100)
@given(
    moment=soup(
        "any( all( .. ) ( HEAD ~ ~1 1 99999999999999999999 t 2026-01-01 T12:00 +01:00 Z 0000-00-00 ٣ \t and or not", " "
    )
    | soup("HEAD ~ 1 2026-01-01 T 24 : . - + Z"),
    path=st.tuples(
        st.sampled_from(["/n/", "/ng/", "/c/", "/g/", "/"]),
        soup(r"v / a * ** ? [ ] [! - { } , .. 1 9 @( !( *( | ) \ [[:alpha:]]"),
    ).map("".join),
    query=soup(
        "FOR x y IN v e g 1 .. OUTBOUND ANY 'v/a' GRAPH FILTER LET = "
        "RETURN COLLECT INTO SORT LIMIT [ ] * ? ( ) { } : , . @a PRUNE TO K_PATHS",
        " ",
    ),
)
def test_parsers_never_crash(small, moment, path, query):
    for attempt in (
        lambda: list(small.at(moment).show()),
        lambda: list(small.log(path=path)),
        lambda: list(small.at().query(query)),
        lambda: list(small.at().query(f"FOR x IN v {query} RETURN x")),
        lambda: list(small.at().show(post_filter=query)),
    ):
        with suppress(civic.CivicError):
            attempt()


@schemathesis.serializer(
    "application/sparql-query",
    "application/sparql-update",
    "text/turtle",
    "application/trig",
    "application/n-triples",
    "application/n-quads",
)
def as_text(context, value):
    return str(value).encode(errors="replace")


@pytest.fixture(scope="module")
def api_schema(tmp_path_factory):
    service = ThreadedService(EmbeddedPlace(tmp_path_factory.mktemp("schema")).settings | {"max_query_seconds": 1})
    api = Client(service.url)
    api.post(
        "/_api/gharial",
        {"name": "0", "edgeDefinitions": [{"collection": "links", "from": ["things"], "to": ["things"]}]},
    )
    api.write("things/0", {"n": 1})
    # A new user would lock the fuzzer out of everything else, and the feed may wait.
    yield schemathesis.openapi.from_url(service.url + "/schema/openapi.json").exclude(path_regex="^/users/|^/feed")
    service.stop()


def test_the_described_api_holds_up(api_schema):
    operations = [result.ok() for result in api_schema.get_all_operations()]
    assert len(operations) > 70
    for operation in operations:

        @settings(max_examples=EXAMPLES, phases=[Phase.generate])
        @given(case=st.one_of([operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]))
        def call(case):
            if len(str((case.path_parameters or {}).get("collection", ""))) % 2:
                case.path_parameters["collection"] = "things"
            answer = case.call()
            assert answer.status_code < 500 or answer.status_code == 501, answer.text
            if answer.status_code != 501:
                case.validate_response(answer, checks=[response_schema_conformance])

        call()
