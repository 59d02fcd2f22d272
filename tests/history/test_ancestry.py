"""Merges among several related databases."""

import itertools
import random
import shutil
import subprocess
import tarfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import civic
from tests.support.copies import copy_of
from tests.support.service import plain

KEYS, ATTRIBUTES = "ab", "xy"


def state(db):
    return {document["_key"]: plain(document) for document in db.at().show()}


def conflicts(db, source, **options):
    try:
        db.merge(source, **options)
    except civic.CivicError as error:
        return error.details["conflicts"]
    return []


@pytest.fixture
def db(db):
    db.create_collection("t")
    db.insert("t", [{"_key": key, **dict.fromkeys(ATTRIBUTES, 0)} for key in KEYS])
    return db


@pytest.fixture
def fork(place):
    return lambda origin, stem, **options: origin.use(origin.fork(place.name(stem), **options)["name"])


class Git:
    """A branch for each database, and a file for each attribute."""

    def __init__(self, directory):
        self.directory = directory
        self.numbers = itertools.count()
        directory.mkdir()
        self("init")

    def __call__(self, *arguments, check=True):
        who = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
        done = subprocess.run(
            ["git", *who, *arguments], cwd=self.directory, capture_output=True, text=True, check=check
        )
        return done.stdout.split()

    def commit(self, documents):
        for key in KEYS:
            for name in ATTRIBUTES:
                (self.directory / f"{key}.{name}").write_text(f"{documents[key][name]}\n")
        self("add", "-A")
        self("commit", "--allow-empty", "-m", str(next(self.numbers)))  # or two like edits would be one commit

    def state(self):
        return {key: {name: int((self.directory / f"{key}.{name}").read_text()) for name in ATTRIBUTES} for key in KEYS}

    def has_many_bases(self, first, second):
        bases = self("merge-base", "--all", first, second)
        return len(bases) > 2 or (len(bases) == 2 and self.has_many_bases(*bases))

    def head(self):
        return self("rev-parse", "HEAD")[0]


@pytest.mark.skipif(not shutil.which("git"), reason="needs Git")
@pytest.mark.parametrize("seed", range(3))
def test_git_agrees(db, fork, place, tmp_path, seed):
    chance, git, settled = random.Random(seed), Git(tmp_path / "git"), 0
    git.commit(state(db))
    logs = {db: {db.head: git.head()}}  # for each database, Git's commit for each of its own
    for step in range(1, 90 if place.backend == "sqlite" else 20):
        ours, theirs = chance.choice(list(logs)), chance.choice(list(logs))
        at = chance.choice(list(logs[theirs])[-3:])
        git("checkout", "--detach", logs[ours][ours.head])
        if len(logs) < 4 and chance.random() < 0.3:
            ours = fork(theirs, f"f{step}", at=at)
            git("checkout", "--detach", logs[theirs][at])
            git.commit(state(ours))
            logs[ours] = {}
        elif ours is theirs or chance.random() < 0.35:
            ours.update("t", {"_key": chance.choice(KEYS), chance.choice(ATTRIBUTES): chance.choice([0, step, step])})
            git.commit(state(ours))
        else:
            source, head = f"{theirs.name}@{at}", ours.head
            git("merge", "--no-ff", "--no-commit", "-X", "no-renames", logs[theirs][at], check=False)
            expected = git("diff", "--name-only", "--diff-filter=U")
            found = sorted(f"{each['node'][2:]}.{each['path'][1:]}" for each in conflicts(ours, source))
            # With three bases or more, Git's answer depends on their order, and Civic takes no side.
            assert found == expected or (set(found) > set(expected) and git.has_many_bases("HEAD", logs[theirs][at]))
            if found:
                ours.merge(source, side := chance.choice(["ours", "theirs"]))
                git("checkout", "HEAD" if side == "ours" else logs[theirs][at], "--", *found)
                settled += 1
            assert state(ours) == git.state()
            if ours.head == head:
                git("reset", "--hard")
            else:
                git.commit(state(ours))
        logs[ours][ours.head] = git.head()
    assert settled or place.backend != "sqlite"


