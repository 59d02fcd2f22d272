"""The chain of hashes."""

import hashlib
import io
import json
import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pytest

import civic
from civic.files import loading
from civic.model.moments import parse_time


def canonical(value):
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()


def sha256(raw):
    return hashlib.sha256(raw).hexdigest()


def records(db):
    return [json.loads(line) for line in b"".join(db.dump()).splitlines()]


def load(db, lines):
    raw = [canonical(line) for line in lines[:-1]]
    trailer = canonical({"end": True, "sha256": sha256(b"".join(raw))})
    loading.load(io.BytesIO(b"\n".join([*raw, trailer])), db.load_piece, lambda *progress: None)


@pytest.fixture
def copy(embedded):
    with civic.open(embedded.location, database="copy", jobs=False) as db:
        yield db


def story(db):
    db.put(
        "people",
        [{"_key": "ada", "pay": 100, "née": 1e18}, {"_key": "bob", "pin": 1234}],
        time="2020-01-01",
        author="hr",
    )
    db.update("people", {"_key": "ada", "pay": 200.5}, message="a rise", meta={"z": 1, "a": [2]})
    db.delete("people", "bob")


def test_an_auditor_can_compute_a_hash_from_the_manual(db):
    story(db)
    lines, previous = records(db), ""
    salts = {line["node"]: bytes.fromhex(line["salt"]) for line in lines if "salt" in line}
    changes = [
        {
            ":collections/people": ("created", db.at(1).collection("people")),
            "people/ada": ("created", {"pay": 100, "née": 10**18}),
            "people/bob": ("created", {"pin": 1234}),
        },
        {"people/ada": ("updated", {"pay": 200.5, "née": 10**18})},
        {"people/bob": ("deleted", None)},
    ]
    for commit, changed in zip(reversed(list(db.commits())), changes, strict=True):
        digests = {
            node: sha256(salts[node] + f" {commit['commit']} {event} ".encode() + canonical(content))
            for node, (event, content) in changed.items()
        }
        covered = {
            name: commit[name] for name in ("author", "changes", "commit", "committer", "kind", "message", "meta")
        }
        covered |= {name: commit[name] and parse_time(commit[name]) for name in ("time", "recorded")}
        covered["content"] = sha256("".join(sorted(f"{node}\t{digest}\n" for node, digest in digests.items())).encode())
        assert commit["hash"] == sha256(canonical(covered | {"part": None, "previous": previous}))
        previous = commit["hash"]
    assert db.verify()["hash"] == previous


def test_a_backdated_commit_says_when_it_was_made(db):
    before = datetime.now(UTC)
    story(db)
    first, second = db.get_commit(1), db.get_commit(2)
    assert first["time"].startswith("2020") and datetime.fromisoformat(first["recorded"]) >= before
    assert second["recorded"] is None


def test_the_chain_outlives_a_purge_a_dump_and_a_load(db, copy):
    story(db)
    pinned = db.verify()["hash"]
    salt = next(line["salt"] for line in records(db) if line.get("node") == "people/bob")
    db.purge("/n/people/bob")
    db.insert("people", {"_key": "bob", "pin": 5})
    db.purge("/n/people/bob", delete_live=True)
    assert db.verify(expect=pinned)["problems"] == []
    lines = records(db)
    assert salt not in json.dumps(lines) and '"/pin"' not in json.dumps(lines)
    load(copy, lines)
    assert list(copy.commits()) == list(db.commits())
    assert copy.verify(expect=pinned.upper())["problems"] == []


def test_equal_documents_leave_unequal_digests(db):
    db.put("people", [{"_key": "a", "pin": 1}, {"_key": "b", "pin": 1}])
    db.purge("/c/people")
    (kept,) = (line["changes"] for line in records(db) if "erased" in line)
    assert len({digest for _, _, digest in kept}) == 2


@pytest.mark.parametrize(("old", "new"), [('"hr"', '"me"'), ("200.5", "900.5"), ("2020-01-01", "2019-01-01")])
def test_a_forged_dump_fails_verification(db, copy, old, new):
    story(db)
    load(copy, json.loads(json.dumps(records(db)).replace(old, new)))
    assert [problem["record"] for problem in copy.verify()["problems"]] == ["hash"]


