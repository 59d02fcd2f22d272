"""A real graph's shape: the size of a whole store, the import, and queries, beside plain SQLite and LadybugDB."""

import csv
import importlib
import importlib.util
import os
import shutil
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import civic
from bench.contenders import connect, text
from bench.packages import Files, write_files
from bench.report import ROUNDS, Timings

IMPORTS = 3
_PACKAGES = "documents WHERE collection = 'packages'"
# For each piece of work: AQL, SQL on the plain table, and Cypher.
QUERIES: dict[str, tuple[str, str | None, str | None]] = {
    "all that depend on the hub": (
        """RETURN COUNT(FOR p IN 1..20 INBOUND @hub depends OPTIONS {order: "bfs", uniqueVertices: "global"}
            RETURN p._key)""",
        None,
        "MATCH (hub:P {name: $hub})<-[:D* SHORTEST 1..20]-(p:P) RETURN count(*)",
    ),
    "filter on an attribute": (
        "FOR p IN packages FILTER p.section == 'games' RETURN p._key",
        f"SELECT key FROM {_PACKAGES} AND json_extract(body, '$.section') = 'games' ORDER BY key",
        "MATCH (p:P) WHERE p.section = 'games' RETURN p.name ORDER BY p.name",
    ),
    "top ten by an attribute": (
        "FOR p IN packages SORT p.size DESC LIMIT 10 RETURN p.size",
        f"SELECT json_extract(body, '$.size') AS size FROM {_PACKAGES} ORDER BY size DESC LIMIT 10",
        "MATCH (p:P) RETURN p.size ORDER BY p.size DESC LIMIT 10",
    ),
    "group and sum": (
        "FOR p IN packages COLLECT s = p.section AGGREGATE n = SUM(p.size) SORT n DESC LIMIT 10 RETURN n",
        f"""SELECT sum(json_extract(body, '$.size')) AS n FROM {_PACKAGES}
            GROUP BY json_extract(body, '$.section') ORDER BY n DESC LIMIT 10""",
        "MATCH (p:P) WITH p.section AS s, sum(p.size) AS n RETURN CAST(n AS INT64) AS m ORDER BY m DESC LIMIT 10",
    ),
    "most depended on": (
        "FOR d IN depends COLLECT p = d._to WITH COUNT INTO n SORT n DESC LIMIT 10 RETURN n",
        # As a scan. Counting in the index on that end would take a sixth of the time.
        """SELECT count(*) AS n FROM documents NOT INDEXED WHERE collection = 'depends'
            GROUP BY json_extract(body, '$._to') ORDER BY n DESC LIMIT 10""",
        "MATCH ()-[:D]->(p:P) WITH p, count(*) AS n RETURN n ORDER BY n DESC LIMIT 10",
    ),
    "count the edges": (
        "RETURN LENGTH(depends)",
        "SELECT count(*) FROM documents WHERE collection = 'depends'",
        "MATCH ()-[:D]->() RETURN count(*)",
    ),
}
TEN = "FOR p IN 1 INBOUND @start depends LIMIT 10 RETURN p"


class CivicGraph:
    def __init__(self, directory: Path, files: Files) -> None:
        self.directory = directory
        with civic.open(directory, jobs=False) as db:
            db.import_file(files.packages, "packages", key="name", text=["version"])
            ends: Any = {"source_collection": "packages", "target_collection": "packages"}
            db.import_file(files.dependencies, "depends", source="source", target="target", **ends)
            for job in ("skeleton", "snapshots"):
                db.run_job(job)


class PlainGraph:
    """One unversioned table of JSON, with an index on each end of an edge."""

    def __init__(self, directory: Path, files: Files) -> None:
        self.sql = connect(directory / "plain.db")
        self.sql.executescript(
            """CREATE TABLE documents (collection TEXT, key TEXT, body TEXT, UNIQUE (collection, key));
            CREATE INDEX by_from ON documents (collection, json_extract(body, '$._from'));
            CREATE INDEX by_to ON documents (collection, json_extract(body, '$._to'));
            BEGIN"""
        )
        insert, first_key = "INSERT INTO documents VALUES (?, ?, ?)", time.time_ns() // 1000
        with files.packages.open(encoding="utf-8", newline="") as file:
            rows = (row | {"size": int(row["size"])} for row in csv.DictReader(file))
            self.sql.executemany(insert, (("packages", row["name"], text(row)) for row in rows))
        with files.dependencies.open(encoding="utf-8", newline="") as file:
            rows = (
                row | {"_from": "packages/" + row["source"], "_to": "packages/" + row["target"]}
                for row in csv.DictReader(file)
            )
            self.sql.executemany(insert, (("depends", str(key), text(row)) for key, row in enumerate(rows, first_key)))
        self.sql.execute("COMMIT")
        self.sql.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def ask(self, query: str, hub: str) -> list[Any]:
        return [row[0] if len(row) == 1 else list(row) for row in self.sql.execute(query)]