def test_a_fork_of_a_graph_takes_a_new_member_whole(db, fork):
    db.create_graph("g", [], orphans=["hosts"])
    part = fork(db, "part", path="/g/g")
    db.add_vertex_collection("g", "t")
    part.merge(db.name)
    assert state(part) == state(db)
    part.update("t", {"_key": "a", "x": 1})
    db.merge(part.name)
    assert state(db) == {"a": {"x": 1, "y": 0}, "b": {"x": 0, "y": 0}}


def test_what_a_path_left_out_comes_with_a_later_merge(db, fork):
    draft = fork(db, "draft")
    draft.update("t", [{"_key": key, "x": 1} for key in KEYS])
    assert db.merge(draft.name, path="/n/t/a")["changes"] == 1
    draft.update("t", {"_key": "a", "x": 0})
    db.merge(draft.name)
    assert [document["x"] for document in state(db).values()] == [0, 1]


def test_a_base_that_cannot_be_read_makes_each_difference_a_conflict(db, fork):
    origin = fork(db, "origin")
    origin.update("t", {"_key": "a", "y": 1})
    left, right = fork(origin, "left"), fork(origin, "right")
    right.delete("t", "b")
    db.drop_database(origin.name)
    (conflict,) = conflicts(left, right.name)
    assert (conflict["node"], conflict["unknown"], conflict["absent"]) == ("t/b", ["expected"], ["wanted"])
    left.merge(right.name, "ours")
    right.update("t", {"_key": "a", "x": 1})
    left.merge(right.name)
    assert state(left) == {"a": {"x": 1, "y": 1}, "b": {"x": 0, "y": 0}}


def test_a_purged_base_does_not_hide_a_deletion(db, fork):
    draft = fork(db, "draft")
    db.purge("/n/t/a")
    db.commit()
    draft.delete("t", "a")
    assert [conflict["node"] for conflict in conflicts(db, draft.name)] == ["t/a"]


@pytest.mark.parametrize("prefer", ["ours", "theirs"])
def test_two_sound_graphs_do_not_merge_into_an_unsound_one(db, fork, prefer):
    draft = fork(db, "draft")
    db.create_graph("g", [{"collection": "e", "from": ["t"], "to": ["t"]}])
    draft.create_graph("h", [{"collection": "e", "from": ["t"], "to": ["u"]}])
    assert [conflict["node"] for conflict in conflicts(db, draft.name)] == [":graphs/h"]
    db.merge(draft.name, prefer)
    ends = {name: graph["edgeDefinitions"][0]["to"] for name, graph in db.at().graphs().items()}
    assert ends == ({"g": ["t"]} if prefer == "ours" else {"g": ["u"], "h": ["u"]})


@pytest.mark.parametrize("prefer", ["ours", "theirs"])
def test_writing_to_a_dropped_collection_is_a_conflict_both_ways(db, fork, prefer):
    draft = fork(db, "draft")
    db.drop_collection("t")
    draft.insert("t", {"_key": "c"})
    assert [each["node"] for each in conflicts(db, draft.name) + conflicts(draft, db.name)] == [":collections/t"] * 2
    db.merge(draft.name, prefer)
    assert (list(db.at().collections()), list(state(db))) == ((["t"], ["c"]) if prefer == "theirs" else ([], []))


def test_blame_follows_forks_and_merges_for_those_who_may_read_there(db, fork, place, serve):
    draft = fork(db, "draft")
    draft.update("t", {"_key": "a", "x": 1}, author="ada")
    db.merge(draft.name, author="reviewer")
    assert db.at().blame("t/a")["/x"].items() >= {"database": draft.name, "commit": 2, "author": "ada"}.items()
    assert draft.at().blame("t/a")["/y"].items() >= {"database": db.name, "commit": 2}.items()
    db.put_user("root", "pw")
    db.put_user("cy", "pw", {db.name: "read"})
    with civic.connect(serve(place).url, user="cy", password="pw") as limited:
        assert (limited.at().blame("t/a")["/x"]["author"], limited.forks()) == ("reviewer", [])


def test_asking_twice_for_a_fork_harms_neither_request(db, place):
    db.insert("t", [{} for _ in range(3000 if place.backend == "sqlite" else 100)])
    with ThreadPoolExecutor(3) as pool:
        attempts = [pool.submit(db.fork, place.name("twice")) for _ in range(3)]
    assert sorted(getattr(attempt.exception(), "number", 0) for attempt in attempts) == [0, 1207, 1207]
    assert state(db.use(place.name("twice"))) == state(db)


