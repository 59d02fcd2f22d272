"""The same few verbs on Civic, two floors and two peers. Each keeps the durability it has: raphtory has none."""

import importlib
from pathlib import Path
from typing import Any

import msgspec

from bench.workload import Document

decode = msgspec.json.decode
OPEN = 2**53


def text(document: Document) -> str:
    return msgspec.json.encode(document).decode()


def connect(path: Path, journal: bool = True) -> Any:
    connection = importlib.import_module("sqlite3").connect(path, isolation_level=None)
    if journal:
        connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
    return connection


class Civic:
    def __init__(self, directory: Path, **settings: Any) -> None:
        import civic

        self.db = civic.open(settings.pop("location", directory), jobs=False, **settings)
        self.db.create_graph("g", [{"collection": "e", "from": ["v"], "to": ["v"]}])

    def apply(self, kind: str, items: list[Any]) -> None:
        if kind == "link":
            self.db.insert("e", [{"_key": str(n), "_from": f"v/{a}", "_to": f"v/{b}"} for n, a, b in items])
        elif kind == "unlink":
            self.db.delete("e", [str(n) for n, _, _ in items])
        else:
            write = self.db.insert if kind == "create" else self.db.replace
            write("v", [{"_key": str(n), **body} for n, body in items])

    def settle(self) -> None:
        for job in ("snapshots", "skeleton"):
            self.db.run_job(job)

    def point(self, number: int, batch: int) -> Any:
        return self.db.at(batch + 1).get(f"v/{number}")

    def log(self, number: int, batch: int) -> Any:
        return len(list(self.db.log(path=f"/n/v/{number}")))

    def out(self, number: int, batch: int, direction: Any = "outbound") -> Any:
        options: Any = {"max_depth": 3, "unique_vertices": "global", "return_edges": False, "return_paths": False}
        return self.db.at(batch + 1).traverse(f"v/{number}", {"e": direction}, **options)["vertices"]

    def both(self, number: int, batch: int) -> Any:
        return self.out(number, batch, "any")

    def out_aql(self, number: int, batch: int) -> Any:
        query = "FOR x IN 0..3 OUTBOUND @start e OPTIONS {order: 'bfs', uniqueVertices: 'global'} RETURN x"
        return list(self.db.at(batch + 1).query(query, {"start": f"v/{number}"}))


class Plain:
    """Unversioned SQLite."""

    def __init__(self, directory: Path) -> None:
        self.sql = connect(directory / "plain.db")
        self.sql.execute("CREATE TABLE v (id TEXT PRIMARY KEY, body TEXT)")

    def apply(self, kind: str, items: list[Any]) -> None:
        if kind in ("create", "update"):
            self.sql.execute("BEGIN")
            self.sql.executemany("INSERT OR REPLACE INTO v VALUES (?, ?)", [(str(n), text(body)) for n, body in items])
            self.sql.execute("COMMIT")


