"""Forgetting old versions. The model-based and the crash tests prune too."""

import pytest

import civic
from civic.library.database import Database
from civic.library.engine import Engine
from civic.library.settings import Settings
from tests.support.copies import copy_of
from tests.support.service import plain

pytestmark = pytest.mark.usefixtures("short_grace")
DAY = 86_400_000_000


@pytest.fixture
def db(db):
    """Up to commit 8, `a` is updated, `gone` is deleted for good, `back` is deleted and an edge is moved."""
    db.create_graph("g", [{"collection": "e", "from": ["t"], "to": ["t"]}])
    db.insert("t", [{"_key": key, "text": f"first {key}"} for key in ("a", "gone", "back", "same")], author="ada")
    db.insert("e", {"_key": "1", "_from": "t/a", "_to": "t/gone"}, message="an old message")
    db.create_index("t", ["text"])
    db.update("t", {"_key": "a", "text": "second"})
    db.update("e", {"_key": "1", "_to": "t/same"})
    db.delete("t", ["gone", "back"])
    db.update("t", {"_key": "a", "n": 1})
    db.update("t", {"_key": "a", "n": 2}, author="bob")
    db.restore("/n/t/back")
    return db


def answers(db, commit):
    view = db.at(commit)
    queries = ["FOR v IN ANY 't/a' e RETURN v._key", "FOR d IN t FILTER d.text == 'second' RETURN d.n"]
    return [(each["_id"], plain(each)) for each in view.show()], [list(view.query(text)) for text in queries]


def refusal(verb, *given, **named):
    with pytest.raises(civic.CivicError) as caught:
        found = verb(*given, **named)
        list(found)
    return caught.value


def test_later_moments_answer_as_before_and_earlier_ones_are_gone(db):
    before, pinned, old = [answers(db, n) for n in (8, 9, 10)], db.get_commit(10)["hash"], db.at(5)
    first_time, first_hash = db.get_commit(2)["time"], db.get_commit(2)["hash"]
    assert db.prune(8, dry_run=True).items() >= {"commit": None, "events": 7, "commits": 5}.items()
    assert db.at(2).count("t") == 4
    assert db.prune(8).items() >= {"commit": 11, "oldest": 8, "events": 7, "commits": 5}.items()
    assert [answers(db, n) for n in (8, 9, 10)] == before
    assert db.verify(expect=pinned)["ok"] and db.verify(rebuild=True)["ok"]
    assert "pruned" in db.verify(expect=first_hash)["problems"][0]["message"]
    assert [commit["commit"] for commit in db.commits()] == [11, 10, 9, 8]
    assert [event["commit"] for event in db.log()] == [10, 9]
    blame = {pointer: (mark["kind"], mark["author"]) for pointer, mark in db.at().blame("t/a").items()}
    assert blame == {"/text": ("pruned", None), "/n": ("write", "bob")}
    assert [each["commit"] for each in db.at().lineage("t/a")["versions"]] == [9, 8]
    for error in (
        *(refusal(db.at, moment) for moment in (0, 7, first_time, "HEAD~4", "any(7..9)")),
        refusal(db.log, from_=7),
        refusal(db.diff, from_=0),
        refusal(db.feed, after=7),
        refusal(db.revert, 8),
        refusal(db.rewind, 7),
        refusal(db.fork, "late", at=7),
        refusal(old.show),
        refusal(old.get, "t/a"),
    ):
        assert (error.status, error.details["oldest"]) == (410, 8) and "oldest left is commit 8" in error.message
    assert db.prune(3)["commit"] is None


def test_a_pruned_history_can_be_purged_dumped_and_pruned_again(db, place, tmp_path):
    db.purge("/n/t/same", delete_live=True)
    db.prune(8)
    db.purge("/n/t/a", delete_live=True)
    for oldest in (8, 12):
        db.prune(oldest)
        copy = copy_of(db, place.name(f"copy{db.head}"), tmp_path)
        assert db.verify()["problems"] == copy.verify(expect=db.get_commit("HEAD")["hash"])["problems"] == []
        assert (answers(copy, oldest), list(copy.commits())) == (answers(db, oldest), list(db.commits()))
        assert refusal(copy.at, oldest - 1).status == 410


