"""Replaying HTTP exchanges that were recorded from ArangoDB."""

import json
import re

CHOSEN_BY_SERVER = {"_rev", "_oldRev", "id", "globallyUniqueId", "objectId", "lastValue", "errorMessage"}


def _payload(body):
    return body.encode() if isinstance(body, str) else body


def replay(client, case):
    """Send an exchange's set-up and its request, and give the answer."""
    latest_id = ""
    for step in case["setup"]:
        answer = client.send(step["method"], step["path"].replace("$ID", latest_id), _payload(step["body"]))
        if isinstance(body := answer.json, dict):
            result = body.get("result")
            latest_id = body.get("id") or (isinstance(result, dict) and result.get("id")) or latest_id
    path = case["path"].replace("$ID", latest_id)

    def with_revisions(value, key=None):
        if isinstance(value, dict):
            return {name: with_revisions(item, value.get("_key", key)) for name, item in value.items()}
        if isinstance(value, list):
            return [with_revisions(item) for item in value]
        if isinstance(value, str) and "$REV" in value:
            address = path.split("?")[0] + (f"/{key}" if key else "")
            return value.replace("$REV", client.get(address)["_rev"])
        return value

    return client.send(case["method"], path, _payload(with_revisions(case["body"])), with_revisions(case["headers"]))


def check(case, answer, database="_system"):
    assert answer.status == case["status"], answer.raw
    given = json.dumps([case["setup"], case["path"], case["body"]])
    assert _comparable(answer.json, given) == _comparable(case["responseBody"], given)
    for name, expected in case["responseHeaders"].items():
        if name == "etag":
            assert answer.headers[name].strip('"') == answer.json.get("graph", answer.json)["_rev"]
            assert answer.headers[name].startswith('"') == expected.startswith('"')
        elif name == "location" and "/collection/" in expected:
            assert re.sub(r"/\d+/", "/$ID/", answer.headers[name]) == f"/_db/{database}{case['path']}"
        elif name == "location":
            assert answer.headers[name] == f"/_db/{database}/_api/document/{answer.json['_id']}"
        else:
            assert json.loads(answer.headers[name]) == json.loads(expected)


def _comparable(value, given, name=None):
    if isinstance(value, dict):
        if "_key" in value and "_id" in value:
            assert value["_id"].endswith("/" + value["_key"])
        return {
            inner: _comparable(item, given, inner) for inner, item in value.items() if inner not in ("stats", "advice")
        } | {"has stats": "stats" in value}
    if name in CHOSEN_BY_SERVER:
        return "chosen by the server"
    if name == "name" and value.startswith("idx_"):
        return "generated"
    if name == "details":
        return len(value)
    if isinstance(value, list):
        items = [_comparable(item, given) for item in value]
        return sorted(items, key=json.dumps) if name in ("graphs", "edges") else items
    if name in ("_key", "_id") and not re.search(rf'["/]{re.escape(value.split("/")[-1])}["?]', given):
        return re.sub(r"\d+$", "generated", value)
    return value