def test_a_history_hashed_afresh_is_found_by_the_pinned_hash(db, copy):
    story(db)
    forged = json.loads(json.dumps(records(db)).replace('"hr"', '"me"'))
    load(copy, [{name: value for name, value in line.items() if name != "hash"} for line in forged])
    assert copy.verify()["ok"]
    assert "no commit has the hash" in copy.verify(expect=db.verify()["hash"])["problems"][0]["message"]
    with pytest.raises(civic.CivicError, match="64 hexadecimal"):
        copy.verify(expect="abc123")


def test_a_digest_cannot_stand_for_a_change_that_no_purge_erased(db, copy):
    story(db)
    lines = records(db)
    db.purge("/n/people/bob")
    (kept,) = (line for line in records(db) if "erased" in line)
    load(copy, [*(line for line in lines[:-1] if line.get("node") != "people/bob"), kept | {"purge": 3}, lines[-1]])
    assert "no purge erased it" in copy.verify()["problems"][0]["message"]


def test_tampering_on_arangodb_is_found(arango):
    with civic.open(arango.location, **arango.settings | {"jobs": False}) as db:
        story(db)
        arango.direct.collection("civic_commits").update({"_key": f"{1:016d}", "author": "me"})
        arango.direct.collection("civic_commits").delete(f"{3:016d}")
        found = [problem["message"] for problem in db.verify()["problems"]]
        assert "commit 1 does not match its hash" in found[0] and "the log ends at 2" in found[-1]


# What follows implements docs/hashes.md from its text, with the standard library and nothing of Civic's.

PAGE = Path(__file__).parents[2] / "docs" / "hashes.md"
ESCAPES = {code: f"\\u{code:04x}" for code in range(0x20)}
ESCAPES |= {ord(raw): f"\\{letter}" for raw, letter in zip('"\\\b\t\n\f\r', '"\\btnfr', strict=True)}


def blocks_of_the_page(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.S)


def spelled_number(number):
    if number == int(number) and -(2**63) <= number < 2**64:
        return str(int(number))
    shortest = Decimal(repr(float(number))).normalize()
    return f"{shortest:f}" if 1e-5 <= abs(number) < 1e16 else f"{shortest:e}".replace("+", "")


def spelled(value):
    if isinstance(value, dict):
        return "{" + ",".join(f"{spelled(name)}:{spelled(value[name])}" for name in sorted(value)) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(spelled, value)) + "]"
    if isinstance(value, str):
        return f'"{value.translate(ESCAPES)}"'
    return json.dumps(value) if value is None or isinstance(value, bool) else spelled_number(value)


def apply_patch(document, patch):
    for step in patch:
        *way, last = (name.replace("~1", "/").replace("~0", "~") for name in step["path"].split("/")[1:])
        parent = document
        for name in way:
            parent = parent[int(name) if isinstance(parent, list) else name]
        last = int(last) if isinstance(parent, list) else last
        if step["op"] == "remove":
            del parent[last]
        elif step["op"] == "add" and isinstance(parent, list):
            parent.insert(last, step["value"])
        elif step["op"] != "test":
            parent[last] = step["value"]


def commit_json(commit, content, previous):
    def microseconds(time):
        return time and (datetime.fromisoformat(time) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)

    copied = ("author", "changes", "commit", "committer", "kind", "message", "meta", "part")
    covered = {name: commit.get(name) for name in copied} | {"content": content, "previous": previous}
    return spelled(covered | {name: microseconds(commit[name]) for name in ("time", "recorded")})


def changes_in(lines):
    """The commit, id and digest of each event of a dump, with the steps that led to the digest."""
    documents, salts = {}, {}
    for line in lines:
        if "kind" in line:
            number = line["commit"]
        elif node := line.get("node"):
            salt = salts.setdefault(node, line.get("salt"))
            apply_patch(documents.setdefault(node, {}), line["patch"])
            content = {name: value for name, value in documents[node].items() if name not in ("_key", "_id")}
            text = f" {number} {line['event']} {spelled(None if line['event'] == 'deleted' else content)}"
            text += f" {spelled(line['credit'])}" if "credit" in line else ""
            digest = sha256(bytes.fromhex(salt) + text.encode())
            yield number, node, digest, [f"change {node}", f"salt {salt}", f"input <salt>{text}", f"digest {digest}"]


