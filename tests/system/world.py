"""An installation that two processes use, beside the model of what it must hold."""

import random
import tarfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import civic
from tests.support.service import ServiceProcess, plain
from tests.system import model
from tests.system.model import NAME, UNIQUE, Database
from tests.system.stopping import stopped

FORMATS = Path(__file__).parents[1] / "formats"
SECRETS = ["s1", "s2", "s3"]  # the keys that get purged
TOTAL = {"name": "total", "expression": "RETURN @doc.x + @doc.y", "overwrite": True}
INDEX = {"type": "persistent", "fields": ["u"], "unique": True, "sparse": True, "name": "by_u"}
_BUSY_JOBS = {"schedule": "skeleton=0.05;snapshots=0.05;indexes=0.05;expiry=0;webhooks=0", "snapshot_interval": 2}
# Verbs that write again what others wrote, and what is left where the past is gone.
_TAKING_CREDIT = {"revert", "rewind", "restore", "patch", "cherry-pick", "external", "pruned", "fork"}


def document(x=0, y=0, u=None, until=None):
    return {"x": x, "y": y, "u": u, "until": until}


def observed(view):
    """By name, whether each collection has the unique index, and its documents."""
    collections = view.collections()
    found = {name: ("by_u" in definition.get("indexes", {}), {}) for name, definition in collections.items()}
    for each in view.show():
        name, body = each["_id"].split("/")[0], plain(each)
        if "computedValues" in collections[name]:
            assert body.pop("total") == body["x"] + body["y"], each
        found[name][1][each["_key"]] = body
    for graph in view.graphs().values():
        assert set(graph["orphanCollections"]) <= collections.keys()
    return found


