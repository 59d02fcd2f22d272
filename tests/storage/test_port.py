"""What `storage/port.py` promises, asked of every backend. A new backend joins by its entry in `PLACES`."""

import inspect
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import civic
from civic.library.engine import Engine
from civic.library.settings import Settings
from civic.model.changes import recipes
from civic.model.definitions.entries import starting
from civic.model.names import Duplicate
from civic.model.records import OPEN, Selection, Snapshot, last_position
from civic.model.writes import Write
from civic.storage import port
from tests.support.service import plain

EVERYTHING = Selection(0, last_position(99))
BOTH_SIDES = [("e", "_from"), ("e", "_to")]


@pytest.fixture
def engine(place):
    with closing(Engine(Settings(**place.settings | {"jobs": False}))) as engine:
        yield engine


@pytest.fixture
def db(engine, place):
    engine.databases.ensure(place.database)
    return civic.Database(engine, place.database)


@pytest.fixture
def store(engine, db):
    """After five commits. In the last two, an edge moves and a vertex goes."""
    db.put("v", [{"_key": key, "n": 0} for key in ("b", "a", "B")], time="2020-01-01", author="ida")
    db.put("e", [{"_key": "1", "_from": "v/a", "_to": "v/b"}], edge=True, time="2020-01-02")
    db.put("v", [{"_key": "a", "n": 1}], time="2020-01-03", author="ida")
    db.update("e", {"_key": "1", "_to": "v/B"})
    db.delete("v", "b")
    return engine.databases.get(db.name).store


def versions(store, ids, commit):
    return [each and plain(each) for each in recipes.follow(store.recipes(ids, [commit] * len(ids)), len(ids))]


def with_skeleton(store):
    while (state := store.state()).skeleton < last_position(state.head):
        store.derived.extend_skeleton(state, last_position(state.head))
    return store.derived


def test_no_protocol_is_large():
    classes = [each for each in vars(port).values() if inspect.isclass(each) and each.__module__ == port.__name__]
    sizes = {
        each.__name__: sum(name[0] != "_" for name, _ in inspect.getmembers(each, inspect.isfunction))
        for each in classes
    }
    assert 15 < max(sizes.values()) <= 21, sizes


# Databases


def test_a_database_is_created_found_and_dropped(engine, place, db):
    backend, name = engine.databases.backend, place.name("other")
    backend.create(name)
    other = backend.open(name, civic.Listener())
    assert name in backend.databases() and name in backend.tracked()
    assert (other.state().head, other.is_gone(), backend.format_of(name)) == (0, False, backend.format_of(db.name))
    backend.drop(name)
    for attempt in (other.state, lambda: backend.open(name, civic.Listener())):
        with pytest.raises(civic.CivicError) as refusal:
            attempt()
        assert refusal.value.number == 1228
    assert other.is_gone() and name not in backend.databases()
    other.close()


# The log


def test_commits_are_found_by_number_time_and_hash(store):
    third, first = store.commits([3, 99, 1])
    assert (store.state().head, third.number, first.author) == (5, 3, "ida")
    assert [store.commit_at(time) for time in (first.time - 1, first.time, third.time - 1, third.time)] == [0, 1, 2, 3]
    assert store.commits_with_hash(third.hash[:9], 2) == [3]


@pytest.mark.parametrize(
    ("which", "expected"),
    [
        ({"collections": ["v"]}, ["1 v/B", "1 v/a", "1 v/b", "3 v/a", "5 v/b"]),
        ({"ids": ["v/b", "e/1", "v/none"]}, ["1 v/b", "2 e/1", "4 e/1", "5 v/b"]),
        ({"collections": ["e", "v"], "kind": "updated"}, ["3 v/a", "4 e/1"]),
        ({"collections": ["e"], "structural": True}, ["2 e/1", "4 e/1"]),
        ({"ids": ["v/b"], "author": "ida"}, ["1 v/b"]),
    ],
)
def test_events_are_selected_paged_and_counted(store, which, expected):
    def listed(limit, **options):
        return [f"{event.commit} {event.id}" for event in store.events(selection, limit, **options)]

    selection = Selection(0, last_position(5), **which)
    assert (listed(99), listed(2, skip=1), listed(2, descending=True)) == (expected, expected[1:3], expected[::-1][:2])
    assert all(sum(store.tally(selection, by).values()) == len(expected) for by in ("id", "collection", "kind"))


