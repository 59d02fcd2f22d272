import pytest
from hypothesis import HealthCheck, settings

import civic
from tests.support.arango import ArangoPlace
from tests.support.places import PLACES, EmbeddedPlace
from tests.support.service import Client, ServiceProcess, ThreadedService

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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

    def start(place, process=False, clock=None, **settings):
        settings = place.settings | settings
        service = ServiceProcess(settings) if process else ThreadedService(settings, *[clock] * bool(clock))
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
def db(place):
    with civic.open(place.location, **place.settings | {"jobs": False}) as database:
        yield database
