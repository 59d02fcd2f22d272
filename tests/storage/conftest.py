import pytest

from tests.support.arango import ArangoPlace, StandInProcess


@pytest.fixture(scope="module")
def server():
    """A stand-in of the module's own, whose settings and counters no other test shares."""
    server = StandInProcess()
    yield server
    server.close()


@pytest.fixture
def standin(server):
    place = ArangoPlace(server=server)
    yield place
    place.close()
