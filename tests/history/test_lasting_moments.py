"""Moments that backdating cannot move: when a commit was recorded, and its hash."""

from datetime import UTC, datetime

import pytest

import civic

NOW = int(datetime(2026, 5, 31, 12, tzinfo=UTC).timestamp()) * 10**6


def test_backdating_does_not_change_what_was_recorded(db, place, serve):
    noted = [datetime.now(UTC).isoformat()]
    for month in range(1, 8):
        db.put("stakes", [{"_key": "s", "share": month}], time=f"2020-{month:02}-01")
        noted.append(datetime.now(UTC).isoformat())
    db.update("stakes", {"_key": "s", "share": 0})
    assert [db.resolve(f"recorded {time}") for time in noted] == list(range(8))
    assert [
        db.resolve(each) for each in (noted[1], "recorded now", f"recorded {noted[3]}~1", "recorded 1960-01-01")
    ] == [7, 8, 2, 0]
    assert db.at(f"any(recorded {noted[1]}..recorded {noted[2]})").get("stakes/s")["share"] == 2
    assert serve(place).read("stakes/s", asOf=f"recorded {noted[1]}") == {"share": 1}
    made = db.get_commit(7)["recorded"]
    assert db.at(7).blame("stakes/s")["/share"]["recorded"] == made
    assert list(db.query("RETURN CIVIC::VERSIONS('stakes/s')[6].recorded")) == [made]


def test_a_clock_that_steps_back_does_not_change_it_either(embedded, serve):
    now = [NOW]
    api = serve(embedded, clock=lambda: now[0])
    for hours, time in ((0, {"time": "2020-01-01"}), (-2, {"time": "2020-02-01"}), (-1, {})):
        now[0] = NOW + hours * 3600 * 10**6
        api.post("/import", {"collection": "c", "documents": [{}], **time})
    assert api.ok("GET", "/commits", to="recorded 2026-05-31T11:30").commit == 0


def test_a_hash_or_its_start_names_a_commit(db, place, serve):
    for number in range(3):
        db.put("t", [{"_key": "a", "n": number}])
    first, second = (db.get_commit(number)["hash"] for number in (1, 2))
    assert [db.resolve(each) for each in (second, second[:8], second[:11].upper(), second + "~1")] == [2, 2, 2, 1]
    assert serve(place).on(f"{db.name}@{first[:12]}").read("t/a") == {"n": 0}
    assert [each["commit"] for each in db.commits(since=second)] == [3]
    assert [each["result"] for each in db.timeline(f"RETURN CIVIC::AT('{first}', 't/a').n", from_=1)] == [[0]]
    db.tag(second, 3)
    assert db.resolve(second) == 3
    with pytest.raises(civic.CivicError, match="no commit's hash begins so"):
        db.resolve("deadbeefdeadbeef")


def test_a_number_wins_over_a_hash_and_a_prefix_must_be_clear(embedded):
    with civic.open(embedded.location, jobs=False) as db:
        for number, start in enumerate(["00000002", "12345678", "abcdef010", "abcdef011"], 1):
            db.put("t", [{}])
            embedded.sql("UPDATE commits SET hash = ? WHERE number = ?", bytes.fromhex(start.ljust(64, "0")), number)
        assert [db.resolve(each) for each in ("00000002", "12345678", "abcdef011")] == [2, 2, 4]
        with pytest.raises(civic.CivicError, match="commits 3 and 4 both begin with abcdef01"):
            db.resolve("abcdef01")
