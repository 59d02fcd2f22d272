"""One query, to be asked at any moment, and the rows by which two of its answers differ."""

from collections import Counter
from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from msgspec import Struct

from civic.history.core.repository import Repository
from civic.history.core.views import CommittedView, PastView
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.records import State
from civic.model.values import Json, encode_sorted
from civic.query.aql.parser import parse_query
from civic.query.budget import Budget
from civic.query.functions.registry import check_repeatable
from civic.query.questions.footprint import Footprint, WatchedView
from civic.query.run import Repetition
from civic.query.running import Caller, RunningQuery, check_compiles

_NOT_DEFINED = (Fault.COLLECTION_NOT_FOUND, Fault.GRAPH_NOT_FOUND, Fault.COLLECTION_TYPE)


class Answer(Struct):
    commit: int
    rows: list[Json]
    prints: list[bytes]  # equal for equal rows
    footprint: Footprint
    absence: str | None  # why there are no rows, if something that the query names is not there


class Question:
    def __init__(self, caller: Caller, text: str, bind: Mapping[str, Any] | None, is_standing: bool = False) -> None:
        self.caller, self.text, self.bind = caller, text, deepcopy(dict(bind or {}))
        self.calls = parse_query(text).calls
        self._repetition = Repetition(is_standing)
        for name in sorted(self.calls):
            check_repeatable(name)

    def check_names(self, repository: Repository, state: State) -> None:
        """What is missing at some moments gives no rows there. What was never there is a mistake."""
        failure = None
        for commit in [state.head, *sorted({at for at, _, _ in repository.catalog_changes(state)}, reverse=True)]:
            try:
                check_compiles(PastView(repository, state, max(commit, state.oldest)), self.text, self.bind)
            except CivicError as error:
                if not error.is_a(*_NOT_DEFINED):
                    raise
                failure = failure or error
            else:
                return
        assert failure
        raise failure

    def ask(self, view: CommittedView, budget: Budget, *others: CommittedView) -> Answer:
        """`budget` has the time that is left. A collection that only the `others` have had is no mistake either."""
        answer = Answer(view.commit, [], [], Footprint(), None)
        query = None
        try:
            options: Any = {"max_runtime": budget.remaining()}
            query = RunningQuery(view, self.caller, self.text, self.bind, options, repetition=self._repetition)
            answer.rows = list(query.finish())
        except CivicError as error:
            if not error.is_a(*_NOT_DEFINED):
                cause = budget.out_of_time() if error.is_a(Fault.QUERY_KILLED) and budget.is_spent else error
                message = f"at commit {view.commit}: {cause.message}"
                raise CivicError((cause.number, cause.status), message, **cause.details) from None
            if error.is_a(Fault.COLLECTION_NOT_FOUND) and not any(_has_had(each, error) for each in (view, *others)):
                raise  # named by a string, which `check_names` cannot see
            answer.absence = error.message
        answer.prints = list(map(encode_sorted, answer.rows))
        if isinstance(view, WatchedView):
            answer.footprint = view.footprint()
            answer.footprint.has_all_history = bool(query and query.run.follows_head)
        return answer


def _has_had(view: CommittedView, missing: CivicError) -> bool:
    ever = {names.key_of(entry) for _, entry, _ in view.repository.catalog_changes(view.state)}
    return any(quote(name) in missing.message for name in ever)


def surplus(rows: list[Json], prints: list[bytes], others: list[bytes]) -> Iterator[Json]:
    """The rows that the others lack. One that occurs three times here and once there is given twice."""
    left = Counter(others)
    for row, own in zip(rows, prints, strict=True):
        left[own] -= 1
        if left[own] < 0:
            yield row
