"""Moments as people type them."""

from datetime import UTC, datetime, timedelta

import pytest

import civic
from tests.support.places import EmbeddedPlace
from tests.support.service import Client, ThreadedService

# One commit at each of these times. Each has another a microsecond later, so that a reading must be exact.
INSTANTS = {
    "2026-03-01T00:00:00": [
        *("2026-3-1", "2026/03/01", "1 March 2026", "March 1st, 2026", "01-Mar-2026", "2026-03", "march 2026"),
        *("2026-03-01 12 am", "2026-03-01 UTC", "2026-03-01T01 01"),
    ],
    "2026-03-01T09:00:00": ["2026-03-01 9:00", "2026-03-01T09", "Sunday, 1 March 2026 at 9am", "20260301T090000Z"],
    "2026-03-01T11:00:00": [
        *("2026-03-01 12:00:00 +0100", "2026-03-01T12:00:00+01:00", "Sun, 1 Mar 2026 12:00:00 +0100"),
        *("Sun Mar 1 12:00:00 2026 +0100", "1772362800 +0100", "@1772362800", "@1772362800 -0500"),
        *("2026-03-01 12:00:00  0100", "2026-03-01T12:00:00 01:00", "1772362800  0100"),  # a plus, through a URL
        *("2026-03-01 12:00 Europe/Berlin", "2026-03-01 6:00 america/new_york", "2026-03-01 12:00 UTC+1"),
        *("Sun Mar  1 12:00:00 CET 2026", "2026-03-01 12:00:00 +0100 CET", "2026-03-01 07:30 -03:30"),
        "Sun Mar 1 12:00:00  0100 2026",
    ],
    "2026-03-01T12:00:00": ["2026-03-01 12:00 UTC", "Sun, 01 Mar 2026 12:00:00 GMT", "Mar 1 2026 12:00 PM"],
    "2026-03-25T00:00:00": ["25.03.2026", "03/25/2026"],
    "2026-04-30T12:00:00": ["1 month ago", "last month", "4 weeks, 3 days ago"],
    "2026-05-30T12:00:00": ["yesterday", "a day ago", "Yesterday 14:00 Europe/Berlin"],
    "2026-05-31T00:00:00": ["today"],
    "2026-05-31T10:00:00": ["2 hours ago", "2.hours.ago", "120 min ago"],
}
NOW = int(datetime(2026, 5, 31, 12, tzinfo=UTC).timestamp()) * 10**6
HEAD = 2 * len(INSTANTS)
REFUSED = {
    "01.03.2026": (404, "2026-03-01 (1 March) or 2026-01-03 (3 January)"),
    "03/01/2026": (400, "2026-01-03 (3 January) or 2026-03-01 (1 March)"),
    "20260301": (404, "a date is like 2026-03-01"),
    "1772366400": (404, "a Unix time like @1772366400"),
    "2026-03-01 09 30": (400, "write it like 2026-03-01"),
    "2026-03-01 09 15": (400, "write it like 2026-03-01"),
    "2026-03-01 09 15 UTC": (400, "write it like 2026-03-01"),
    "2026-03-01 0900": (400, "write it like 2026-03-01"),
    "2026-03-01T09:00+25:00": (400, "write it like 2026-03-01"),
    "2026-03-29 02:30 Europe/Berlin": (400, "skips that time"),
    "2026-10-25 02:30 Europe/Berlin": (400, "repeats that time when its clocks change: give the offset +0200 or +0100"),
    "2026-03-01 12:00 IST": (400, "IST is ambiguous"),
    "2026-03-01 12:00 Mars/Olympus": (400, "'Mars/Olympus' is unknown"),
    "2026-03-01 13:00 pm": (400, "1..12"),
    "30 February 2026": (400, "not a valid time"),
    "999999999999 years ago": (400, "not a valid time"),
    "@1772366400000": (400, "outside the years"),
    "2026-13": (404, "there is no tag"),
    "2026.1.2": (404, "there is no tag"),
    "HEAD^2": (400, "not a moment"),
    "2 hours": (400, "not a moment"),
    "2 hours ago..HEAD": (400, "any(A..B)"),
}


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    place = EmbeddedPlace(tmp_path_factory.mktemp("moments"))
    service = ThreadedService(place.settings, lambda: NOW)
    with civic.connect(service.url) as db:
        for number, instant in enumerate(sorted([*INSTANTS, *INSTANTS]), 1):
            db.put("c", [{"_key": str(number)}], time=instant)
    yield Client(service.url)
    service.stop()


