import pytest


@pytest.fixture(params=["data", "arango", "url"])
def where(request, embedded, serve):
    if request.param == "arango":
        place = request.getfixturevalue("arango")
        return place, place.settings
    return embedded, {"url": serve(embedded).url} if request.param == "url" else embedded.settings