def test_every_version_can_be_rebuilt(store):
    ids = ["v/b", "v/none", "v/a"]
    assert [versions(store, ids, commit) for commit in (0, 2, 3, 5)] == [
        [None, None, None],
        [{"n": 0}, None, {"n": 0}],
        [{"n": 0}, None, {"n": 1}],
        [None, None, {"n": 1}],
    ]
    heads = {node: (head.commit, head.version, head.content) for node, head in store.heads(ids).items()}
    assert heads == {"v/a": (3, 2, {"n": 1}), "v/b": (5, 2, None)}


def test_known_ids_come_in_byte_order(store):
    assert (store.known_ids("v", "", 9, 5), store.known_ids("v", "B", 1, 5)) == (["v/B", "v/a", "v/b"], ["v/a"])
    assert store.known_ids("e", "", 9, 1) == []


# Transactions


def test_a_transaction_is_all_or_nothing(store):
    def work(transaction):
        transaction.put_note("kind", "name", {"n": 1})
        created, refused = transaction.apply(Write("create", "v", [{"_key": "c"}, {"_key": "a"}]))
        assert (created.id, refused.number, transaction.note("kind", "name")) == ("v/c", 1210, {"n": 1})
        assert transaction.get(["v/c"])[0]["_key"] == "c"
        raise KeyError

    with pytest.raises(KeyError):
        store.transact(work, ["v"])
    with closing(store.tree()) as tree:
        assert (tree.get(["v/c"]), store.notes("kind")) == ([None], {})


def test_writers_take_turns(store):
    def count(transaction):
        transaction.put_note("kind", "", {"n": (transaction.note("kind", "") or {"n": 0})["n"] + 1})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(store.transact, [count] * 12))
    assert store.note("kind", "") == {"n": 12}


def test_erasing_leaves_no_record_and_raises_the_epoch(store):
    with_skeleton(store)
    before = store.state().epoch
    assert store.transact(lambda transaction: transaction.erase(["v/a"]))["events"] == 2
    assert (store.heads(["v/a"]), versions(store, ["v/a"], 3), store.derived.spans(["v/a"])[1]) == ({}, [None], [])
    assert "v/a" not in store.tally(EVERYTHING, "id") and store.state().epoch > before


def test_a_broken_unique_index_is_a_typed_error(store, db):
    db.define_index("v", {"type": "persistent", "fields": ["n"], "unique": True, "name": "by_n"})
    (refusal,) = db.write_each("create", "v", [{"n": 1}])
    assert isinstance(refusal, Duplicate) and (refusal.index, refusal.key, refusal.fields) == ("by_n", "a", "n")


def test_new_keys_never_repeat(store):
    store.set_last_key("v", 10**9)
    keys = store.new_keys("v", {}, 2, 0) + store.new_keys("v", {}, 2, 0)
    assert len(set(keys)) == 4 and min(map(int, keys)) > 10**9 <= store.last_key("v")


# The live data