def test_restore_and_purge_can_be_tried_dry(db):
    db.create_index("t", ["n"], unique=True, sparse=True)
    db.update("t", {"_key": "a", "n": 1})
    db.delete("t", "a")
    head, trial = db.head, db.purge("/c/t", delete_live=True, dry_run=True)
    assert ([each["_id"] for each in db.restore("/c/t", dry_run=True)], trial["evt"], trial["user"]) == (
        ["t/a"],
        4,
        {"t": 1},
    )
    assert (db.head, list(state(db))) == (head, ["b"])
    db.update("t", {"_key": "b", "n": 1})
    with pytest.raises(civic.CivicError, match="conflict"):
        db.restore("/c/t", dry_run=True)


def from_format_1(embedded, sample):
    with tarfile.open(Path(__file__).parents[1] / f"formats/1/{sample}.tar.gz") as archive:
        archive.extractall(embedded.directory, filter="data")
    return civic.open(embedded.location, jobs=False)


def test_a_fork_that_format_1_merged_both_ways_still_has_a_base(embedded):
    """`synced` took the origin's newest commit, and then the origin took `synced`, which changed nothing."""
    with from_format_1(embedded, "merges") as db:
        db.use("synced").delete("t", "b")
        db.use("synced").update("t", {"_key": "a", "x": 1})
        db.merge("synced")
        assert state(db) == {"a": {"x": 1}}


def test_neither_a_dump_nor_a_prune_forgets_a_merge_of_format_1(embedded, tmp_path):
    """The origin merged `t/gone` from `taken`, and then deleted it."""
    with from_format_1(embedded, "merges") as db:
        copy, taken = copy_of(db, "copy", tmp_path), db.use("taken")
        assert copy.merge("taken")["changes"] == 0
        taken.insert("t", {"_key": "c"})
        taken.prune("HEAD", force=True)
        assert "t/gone" in [each["node"] for each in conflicts(db, "taken")]


def test_dropping_a_fork_does_not_forget_what_format_1_merged_from_it(embedded, tmp_path):
    with from_format_1(embedded, "merges") as db:
        db.use("taken").fork("heir")
        db.drop_database("taken")
        db.backup(tmp_path / "all.zip")
    with civic.open(tmp_path / "elsewhere", jobs=False) as db:
        db.restore_backup(tmp_path / "all.zip")
        db.merge("heir")
        assert "gone" not in state(db)


def test_forks_of_format_1_keep_merging(embedded):
    """`f` and its origin have merged both ways, last by a preference that changed nothing. `p` holds only `t`."""
    with from_format_1(embedded, "forks") as db:
        whole, part, sibling = map(db.use, "fpq")
        for ours, theirs in ((db, whole), (whole, db), (db, part), (part, db), (sibling, whole)):
            ours.merge(theirs.name)
        merged = {"a": {"x": 0, "y": 1, "z": 2}}
        assert [state(each) for each in (db, whole, sibling, part)] == [merged | {"u": {}}] * 3 + [merged]


def test_a_fork_of_format_1_passes_on_that_an_index_was_dropped(embedded):
    """It never had the index itself: it merges a database that has taken it and dropped it."""
    with from_format_1(embedded, "forks") as db:
        old, new = db.use("f"), db.use(db.fork("new")["name"])
        new.define_index("t", {"type": "persistent", "fields": ["x"], "name": "by_x"})
        db.merge("new")
        db.drop_index("t", "by_x")
        old.merge("_system")
        new.merge("f")
        assert "indexes" not in new.at().collections()["t"]


def test_a_copy_has_nothing_new_before_what_was_pruned(db, place, tmp_path, short_grace):
    db.update("t", {"_key": "a", "x": 1})
    db.update("t", {"_key": "a", "x": 2})
    copy = copy_of(db, place.name("copy"), tmp_path)
    db.prune("HEAD", force=True)
    assert db.merge(f"{copy.name}@HEAD~1")["changes"] == 0


