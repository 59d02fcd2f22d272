import pytest

import civic


@pytest.fixture
def one(embedded):
    with civic.open(embedded.location, jobs=False) as db:
        yield db
