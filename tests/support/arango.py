"""The ArangoDB that tests run against: a real server if one is named or Docker is asked for, else the stand-in."""

import atexit
import os
import secrets
import subprocess
import sys
import time
from functools import cache, cached_property
from pathlib import Path
from urllib.parse import quote

from arango import ArangoClient

from tests.support.service import Client

IS_REAL = bool(os.environ.get("CIVIC_TEST_ARANGO_URL") or os.environ.get("CIVIC_TEST_ARANGO_IMAGE"))
VECTORS = "--vector-index=true"


class StandInProcess:
    password = ""

    def __init__(self, *flags):
        command = [sys.executable, "-m", "tests.standin", *flags]
        self.process = subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, text=True)
        self.url = self.process.stdout.readline().strip()

    def control(self, database, **settings):
        return Client(self.url).on(database).post("/_standin", settings)

    def close(self):
        self.process.kill()
        self.process.communicate()


class NamedServer:
    def __init__(self):
        self.url = os.environ["CIVIC_TEST_ARANGO_URL"]
        self.password = os.environ.get("CIVIC_TEST_ARANGO_PASSWORD", "")

    def close(self):
        pass


class Container:
    def __init__(self):
        import docker

        self.password = secrets.token_hex(16)
        self.container = docker.from_env().containers.run(
            os.environ["CIVIC_TEST_ARANGO_IMAGE"],
            environment={"ARANGO_ROOT_PASSWORD": self.password},
            ports={"8529/tcp": ("127.0.0.1", None)},
            command=["arangod", VECTORS],
            detach=True,
        )
        self.container.reload()
        self.url = "http://127.0.0.1:" + self.container.ports["8529/tcp"][0]["HostPort"]
        deadline = time.monotonic() + 120
        while not self.is_up():
            if time.monotonic() > deadline:
                self.close()
                raise TimeoutError("ArangoDB did not start")
            time.sleep(1)

    def is_up(self):
        try:
            return Client(self.url).send("GET", "/_admin/server/availability").status == 200
        except OSError:
            return False

    def close(self):
        self.container.remove(force=True, v=True)


@cache
def shared_server():
    server = (
        NamedServer()
        if os.environ.get("CIVIC_TEST_ARANGO_URL")
        else Container()
        if IS_REAL
        else StandInProcess(VECTORS)
    )
    atexit.register(server.close)
    return server


class ArangoPlace:
    """Throwaway databases, all named with one random prefix. As at a first start, none exists yet."""

    backend = "arango"

    def __init__(self, directory=None, server=None):
        self.server = server or shared_server()
        self.location = self.server.url
        self.database = f"civic_test_{secrets.token_hex(6)}"
        self.settings = {"arango": self.server.url, "arango_password": self.server.password, "database": self.database}
        self.client = ArangoClient(self.server.url)
        self.system = self.client.db("_system", password=self.server.password)

    def created(self):
        """For a test that needs the database before Civic has made it."""
        if not self.system.has_database(self.database):
            self.system.create_database(self.database)
        return self

    @cached_property
    def direct(self):
        return self.created().client.db(self.database, password=self.server.password)

    def name(self, stem):
        return f"{self.database}_{stem}"

    def put_directly(self, document_id, body, database=None):
        collection, key = document_id.split("/", 1)
        direct = self.client.db(database, password=self.server.password) if database else self.direct
        if not direct.has_collection(collection):
            direct.create_collection(collection, edge="_from" in body)
        direct.collection(collection).insert(body | {"_key": key}, overwrite_mode="replace")

    def delete_directly(self, document_id):
        collection, key = document_id.split("/", 1)
        self.direct.collection(collection).delete_many([key])

    def close(self):
        for name in self.system.databases():
            if name.startswith(self.database):
                self.system.delete_database(quote(name, safe=""))
        self.client.close()
