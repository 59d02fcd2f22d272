"""Upgrading from format 1: what happens on the way. test_formats.py checks the result."""

import gzip
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import civic

SAMPLES = Path(__file__).parents[1] / "formats" / "1"
KILLED = """
import os, sys, civic
class Fatal(civic.Listener):
    calls = 0
    def progress(self, stage, done=0, total=None):
        self.calls += 1
        if self.calls == int(sys.argv[2]):
            os._exit(9)
civic.open(sys.argv[1], jobs=False, listener=Fatal()).close()
"""


@pytest.fixture
def old(embedded):
    embedded.directory.mkdir()
    (embedded.directory / "_system.sqlite3").write_bytes(gzip.decompress((SAMPLES / "_system.sqlite3.gz").read_bytes()))
    return embedded


class Heard(civic.Listener):
    def __init__(self, fail_at=None):
        self.steps, self.notices, self.fail_at = [], [], fail_at

    def notice(self, text):
        self.notices.append(text)

    def progress(self, stage, done=0, total=None):
        self.steps.append((done, total))
        if len(self.steps) == self.fail_at:
            raise KeyboardInterrupt


def test_a_killed_upgrade_leaves_format_1_whole(old):
    tables = [name for (name,) in old.sql("SELECT name FROM sqlite_master WHERE type = 'table'")]
    before = [old.sql(f"SELECT * FROM {table}") for table in tables]
    for step in (1, 2, 3):
        assert subprocess.run([sys.executable, "-c", KILLED, old.directory, str(step)]).returncode == 9
        assert old.sql("PRAGMA user_version") == [(1,)]
        assert [old.sql(f"SELECT * FROM {table}") for table in tables] == before
    with civic.open(old.directory, jobs=False, listener=(heard := Heard())) as db:
        assert db.verify()["problems"] == []
    assert "format 3" in heard.notices[0] and heard.steps[-1][0] == heard.steps[-1][1] > 0
    civic.open(old.directory, jobs=False, listener=(heard := Heard())).close()
    assert heard.notices == heard.steps == []


def test_free_space_is_checked_first(old, monkeypatch):
    usage = shutil.disk_usage(old.directory)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=4096))
    with pytest.raises(civic.CivicError, match="free space"):
        civic.open(old.directory)
    assert old.sql("PRAGMA user_version") == [(1,)]


def test_damage_is_carried_over_for_verify_to_report(old):
    old.sql("UPDATE events SET delta = '[[' WHERE position = (SELECT min(position) FROM events WHERE kind = 1)")
    with civic.open(old.directory, jobs=False) as db:
        assert db.verify()["problems"][0]["record"] == "patch"


def test_an_interrupted_upgrade_on_arangodb_starts_again(arango):
    for name, collection in json.loads(gzip.decompress((SAMPLES / "arango.json.gz").read_bytes())).items():
        if not name.startswith("_"):
            arango.direct.create_collection(name, edge=collection["edge"])
        arango.direct.collection(name).insert_many(collection["documents"])
    settings = arango.settings | {"jobs": False}
    with pytest.raises(KeyboardInterrupt):
        civic.open(arango.location, listener=Heard(fail_at=3), **settings)
    assert arango.direct.collection("civic_notes").get("format")["version"] == 1
    with civic.open(arango.location, **settings) as db:
        assert db.verify()["problems"] == []
    assert arango.direct.collection("civic_notes").get("format")["version"] == 3
