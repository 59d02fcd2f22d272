"""Asking one query at several moments."""

from collections.abc import Mapping
from typing import Any, Unpack

from civic.history.core.slices import view_at
from civic.library.arguments import checked
from civic.library.routes import route
from civic.library.verbs.base import Verbs
from civic.model.moments import moment_text
from civic.model.options import CompareOptions, TimelineOptions
from civic.query.execution import Caller
from civic.query.questions.asking import Question, compare
from civic.query.questions.timeline import timeline
from civic.results import Compared, Rows, TimelineEntry


class QuestionVerbs(Verbs):
    @route("questions", "POST /history/timeline", "read", historical=True, pool="query")
    def timeline(
        self, query: str, bind_vars: Mapping[str, Any] | None = None, **options: Unpack[TimelineOptions]
    ) -> Rows[TimelineEntry]:
        """A query's answer at `from_`, and then at each commit up to `to` that changed it."""
        return timeline(self._repository, self._question(query, bind_vars), checked(options, TimelineOptions))

    @route("questions", "POST /history/compare", "read", pool="query")
    def compare(
        self, query: str, bind_vars: Mapping[str, Any] | None = None, **options: Unpack[CompareOptions]
    ) -> Compared:
        """The rows that differ in a query's answer between two moments. `name@moment` reads another database."""
        chosen = checked(options, CompareOptions)
        last = self._view_of(moment_text(chosen.get("to", "HEAD")))
        if "from_" in chosen:
            first = self._view_of(moment_text(chosen["from_"]))
        else:
            first = view_at(last.repository, str(max(last.commit - 1, 0)))
        return compare(self._question(query, bind_vars), first, last, chosen.get("key", "_id"))

    def _question(self, query: str, bind_vars: Mapping[str, Any] | None) -> Question:
        return Question(Caller(self._user, self._engine.queries[self.name]), query, bind_vars)
