"""What the model test does. Each step runs a verb and says what must come of it, or gives False if it does not apply.

A new feature joins the test by adding its steps here.
"""

import json
from datetime import datetime, timedelta
from itertools import pairwise

import pytest

import civic
from tests.system import model
from tests.system.model import COMMIT, NAME, UNIQUE, Database
from tests.system.versions import Disputed, best_bases
from tests.system.world import INDEX, SECRETS, TOTAL, document, observed

STEPS = {}
KEYS = ["k1", "k2", "k3"]
SHARED = ["p", "q"]  # names that any collection may take


def step(weight):
    def register(function):
        STEPS[function] = weight
        return function

    return register


def some_collection(world, own):
    names = model.names(own.now)
    return world.chance.choice(sorted(names.items())) if names else (None, None)


def changed(world, collection, old):
    """A secret is never inserted again, since a purge tells such a namesake from the first."""
    chance = world.chance
    name, value = chance.choice(
        [("x", world.number), ("y", world.number), ("x", 0), ("u", chance.choice([1, 2, None]))]
    )
    return (old or document()) | ({"until": 1} if collection == "a" and chance.random() < 0.1 else {name: value})


# Documents


@step(30)
def write(world, own):
    collection, name = some_collection(world, own)
    if not collection:
        return False
    chance, state = world.chance, dict(own.now)
    key = chance.choice([*KEYS, *KEYS, *sorted(model.documents(state, collection))])
    old = state.pop((collection, key), None)
    if old and chance.random() < 0.25:
        way = chance.choice([("delete", name, key), ("put", name, [], [key]), ("query", f"REMOVE '{key}' IN {name}")])
        return world.attempt(own, state, *way)
    state[collection, key] = changed(world, collection, old)
    new, operation = state[collection, key] | {"_key": key}, "replace" if old else "create"
    ways = [
        ("update" if old else "insert", name, new),
        ("replace" if old else "insert", name, new),
        ("transact", [{"op": operation, "collection": name, "document": new}]),
        ("put", name, [new]),
        ("query", f"INSERT @new INTO {name} OPTIONS {{overwriteMode: 'replace'}}", {"new": new}),
    ]
    return world.attempt(own, state, *chance.choice(ways))


@step(2)
def stream_transaction(world, own):
    state = dict(own.now)
    with world.use(own).transaction(**world.signed) as transaction:
        for collection, name in model.names(state).items():
            if old := state.get((collection, "k1")):
                state[collection, "k1"] = old | {"y": world.number}
                transaction.update(name, {"_key": "k1", "y": world.number})
    world.expect(own, state)


@step(2)
def import_a_file(world, own):
    collection, name = some_collection(world, own)
    if not collection:
        return False
    rows = {key: value for key, value in model.documents(own.now, collection).items() if key != "k2"}
    rows["k3"] = changed(world, collection, rows.get("k3"))
    (file := world.directory / "rows.jsonl").write_text(
        "\n".join(json.dumps(row | {"_key": key}) for key, row in rows.items())
    )
    state = model.emptied(own.now, collection) | {(collection, key): row for key, row in rows.items()}
    return world.attempt(own, state, "import_file", str(file), name, sync=True)


@step(1)
def import_by_time(world, own):
    """Two commits, dated just after the newest one. It may be stopped half way, and is then run again."""
    collection, name = some_collection(world, own)
    if not collection:
        return False
    newest = datetime.fromisoformat(world.local.use(own.name).get_commit("HEAD")["time"])
    times = {"k2": newest + timedelta(microseconds=10), "k3": newest + timedelta(microseconds=20)}
    dated = {key: document(x=world.number, u=time.isoformat()) for key, time in times.items()}
    (file := world.directory / "dated.jsonl").write_text(
        "\n".join(json.dumps(row | {"_key": key}) for key, row in dated.items())
    )
    if world.is_embedded:
        world.stop_half_way(own, "import_file", str(file), name, most=7, time_column="u", **world.signed)
    world.use(own).import_file(file, name, time_column="u", **world.signed)
    own.record(own.head + 1, own.now | {(collection, "k2"): dated["k2"]})
    return world.expect(own, own.now | {(collection, "k3"): dated["k3"]})


