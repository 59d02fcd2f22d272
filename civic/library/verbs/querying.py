"""Reading and querying the live data."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any, Unpack

from civic.library.arguments import split_signed
from civic.library.verbs.base import Verbs
from civic.library.view import View
from civic.model.options import SignedQuery, WritingQueryOptions
from civic.query.aql.explaining import describe_query
from civic.query.aql.parser import parse_query
from civic.query.aql.tokens import writes
from civic.query.execution import Caller, RunningQuery, run_writing
from civic.results import Answers, Document, Parsed


class QueryVerbs(Verbs):
    def live(self) -> View:
        """The live data, uncommitted edits included. Close the view, or use it in `with`."""
        return View(self._workspace.view(), self._engine, self._account)

    def get(self, document_id: str) -> Document | None:
        """A live document, uncommitted edits included."""
        with self.live() as view:
            return view.get(document_id)

    def parse(self, aql: str) -> Parsed:
        """Check a query's syntax, and list its collections and bind variables. For its plan, use `View.explain`."""
        return describe_query(parse_query(aql))

    def query(self, aql: str, bind: Mapping[str, Any] | None = None, **options: Unpack[SignedQuery]) -> Answers:
        """Run AQL on the live data. The query's writes become one commit. For the past, use `at(moment).query`."""
        chosen, signed = split_signed(options, WritingQueryOptions)
        caller = Caller(self._user, self._engine.queries[self.name])
        if writes(aql):
            self._require("write")
            return run_writing(self._workspace, caller, aql, bind, chosen, self._sign(signed))
        with closing(self._workspace.view()) as view:
            query = RunningQuery(view, caller, aql, bind, chosen).finish()
        query.preview = [] if chosen.get("dry_run") else None
        return query
