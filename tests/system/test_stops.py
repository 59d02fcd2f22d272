"""A verb that is killed at any of its steps, and run again, comes to the same end."""

import os
import shutil
import subprocess
import sys
import tarfile
from itertools import count
from pathlib import Path

import pytest

import civic
from tests.system.stopping import stopped
from tests.system.world import FORMATS

EXPIRING = {"type": "ttl", "fields": ["at"], "expireAfter": 60}


def at_every_step(template, verb, *arguments, database="_system", **options):
    """A copy of some data after each stop in turn, and last one in which the verb ran to its end."""
    for step in count(1):
        data = template.with_name(f"{template.name}-{step}")
        if template.exists():
            shutil.copytree(template, data)
        settings = {"data": str(data), "database": database, "max_changes": 4}
        has_died = stopped(settings, step, verb, *arguments, **options)
        with civic.open(data, database, jobs=False, max_changes=4) as db:
            yield db
        if not has_died:
            assert step > 3
            return


def acts(db):
    return [act["act"] for act in reversed(db.audit())]


def holds(db, text):
    return any(text in file.read_bytes() for file in Path(db._engine.settings.data).iterdir())


def run_jobs(db):
    for name in db.databases():
        for job in ("expiry", "prune", "skeleton"):
            try:
                db.use(name).run_job(job)
            except civic.CivicError as error:
                assert "is being filled" in error.message


def test_a_purge(tmp_path):
    with civic.open(tmp_path / "data", jobs=False) as db:
        db.put("users", [{"_key": f"p{n}", "illness": "SECRET"} for n in range(3)] + [{"_key": "px"}])
        db.delete("users", "px")
        db.rename_collection("users", "people")
    for db in at_every_step(tmp_path / "data", "purge", "/ng/people/p*", True):
        report = db.purge("/ng/people/p*", True)
        assert report["scrubbed"] and report["warning"].endswith("which stay: users/px")
        assert not holds(db, b"SECRET") and db.verify()["ok"]
        assert [(act["act"], act["details"]) for act in db.audit()] == [("purge", {"commit": db.head, "events": 9})]


def test_a_prune(tmp_path):
    with civic.open(tmp_path / "data", jobs=False) as db:
        for value in ("SECRET", 2, 3):
            db.put("t", [{"_key": "a", "n": value}])
        db.tag("old", 1)
    for db in at_every_step(tmp_path / "data", "prune", 2, force=True):
        assert db.prune(2, force=True)["scrubbed"] and not holds(db, b"SECRET")
        assert (acts(db), db.tags(), db.head, db.verify()["ok"]) == (["set tag", "prune"], [], 4, True)


@pytest.fixture
def shop(tmp_path):
    """With a document that has long expired, an uncommitted edit, a fork and a user."""
    with civic.open(tmp_path / "old", "shop", jobs=False) as db:
        db.put("sessions", [{"_key": "s", "at": 1}, {"_key": "edited", "n": 0}])
        db.define_index("sessions", EXPIRING)
        db.fork("draft")
        yield db


def test_a_load(shop, tmp_path):
    (tmp_path / "dump").write_bytes(b"".join(shop.dump()))
    for db in at_every_step(tmp_path / "data", "load", str(tmp_path / "dump")):
        if not acts(db):
            run_jobs(db)
            db.load(tmp_path / "dump")
        assert (acts(db), list(db.commits())) == (["load"], list(shop.commits()))


def test_a_restore(shop, embedded, tmp_path):
    embedded.directory = tmp_path / "old"
    embedded.put_directly("sessions/edited", {"n": 1}, "shop")
    shop.backup(tmp_path / "all.zip")
    for db in at_every_step(tmp_path / "data", "restore_backup", str(tmp_path / "all.zip")):
        run_jobs(db)
        has_ended = "restore backup" in acts(db)
        assert "notRestored" not in db.restore_backup(tmp_path / "all.zip")
        assert acts(db)[:3] == ["create database", "create database", "restore backup"] and (
            has_ended or len(acts(db)) == 3
        )
        restored = db.use("shop")
        assert (acts(restored), restored.get("sessions/edited")["n"]) == (["fork", "load"], 1)
        restored.run_job("expiry")
        assert (restored.head, [each["name"] for each in restored.forks()]) == (4, ["draft"])


def test_a_drop(tmp_path):
    with civic.open(tmp_path / "data", jobs=False) as db:
        db.create_database("hr")
        db.put_user("root", "pw")
        db.put_user("eve", "pw", {"hr": "read"})
    for db in at_every_step(tmp_path / "data", "drop_database", "hr"):
        if "hr" in db.databases():
            db.drop_database("hr")
        db.fork("hr")
        assert (db.users()[0]["roles"], acts(db).count("drop database")) == ({}, 1)


def test_the_upgrade_of_a_family(tmp_path):
    """The origin merged `t/gone` from `taken` in format 1, and then deleted it."""
    with tarfile.open(FORMATS / "1/merges.tar.gz") as archive:
        archive.extractall(tmp_path / "data", filter="data")
    for db in at_every_step(tmp_path / "data", "tags"):
        db.use("synced").delete("t", "b")
        assert [db.merge(name)["changes"] for name in ("taken", "synced")] == [0, 1]


def test_a_backup_removes_what_a_killed_one_left(shop, tmp_path):
    (left := tmp_path / ".all.zip.1.part").write_bytes(b"half")
    (other := tmp_path / ".all.zip.mine.part").write_bytes(b"someone's")
    shop.backup(tmp_path / "all.zip")
    assert (left.exists(), other.exists()) == (False, True)


def test_a_wal_that_a_killed_drop_left_is_not_taken_up(embedded):
    with civic.open(embedded.location, jobs=False) as db:
        db.create_database("old")
        db.use("old").put("t", [{"_key": "a"}])
        wal = (embedded.directory / "old.sqlite3-wal").read_bytes()
        db.drop_database("old")
        (embedded.directory / "old.sqlite3-wal").write_bytes(wal)
        db.create_database("old")
        assert (db.use("old").head, db.use("old").verify()["ok"]) == (0, True)


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
@pytest.mark.parametrize("command", [("backup", "restore", "all.zip"), ("load", "-")])
def test_a_lack_of_room_is_not_blamed_on_the_file(shop, tmp_path, command):
    import resource

    shop.put("t", [{"_key": str(n), "text": "x" * 1000} for n in range(2000)])
    shop.backup(tmp_path / "all.zip")
    done = subprocess.run(
        [sys.executable, "-m", "civic", *command, "--data", "new"],
        input=b"".join(shop.dump()),
        cwd=tmp_path,
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)),
    )
    assert done.returncode and b"check the disk" in done.stderr and b"cannot read" not in done.stderr


@pytest.mark.parametrize("at", [1, 2])
def test_a_branch(tmp_path, monkeypatch, at):
    monkeypatch.setattr("civic.history.core.lease.LEASE_SECONDS", 0)  # so that the dead process's lease is ignored
    with civic.open(tmp_path / "data", jobs=False) as db:
        for value in (1, 2):
            db.put("t", [{"_key": "a", "n": value}])
    for db in at_every_step(tmp_path / "data", "branch", "b", at):
        run_jobs(db)
        try:
            db.branch("b", at)
        except civic.CivicError as error:
            assert error.number == 1207
        assert db.use("b").verify()["hash"] == db.get_commit(at)["hash"] and db.use("b").run_job("skeleton")
        assert db.use("b").merge(db.name)["changes"] == 2 - at and not list(
            Path(db._engine.settings.data).glob("*.copy*")
        )
