"""Makes `formats/N/system.tar.gz`, from which the model test starts. It is run once, with that release installed.

python tests/system/sample.py FORMAT FILE
"""

import random
import sys
import tarfile
import tempfile
from pathlib import Path

import civic

TOTAL = {"name": "total", "expression": "RETURN @doc.x + @doc.y", "overwrite": True}


def begin(db, version):
    for name in ("a0", "b0", "c0"):
        if version > 1 and name == "c0":
            db.define_collection(name, {"computedValues": [TOTAL]})
        else:
            db.create_collection(name)
        db.insert(name, [{"_key": key, "x": 0, "y": 0, "u": None, "until": None} for key in ("k1", "k2", "s1", "s2")])
    if version > 1:
        db.define_index("a0", {"type": "ttl", "fields": ["until"], "expireAfter": 0})
    db.create_graph("g", [], ["a0"], message="Ready")


def change(db, name, number, chance):
    key = chance.choice(["k1", "k2", "k3"])
    if not db.get(f"{name}/{key}"):
        db.insert(name, {"_key": key, "x": number, "y": 0, "u": None, "until": None})
    elif chance.random() < 0.3:
        db.delete(name, key)
    else:  # these releases did not compute a merged document's total, so `c0` changes in one attribute only
        db.update(name, {"_key": key, "x" if name == "c0" else chance.choice("xy"): number})


def fill(db, version):
    """A fork or a merge says under `taken` which collections it is of."""
    chance, family = random.Random(version), {"_system": "abc"}
    begin(db, version)
    origins = {"f0": "_system", "f1": "_system", "f2": "f0"}
    for name, origin in origins.items():
        family[name] = "b" if name == "f1" else "abc"
        db.use(origin).fork(name, path="/c/b0" if name == "f1" else "/", meta={"taken": family[name]})
    pairs = [*origins.items(), *([("f2", "_system")] if version > 1 else [])]
    for number in range(1, 40):
        ours, theirs = chance.sample(chance.choice(pairs), 2)
        taken = "b" if "f1" in (ours, theirs) or (version > 1 and number % 4 == 0) else "abc"
        for name in (ours, theirs):
            change(db.use(name), chance.choice(family[name]) + "0", number, chance)
        db.use(theirs).update("b0", {"_key": "s2", "x" if theirs < ours else "y": number})  # so that there is news
        path = {"path": "/c/b0"} if taken == "b" and version > 1 else {}
        db.use(ours).merge(theirs, "theirs", meta={"taken": taken}, **path)
    if version > 1:
        db.revert(db.rename_collection("b0", "b1")["commit"])
        db.use("f0").merge("_system", "theirs", meta={"taken": "abc"})
        db.use("f2").merge("f0", "theirs", meta={"taken": "abc"})
        db.use("f0").merge("f2", "theirs", meta={"taken": "abc"})
        db.use("f0").rename_collection("c0", "c1")
        db.use("f2").merge("f0", meta={"taken": "abc"})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        with civic.open(folder, jobs=False) as opened:
            fill(opened, int(sys.argv[1]))
        with tarfile.open(sys.argv[2], "w:gz") as archive:
            for file in sorted(Path(folder).glob("*.sqlite3")):
                archive.add(
                    file, file.name, filter=lambda each: each.replace(uid=0, gid=0, uname="", gname="", deep=False)
                )
