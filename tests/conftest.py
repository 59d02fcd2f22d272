import gc
import json
import os

import pytest
from hypothesis import HealthCheck, settings

import civic
from civic.history.core.repository import system_clock
from tests.support.arango import ArangoPlace
from tests.support.commands import run_civic
from tests.support.places import PLACES, EmbeddedPlace
from tests.support.service import Client, ServiceProcess, ThreadedService, environment

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_xdist_auto_num_workers():
    return min((os.cpu_count() or 1) + 2, 12)  # tests spend much of their time waiting for services and disks


def pytest_collection_finish():
    gc.freeze()  # or every full collection would go through all that the tests import


@pytest.fixture(params=PLACES)
def place(request, tmp_path):
    place = PLACES[request.param](tmp_path)
    yield place
    place.close()


@pytest.fixture
def embedded(tmp_path):
    return EmbeddedPlace(tmp_path)


@pytest.fixture
def arango():
    place = ArangoPlace()
    yield place
    place.close()


@pytest.fixture
def serve(request):
    """Starts services and stops them when the test ends. Jobs run only when a test asks."""
    for name in {"place", "arango"}.intersection(request.fixturenames):
        request.getfixturevalue(name)  # so that it outlives the services
    running = []

    def start(place, process=False, clock=system_clock, **settings):
        settings = place.settings | settings
        service = ServiceProcess(settings) if process else ThreadedService(settings, clock)
        running.append(service)
        client = Client(service.url)
        client.service = service
        return client

    yield start
    for service in running:
        service.stop()


@pytest.fixture
def api(place, serve):
    return serve(place)


@pytest.fixture
def cli(tmp_path):
    """Runs the `civic` command in a scratch directory, with some settings as variables."""

    def run(settings, *arguments, input=None, ok=True):
        command = list(map(str, arguments))
        data = input.encode() if isinstance(input, str) else input or b""
        status, out, error = run_civic(command, environment(settings), tmp_path, data)
        assert (status == 0) == ok, error
        if not ok:
            assert error.count("civic: ") == 1 and "Traceback" not in error and "internal error" not in error, error
        return error if not ok else json.loads(out) if "--json" in command else out

    return run


@pytest.fixture
def db(place):
    with civic.open(place.location, **place.settings | {"jobs": False}) as database:
        yield database


@pytest.fixture
def short_grace(monkeypatch):
    """A prune on a server waits for reads that are under way, of which these tests have none."""
    monkeypatch.setattr("civic.history.core.repository._REMOTE_GRACE_SECONDS", 0.05)
