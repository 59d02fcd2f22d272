"""Public data that lives beside the checkout, read in place."""

import json
import lzma
import os
from pathlib import Path

import pytest

SHARED = Path(__file__).parents[3] / "shared"


def shared_path(name):
    if not (path := SHARED / name).exists():
        pytest.skip(f"../shared/{name} is not beside this checkout")
    return path


def shared_json(name):
    return json.loads(shared_path(name).read_text(encoding="utf-8"))


def recorded(name):
    """The cases of a file as test parameters, or one skipped parameter that says why there are none."""
    if not (path := SHARED / name).exists():
        return [pytest.param(None, marks=pytest.mark.skip(f"../shared/{name} is not beside this checkout"))]
    cases = map(json.loads, path.read_text(encoding="utf-8").splitlines())
    return [pytest.param(case, id=case["name"]) for case in cases]


def country_revisions(every=1):
    """Each revision with the whole state it leaves, oldest first; of every so many, unless CIVIC_TEST_FULL is set."""
    return list(_country_revisions())[:: 1 if os.environ.get("CIVIC_TEST_FULL") else every]


def _country_revisions():
    state = {}
    with lzma.open(shared_path("data/countries.jsonl.xz"), "rt", encoding="utf-8") as lines:
        for revision in map(json.loads, lines):
            state = {key: value for key, value in (state | revision["put"]).items() if key not in revision["remove"]}
            yield revision, state