@step(2)
def edit_directly(world, own):
    collection, name = some_collection(world, own)
    if not collection or not (old := own.now.get((collection, "k2"))):
        return False
    new = old | {"x": world.number}
    total = {"total": new["x"] + new["y"]} if collection == "c" and world.has_rules else {}
    world.place.put_directly(f"{name}/k2", new | total, own.name)
    return world.attempt(own, own.now | {(collection, "k2"): new}, "commit")


@step(2)
def undo_by_a_patch(world, own):
    before = own.states.get(own.head - 1)
    if own.head <= own.oldest or any(
        before.get(each) != own.now.get(each) for each in before | own.now if each[1][0] == "#"
    ):
        return False
    return world.attempt(own, before, "patch", list(world.use(own).diff(from_=own.head - 1, reverse=True)))


@step(0.5)
def truncate(world, own):
    collection, name = some_collection(world, own)
    return bool(collection) and world.attempt(own, model.emptied(own.now, collection), "truncate", name)


@step(2)
def run_jobs(world, own):
    db = world.use(own)
    db.run_job(world.chance.choice(["skeleton", "snapshots", "indexes", "auto-commit"]))
    db.run_job("expiry")
    due = [key for key, value in model.documents(own.now, "a").items() if value["until"] and world.has_rules]
    world.expect(own, model.without(own.now, "a", due) if due else own.now)


# Definitions


def held_last_by_a_dropped_one(own, name):
    """The collection, if a new one of this name would go on as it."""
    for number in sorted(own.states, reverse=True):
        for collection in (each for each, held in model.names(own.states[number]).items() if held == name):
            is_dropped = (collection, NAME) not in own.states.get(number + 1, own.now)
            return collection if is_dropped and (collection, NAME) not in own.now else None
    return None


@step(8)
def rename(world, own):
    collection, name = some_collection(world, own)
    new = collection and world.chance.choice([collection + "0", collection + "1", *SHARED])
    if (
        not new
        or new in model.names(own.now).values()
        or held_last_by_a_dropped_one(own, new) not in (None, collection)
    ):
        return False
    return world.attempt(own, own.now | {(collection, NAME): new}, "rename_collection", name, new)


@step(3)
def index(world, own):
    collection, name = some_collection(world, own)
    if not collection:
        return False
    state = own.now | {(collection, UNIQUE): not own.now[collection, UNIQUE]}
    return world.attempt(
        own, state, *(("define_index", name, INDEX) if state[collection, UNIQUE] else ("drop_index", name, "by_u"))
    )


@step(2)
def drop_collection(world, own):
    collection, name = some_collection(world, own)
    return collection not in (None, "a") and world.attempt(
        own, model.without(own.now, collection), "drop_collection", name
    )


@step(2)
def create_collection(world, own):
    """A new one under a name that others have had, or a dropped one again."""
    name = world.chance.choice([*SHARED, "b0", "c0"])
    collection = held_last_by_a_dropped_one(own, name) or (name in SHARED and f"n{world.number}_")
    if not collection or collection == "a" or name in model.names(own.now).values():
        return False
    properties = {"computedValues": [TOTAL]} if collection == "c" and world.has_rules else {}
    return world.attempt(
        own, own.now | {(collection, NAME): name, (collection, UNIQUE): False}, "define_collection", name, properties
    )


# Undoing and merging


def is_unclear(world, own, source, record):
    """Whether Civic may be unable to tell a record's base. A prune cannot foresee the bases that merges cross.

    Three or more have to agree, and Civic counts among them the commits that never had the record's collection.
    """
    sides = own.versions[own.head], source
    counts = {
        each: len(best_bases(*(side.get((each, COMMIT), model.NOTHING) for side in sides)))
        for each in (*"abc", record[0])
    }
    return world.has_lost_a_base or record in world.purged or counts[record[0]] > 1 or max(counts.values()) > 2


