"""The files that deploy Civic, run as they are written."""

import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

import civic
from tests.support.arango import StandInProcess
from tests.support.service import Client, ServiceProcess, environment
from tests.support.waiting import eventually

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("with_worker", [False, True])
def test_compose_from_nothing(with_worker):
    """Only the addresses differ: all is on loopback, and the image's files are in the checkout."""
    services = yaml.safe_load(re.sub(r"\$\{ARANGO_PASSWORD.*\}", "secret", (ROOT / "docker-compose.yml").read_text()))
    database, service, worker = (services["services"][name] for name in ("arangodb", "civic", "worker"))
    copied = re.search(r"COPY (cron/\S+) (\S+)", (ROOT / "Dockerfile").read_text())
    here = {"0.0.0.0": "127.0.0.1", copied[2]: str(ROOT / copied[1])}
    server = StandInProcess("--password", database["environment"]["ARANGO_ROOT_PASSWORD"], *database["command"][1:])

    def start(described, *command):
        assert described["environment"]["CIVIC_ARANGO"] == "http://arangodb:8529"
        settings = environment({}) | described["environment"] | {"CIVIC_ARANGO": server.url}
        words = [here.get(word, word) for word in command or described["command"]]
        return subprocess.Popen([sys.executable, "-m", "civic", *words], env=settings, stdout=subprocess.PIPE)

    with ExitStack() as running:
        running.callback(server.close)
        if with_worker:
            running.callback(running.enter_context(start(worker)).terminate)
        settings = {name[6:]: value for name, value in service["environment"].items()} | {"ARANGO": server.url}
        serving = ServiceProcess(settings, command=[here.get(word, word) for word in service["command"]])
        running.callback(serving.kill)
        api = Client(serving.url, headers={"Host": "civic:8629"})
        api.collections("things")
        api.write("things/a", {"v": [1, 2]})
        vectors = {"type": "vector", "fields": ["v"], "params": {"metric": "l2", "dimension": 2, "nLists": 1}}
        assert [api.send("POST", "/_api/index", vectors, collection="things").status for _ in "12"] == [201, 200]
        if with_worker:
            eventually(lambda: next(job for job in api.get("/jobs") if job["name"] == "skeleton")["lag"] == 0)
        else:
            checks = json.loads(start(service, "doctor", "--json").communicate()[0])["checks"]
            assert [each for each in checks if each["status"] != "ok" and each["check"] != "open files"] == []


def test_the_crontab_covers_every_database_and_user(embedded, tmp_path):
    with civic.open(embedded.location, jobs=False) as db:
        db.put("t", [{"_key": "a"}])
        db.fork("draft")
        db.put_user("root", "pw")
    lines = [line.split(None, 5)[5] for line in (ROOT / "cron/crontab").read_text().splitlines() if "* " in line]
    settings = environment(embedded.settings) | {"HOME": str(tmp_path)}
    settings["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{settings['PATH']}"

    def run():
        commands = (line.replace("\\%", "%") for line in lines)
        return [subprocess.run(each, shell=True, env=settings, capture_output=True).returncode for each in commands]

    assert run() == [0, 0, 0]
    (saved,) = (tmp_path / "backups").iterdir()
    assert zipfile.is_zipfile(saved)
    with civic.open(tmp_path / "new", jobs=False) as db:
        db.restore_backup(saved)
        assert (db.databases(), len(db.users())) == (["_system", "draft"], 1)
    embedded.sql("UPDATE commits SET message = 'forged'", database="draft")
    assert run()[1] == 1


@pytest.mark.parametrize(
    ("python", "system", "machine", "kernel", "has_a_wheel"),
    [
        ("3.11", "linux", "x86_64", "#1 SMP PREEMPT_DYNAMIC", True),
        ("3.14", "win32", "ARM64", "10.0.26100", True),
        ("3.13", "darwin", "arm64", "Darwin Kernel Version 24.1.0: Thu Oct 10", True),
        ("3.13", "darwin", "x86_64", "Darwin Kernel Version 22.6.0: Wed Jul 5", False),
        ("3.15", "linux", "x86_64", "#1 SMP", False),
        ("3.12", "linux", "armv7l", "#1 SMP", False),
    ],
)
def test_icu_is_asked_for_only_where_it_has_a_wheel(python, system, machine, kernel, has_a_wheel):
    needed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    marker = next(each.marker for each in needed if each.name == "pyicu-wheels")
    given = {"python_version": python, "sys_platform": system, "platform_machine": machine, "platform_version": kernel}
    assert marker.evaluate(given) == has_a_wheel