def test_it_refuses_to_cut_off_what_is_needed(db, place):
    db.tag("audited", 5)
    draft = db.use(db.fork(place.name("draft"), at=6)["name"])
    with civic.open(place.location, **place.settings | {"jobs": False, "webhook_hosts": ["127.0.0.1"]}) as hooked:
        hook = hooked.subscribe("http://127.0.0.1:1/", after=7)["id"]
    assert [len(db.prune(n, dry_run=True)["cutOff"]) for n in (5, 6, 7, 8)] == [0, 1, 2, 3]
    assert (refusal(db.prune, 8).status, db.head) == (409, 10)
    db.prune(8, force=True)
    assert (db.tags(), db.get_subscription(hook)["cursor"]) == ([], 8)
    draft.update("t", [{"_key": key, "text": "draft"} for key in ("a", "gone")])
    conflicts = refusal(db.merge, draft.name).details["conflicts"]
    assert {each["node"]: each["unknown"] for each in conflicts} == {"t/a": ["expected"], "t/gone": ["expected"]}
    db.merge(draft.name, "ours")
    assert db.prune("HEAD", dry_run=True)["cutOff"] == [f"the subscription {hook} (commit 8)"]


def test_a_fork_that_was_pruned_still_merges_its_deletions(db, place):
    draft = db.use(db.fork(place.name("draft"))["name"])
    draft.delete("t", "back")
    draft.update("t", {"_key": "a", "n": 3})
    draft.prune("HEAD")
    db.merge(draft.name)
    assert answers(db, "HEAD") == answers(draft, "HEAD")


@pytest.mark.parametrize("steps", range(4))
def test_an_interrupted_prune_is_sound_and_is_taken_up_again(db, monkeypatch, steps):
    from civic.history.versioning import prune

    before, whole = answers(db, 9), prune._steps

    def some(*given):
        for number, step in enumerate(whole(*given)):
            if number == steps:
                raise OSError("killed")
            yield step

    with monkeypatch.context() as patch, pytest.raises(OSError, match="killed"):
        patch.setattr(prune, "_RECORDS_IN_A_STEP", 1)
        patch.setattr(prune, "_steps", some)
        db.prune(8)
    assert (db.verify()["problems"], answers(db, 9), refusal(db.at, 7).status) == ([], before, 410)
    assert "prune again" in refusal(db.dump).message
    db.run_job("prune")
    assert (db.verify()["problems"], answers(db, 9), bool(list(db.dump()))) == ([], before, True)


def test_the_space_comes_back_and_what_is_left_is_vouched_for(embedded):
    file = embedded.directory / "_system.sqlite3"
    with civic.open(embedded.location, jobs=False) as db:
        for turn in range(20):
            db.put("t", [{"_key": str(n), "text": f"version {turn} " * 30} for n in range(100)], message=f"turn {turn}")
        embedded.sql("UPDATE commits SET author = 'someone' WHERE number = 5")
        assert "damaged" in refusal(db.prune, "HEAD").message
        embedded.sql("UPDATE commits SET author = NULL WHERE number = 5")
        embedded.sql("PRAGMA wal_checkpoint(TRUNCATE)")
        size = file.stat().st_size
        assert db.prune("HEAD")["scrubbed"]
        assert (
            file.stat().st_size < size / 4
            and b"version 18" not in file.read_bytes()
            and b"turn 18" not in file.read_bytes()
        )
        version = embedded.sql("PRAGMA schema_version")
        assert db.purge("/n/t/absent")["scrubbed"] and embedded.sql("PRAGMA schema_version") == version
        for table in ("events", "documents"):
            embedded.sql(f"UPDATE {table} SET body = replace(body, 'version 19', 'version 99')")
        assert "not what a prune kept" in db.verify()["problems"][0]["message"]


def test_keep_days_prunes_once_a_day_and_stops_at_a_tag(place):
    now = [10**15]
    engine = Engine(Settings(**place.settings | {"keep_days": 2.5}), clock=lambda: now[0])
    engine.databases.ensure(place.database)
    with Database(engine, place.database) as db:
        oldest = []
        for day in range(8):
            now[0] += DAY
            db.put("t", [{"_key": "a", "day": day}])
            if day == 2:
                db.tag("kept")
            for _ in range(2):
                db.run_job("prune")
            oldest.append(db.at(list(db.commits())[-1]["commit"]).get("t/a")["day"])
        assert oldest == [0, 0, 0, 0, 1, 2, 2, 2]
        assert [act["by"] for act in db.audit() if act["act"] == "prune"] == ["keep_days"] * 3
