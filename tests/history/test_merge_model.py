"""Merges among four databases, against a model that keeps a whole graph of versions for each document."""

import random

import pytest

import civic
from tests.support.copies import copy_of
from tests.support.service import plain
from tests.system.versions import Version, base_of, best_bases, three_way

DOCUMENTS, ATTRIBUTES = ("t/a", "t/b", "u/a"), "xy"
INDEXED, GRAPH = ":collections/t", ":graphs/g"  # whether `t` has an index; the members of `g`
IDS = (*DOCUMENTS, INDEXED, GRAPH)
PATHS = {"/": IDS, "/c/t": ("t/a", "t/b", INDEXED), "/c/u": ("u/a",)}
PURGEABLE = "t/b"


def state(db):
    view = db.at()
    found = {document["_id"]: plain(document) for document in view.show()}
    found[INDEXED] = "indexes" in view.collection("t") if "t" in view.collection_types() else None
    found[GRAPH] = view.graphs().get("g", {}).get("orphanCollections")
    return {node: found.get(node) for node in IDS}


class Family:
    def __init__(self, db, place, seed, prunes=False):
        self.prunes, self.pruned = prunes, 0
        self.place, self.chance, self.settled = place, random.Random(seed), 0
        self.has_purged = False
        for name in "tu":
            db.create_collection(name)
        for node in DOCUMENTS:
            db.insert(node[0], {"_key": node[2], "x": 0, "y": 0})
        self.logs = {db: {db.head: {node: Version(value) for node, value in state(db).items()}}}
        self.origins = {db: (None, "/")}

    def now(self, db):
        return self.logs[db][max(self.logs[db])]

    def fork(self, origin, at, path):
        db = origin.use(origin.fork(self.place.name(f"f{len(self.logs)}"), at=at, path=path)["name"])
        copied = self.logs[origin][at]
        versions = {node: Version(copied[node].value, copied[node]) for node in PATHS[path]}
        self.logs[db] = {db.head: {node: versions.get(node) or Version(None) for node in IDS}}
        self.now(db)[PURGEABLE].is_erased = copied[PURGEABLE].is_erased
        self.origins[db] = origin, path
        return db

    def copy(self, original):
        db = copy_of(original, self.place.name(f"f{len(self.logs)}"), self.place.directory)
        self.logs[db], self.origins[db] = {db.head: self.now(original)}, (None, "/")
        return db

    def prune(self, db):
        """As far as it goes without force."""
        for before in range(db.head, 0, -1):
            try:
                self.pruned += db.prune(before)["commits"]
            except civic.CivicError as error:
                assert error.number == 90014
            else:
                break
        self.logs[db][db.head] = self.now(db)

    def write(self, db, step):
        old = self.now(db)
        node = self.chance.choice([node for node in DOCUMENTS if node[0] in db.at().collections()])
        if old[node].value is None:
            db.insert(node[0], {"_key": node[2], **(value := {"x": 0, "y": self.chance.choice([0, step])})})
        elif self.chance.random() < 0.3:
            db.delete(node[0], node[2])
            value = None
        else:
            value = old[node].value | {self.chance.choice(ATTRIBUTES): self.chance.choice([0, step, step])}
            db.update(node[0], {"_key": node[2], **value})
        self.record(db, node, value)

    def record(self, db, node, value):
        old = self.now(db)
        versions = {each: Version(old[each].value, old[each]) for each in IDS}
        versions[PURGEABLE].is_erased = old[PURGEABLE].is_erased
        versions[node] = Version(value, old[node], is_work=value != old[node].value)
        self.logs[db].setdefault(db.head, versions)

    def define(self, db):
        old, held = self.now(db), sorted(db.at().collections())
        if "t" in held and self.chance.random() < 0.5:
            if old[INDEXED].value:
                db.drop_index("t", "by_x")
            else:
                db.define_index("t", {"type": "persistent", "fields": ["x"], "name": "by_x"})
            self.record(db, INDEXED, not old[INDEXED].value)
        elif old[GRAPH].value:
            db.drop_graph("g")
            self.record(db, GRAPH, None)
        else:
            db.create_graph("g", [], orphans=(members := held[: self.chance.choice([1, 2])]))
            self.record(db, GRAPH, members)

    def purge(self, db):
        db.purge(f"/n/{PURGEABLE}", delete_live=True)
        self.record(db, PURGEABLE, None)
        self.now(db)[PURGEABLE].is_work, self.has_purged = False, True
        for versions in self.logs[db].values():
            versions[PURGEABLE].value, versions[PURGEABLE].is_erased = None, True

    def check_purged(self, own, other, agreed, result, is_conflict):
        """Where a base may be gone, any difference may be a conflict. What merges without one must lose no work."""
        is_news = any(version.is_work for version in other.lineage - own.lineage)
        has_own_work = any(version.is_work for version in own.lineage - other.lineage)
        if is_conflict:
            assert own.value != other.value
        elif not is_news or other.is_erased:
            assert result == own.value or (
                result == other.value and not (has_own_work or own.is_erased or other.is_erased)
            )
        else:
            assert result == agreed
        version = Version(result, own, other, is_work=is_conflict)
        takes_their_absence = other.is_erased and not (is_conflict or own.is_work)
        version.is_erased = result is None and (own.is_erased or takes_their_absence)
        return version

    def merge(self, ours, theirs, at, path):
        origin, forked = self.origins[ours]
        taken = set(PATHS[path]) & set(PATHS[forked if origin is theirs else "/"])
        own, other, side = self.now(ours), self.logs[theirs][at], self.chance.choice([0, 1])
        merged, expected = {node: Version(own[node].value, own[node]) for node in IDS}, set()
        for node in taken:

            def settle(*sides, node=node):
                expected.add(node)
                return sides[side]

            value = three_way(base_of(own[node], other[node]), own[node].value, other[node].value, settle)
            merged[node] = Version(value, own[node], other[node])
        found = set()
        try:
            ours.merge(f"{theirs.name}@{at}", path=path)
        except civic.CivicError as error:
            found = {conflict["node"] for conflict in error.details["conflicts"]}
            ours.merge(f"{theirs.name}@{at}", ("ours", "theirs")[side], path=path)
        for node in found - expected if self.prunes else ():
            # The base of two bases may have been pruned before any merge needed it.
            assert len(best_bases(own[node], other[node])) > 1
            merged[node].value = state(ours)[node]
            expected.add(node)
        if self.has_purged and PURGEABLE in taken:
            sides = own[PURGEABLE], other[PURGEABLE], merged[PURGEABLE].value
            merged[PURGEABLE] = self.check_purged(*sides, state(ours)[PURGEABLE], PURGEABLE in found)
            found, expected = found - {PURGEABLE}, expected - {PURGEABLE}
        elif self.has_purged:
            merged[PURGEABLE].is_erased = own[PURGEABLE].is_erased
        assert found == expected
        assert state(ours) == {node: version.value for node, version in merged.items()}
        self.logs[ours].setdefault(ours.head, merged)
        self.settled += bool(found)

    def step(self, number):
        chance = self.chance
        ours, theirs = chance.choice(list(self.logs)), chance.choice(list(self.logs))
        at = chance.choice(list(self.logs[theirs])[-1 if self.prunes else -3 :])
        held = theirs.at(at).collections()
        path = chance.choice(["/", "/", "/", *(f"/c/{name}" for name in "tu" if name in held)])
        if len(self.logs) < 4 and chance.random() < 0.3:
            ours = self.copy(theirs) if self.prunes and chance.random() < 0.3 else self.fork(theirs, at, path)
        elif self.prunes and chance.random() < 0.2:
            self.prune(ours)
        elif ours is theirs or chance.random() < 0.35:
            self.write(ours, number)
        elif chance.random() < 0.15:
            self.define(ours)
        elif chance.random() < 0.04 and not self.prunes:
            self.purge(ours)
        else:
            self.merge(ours, theirs, at, path)
        assert state(ours) == {node: version.value for node, version in self.now(ours).items()}


@pytest.mark.parametrize("seed", range(3))
def test_the_model_agrees(db, place, seed):
    family = Family(db, place, seed)
    for number in range(1, 120 if place.backend == "sqlite" else 15):
        family.step(number)
    assert family.settled or place.backend != "sqlite"


@pytest.mark.parametrize("seed", [0, 2])
def test_the_model_agrees_among_copies_and_prunes(embedded, seed):
    with civic.open(embedded.location, jobs=False) as db:
        family = Family(db, embedded, seed, prunes=True)
        for number in range(1, 70):
            family.step(number)
    assert family.settled and family.pruned
