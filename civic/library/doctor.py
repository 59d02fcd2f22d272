"""Checking an installation. Nothing of the user's is changed: trials run in a throwaway database."""

import secrets
from collections.abc import Iterator
from contextlib import suppress

from civic.history.versioning import forks
from civic.library.engine import Engine, open_files_limit
from civic.library.verbs.backups import BackupVerbs
from civic.library.verbs.documents import DocumentVerbs
from civic.model.errors import CivicError, Fault
from civic.model.records import FORMAT
from civic.model.text.collation import Collation
from civic.model.values import Doc, same
from civic.model.work.progress import Finding, failure, ok, skipped, warning
from civic.storage.port import LoginRefused

_MOST_LAG, _MOST_LOOKED_AT = 1000, 50
_REPORT = "report this with the output of `civic doctor --json`"
_PEOPLE: list[Doc] = [
    {"_key": "ada", "name": "Ada", "age": 36, "tags": ["b", "a"]},
    {"_key": "bob", "name": "bob", "age": 25.5, "tags": []},
    {"_key": "cy", "name": "Çy", "age": None},
]
_COMPARED = [
    "FOR p IN people SORT p.name RETURN p._key",
    "FOR p IN people FILTER p.age < 30 SORT p._key RETURN [p._key, p.age + 1, p.tags[0]]",
    "FOR p IN people COLLECT old = p.age > 30 AGGREGATE n = COUNT(1), sum = SUM(p.age) RETURN [old, n, sum]",
    "FOR v, e, p IN 1..2 OUTBOUND 'people/ada' GRAPH 'social' SORT v._key RETURN [v._key, LENGTH(p.edges)]",
    "FOR v IN OUTBOUND SHORTEST_PATH 'people/ada' TO 'people/cy' knows RETURN v._key",
    "FOR value IN [{}, [1], 'a', '', 2, -1.5, true, false, null] SORT value RETURN value",
    "RETURN ['a' < 'B', 1 == '1', [1, 2] ALL > 0, 2 NOT IN [1], 'abc' LIKE 'a_c', 'abc' =~ '^a', 7 % 3, '2' * 3]",
    "RETURN [UPPER('straße'), SUBSTRING('añb', 1, 1), SPLIT('a,b', ','), CONCAT(1.5, null, 'x'), SHA256('é')]",
    "RETURN [DATE_ADD('2026-01-31', 1, 'day'), DATE_DIFF('2026-01-01', '2026-03-01', 'days'), ROUND(-2.5)]",
    "RETURN [MERGE_RECURSIVE({a: {b: 1}}, {a: {c: 2}}), FLATTEN([1, [2, [3]]]), SORTED_UNIQUE([2, 1, 2])]",
]


class _Trial(DocumentVerbs, BackupVerbs):
    """The trial run. It bypasses the verbs that would leave an audit entry in the user's own database."""

    def use(self, name: str) -> "_Trial":
        return _Trial(self._engine, name)

    def run(self, draft: str) -> Iterator[Finding]:
        self.create_graph("social", [{"collection": "knows", "from": ["people"], "to": ["people"]}])
        self.insert("people", _PEOPLE)
        pairs = (("ada", "bob"), ("bob", "cy"))
        self.insert("knows", [{"_key": a, "_from": f"people/{a}", "_to": f"people/{b}"} for a, b in pairs])
        yield _expect("write", self.at().count("people"), len(_PEOPLE))
        yield self._compare()
        self.run_job("skeleton")
        self.delete("knows", "bob")
        walk = "FOR v IN 1..3 OUTBOUND 'people/ada' knows RETURN v._key"
        yield _expect(
            "past traversal", [list(self.at(at).query(walk)) for at in ("HEAD~1", "HEAD")], [["bob", "cy"], ["bob"]]
        )
        forks.fork(self._engine.databases, self._repository, draft, "HEAD", "/", self._sign({}), forks.Hooks())
        self.use(draft).update("people", {"_key": "ada", "age": 37})
        self.update("people", {"_key": "ada", "name": "Ada L."})
        self.merge(draft)
        yield _expect("merge", [(self.get("people/ada") or {}).get(name) for name in ("name", "age")], ["Ada L.", 37])
        self.purge("/n/people/cy", delete_live=True)
        yield _expect("purge", list(self.log(path="/n/people/cy")), [])
        yield _expect("verify", self.verify()["problems"], [])

    def _compare(self) -> Finding:
        answers = {text: (list(self.query(text)), list(self.at().query(text))) for text in _COMPARED}
        if differing := [
            f"{text} gave {live} and not {past}" for text, (live, past) in answers.items() if not same(live, past)
        ]:
            return failure("AQL", "; ".join(differing), f"if the collation is right, {_REPORT}")
        return ok("AQL", f"the server and Civic's evaluator agree on {len(_COMPARED)} queries")