class LadybugGraph:
    def __init__(self, directory: Path, files: Files) -> None:
        ladybug = importlib.import_module("ladybug")
        self.connection = ladybug.Connection(ladybug.Database(str(directory / "graph.lbug")), num_threads=1)
        for statement in (
            """CREATE NODE TABLE P (name STRING PRIMARY KEY, version STRING, section STRING, priority STRING,
                size INT64, description STRING)""",
            "CREATE REL TABLE D (FROM P TO P)",
            f"""COPY P FROM '{files.packages}' (header = true, quote = '"', escape = '"')""",
            f"COPY D FROM '{files.dependencies}' (header = true)",
            "CHECKPOINT",
        ):
            self.connection.execute(statement)

    def ask(self, query: str, hub: str) -> list[Any]:
        rows = self.connection.execute(query, {"hub": hub} if "$hub" in query else {}).get_all()
        return [row[0] if len(row) == 1 else row for row in rows]


def _timed(timings: Timings, work: str, contender: str, run: Callable[[], Any], times: int = 1) -> Any:
    began = time.perf_counter()
    answers = [run() for _ in range(times)]
    timings.add(work, contender, (time.perf_counter() - began) / times)
    return answers[0]


def _import(directory: Path, files: Files) -> dict[str, Any]:
    kinds: dict[str, Any] = {"civic": CivicGraph, "plain SQLite": PlainGraph}
    if importlib.util.find_spec("ladybug"):
        kinds["LadybugDB"] = LadybugGraph
    timings, stores, sizes = Timings(), {}, {}
    for turn in range(IMPORTS):
        for name, kind in kinds.items():
            (home := directory / f"{name}-{turn}").mkdir()
            began = time.process_time()
            stores[name] = kind(home, files)
            timings.add("CPU to import, jobs included", name, time.process_time() - began)
            sizes[name] = sum(path.stat().st_size for path in home.iterdir())
            shutil.rmtree(directory / f"{name}-{turn - 1}", ignore_errors=True)
    timings.print()
    print("bytes after import and jobs")
    for name, size in sizes.items():
        print(f"  {name:<15} {size / 1e6:6.0f} MB; Civic takes {sizes['civic'] / size:.2f}x")
    return stores


def _ask(db: civic.Database, moment: int | None, query: str, bind: dict[str, str]) -> list[Any]:
    return list(db.query(query, bind) if moment is None else db.at(moment).query(query, bind))


def _copy(file: Path) -> None:
    """As durable as a branch is."""
    with open(shutil.copyfile(file, file.with_name("copy")), "rb+") as copy:
        os.fsync(copy.fileno())


def _branch(directory: Path, timings: Timings) -> None:
    with civic.open(directory, jobs=False) as db:
        for _ in range(ROUNDS):
            _timed(timings, "a branch of HEAD", "civic", partial(db.branch, "branch"))
            _timed(timings, "a branch of HEAD", "copy the file", partial(_copy, directory / "_system.sqlite3"))
            db.drop_database("branch")
            (directory / "copy").unlink()


def measure(directory: Path, listing: Path | None) -> None:
    files = write_files(directory, listing)
    stores, timings = _import(directory, files), Timings()
    hub, small = f"packages/{files.hub}", f"packages/{files.small}"
    _branch(home := stores.pop("civic").directory, timings)
    with civic.open(home, jobs=False) as db:
        for turn in range(ROUNDS):
            past = db.head  # a new moment in each round, so that nothing comes from Civic's cache
            db.update("packages", {"_key": files.small, "round": turn})
            for when, moment in (("live", None), ("past", past)):
                for work, (aql, *others) in QUERIES.items():
                    ask = partial(_ask, db, moment, aql, {"hub": hub} if "@hub" in aql else {})
                    answer = _timed(timings, label := f"{work}, {when}", "civic", ask)
                    for (name, store), query in zip(stores.items(), others, strict=False):
                        if query and _timed(timings, label, name, partial(store.ask, query, files.hub)) != answer:
                            raise SystemExit(f"the answers differ for: {label}")
                for name, start in (("civic", hub), ("a small vertex", small)):
                    ask = partial(_ask, db, moment, TEN, {"start": start})
                    _timed(timings, f"ten neighbours of the hub, {when}", name, ask, times=20)
    timings.print()