def test_copies_from_a_dump_are_related(db, fork, place, tmp_path):
    draft = fork(db, "draft")
    copies = [copy_of(original, place.name(f"copy{n}"), tmp_path) for n, original in enumerate((db, draft))]
    for each, key, name in ((db, "a", "x"), (copies[0], "a", "y"), (copies[1], "b", "x")):
        each.update("t", {"_key": key, name: 1})
    for copy in copies:
        db.merge(copy.name)
    copies[0].update("t", {"_key": "a", "y": 0})
    db.merge(copies[0].name)
    assert state(db) == {"a": {"x": 1, "y": 0}, "b": {"x": 1, "y": 0}}


@pytest.mark.parametrize("generator", ["traditional", "autoincrement"])
def test_related_databases_never_generate_the_same_key(db, fork, generator):
    db.define_collection("k", {"keyOptions": {"type": generator}})
    keys = [each["_key"] for each in db.insert("k", [{}] * 3)]
    db.delete("k", keys[-1])
    draft = fork(db, "draft")
    family = [db, draft, fork(db, "sibling"), fork(draft, "nested")]
    for _ in range(2):
        for each in family:
            keys += [made["_key"] for made in each.insert("k", [{"in": each.name}] * 2)]
            with each.transaction() as transaction:
                keys.append(transaction.insert("k", {"in": each.name})["_key"])
        for ours, theirs in itertools.permutations(family[:3], 2):
            ours.merge(theirs.name)
    assert len(set(keys)) == 27
    if generator == "autoincrement":
        assert [key for key in keys if len(key) < 17] == list("123456789")


@pytest.mark.parametrize("is_fork", [False, True])
def test_a_counter_survives_dump_and_load(db, fork, place, tmp_path, is_fork):
    db.define_collection("k", {"keyOptions": {"type": "autoincrement", "increment": 5}})
    original = fork(db, "draft") if is_fork else db
    keys = [each["_key"] for each in original.insert("k", [{}] * 3)]
    original.purge(f"/n/k/{keys[-1]}", delete_live=True)
    copy = copy_of(original, place.name("copy"), tmp_path)
    key = copy.insert("k", {})["_key"]
    assert (key not in [*keys, original.insert("k", {})["_key"]] and int(key) % 5 == 0) if is_fork else key == "20"
    assert (copy.at().count("k"), list(copy.status())) == (3, [])


@pytest.mark.parametrize("prefer", ["ours", "theirs"])
@pytest.mark.parametrize("is_ours_retyped", [False, True])
def test_either_side_settles_a_changed_type(db, fork, prefer, is_ours_retyped):
    db.create_graph("g", [{"collection": "e", "from": ["t"], "to": ["t"]}])
    db.insert("e", {"_key": "1", "_from": "t/a", "_to": "t/b"})
    draft = fork(db, "draft")
    retyped, other = (db, draft) if is_ours_retyped else (draft, db)
    retyped.drop_graph("g")
    retyped.drop_collection("e")
    retyped.create_collection("e")
    retyped.insert("e", [{"_key": "1"}, {"_key": "2"}])
    other.create_graph("h", [{"collection": "e", "from": ["t"], "to": ["t"]}])
    other.insert("e", {"_key": "3", "_from": "t/b", "_to": "t/a"})
    draft.update("t", {"_key": "a", "x": 1})
    assert (":collections/e", "/type") in [(each["node"], each["path"]) for each in conflicts(db, draft.name)]
    before, winner = state(db), {"ours": db, "theirs": draft}[prefer]
    expected = winner.at().collection("e"), list(map(plain, winner.at().show(path="/c/e")))
    db.merge(draft.name, prefer, dry_run=True)
    merged = db.merge(draft.name, prefer)
    assert (db.at().collection("e"), list(map(plain, db.at().show(path="/c/e")))) == expected
    assert bool(db.at().graphs().get("h", {}).get("edgeDefinitions")) == (winner is other)
    assert (state(db)["a"]["x"], list(db.status()), db.verify()["ok"]) == (1, [], True)
    db.revert(merged["commit"], prefer="theirs")
    assert state(db) == before