class Intervals:
    """A full copy of each version, valid over a range of commits."""

    def __init__(self, directory: Path) -> None:
        self.sql, self.commit = connect(directory / "intervals.db"), 0
        self.sql.executescript(
            """CREATE TABLE v (id INTEGER, f INTEGER, t INTEGER, body TEXT); CREATE INDEX v_id ON v (id, f, t);
            CREATE TABLE e (s INTEGER, d INTEGER, f INTEGER, t INTEGER, PRIMARY KEY (s, f, d)) WITHOUT ROWID;
            CREATE INDEX e_d ON e (d, f, t, s)"""
        )

    def apply(self, kind: str, items: list[Any]) -> None:
        now, run = self.commit + 1, self.sql.executemany
        self.sql.execute("BEGIN")
        if kind == "link":
            run("INSERT INTO e VALUES (?, ?, ?, ?)", [(a, b, now, OPEN) for _, a, b in items])
        elif kind == "unlink":
            run("UPDATE e SET t = ? WHERE s = ? AND d = ?", [(now, a, b) for _, a, b in items])
        else:
            if kind == "update":
                run("UPDATE v SET t = ? WHERE id = ? AND t = ?", [(now, n, OPEN) for n, _ in items])
            run("INSERT INTO v VALUES (?, ?, ?, ?)", [(n, now, OPEN, text(body)) for n, body in items])
        self.sql.execute("COMMIT")
        self.commit = now

    def point(self, number: int, batch: int) -> Any:
        return decode(
            self.sql.execute("SELECT body FROM v WHERE id = ? AND f <= ?2 AND t > ?2", (number, batch)).fetchone()[0]
        )

    def out(self, number: int, batch: int, ways: tuple[str, ...] = ("sd",)) -> Any:
        seen, frontier = {number}, [number]
        for _ in range(3):
            hop = "SELECT e.{1} FROM json_each(?1) j CROSS JOIN e ON e.{0} = j.value WHERE e.f <= ?2 AND e.t > ?2"
            rows = self.sql.execute(" UNION ALL ".join(hop.format(*way) for way in ways), (str(frontier), batch))
            seen.update(frontier := list({row[0] for row in rows} - seen))
        sql = "SELECT body FROM json_each(?1) j CROSS JOIN v ON v.id = j.value WHERE f <= ?2 AND t > ?2"
        return [decode(body) for (body,) in self.sql.execute(sql, (str(list(seen)), batch))]

    def both(self, number: int, batch: int) -> Any:
        return self.out(number, batch, ("sd", "ds"))


class Doltlite:
    def __init__(self, directory: Path) -> None:
        importlib.import_module("doltlite")  # it replaces SQLite, so it must come first and have a process to itself
        self.sql, self.hashes = connect(directory / "dolt.db", journal=False), [""]
        self.sql.execute("CREATE TABLE v (id INTEGER PRIMARY KEY, body TEXT)")

    def apply(self, kind: str, items: list[Any]) -> None:
        if kind not in ("create", "update"):  # it has no traversals to compare, and is spared the edges
            self.hashes.append(self.hashes[-1])
            return
        self.sql.execute("BEGIN")
        self.sql.executemany("INSERT OR REPLACE INTO v VALUES (?, ?)", [(n, text(body)) for n, body in items])
        self.hashes.append(self.sql.execute("SELECT dolt_commit('-A', '-m', 'change')").fetchone()[0])
        if self.sql.in_transaction:
            self.sql.execute("COMMIT")

    def point(self, number: int, batch: int) -> Any:
        return decode(
            self.sql.execute("SELECT body FROM dolt_at_v(?) WHERE id = ?", (self.hashes[batch], number)).fetchone()[0]
        )

    def log(self, number: int, batch: int) -> Any:
        return len({body for (body,) in self.sql.execute("SELECT body FROM dolt_history_v WHERE id = ?", (number,))})


class Raphtory:
    def __init__(self, directory: Path) -> None:
        self.graph, self.commit = importlib.import_module("raphtory").PersistentGraph(), 0

    def apply(self, kind: str, items: list[Any]) -> None:
        self.commit += 1
        for item in items:
            if kind in ("create", "update"):
                self.graph.add_node(self.commit, item[0], {"body": text(item[1])})
            else:
                (self.graph.add_edge if kind == "link" else self.graph.delete_edge)(self.commit, item[1], item[2])

    def point(self, number: int, batch: int) -> Any:
        return decode(self.graph.snapshot_at(batch).node(number).properties.get("body"))

    def out(self, number: int, batch: int, way: str = "out_neighbours") -> Any:
        frontier = [self.graph.snapshot_at(batch).node(number)]
        seen = {number: frontier[0]}
        for _ in range(3):
            frontier = [
                seen.setdefault(far.id, far) for node in frontier for far in getattr(node, way) if far.id not in seen
            ]
        return [decode(node.properties.get("body")) for node in seen.values()]

    def both(self, number: int, batch: int) -> Any:
        return self.out(number, batch, "neighbours")


CONTENDERS = {
    "civic": Civic,
    "plain SQLite": Plain,
    "interval table": Intervals,
    "doltlite": Doltlite,
    "raphtory": Raphtory,
}