def combine(world, own, base, theirs, taken, verb, *arguments, source=None, **options):
    """A dry run must find the model's conflicts. With those settled for one side, the result must be the model's."""
    prefer, is_merge = world.chance.choice(["ours", "theirs"]), verb == "merge"
    if model.may_pair_by_name({key: value for key, value in base.items() if type(value) is str}, own.now, theirs):
        return False
    if any(type(value) is Disputed and key[0] == "#" for (_, key), value in base.items()):
        return False
    unsettled, conflicts = model.combined(base, own.now, theirs, taken, None, is_merge)
    state, _ = model.combined(base, own.now, theirs, taken, prefer, is_merge)
    if "a" in model.names(own.now).keys() - model.names(state).keys():  # its graph would have a say
        return False
    world.trail.append(f"  {own.name}.{verb}{arguments} {options}: {conflicts}")
    found = []
    try:
        getattr(world.use(own), verb)(*arguments, dry_run=True, **options)
    except civic.CivicError as error:
        assert error.status == 409, error
        found = error.details["conflicts"]
    if model.repeats_a_name(unsettled) or model.repeats_a_name(state):
        assert found or not model.repeats_a_name(unsettled) or world.purged
        return False
    collections = {name: each for side in (theirs, own.now) for each, name in model.names(side).items()}
    collections |= {f"{name} (theirs)": each for each, name in model.names(theirs).items()}

    def record_of(conflict):
        owner, _, key = conflict["node"].partition("/")
        return (collections.get(key), NAME) if owner == ":collections" else (collections.get(owner), key)

    free = {record for record in world.purged if is_merge and record[0] in taken}
    unknown = {record_of(each) for each in found if each.get("unknown")}
    assert all(is_unclear(world, own, source, record) for record in unknown if record[0]), found
    if any(key == NAME or collection is None for collection, key in unknown):
        return False  # the model cannot say which side has what
    free |= unknown
    if any(((collection, NAME) in own.now) != ((collection, NAME) in theirs) for collection, _ in free):
        return False
    documents = {record_of(each) for each in found if each["expected"] != "a unique value" and each["node"][0] != ":"}
    assert documents - free == {record for record in conflicts - free if record[1][0] != "#"}, found
    if not free:
        assert bool(found) == bool(conflicts or model.breaks_an_index(unsettled)), (found, conflicts)
    if error := world.refused(own, verb, *arguments, prefer=prefer, **options):
        assert free or model.breaks_an_index(state), error
        return world.expect(own, own.now)
    after = observed(world.local.use(own.name).at())
    for record in (each for each in free if (each[0], NAME) in state):
        value, sides = after[state[record[0], NAME]][1].get(record[1]), [each.get(record) for each in (own.now, theirs)]
        assert value in sides or (all(sides) and all(value[name] in (sides[0][name], sides[1][name]) for name in value))
        if (
            record not in unknown
            and own.now.get(record) is None
            and source.get(record) in own.versions[own.head].get(record, model.NOTHING).lineage
        ):
            assert value is None, "a purged document has come back"
        state = model.without(state, record[0], [record[1]]) | ({record: value} if value else {})
    assert not model.breaks_an_index(state)
    world.done["conflict"] += bool(conflicts)
    return world.expect(own, state, source, taken if is_merge else ())


@step(25)
def merge(world, own):
    if not (others := [each for each in world.databases if each is not own]):
        return fork(world, own)
    other = world.chance.choice(others)
    at = world.chance.choice(other.commits()[-2:])
    theirs, source, path = other.states[at], other.versions[at], "/"
    taken = {collection for collection, _ in own.versions[own.head] | source}
    if theirs and world.chance.random() < 0.25:
        name = world.chance.choice(sorted(model.names(theirs).values()))
        taken, path = (
            {each for side in (own.now, theirs) for each, held in model.names(side).items() if held == name},
            f"/c/{name}",
        )
    if own.origin is other and own.forked:
        taken &= {own.forked}
    return combine(
        world, own, own.base_with(source), theirs, taken, "merge", f"{other.name}@{at}", source=source, path=path
    )


def replayable(world, own):
    numbers = [
        number
        for number in own.commits()[1:]
        if world.local.use(own.name).get_commit(number)["kind"] not in ("purge", "prune")
    ]
    return numbers and world.chance.choice(numbers[-8:])


@step(6)
def revert(world, own):
    if not (number := replayable(world, own)):
        return False
    base, before = own.states[number], own.states[number - 1]
    return combine(world, own, base, before, model.names(base | before), "revert", number)


@step(3)
def cherry_pick(world, own):
    if not (number := replayable(world, other := world.pick())):
        return False
    base, after = other.states[number - 1], other.states[number]
    return combine(world, own, base, after, model.names(base | after), "cherry_pick", f"{other.name}@{number}")