def test_direct_edits_are_found(store, place):
    place.put_directly("v/a", {"n": 7})
    place.put_directly("v/new", {})
    place.delete_directly("v/B")
    store.edits.refresh()
    assert set(store.edited("v")) >= {"v/a", "v/new", "v/B"}
    (live, head), (gone, its_head) = store.compare(["v/a", "v/B"])
    assert (live["n"], head.content, gone, its_head.content) == (7, {"n": 1}, None, {"n": 0})
    with closing(store.tree()) as tree:
        assert sorted(each["_key"] for each in tree.scan("v")) == sorted(tree.all_keys("v")) == ["a", "new"]
        assert (tree.count("v"), len(tree.keys("v", 1)), tree.definition("e")["type"]) == (2, 1, 3)
        assert [edge["_id"] for edge in tree.edges("e", "_to", ["v/B", "v/a"])] == ["e/1"]
        assert "v/a" in [each["_id"] for each in tree.matching("v", [(["n"], [7])])]
        assert tree.dirty() in (None, ["v"]) and sorted(tree.edited("v", 9) or ["v/B"])[0] == "v/B"
    assert (list(store.edits.damage()), store.edits.strays()) == ([], [])


def test_a_steady_tree_shows_one_instant(store, db):
    with closing(store.tree(steady=True)) as tree:
        assert tree.state().head == 5
        db.update("v", {"_key": "a", "n": 2})
        assert (tree.get(["v/a"])[0]["n"], tree.state().head) == (1, 5)


# Derived records


def test_links_hold_for_a_range_of_commits(store):
    derived, (vertex,) = with_skeleton(store), store.shortcuts.nodes(["v/a"])

    def links(first, last):
        found = derived.links([vertex], BOTH_SIDES, first, last).links[vertex]
        return sorted((link.since, link.until, *store.shortcuts.ids_of([link.far])) for link in found)

    assert (links(1, 1), links(3, 3), links(4, 5)) == ([], [(2, 4, "v/b")], [(4, OPEN, "v/B")])
    assert links(2, 4) == links(3, 3) + links(4, 5)
    assert [(span.since, span.until) for span in derived.spans(["v/b"])[1]] == [(1, 5)]


def test_a_job_that_was_overtaken_stores_nothing(store):
    seen, (event,) = store.state(), store.events(Selection(0, last_position(5), ids=["v/a"], kind="updated"), 1)
    snapshot = Snapshot(event.position, "v/a", event.version, {"n": 1})
    store.derived.reset("snapshots")
    assert not store.derived.add_snapshots(seen, last_position(5), [snapshot])
    assert store.derived.extend_skeleton(seen, last_position(5)) == store.state().skeleton == 0
    assert store.derived.add_snapshots(store.state(), last_position(5), [snapshot])
    assert (store.derived.snapshots(["v/a"]), store.state().snapshots) == ([snapshot], last_position(5))


def test_an_index_answers_for_each_commit_until_it_is_dropped(engine, store, db):
    def ids(commit):
        found = store.derived.entries(mark, starting(b""), commit, 9, False)
        return found and [node for _, node in found]

    db.create_index("v", ["n"])
    (index,) = engine.databases.get(db.name).indexes(store.state())
    store.derived.extend_index(index, last_position(6))
    mark = store.derived.index_marks()[index.stored_as]
    assert (sorted(ids(2)), ids(3)[-1], ids(5)) == (["v/B", "v/a", "v/b"], "v/a", ["v/B", "v/a"])
    store.derived.drop_entries(index.stored_as)
    assert (ids(5), store.derived.index_marks()) == (None, {})


def test_each_shortcut_gives_the_general_answer_or_none(store):
    with_skeleton(store)
    shortcuts, ids = store.shortcuts, ["v/a", "v/b", "v/none"]
    nodes = shortcuts.nodes(ids)
    assert shortcuts.ids_of(nodes) == ids
    assert shortcuts.existing(nodes, 5) in (None, ["v/a", None, None])
    assert [shortcuts.count("v", commit) for commit in (1, 5)] in ([None, None], [3, 2])
    far_ends, degrees = shortcuts.far_ends(nodes[:1], BOTH_SIDES, 3), shortcuts.degrees(("e", "_to"), 5)
    assert far_ends is None or shortcuts.ids_of(far_ends[1]) == ["v/b"]
    assert degrees is None or list(degrees) == [("v/B", 1)]
    pages = shortcuts.pages("v", 3, frozenset({"n"}))
    assert pages is None or [each["n"] for page in pages for each in page] == [0, 1, 0]
