"""Timelines by period and under limits, comparisons, and history inside AQL."""

import pytest

import civic

COUNT = "RETURN LENGTH(people)"


@pytest.fixture
def db(db):
    for time, author, people in (
        ("2025-12-31T23:00", "hr", {"ada": 1}),
        ("2026-01-05", "hr", {"ada": 1, "bob": 1}),
        ("2026-01-06", "ops", {"ada": 2}),
        ("2026-03-01", "hr", {"ada": 2, "cy": 1}),
        ("2026-03-31T23:59", "ops", {"ada": 1, "cy": 1, "di": 1}),
    ):
        db.put("people", [{"_key": key, "n": n} for key, n in people.items()], time=time, sync=True, author=author)
    return db


def test_an_answer_that_changed_back_is_seen_unless_it_is_sampled(db):
    assert [entry["result"] for entry in db.timeline(COUNT)] == [[], [1], [2], [1], [2], [3]]
    assert "people" in next(db.timeline(COUNT))["absent"]
    by_month = [(entry.get("period"), entry["commit"], entry["result"]) for entry in db.timeline(COUNT, every="month")]
    assert by_month == [(None, 0, []), ("2025-12", 1, [1]), ("2026-03", 5, [3])]
    assert [entry["commit"] for entry in db.timeline(COUNT, from_="2026-01-01", every="week")] == [1, 4, 5]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("RETURN DATE_NOW()", "clock"),
        ("RETURN false ? uuid() : 1", "chance"),
        ("RETURN CALL(CONCAT('RA', 'ND'))", "chance"),
        ("RETURN CIVIC::AT('2 hours ago', 'people/ada')", "clock"),
        ("INSERT {} INTO people", "writes"),
        ("FOR p IN peeple RETURN p", "peeple"),
        ("RETURN COLLECTION_COUNT(CONCAT('pee', 'ple'))", "peeple"),
        ("FOR p IN people RETURN p.n == 2 ? FAIL('two') : 1", "at commit 3.*two"),
    ],
)
def test_what_cannot_be_followed_is_refused(db, query, message):
    with pytest.raises(civic.CivicError, match=message):
        list(db.timeline(query))


def test_limits_hold_between_entries(db, place):
    with civic.open(place.location, **place.settings | {"jobs": False, "max_query_seconds": 0.5}) as limited:
        entries = limited.timeline("RETURN [SLEEP(0.2), LENGTH(people) > 0]", from_=1)
        assert next(entries)["commit"] == 1
        with pytest.raises(civic.CivicError, match="max_query_seconds"):
            next(entries)
    with civic.open(place.location, **place.settings | {"jobs": False, "max_query_memory": 50_000}) as limited:
        for query in ("FOR n IN 1..100000 RETURN n", "RETURN (FOR n IN 1..99 RETURN CIVIC::CHANGES(0, n % 5 + 1))"):
            with pytest.raises(civic.CivicError, match="max_query_memory"):
                limited.timeline(query)


def test_a_purge_ends_a_timeline_and_a_prune_shortens_it(db, short_grace):
    entries = db.timeline("FOR p IN people RETURN p._key")
    next(entries)
    db.purge("/n/people/bob")
    with pytest.raises(civic.CivicError, match="ask again"):
        list(entries)
    db.prune(4)
    assert [entry["commit"] for entry in db.timeline(COUNT)] == [4, 5]
    assert list(db.query("RETURN CIVIC::VERSIONS('people/ada')[* RETURN [CURRENT.event, CURRENT.document.n]]")) == [
        [["kept", 2], ["updated", 1]]
    ]
    with pytest.raises(civic.CivicError, match="pruned"):
        db.timeline(COUNT, from_=2)


def test_compare(db, place):
    everyone = "FOR p IN people RETURN p"
    found = db.compare(everyone, from_=2, to=4)
    assert [[row["_key"] for row in found[kind]] for kind in ("added", "removed")] == [["cy"], ["bob"]]
    assert [(pair["before"]["n"], pair["after"]["n"]) for pair in found["changed"]] == [(1, 2)]
    assert db.compare(everyone, from_=1)["changed"] == []
    assert db.compare("FOR p IN people RETURN p.n", from_=1) == {"added": [1, 1], "removed": [], "changed": []}
    db.fork(name := place.name("draft"))
    (fork := db.use(name)).update("people", {"_key": "cy", "n": 5})
    assert fork.compare("FOR p IN people RETURN {who: p._key, n: p.n}", from_=f"{db.name}@HEAD", key="who") == {
        "added": [],
        "removed": [],
        "changed": [{"before": {"who": "cy", "n": 1}, "after": {"who": "cy", "n": 5}}],
    }


def test_comparing_needs_the_right_to_read_both(embedded, serve):
    api = serve(embedded)
    with civic.connect(api.url) as root:
        for name in ("open", "vault"):
            root.create_database(name)
        root.put_user("root", "pw", {"*": "admin"})
    with civic.connect(api.url, user="root", password="pw") as root:
        root.put_user("eve", "pw", {"open": "read"})
    with civic.connect(api.url, "open", "eve", "pw") as eve:
        assert [entry["result"] for entry in eve.timeline("RETURN CURRENT_USER()")] == [["eve"]]
        for other in ("vault", "missing"):
            with pytest.raises(civic.CivicError, match="needs the role read"):
                eve.compare("RETURN 1", from_=f"{other}@HEAD")


