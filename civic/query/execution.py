"""An AQL query as a stream of rows."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from itertools import islice
from typing import Any

from msgspec import Struct

from civic.history.core.editor import Editor
from civic.history.core.views import BaseView
from civic.history.core.workspace import Workspace
from civic.history.writing.edits import describe_edit
from civic.history.writing.graph_records import WithGraphs
from civic.model import names
from civic.model.definitions.catalog import GRAPH_RECORDS
from civic.model.errors import CivicError, Fault
from civic.model.options import QueryOptions, WritingQueryOptions
from civic.model.records import Signature
from civic.model.values import Doc, content
from civic.query.aql.compiled import CompiledQuery, warn_of_constants, written_collections
from civic.query.aql.explaining import Explanation, sizes_for
from civic.query.aql.parser import parse_query
from civic.query.aql.tokens import needs_the_evaluator, writes
from civic.query.budget import Budget
from civic.query.run import Repetition, Run
from civic.query.tracking import Tracked, Tracker
from civic.results import Answers, Explained, Profile

_MOST_PREVIEWED = 1000


class Caller(Struct, frozen=True):
    user: str | None
    tracker: Tracker


def _until_the_end(values: Iterator[Any], tracked: Tracked) -> Iterator[Any]:
    try:
        yield from values
    except CivicError as error:
        tracked.end(error)
        raise
    finally:
        tracked.end()


def _with_graphs(view: BaseView, text: str, bind: Mapping[str, Any]) -> BaseView:
    is_named = any(GRAPH_RECORDS in part for part in (text, *bind.values()) if type(part) is str)
    return WithGraphs(view) if is_named else view


class RunningQuery(Answers):
    """A query whose time limit applies to each row. A cursor reads `values` instead, and times each batch."""

    def __init__(
        self,
        view: BaseView,
        caller: Caller,
        text: str,
        bind: Mapping[str, Any] | None,
        options: QueryOptions,
        editor: Editor | None = None,
        repetition: Repetition | None = None,
    ) -> None:
        if editor is None and writes(text):
            advice = "the past cannot be changed, so run it on the database itself, without a moment"
            raise CivicError(Fault.READ_ONLY, f"this query writes, and a view is read-only: {advice}")
        self._repository = repository = view.repository
        self._epoch = view.epoch
        budget = Budget(repository.limits, options.get("max_runtime", 0), options.get("memory_limit", 0))
        self.run = run = Run(view, budget, repository.policy.collation, dict(bind or {}))
        run.database, run.user, run.editor = repository.name, caller.user, editor
        run.repetition = repetition
        run.counts_in_full = options.get("full_count", False)
        run.fail_on_warning = options.get("fail_on_warning", False)
        run.most_warnings = options.get("max_warning_count", run.most_warnings)
        self.is_finished = False
        self._profiles = int(options.get("profile", 0))
        run.tallies = self._profiles > 1
        self._reported: Doc = {}  # the warnings, statistics and profile from an ArangoDB server
        self._compiled: CompiledQuery | None = None
        self.tracked = caller.tracker.begin(run, text)
        try:
            self.values = _until_the_end(self._values(text), self.tracked)
        except BaseException as error:
            self.tracked.end(error)
            raise
        super().__init__(view.commit, budget.for_each(self.values))
        self.warnings, self.stats = run.warnings, run.stats

    def _values(self, text: str) -> Iterator[Any]:
        """Run the query on the ArangoDB server if it only reads live data there, and otherwise in the evaluator."""
        run = self.run
        options = {
            "fullCount": run.counts_in_full,
            "failOnWarning": run.fail_on_warning,
            "maxWarningCount": run.most_warnings,
            "maxRuntime": run.budget.remaining(),
            "profile": self._profiles,
        }
        request = {"query": text, "bindVars": run.bind, "memoryLimit": run.budget.most, "options": options}
        if run.editor or needs_the_evaluator(text, run.bind) or (pages := run.view.delegate(request)) is None:
            run.view = _with_graphs(run.view, text, run.bind)
            self._compiled = CompiledQuery(run, text)
            self._sizes = sizes_for(run, self._compiled.plan) if run.tallies else {}  # while the view is open
            return self._compiled.values()
        run.begin_phase("executing")
        # Read to the end at once: the server's transaction would not outlive a slow reader.
        rows, size = [], 0
        with run.budget.delegating():
            for page in pages:
                run.budget.require(size := size + run.budget.measure(page["result"]))
                rows += page["result"]
                self._reported = page.get("extra", self._reported)
        run.warnings[:] = self._reported.get("warnings", [])
        run.stats.update({name: value for name, value in self._reported.get("stats", {}).items() if type(value) is int})
        return iter(rows)

    def profile(self) -> Profile:
        if not self._profiles:
            return {}
        profile: Profile = {"phases": self._reported.get("profile") or self.run.profile()}
        if self._compiled and self.run.tallies:
            explanation = Explanation(self.run, self._compiled.plan, self._sizes)
            profile.update({"plan": explanation.plan, "nodes": explanation.counts})
        elif "plan" in self._reported:
            profile.update({"plan": self._reported["plan"], "nodes": self._reported["stats"].get("nodes", [])})
        return profile

    def finish(self) -> "RunningQuery":
        """Compute every row now, under one time limit, and then lift the limits so that all rows can be read."""
        self._items = self.values = iter([value for value in self.values if self.run.budget.keep(value)])
        self.run.budget.lift()
        self.is_finished = True
        return self

    def is_current(self) -> bool:
        """False once the database has been dropped, or a purge may have erased some of these rows."""
        return not self._repository.is_closed and self._repository.store.state().epoch == self._epoch


class _Tried(Exception):
    """Raised to end a dry run and discard its writes."""

    def __init__(self, query: RunningQuery) -> None:
        self.query = query


def run_writing(
    workspace: Workspace,
    caller: Caller,
    text: str,
    bind: Mapping[str, Any] | None,
    options: WritingQueryOptions,
    signature: Signature,
) -> RunningQuery:
    """Run a writing query as one edit. On the live data it excludes other writers, so no update is lost."""

    def work(editor: Editor) -> RunningQuery:
        with closing(workspace.view()) as view:
            query = RunningQuery(view, caller, text, bind, options, editor)
            with query.run.budget.enclosing():
                query.finish()
        query.changes = sum(1 for _ in editor.changes())
        if options.get("dry_run"):
            query.preview = [
                describe_edit(node, old and content(old), new and content(new), known=False)
                for node, old, new in islice(editor.changes(), _MOST_PREVIEWED)
            ]
            raise _Tried(query)
        return query

    collections = sorted(written_collections(parse_query(text), dict(bind or {})))
    for name in collections:
        if not names.is_user_collection(name):
            raise names.no_such_collection(name)
    try:
        done = workspace.edit(work, signature, "query", collections, lasting=True)
    except _Tried as tried:
        return tried.query
    done.value.commit = done.number or done.value.commit
    return done.value


def _run_for_planning(view: BaseView, text: str, bind: Mapping[str, Any] | None) -> Run:
    repository, bind = view.repository, dict(bind or {})
    return Run(_with_graphs(view, text, bind), Budget(repository.limits), repository.policy.collation, bind)


def check_compiles(view: BaseView, text: str, bind: Mapping[str, Any] | None) -> None:
    if writes(text):
        raise CivicError(Fault.READ_ONLY, "this query writes, and the past cannot be changed")
    CompiledQuery(_run_for_planning(view, text, bind), text)


def explain(view: BaseView, user: str | None, text: str, bind: Mapping[str, Any] | None) -> Explained:
    """The query's plan, from the ArangoDB server or the evaluator, whichever would run it."""
    if (
        not (writes(text) or needs_the_evaluator(text, bind or {}))
        and (found := view.explain({"query": text, "bindVars": dict(bind or {})})) is not None
    ):
        return {"plan": found["plan"], "warnings": found.get("warnings", []), "stats": found.get("stats", {})}
    run = _run_for_planning(view, text, bind)
    run.database, run.user = view.repository.name, user
    plan = CompiledQuery(run, text).plan
    warn_of_constants(run, parse_query(text))
    described = Explanation(run, plan, sizes_for(run, plan)).plan
    stats = {"plansCreated": 1, "rulesExecuted": len(described["rules"]), "rulesSkipped": 0}
    timing = {"executionTime": sum(run.profile().values()), "peakMemoryUsage": run.budget.peak}
    return {"plan": described, "warnings": run.warnings, "stats": {**stats, **timing}}