@step(4)
def rewind(world, own):
    then = own.states[number := world.chance.choice(own.commits())]
    (collection, name), form = some_collection(world, own), world.chance.choice(["/", "/c/{}", "/n/{}/k1"])
    if model.may_pair_by_name(then, own.now) or not collection:
        return False
    if form == "/":
        kept = [each for each, held in model.names(own.now).items() if held not in model.names(then).values()]
        state = {record: value for record, value in own.now.items() if record[0] in kept and record[1][0] == "#"} | then
    elif any(held == name and each != collection for each, held in model.names(then).items()):
        return False
    elif form == "/c/{}":
        state = model.emptied(own.now, collection) | {
            each: then[each] for each in then if each[0] == collection and each[1] != NAME
        }
    else:
        state = model.without(own.now, collection, ["k1"]) | {
            each: then[each] for each in then if each == (collection, "k1")
        }
    return world.attempt(own, state, "rewind", number, form.format(name))


@step(3)
def restore(world, own):
    """Where no two collections have ever shared a name, but by a rename."""
    last, state = {}, dict(own.now)
    for number in own.commits():
        last |= own.states[number]
    holders = {(name, collection) for each in own.states.values() for collection, name in model.names(each).items()}
    held = [model.names(own.states[number]).keys() for number in sorted(own.states)]
    dropped = {collection for before, after in pairwise(held) for collection in before - after}
    if any(one in dropped and one != other and name == same for name, one in holders for same, other in holders):
        return False
    if any(record in world.purged for record in last.keys() - state.keys()):
        return False
    for record in [record for record in last if record[1][0] != "#" and record not in state]:
        state |= {each: last[each] for each in (record, (record[0], NAME), (record[0], UNIQUE))}
    return world.attempt(own, state, "restore", "/")


# Databases


@step(4)
def fork(world, own):
    if not (name := world.free_name()):
        return False
    at, collection = world.chance.choice(own.commits()[-3:]), world.chance.choice("abc")
    held = own.states[at].get((collection, NAME))
    is_partial = held not in (None, *SHARED) and world.chance.random() < 0.3
    taken = {collection} if is_partial else {each for each, _ in own.versions[at]}
    if not (state := {record: value for record, value in own.states[at].items() if record[0] in taken}):
        return False
    world.trail.append(f"  {name} of {at}, with {taken}")
    world.use(own).fork(name, at, f"/c/{held}" if is_partial else "/")
    world.databases.append(new := Database(name, own, collection if is_partial else None))
    world.expect(new, state, own.versions[at], taken)
    new.oldest = 1
    return True


@step(2)
def branch(world, own):
    if not (name := world.free_name()):
        return False
    at, db = world.chance.choice(own.commits()[-2:]), world.use(own)
    world.trail.append(f"  {name} of {at}")
    if any(commit["kind"] in ("purge", "prune") for commit in db.commits(from_=at)):
        with pytest.raises(civic.CivicError, match="has erased"):
            db.branch(name, at)
        return False
    db.branch(name, at)
    world.databases.append(new := own.copy(name, at))
    assert list(world.use(new).commits()) == list(db.commits(to=at))
    if world.is_embedded:
        assert list(world.use(new).at().show()) == list(db.at(at).show())  # with their revisions
    return True


@step(0.5)
def import_linked_data(world, own):
    """In a fork of its own, since the model knows nothing of these collections. A repeat must add nothing."""
    if not (world.is_embedded and (name := world.free_name())):
        return False
    world.use(own).fork(name)
    aside, edit = Database(name), 'entity(a, [origins:id="x"]) entity(b, [origins:id="x", n={}]) wasDerivedFrom(b, a)'
    before = world.use(aside).head
    calls = [("import_prov", edit.format(number), "provn") for number in range(2)]
    calls += [("import_tripl", [[["jug", "pot:n", 1]]]), ("put_rdf", "<urn:a> <urn:n> 1 .", "text/turtle", "default")]
    for verb, *arguments in [*calls, ("copy_rdf", f"{name}@HEAD", "urn:g", "default")]:
        world.stop_half_way(aside, verb, *arguments, most=5)
        getattr(world.use(aside), verb)(*arguments)
    view = world.use(aside).at()
    assert (view.commit - before, len(view.lineage("x")["derivations"]), len(list(view.rdf_log()))) == (5, 2, 2)
    assert view.check_accounts()["ok"] and world.use(aside).verify()["ok"]
    world.use(own).drop_database(name)
    return True