@pytest.mark.parametrize(
    ("query", "now", "then"),
    [
        ("FOR p IN people FILTER CIVIC::AT('2026-01-06', p._id).n > p.n RETURN p._key", ["ada"], ["ada"]),
        ("RETURN civic::at('HEAD~1', ['people/bob', 'people/cy', 7])[*]._key", [["cy"]], [[]]),
        ("RETURN CIVIC::AT('any(0..HEAD)', 'people/bob')._key", ["bob"], ["bob"]),
        (
            "FOR v IN CIVIC::VERSIONS('people/bob') RETURN [v.commit, v.event, v.document.n]",
            [[2, "created", 1], [3, "deleted", None]],
            [[2, "created", 1]],
        ),
        (
            "FOR c IN CIVIC::CHANGES(0, 'HEAD', '/c/people') COLLECT a = c.author WITH COUNT INTO n RETURN [a, n]",
            [["hr", 3], ["ops", 4]],
            [["hr", 2]],
        ),
        ("RETURN CIVIC::CHANGES(null, null, '/ng/people/a*')[*].commit", [[1, 3, 5]], [[1]]),
        ("RETURN CIVIC::COMMITS(1)[*].author", [["hr", "ops", "hr", "ops"]], [["hr"]]),
        (
            "RETURN [CIVIC::AT({}, 'people/ada'), CIVIC::VERSIONS(1), CIVIC::VERSIONS('x')]",
            [[None, None, []]],
            [[None, None, []]],
        ),
    ],
)
def test_history_inside_aql(db, query, now, then):
    assert (list(db.query(query)), list(db.at(2).query(query))) == (now, then)


def test_a_query_can_write_what_it_reads_in_the_past(db):
    db.query("FOR p IN people UPDATE p WITH {was: CIVIC::AT(3, p._id).n} IN people")
    assert db.get("people/ada")["was"] == 2
    with pytest.raises(civic.CivicError, match="no tag"):
        list(db.query("RETURN CIVIC::AT('v9', 'people/ada')"))


def test_a_computed_value_cannot_read_history(embedded):
    with civic.open(embedded.location, jobs=False) as db, pytest.raises(civic.CivicError, match="CIVIC::AT"):
        db.define_collection(
            "c", {"computedValues": [{"name": "x", "expression": "RETURN CIVIC::AT(1, 'a/b')", "overwrite": True}]}
        )


def test_a_standing_query_is_reset_when_the_past_changes(db, short_grace):
    def news(query, change):
        cursor = db.head
        change()
        return [
            (each["kind"], each["result"], each.get("reset")) for each in db.feed(after=cursor, query=query)["commits"]
        ]

    keys, events = "FOR p IN people RETURN p._key", "RETURN CIVIC::VERSIONS('people/ada')[*].event"
    assert news(keys, lambda: db.purge("/n/people/cy", delete_live=True)) == [("purge", ["ada", "di"], True)]
    assert news(events, lambda: db.prune("HEAD")) == [("prune", [["kept"]], True)]
    assert news(keys, lambda: db.prune("HEAD")) == []
    db.update("people", {"_key": "ada", "at": [1, 5]})
    inside = "FOR p IN people FILTER GEO_CONTAINS(GEO_POLYGON([[0,4],[2,4],[2,6],[0,6],[0,4]]), p.at) RETURN p._key"
    assert list(db.at().query(inside)) == ["ada"]
    (commit,) = news(inside, lambda: db.define_index("people", {"type": "geo", "fields": ["at"]}))
    assert commit[1:] == ([], True)


def test_a_moment_that_can_move_is_pinned_in_a_timeline_and_refused_in_a_standing_query(db):
    db.tag("approved", 1)
    drift = "RETURN [LENGTH(people) > 0, CIVIC::AT(@at, 'people/ada').n]"
    for moment, message in (("approved", "its number, 1"), ("2999-01-01", "yet to come")):
        with pytest.raises(civic.CivicError, match=message):
            db.feed(query=drift, bind_vars={"at": moment}, after=1)
    timelines = [db.timeline(drift, {"at": moment}, from_=1) for moment in ("approved", "2999-01-01")]
    db.tag("approved", 3, force=True)
    db.update("people", {"_key": "ada", "n": 7})
    assert [[entry["result"] for entry in entries] for entries in timelines] == [[[[True, 1]]]] * 2


def test_the_caller_may_change_what_it_passed_and_what_it_got(db):
    removed, bind = [], {"most": [9]}
    for entry in db.timeline("FOR p IN people FILTER p.n < @most[0] RETURN p._key", bind, from_=1):
        removed += entry["removed"]
        entry["result"].reverse()
        bind["most"][0] = 0
    assert removed == ["bob"]


def test_a_cut_list_of_documents_says_so(db, monkeypatch):
    monkeypatch.setattr("civic.query.questions.timeline._MOST_DOCUMENTS", 1)
    entries = db.timeline("FOR p IN people RETURN p.n", from_=1)
    assert [entry.get("truncated") for entry in entries] == [None, None, True, None, True]


def test_each_run_of_a_standing_query_has_the_whole_time_limit(embedded):
    with civic.open(embedded.location, jobs=False, max_query_seconds=1.5) as db:
        db.put("people", [{}])
        db.put("people", [{}])
        assert db.feed(after=1, query="RETURN [SLEEP(0.8), LENGTH(people)]")["commits"][0]["result"] == [[None, 2]]


def test_a_comparison_ignores_the_revision_of_a_document_without_its_id(db):
    assert db.compare("RETURN UNSET(DOCUMENT('people/ada'), '_id')", from_=1)["added"] == []