class World:
    """Collection `a` is in a graph and expires documents, `c` computes a value, and any may have a unique index."""

    def __init__(self, place, seed, directory):
        self.place, self.directory, self.seed, self.chance = place, directory, seed, random.Random(seed)
        self.settings, self.number = place.settings | {"jobs": False}, 1000  # above the values of the samples
        self.databases, self.trail, self.done = [], [], Counter()
        self.has_lost_a_base = False
        self.purged = set()  # records
        self.local = self.service = self.remote = None
        self.is_embedded, self.has_rules = place.backend == "sqlite", True

    def begin(self, earlier_format):
        self.has_rules = earlier_format != 1
        if earlier_format:
            self._upgrade(earlier_format)
        else:
            self.start()
            self._fill()

    def start(self):
        self.local = civic.open(self.settings.get("arango") or self.settings["data"], **self.settings)
        self.service = ServiceProcess(self.settings | {"jobs": True} | _BUSY_JOBS)
        self.remote = civic.connect(self.service.url)

    def close(self):
        for each in filter(None, (self.local, self.remote)):
            each.close()
        if self.service:
            self.service.kill()

    def _fill(self):
        db, own, state = self.local, Database(self.local.name), {}
        self.databases.append(own)
        for collection in "abc":
            db.define_collection(name := collection + "0", {"computedValues": [TOTAL]} if collection == "c" else {})
            own.record(db.head, state := state | {(collection, NAME): name, (collection, UNIQUE): False})
            db.insert(name, [document() | {"_key": key} for key in ["k1", "k2", *SECRETS]])
            own.record(db.head, state := state | {(collection, key): document() for key in ["k1", "k2", *SECRETS]})
        db.define_index("a0", {"type": "ttl", "fields": ["until"], "expireAfter": 0})
        own.record(db.head, state)
        db.create_graph("g", [], ["a0"])
        own.record(db.head, state)
        own.oldest = db.head  # the steps leave these alone

    def _upgrade(self, version):
        """From a sample that `tests.system.sample` made with that release. Each name begins with its letter."""
        with tarfile.open(FORMATS / str(version) / "system.tar.gz") as archive:
            archive.extractall(self.settings["data"], filter="data")
        self.stop_half_way(None, "tags", most=30)
        self.start()
        known = {name: Database(name) for name in self.local.databases()}
        commits = [(commit, name) for name in known for commit in self.local.use(name).commits()]
        for commit, name in sorted(commits, key=lambda pair: pair[0]["time"]):
            state = {}
            for own, (unique, documents) in observed(self.local.use(name).at(commit["commit"])).items():
                state |= {(own[0], NAME): own, (own[0], UNIQUE): unique}
                state |= {(own[0], key): value for key, value in documents.items()}
            about, taken = commit["meta"].get(commit["kind"], {}), commit["meta"].get("taken", "")
            source = known[about["database"]].versions[about.get("to", about.get("commit"))] if taken else None
            known[name].record(commit["commit"], state, source, taken)
            if commit["kind"] == "fork":
                known[name].origin, known[name].forked = known[about["database"]], taken if len(taken) == 1 else None
            if commit["message"] == "Ready":
                known[name].oldest = commit["commit"]
        for each in known.values():
            each.oldest = each.oldest or 1
            each.acts = [
                act["act"] for act in self.local.use(each.name).audit() if act["act"] in ("purge", "prune", "load")
            ]
        self.databases = sorted(known.values(), key=lambda each: each.name)

    def use(self, own):
        """In this process or through the other."""
        return self.chance.choice([self.local, self.remote]).use(own.name)

    def pick(self):
        return self.chance.choice(self.databases)

    def free_name(self):
        names = [self.place.name(f"f{number}") for number in range(4)]
        return next((name for name in names if name not in [each.name for each in self.databases]), None)

    @property
    def signed(self):
        return {"author": f"w{self.number}"}

    def stop_half_way(self, own, verb, *arguments, most=12, settings=(), **options):
        given = self.settings | dict(settings) | ({"database": own.name} if own else {})
        if died := stopped(given, step := self.chance.randint(1, most), verb, *arguments, **options):
            self.trail.append(f"  {verb} was stopped at its step {step}")
            self.done["stop"] += 1
        return died

    def call(self, own, verb, *arguments, **options):
        """A verb that makes one commit or none. It may first be stopped half way, and is then run again if need be."""
        self.trail.append(f"  {own.name}.{verb}{arguments} {options}")
        options |= self.signed
        if self.is_embedded and self.chance.random() < 0.1:
            self.stop_half_way(own, verb, *arguments, most=7, **options)
            if self.local.use(own.name).head > own.head:
                return
        getattr(self.use(own), verb)(*arguments, **options)

    def refused(self, own, verb, *arguments, **options):
        try:
            self.call(own, verb, *arguments, **options)
        except civic.CivicError as error:
            assert error.status == 409, error
            return error
        return None

    def expect(self, own, state, source=None, taken=()):
        """After a verb that has given this state."""
        view = self.use(own).at()
        found, wanted = observed(view), model.by_name(state)
        assert found == wanted, f"{own.name} holds {found}, and should hold {wanted}"
        if view.commit == own.head:
            assert state == own.now
        else:
            assert view.commit == own.head + 1
            own.record(view.commit, state, source, taken)

    def attempt(self, own, state, verb, *arguments, **options):
        """A verb that gives this state, unless a unique index forbids it."""
        error = self.refused(own, verb, *arguments, **options)
        assert (error is not None) == model.breaks_an_index(state), error
        self.expect(own, own.now if error else state)

    def check_a_moment(self, own, number):
        found, wanted = observed(self.use(own).at(number)), model.by_name(own.states[number])
        assert found == wanted, f"{own.name}@{number} holds {found}, and should hold {wanted}"

    def check_credit(self, own):
        """A value is the number of the step that wrote it, and so names its author."""
        if not (records := sorted(record for record in own.now if record[1] in ("k1", "k2", "k3"))):
            return
        collection, key = record = self.chance.choice(records)
        blame = self.use(own).at().blame(f"{own.now[collection, NAME]}/{key}")
        for name in "xy":
            if (value := own.now[record][name]) > 1000 and blame[f"/{name}"]["kind"] not in _TAKING_CREDIT:
                assert blame[f"/{name}"]["author"] == f"w{value}", (own.name, record, blame)

    def check_all(self):
        for own in self.databases:
            db = self.local.use(own.name)
            assert (db.head, db.verify()["problems"], list(db.status())) == (own.head, [], [])
            assert [tag["commit"] for tag in db.tags()] == [own.tag][: own.tag is not None]
            acts = [act["act"] for act in reversed(db.audit()) if act["database"] == own.name]
            assert [act for act in acts if act in ("purge", "prune", "load")] == own.acts
            for number in own.commits():
                self.check_a_moment(own, number)

    def run_jobs_in_vain(self, db, name):
        """On a database that may be half loaded. One that is still empty has nothing to lose."""
        for job in ("expiry", "auto-commit", "prune", "skeleton"):
            with suppress(civic.CivicError):
                db.use(name).run_job(job)

    def run(self, steps, count):
        """`steps` are functions of a world and one of its databases, each with its weight."""
        try:
            for _ in range(count):
                self.number += 1
                self.chance.seed(f"{self.seed} {self.number}")  # so that where a kill lands changes no later step
                (step,), own = self.chance.choices(list(steps), steps.values()), self.pick()
                self.trail.append(f"{self.number}: {step.__name__} in {own.name}@{own.head}")
                self.done[step.__name__] += step(self, own) is not False
                own = self.pick()
                self.check_a_moment(own, self.chance.choice(own.commits()))
                self.check_credit(own)
            self.check_all()
        except BaseException as error:
            error.add_note("\n".join(["The steps were:", *self.trail]))
            raise