@step(1)
def copy(world, own):
    if not (name := world.free_name()):
        return False
    (file := world.directory / "dump").write_bytes(b"".join(world.use(own).dump()))
    world.use(own).create_database(name)
    new = own.copy(name, own.head)
    world.stop_half_way(new, "load", str(file), most=4 * own.head)
    if not world.local.use(name).audit():
        world.run_jobs_in_vain(world.local, name)
        world.use(new).load(file)
    new.acts = ["load"]
    world.databases.append(new)
    hashes = [[commit["hash"] for commit in world.use(each).commits()] for each in (own, new)]
    assert hashes[0] == hashes[1]
    return True


@step(1)
def drop_database(world, own):
    """Another process drops it, and may make it anew. Whoever had it open must not write to either."""
    if own.name == world.local.name:
        return False
    stale = world.local.use(own.name)
    assert stale.head == own.head
    if world.stop_half_way(None, "drop_database", own.name, most=20) and own.name in world.local.databases():
        world.remote.drop_database(own.name)
    world.databases.remove(own)
    world.has_lost_a_base = True
    if world.chance.random() < 0.5:
        fork(world, world.pick())
    with pytest.raises(civic.CivicError) as refusal:
        stale.put("lost", [{"_key": "lost"}])
    assert refusal.value.number == 1228
    return True


@step(1)
def tag(world, own):
    own.tag = world.use(own).tag("t", world.chance.choice(own.commits()), force=True)["commit"]


@step(2)
def purge(world, own):
    collection, name = some_collection(world, own)
    if not collection:
        return False
    db, path = world.local.use(own.name), f"/ng/{name}/s*"
    world.trail.append(f"  {path}")
    warning = db.purge(path, True, dry_run=True).get("warning", "")
    world.stop_half_way(own, "purge", path, True, most=20, settings={"max_changes": 2})
    report = world.use(own).purge(path, True)
    assert report["scrubbed"] == world.is_embedded
    made = list(db.commits(from_=own.head))[::-1]
    erased = {node for commit in made for node in commit["meta"].get("purge", {}).get("ids", ())}
    held = {
        f"{state[collection, NAME]}/{key}"
        for state in own.states.values()
        for key in SECRETS
        if (collection, NAME) in state
    }
    assert all(node in held or node.startswith(name + "/") for node in erased), erased
    for number in own.commits():
        state = own.states[number]
        ids = {record: f"{state[record[0], NAME]}/{record[1]}" for record in state if record[1] in SECRETS}
        left = [node for record, node in ids.items() if record[0] == collection and node not in erased]
        assert all(node in warning or warning.endswith("...") for node in left), f"{left} stay, and it says: {warning}"
        world.purged.update(record for record, node in ids.items() if node in erased)
        own.states[number] = {record: value for record, value in state.items() if ids.get(record) not in erased}
    world.purged.update((collection, key) for key in SECRETS)
    for commit in made:
        own.record(commit["commit"], own.now)
    own.acts += ["purge"][: bool(made)]
    return world.expect(own, own.now)


@step(2)
def prune(world, own):
    """As far as it goes without force, or now and then by force."""
    db, force = world.local.use(own.name), world.chance.random() < 0.2
    allowed = (number for number in own.commits()[:0:-1] if force or not db.prune(number, dry_run=True)["cutOff"])
    if not (before := next(allowed, None)):
        return False
    world.trail.append(f"  before {before}, {force=}")
    world.stop_half_way(own, "prune", before, force=force, most=30)
    assert world.use(own).prune(before, force=force)["oldest"] == before
    own.oldest, own.tag = before, own.tag if (own.tag or 0) >= before else None
    own.acts.append("prune")
    world.has_lost_a_base |= force
    return world.expect(own, own.now)


@step(0.7)
def move_by_a_backup(world, own):
    """Everything goes on in the place that it was restored to."""
    if not world.is_embedded:
        return False
    file, place = world.directory / "backup.zip", world.directory / f"data{world.number}"
    if world.stop_half_way(None, "backup", str(file), most=20):
        world.use(own).backup(file)
    assert not list(world.directory.glob(".*.part"))
    world.close()
    world.settings["data"] = str(place)
    world.place.directory = place
    died = world.stop_half_way(None, "restore_backup", str(file), most=4 * sum(each.head for each in world.databases))
    world.start()
    if died and sum(act["act"] == "restore backup" for act in world.local.audit()) < world.done["move_by_a_backup"] + 1:
        for name in world.local.databases():
            world.run_jobs_in_vain(world.local, name)
    if died:
        world.remote.restore_backup(file)
    for each in world.databases:
        each.acts.append("load")
    world.check_all()
    return True
