"""`doctor` passes on a sound installation, and fails for each thing that it checks."""

import shutil
import sqlite3
import tarfile
from datetime import UTC, datetime
from itertools import permutations
from pathlib import Path

import pytest

import civic
from civic.jobs.scheduler import trigger_for
from civic.library.engine import Engine
from civic.library.settings import Settings
from tests.support.arango import ArangoPlace, StandInProcess


def statuses(settings):
    with civic.Database(Engine(Settings(**settings)), settings["database"]) as db:
        checks = db.doctor()["checks"]
    assert all("mend" in each for each in checks if each["status"] in ("failure", "warning"))
    return {each["check"]: each["status"] for each in checks}


def test_a_sound_installation_passes_and_is_left_as_it_was(place, cli):
    secret = {"arango_password": place.settings.get("arango_password") or "a secret word"}
    report = cli(place.settings | secret, "doctor", "--json")
    assert report["ok"] and secret["arango_password"] not in str(report)
    if place.backend == "arango":
        passed = {each["check"] for each in report["checks"] if each["status"] == "ok"}
        assert passed >= {"query plans", "AQL", "write", "past traversal", "merge", "purge", "verify"}
        assert not place.system.has_database(place.database)
        assert len(cli(place.settings, "doctor").splitlines()) == len(report["checks"])
    else:
        assert not place.directory.exists()


@pytest.fixture(scope="module")
def servers():
    servers = {False: StandInProcess("--server.options-api=admin"), True: StandInProcess("--cluster")}
    yield servers
    for server in servers.values():
        server.close()


USUAL = {"release": "3.12.4", "language": "en_US", "users": {}, "transaction_bytes": 512 << 20}
USUAL |= {"options_api": "admin", "is_hardened": False}
CLERK = {"arango_user": "clerk", "arango_password": "pw"}


@pytest.mark.parametrize(
    ("control", "settings", "expected"),
    [
        ({}, {"database": "absent"}, {"connection": "warning", "rights": "ok", "verify": "ok"}),
        ({"options_api": "jwt"}, {}, {"transactions": "warning"}),
        ({"is_hardened": True, "users": {"OWN": "rw"}}, CLERK, {"version": "warning", "collation": "ok"}),
        ({"users": {}}, CLERK, {"connection": "failure"}),
        ({"release": "3.11.9"}, {}, {"version": "failure"}),
        ({"users": {"OWN": "ro"}}, CLERK, {"rights": "failure", "trial": "skipped", "query plans": "skipped"}),
        ({"users": {"OWN": "rw", "*": "ro"}}, CLERK, {"rights": "failure"}),
        ({"users": {"OWN": "rw"}}, CLERK, {"rights": "warning", "transactions": "warning"}),
        ({"idle_seconds": 4}, {}, {"transactions": "failure"}),
        ({"transaction_bytes": 2000}, {}, {"transactions": "failure", "trial": "failure"}),
        ({"language": "sv"}, {}, {"collation": "failure"}),
        ({"language": "binary"}, {}, {"collation": "failure", "AQL": "failure"}),
        ("cluster", {}, {"OneShard": "failure"}),
        ("no index", {}, {"query plans": "failure", "verify": "ok"}),
    ],
)
def test_it_finds_what_is_wrong_with_a_server(servers, control, settings, expected):
    place = ArangoPlace(server=(server := servers[control == "cluster"])).created()
    if control == "no index":
        civic.open(place.location, **place.settings | {"jobs": False}).close()
        events = place.direct.collection("civic_events")
        events.delete_index(next(each["id"] for each in events.indexes() if each["fields"] == ["position"]))
    elif control != "cluster":
        levels = {name.replace("OWN", place.database): level for name, level in control.get("users", {}).items()}
        for database in ("_system", place.database):
            server.control(database, **control | {"users": {"clerk": levels}})
    try:
        assert statuses(place.settings | settings).items() >= expected.items()
    finally:
        server.control("_system", **USUAL, idle_seconds=60)
        place.close()
    assert place.system.databases() == ["_system"]


@pytest.mark.parametrize(("theirs", "ours"), permutations(["sv", "sv@colCaseFirst=lower"]))
def test_it_names_the_collation_that_fits(servers, theirs, ours):
    place = ArangoPlace(server=(server := servers[False]))
    server.control("_system", language=theirs)
    try:
        with civic.open(place.location, **place.settings, jobs=False, collation=ours) as db:
            assert f"set --collation {theirs}, which" in str(db.doctor()["checks"])
        assert statuses(place.settings | {"collation": theirs})["collation"] == "ok"
    finally:
        server.control("_system", **USUAL)
        place.close()


@pytest.mark.parametrize(
    ("verb", "check"),
    [("insert", "write"), ("delete", "past traversal"), ("merge", "merge"), ("purge", "purge"), ("verify", "verify")],
)
def test_it_finds_a_verb_that_does_not_work(servers, monkeypatch, verb, check):
    monkeypatch.setattr(f"civic.library.doctor._Trial.{verb}", lambda *given, **named: {"problems": ["one"]})
    place = ArangoPlace(server=servers[False])
    assert statuses(place.settings)[check] == "failure"
    place.close()


def test_it_finds_what_is_wrong_with_a_machine(embedded, monkeypatch, tmp_path):
    with civic.open(embedded.location, jobs=False) as db:
        db.put("c", [{"_key": "a"}])
        db.create_database("newer")
    embedded.sql("PRAGMA user_version = 99", database="newer")
    (tmp_path / "mounts").write_text(f"/dev/sda / ext4 rw 0 0\nfiler:/x {tmp_path.resolve()} nfs4 rw 0 0\n")
    monkeypatch.setattr("civic.storage.sqlite.doctor.MOUNTS", tmp_path / "mounts")
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 31, 1))
    monkeypatch.setattr(shutil, "disk_usage", lambda path, usage=shutil.disk_usage: usage(path)._replace(free=1000))
    monkeypatch.setattr("civic.library.doctor.open_files_limit", lambda: 100)
    monkeypatch.setattr("civic.library.doctor._MOST_LAG", 0)
    failed = dict.fromkeys(("SQLite", "file system", "free space", "open files", "format"), "failure")
    assert statuses(embedded.settings) == failed | {"jobs": "warning", "string order": "ok"}
    for version, status in (((3, 45, 0), "warning"), ((3, 50, 7), "ok"), ((3, 51, 2), "warning"), ((3, 53, 0), "ok")):
        monkeypatch.setattr(sqlite3, "sqlite_version_info", version)
        assert statuses(embedded.settings)["SQLite"] == status


def test_it_does_not_upgrade(embedded):
    with tarfile.open(Path(__file__).parents[1] / "formats/1/forks.tar.gz") as archive:
        archive.extractall(embedded.directory, filter="data")
    assert (statuses(embedded.settings)["format"], embedded.sql("PRAGMA user_version")) == ("warning", [(1,)])


@pytest.mark.parametrize(
    ("line", "day"), [("15 3 * * 0", 8), ("15 3 * * 7", 8), ("15 3 * * 1", 9), ("15 3 20 * fri", 6)]
)
def test_a_schedule_reads_as_cron_reads_it(line, day):
    tuesday = datetime(2026, 3, 3, tzinfo=UTC)
    assert trigger_for("skeleton", line).get_next_fire_time(None, tuesday) == datetime(2026, 3, day, 3, 15, tzinfo=UTC)