def test_their_drop_can_win_over_our_use(db, fork):
    draft = fork(db, "draft")
    draft.drop_collection("t")
    db.insert("t", {"_key": "c"})
    db.create_graph("g", [{"collection": "e", "from": ["t", "u"], "to": ["u"]}])
    db.merge(draft.name, resolutions=[{"node": ":collections/t", "take": "theirs"}])
    assert (state(db), sorted(db.at().collections())) == ({}, ["e", "u"])
    assert db.at().graphs()["g"]["edgeDefinitions"] == [{"collection": "e", "from": ["u"], "to": ["u"]}]


def test_the_log_follows_forks_and_merges(db, fork, place, serve):
    draft = fork(db, "draft")
    draft.update("t", [{"_key": key, "x": 1} for key in KEYS], author="ada")
    db.update("t", {"_key": "a", "y": 1}, author="bob")
    db.merge(draft.name, path="/n/t/a", author="reviewer")
    draft.update("t", {"_key": "a", "x": 2}, author="later")

    def log(of, **options):
        return [(each.get("database"), each["author"]) for each in of.log(related=True, **options)]

    since_the_fork = [(None, "reviewer"), (None, "bob"), (draft.name, "ada"), (draft.name, None)]
    assert log(db, from_=2) == since_the_fork
    assert log(db, path="/n/t/a", skip=1, limit=2) == since_the_fork[1:3]
    assert log(draft, path="/n/t/b", sort="asc") == [(db.name, None), (None, None), (None, "ada")]
    db.put_user("root", "pw")
    db.put_user("cy", "pw", {db.name: "read"})
    with civic.connect(serve(place).url, user="cy", password="pw") as limited:
        assert log(limited, from_=2) == since_the_fork[:2]


def test_a_fork_merges_on_after_its_origin_pruned_the_fork_point(db, fork, short_grace):
    draft = fork(db, "draft")
    draft.update("t", {"_key": "a", "x": 1})
    db.merge(draft.name)
    assert db.prune("HEAD")["commits"] == 1
    db.insert("t", {"_key": "c"})
    draft.delete("t", "b")
    assert [(each["ahead"], each["behind"]) for each in db.forks()] == [(1, 3)]
    db.merge(draft.name)
    draft.merge(db.name)
    assert state(db) == state(draft) == {"a": {"x": 1, "y": 0}, "c": {}}


def test_a_prune_keeps_the_base_of_two_siblings(db, fork):
    for key, draft in zip(KEYS, [fork(db, "left"), fork(db, "right")], strict=True):
        draft.update("t", {"_key": key, "x": 1})
        db.merge(draft.name)
    assert len(db.prune("HEAD", dry_run=True, force=True)["cutOff"]) == 2


@pytest.mark.parametrize("is_forced", [False, True])
def test_copies_that_were_pruned_lose_no_deletion(db, place, tmp_path, short_grace, is_forced):
    for number in range(5):
        db.update("t", {"_key": "a", "y": number})
    copy, parting = copy_of(db, place.name("copy"), tmp_path), db.head
    db.insert("t", {"_key": "c"})
    copy.delete("t", "b")
    for each in (db, copy):
        each.prune("HEAD" if is_forced else parting, force=is_forced)
    assert [each["node"] for each in conflicts(db, copy.name)] == (["t/b", "t/c"] if is_forced else [])
    assert list(state(db)) == list("abc" if is_forced else "ac")


def test_a_prune_does_not_hide_that_a_database_was_set_back(db, fork, place, tmp_path, short_grace):
    origin = fork(db, "origin")
    (tmp_path / "early").write_bytes(b"".join(origin.dump()))
    origin.insert("t", {"_key": "work"})
    draft = fork(origin, "draft")
    db.drop_database(origin.name)
    db.create_database(origin.name)
    (origin := db.use(origin.name)).load(tmp_path / "early")
    for key in "cde":
        origin.insert("t", {"_key": key})
    origin.prune("HEAD", force=True)
    assert "t/work" in [each["node"] for each in conflicts(origin, draft.name)]


def test_forks_of_separate_paths_need_no_base_with_each_other(db, fork):
    db.create_collection("u")
    for name in "tu":
        part = fork(db, name, path=f"/c/{name}")
        part.insert(name, {"_key": "new"})
        db.merge(part.name)
    assert db.prune("HEAD", dry_run=True)["cutOff"] == []