def _expect(check: str, found: object, expected: object) -> Finding:
    if same(found, expected):
        return ok(check, "works in a throwaway database")
    return failure(check, f"expected {expected}, and found {found}", _REPORT)


def examine(engine: Engine, database: str) -> Iterator[Finding]:
    backend = engine.databases.backend
    findings = list(backend.examine(database, collation := engine.databases.policy.order))
    yield from findings
    if findings[0]["check"] == "connection" and findings[0]["status"] == "failure":
        return
    yield _open_files()
    yield _string_order(collation)
    current: list[str] = []
    yield _formats(engine, current)
    yield _job_lag(engine, current[:_MOST_LOOKED_AT])
    if backend.has_server:
        yield from _on_a_server(engine, database if database in current else None)


def _open_files() -> Finding:
    most, mend = open_files_limit(), "raise it with `ulimit -n`, or LimitNOFILE under systemd"
    if most < 256:
        return failure("open files", f"the limit is {most}", mend)
    return (
        ok("open files", f"the limit is {most:,}")
        if most >= 1024
        else warning("open files", f"the limit is {most}", mend)
    )


def _string_order(collation: Collation) -> Finding:
    if collation.is_exact:
        return ok("string order", collation.edition)
    detail = "ICU is not installed, so the order of strings is only close to English, whatever --collation names"
    return warning("string order", detail, "`pip install PyICU`, which needs a compiler; or use --collation binary")


def _formats(engine: Engine, current: list[str]) -> Finding:
    """Check each database's format, and add to `current` the names of those that need no upgrade."""
    backend, refused = engine.databases.backend, []
    older: list[str] = []
    for name in backend.tracked():
        try:
            version = backend.format_of(name) or 0
        except CivicError as error:
            refused.append(error.message)
            continue
        if version > FORMAT:
            refused.append(f"{name} has format {version}")
        else:
            (current if version == FORMAT else older).append(name)
    if refused:
        return failure("format", "; ".join(refused), "upgrade Civic for a newer format, or else restore a backup")
    if older:
        return warning("format", f"{', '.join(older)} will be upgraded when first opened", "take a copy before that")
    return ok("format", f"{len(current)} database(s) of format {FORMAT}")


def _job_lag(engine: Engine, names: list[str]) -> Finding:
    behind = []
    for name in names:
        for job in engine.runner.describe(engine.databases.get(name)):
            if job["lastRun"] and job["lastRun"]["error"]:
                behind.append(f"{job['name']} failed in {name}")
            elif job.get("lag", 0) > _MOST_LAG:
                behind.append(f"{job['name']} is {job['lag']:,} commits behind in {name}")
    if behind:
        return warning("jobs", "; ".join(behind), "run the service with its jobs, or `civic worker`; see GET /jobs")
    return ok("jobs", "none has failed or is far behind")


def _on_a_server(engine: Engine, with_history: str | None) -> Iterator[Finding]:
    databases, name = engine.databases, f"civic_doctor_{secrets.token_hex(6)}"
    try:
        databases.create(name)
    except CivicError as error:
        yield from filter(None, [databases.backend.examine_plans(with_history)])
        may_not = error.is_a(Fault.FORBIDDEN) or isinstance(error, LoginRefused)
        yield (
            skipped("trial", "this login may not create a database")
            if may_not
            else failure("trial", error.message, _REPORT)
        )
    else:
        yield from filter(None, [databases.backend.examine_plans(with_history or name)])
        try:
            yield from _Trial(engine, name).run(name + "_fork")
        except CivicError as error:
            yield failure("trial", error.message, f"mend what failed above, or else {_REPORT}")
    finally:
        for made in (name, name + "_fork"):
            with suppress(CivicError):
                databases.drop(made)
