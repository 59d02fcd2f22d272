"""The differ, held to an independent implementation of RFC 6902, and outside patches held to its public cases."""

import json

import jsonpatch
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import civic
from civic.model.changes import deltas
from civic.model.changes.differ import difference
from civic.model.changes.patching import Mismatch, apply_patch, check_patch
from civic.model.limits import Limits
from civic.model.values import clone
from tests.support.service import exact, plain
from tests.support.shared import shared_json
from tests.support.strategies import contents

FILES = ["json-patch-tests.json", "json-patch-spec-tests.json"]


def public_cases(name):
    return [case for case in shared_json("data/" + name) if "patch" in case and not case.get("disabled")]


@settings(max_examples=400)
@given(contents, contents, st.lists(st.integers(0, 2), max_size=9), st.lists(st.integers(0, 2), max_size=9))
def test_every_patch_applies_both_ways(old, new, before, after):
    old, new = old | {"list": before}, new | {"list": after}
    delta = difference(old, new)
    patch = deltas.as_patch(delta, "c/k")
    assert exact(jsonpatch.apply_patch(old, patch)) == exact(new)
    assert exact(jsonpatch.apply_patch(new, deltas.as_patch(deltas.inverse(delta), "c/k"))) == exact(old)
    assert exact(deltas.apply(clone(old), clone(deltas.from_patch(patch)), check=True)) == exact(new)


@pytest.mark.parametrize("name", FILES)
def test_public_cases(name):
    for case in public_cases(name):
        if "error" in case:
            with pytest.raises((Mismatch, civic.CivicError)):
                check_patch(case["patch"])
                apply_patch(case["doc"], case["patch"], Limits(), overwrite=True)
        else:
            check_patch(case["patch"])
            result = apply_patch(case["doc"], case["patch"], Limits(), overwrite=True)
            assert exact(result) == exact(case.get("expected", result)), case


@pytest.mark.parametrize("name", FILES)
def test_public_cases_through_the_service(api, name):
    """Each case works on one attribute. Where RFC 6902 lets `add` overwrite, Civic reports a conflict instead."""

    def nested(operation):
        inside = {
            side: "/v" + operation[side] for side in ("path", "from") if str(operation.get(side))[:1] in ("", "/")
        }
        return operation | inside

    api.collections("cases")
    for case in public_cases(name):
        api.write("cases/a", {"v": case["doc"]})
        answer = api.send(
            "POST", "/event/patch", {"diffs": [{"node": "cases/a", "commands": [list(map(nested, case["patch"]))]}]}
        )
        result = exact(plain(api.get("/_api/document/cases/a")).get("v"))
        if "error" in case:
            assert answer.status in (400, 409), case
            assert result == exact(case["doc"])
        elif answer.status == 409:
            (conflict,) = answer.json["conflicts"]
            assert conflict["expected"] is None, case
            assert any(step["op"] == "add" and "/v" + step["path"] == conflict["path"] for step in case["patch"])
        else:
            assert answer.status == 200, case
            assert "expected" not in case or result == exact(case["expected"]), case


@pytest.mark.parametrize("depth", [3, 30, 120])
def test_a_patch_is_never_much_larger_than_its_documents(depth):
    def nested(value):
        document = {f"leaf{n}": value for n in range(2000)}
        for _ in range(depth):
            document = {"n" * 100: document}
        return document

    old, new = nested(0), nested(1)
    delta = difference(old, new)
    assert len(json.dumps(deltas.as_patch(delta, "c/k"))) < 2 * len(json.dumps([old, new]))
    assert deltas.apply(clone(old), clone(delta), check=True) == new