def audit(dump):
    """Check each hash of a dump, and give each commit's intermediate values as the page shows them."""
    lines = [json.loads(line) for line in dump.split(b"\n") if line]
    commits = [line for line in lines if "kind" in line]
    prune = next((commit for commit in reversed(commits) if commit["kind"] == "prune"), None)
    oldest = prune["meta"]["prune"]["before"] if prune else 0
    changes = list(changes_in(lines))
    for line in (line for line in lines if "erased" in line):
        changes += [(*each, []) for each in line["changes"] if each[0] > oldest or line["purge"] > prune["commit"]]
    if prune:
        base = [change[:3] for change in changes if change[0] <= oldest]
        kept = (commit for commit in commits if commit["commit"] <= oldest and commit["kind"] != "pruned")
        base += [(commit["commit"], "", sha256(commit_json(commit, "", commit["hash"]).encode())) for commit in kept]
        text = "".join(sorted(f"{number:010d}{node}\t{digest}\n" for number, node, digest in base))
        assert sha256(text.encode()) == prune["meta"]["prune"]["base"]
    previous, shown = "", []
    for commit in commits:
        if commit["commit"] > oldest:
            own = [change for change in changes if change[0] == commit["commit"]]
            listed = sorted(f"{node}\t{digest}\n" for _, node, digest, _ in own)
            content = sha256("".join(listed).encode())
            covered = commit_json(commit, content, previous)
            assert sha256(covered.encode()) == commit["hash"]
            steps = [step for change in own for step in change[3]]
            steps += ["line " + line.replace("\t", "<TAB>").replace("\n", "<LF>") for line in listed]
            shown.append([*steps, f"content {content}", f"json {covered}", f"hash {commit['hash']}"])
        previous = commit["hash"]
    return shown


def test_the_worked_example_follows_from_the_specification():
    (dump,) = blocks_of_the_page("jsonl")
    first_input, *commits = blocks_of_the_page("text")
    shown = [[" ".join(line.split(None, 1)) for line in block.splitlines() if line] for block in commits]
    assert audit(dump.encode()) == shown
    assert f"digest {sha256(bytes.fromhex(first_input))}" == shown[0][3]


def test_civic_accepts_the_worked_example_and_dumps_it_alike(copy):
    (dump,) = blocks_of_the_page("jsonl")
    loading.load(io.BytesIO(dump.encode()), copy.load_piece, lambda *progress: None)
    last_hash = blocks_of_the_page("text")[-1].split()[-1]
    assert copy.verify(expect=last_hash)["problems"] == []
    assert b"".join(copy.dump()).splitlines()[1:-1] == dump.encode().splitlines()[1:-1]


def test_civic_spells_numbers_as_the_page_says(db):
    table = re.findall(r"^\| `(-?[0-9][^`]*)` \| `([^`]*)` \|", PAGE.read_text(encoding="utf-8"), re.M)
    given, expected = [json.loads(row[0]) for row in table], "[" + ",".join(row[1] for row in table) + "]"
    db.put("numbers", [{"_key": "all", "values": given}], meta={"values": given})
    assert table and spelled(given) == expected
    assert b"".join(db.dump()).decode().count(expected) == 2


def test_the_specification_covers_awkward_values_purges_and_prunes(db):
    names = {"\U0001f600": 1, "\uffff": 2, "Z": 3, "a/~": [1, {"b": 2}], "10": True, "9": None}
    text = "".join(map(chr, range(0x20))) + '"\\/<\x7f\u2028e\u0301'
    story(db)
    db.put("people", [{"_key": "cy", **names, "text": text}, {"_key": "cy-2", "small": 1.5e-7}], message=text)
    db.update("people", {"_key": "cy", "a/~": [0, 1, {"b": 3e-5}]})
    db.restore("/n/people/bob")
    db.purge("/n/people/ada", delete_live=True)
    db.insert("people", {"_key": "ada"})
    assert len(audit(b"".join(db.dump()))) == 8
    db.prune(before="6")
    db.purge("/n/people/cy-2", delete_live=True)
    assert len(audit(b"".join(db.dump()))) == 4