@pytest.fixture(params=["open", "connect"])
def db(request, embedded, serve):
    with (
        civic.open(embedded.location, jobs=False)
        if request.param == "open"
        else civic.connect(serve(embedded).url) as db
    ):
        for key, time in (("a", "1 March 2020 12:00 Europe/Berlin"), ("b", "3 days ago"), ("c", "1 hour ago")):
            db.put("c", [{"_key": key}], time=time)
        yield db


def test_each_form_names_its_instant(api):
    for index, spellings in enumerate(INSTANTS.values()):
        for text in spellings:
            assert api.ok("GET", "/history/show", asOf=text).commit == 2 * index + 1, text
            assert api.get("/event/log", since=text)[-1]["commit"] == 2 * index + 1, text
            assert len(api.state(asOf=f"any({text}..{text}) and not {text}^")) == 1, text


def test_steps_back(api):
    for text, back in {"now": 0, "head": 0, "HEAD^": 1, "Head^^": 2, "HEAD~2^1": 3, "HEAD^0": 0, "now~1": 1}.items():
        assert api.ok("GET", "/history/show", asOf=text).commit == HEAD - back, text


def test_a_database_name_takes_a_zone(api):
    assert api.on("_system@2026-03-01 12:00 Europe/Berlin").ok("GET", "/_api/document/c/1").commit == 5


def test_what_is_unclear_is_refused_with_advice(api):
    for text, (status, advice) in REFUSED.items():
        answer = api.send("GET", "/history/show", asOf=text)
        assert answer.status == status and advice in answer.json["errorMessage"], (text, answer.raw)


def test_since_and_until(api):
    def commits(**period):
        return [commit["commit"] for commit in api.get("/commits", **period)]

    assert commits(since="2026-03-01", until="2026-03-01 9:00") == [2, 1]
    assert commits(since=1772355600, until="1772362800.0") == [4, 3]
    assert commits(since="HEAD~2", until="HEAD^") == [HEAD - 1]
    assert len(commits(since=0, until=0)) == HEAD
    assert [api.send("GET", "/commits", since=text).status for text in (-1, 1772355600000, "")] == [400] * 3


def test_python_takes_them_everywhere(db):
    assert db.get_commit("2020/03/02")["time"] == "2020-03-01T11:00:00.000000Z"
    assert [db.at(text).commit for text in ("2020-03", "yesterday", "2 hours ago", "HEAD^", "now")] == [0, 2, 2, 2, 3]
    assert db.at(datetime.now(UTC) - timedelta(days=4)).commit == 1
    between = db.at("any(2 days ago..now) and not 2020-03-01 12:00 Europe/Berlin")
    assert [document["_key"] for document in between.show()] == ["b", "c"]
    assert [event["commit"] for event in db.log(since="1 week ago", until="yesterday")] == [2]
    db.revert("yesterday 12:00 Europe/Berlin")
    assert [document["_key"] for document in db.at().show()] == ["a", "c"]


def test_a_tag_wins(db):
    for name in ("now", "yesterday", "2026-03", "01.03.2026"):
        db.tag(name, 1)
        assert (db.resolve(name), db.at(f"{name} or {name}^").commit) == (1, 1)
        assert [commit["commit"] for commit in db.commits(since=name)] == [3, 2]
    db.delete_tag("now")
    assert db.resolve("now") == 3


def test_a_relative_moment_moves_and_a_view_does_not(embedded, serve):
    clock = [NOW]
    api = serve(embedded, clock=lambda: clock[0])
    with civic.connect(api.url) as db:
        db.put("c", [{"_key": "a", "n": 1}], time="3 hours ago")
        db.put("c", [{"_key": "a", "n": 2}], time="1 hour ago")
        view, first = db.at("2 hours ago"), api.ok("GET", "/_api/document/c/a", asOf="2 hours ago")
        clock[0] += 3600 * 10**6
        second = api.ok("GET", "/_api/document/c/a", None, {"If-None-Match": first.headers["etag"]}, asOf="2 hours ago")
        assert (first.json["n"], second.json["n"], next(view.show())["n"]) == (1, 2, 1)
        assert [first.headers[name] for name in ("cache-control", "expires", "last-modified")] == [
            "no-store",
            None,
            None,
        ]


def test_the_command_line(embedded, cli):
    def run(*arguments, **options):
        return cli(embedded.settings, *arguments, **options)

    for key, time in (("a", "Sun Mar 1 12:00:00 2020 +0100"), ("b", "1 hour ago")):
        run("import", "-", "--collection", "c", "--time", time, input=f'{{"_key": "{key}"}}')
    assert [document["_key"] for document in run("show", "--as-of", "2 hours ago", "--json")] == ["a"]
    assert [commit["commit"] for commit in run("log", "--since", "2020-03-02", "--until", "now", "--json")] == [2]
    assert "ambiguous" in run("import", "-", "--collection", "c", "--time", "01.03.2026", input="{}", ok=False)
