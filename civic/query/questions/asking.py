"""One query, to be asked at any moment, and the rows by which two of its answers differ."""

from collections import Counter
from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from msgspec import Struct

from civic.history.core.repository import Repository
from civic.history.core.views import CommittedView, PastView
from civic.model import names
from civic.model.errors import CivicError, Fault
from civic.model.records import State
from civic.model.values import Json, encode_sorted, value_at
from civic.query.aql.parser import parse_query
from civic.query.budget import Budget
from civic.query.execution import Caller, RunningQuery, check_compiles
from civic.query.functions.registry import check_repeatable
from civic.query.questions.footprint import Footprint, WatchedView
from civic.query.run import Repetition
from civic.results import ChangedRow, Compared

_NOT_DEFINED = (Fault.COLLECTION_NOT_FOUND, Fault.GRAPH_NOT_FOUND, Fault.COLLECTION_TYPE)


class Answer(Struct):
    commit: int
    rows: list[Json]
    prints: list[bytes]  # each row's canonical encoding, for comparing rows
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
        """Raise unless the query's collections and graphs existed at some moment. Where missing, they give no rows."""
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
        """Run the query on a view, in the time left in `budget`. A collection that only `others` had gives no rows."""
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
                raise  # the collection is named by a string, which `check_names` cannot see
            answer.absence = error.message
        answer.prints = list(map(encode_sorted, answer.rows))
        if isinstance(view, WatchedView):
            answer.footprint = view.footprint()
            answer.footprint.has_all_history = bool(query and query.run.follows_head)
        return answer


def _has_had(view: CommittedView, missing: CivicError) -> bool:
    ever = {names.key_of(entry) for _, entry, _ in view.repository.catalog_changes(view.state)}
    return isinstance(missing, names.NoSuchCollection) and missing.name in ever


def surplus(rows: list[Json], prints: list[bytes], others: list[bytes]) -> Iterator[Json]:
    """The multiset difference of `rows` and `others`: a row in `rows` three times and in `others` once comes twice."""
    left = Counter(others)
    for row, own in zip(rows, prints, strict=True):
        left[own] -= 1
        if left[own] < 0:
            yield row


def _without_revisions(value: Json) -> Json:
    """Drop `_rev`, which differs for the same content in a fork, or after a document has changed back."""
    if type(value) is dict:
        is_document = "_id" in value or "_key" in value
        return {name: _without_revisions(item) for name, item in value.items() if name != "_rev" or not is_document}
    return list(map(_without_revisions, value)) if type(value) is list else value


def _by_key(rows: list[Json], key: str) -> dict[bytes, int]:
    """Map each key that occurs in exactly one row to that row's position."""
    values = [row[key] if type(row) is dict and key in row else value_at(row, key.split(".")) for row in rows]
    keys = [None if value is None else encode_sorted(value) for value in values]
    counts = Counter(keys)
    return {own: place for place, own in enumerate(keys) if own is not None and counts[own] == 1}


def compare(question: Question, first: CommittedView, last: CommittedView, key: str) -> Compared:
    try:
        question.check_names(last.repository, last.state)
    except CivicError:
        question.check_names(first.repository, first.state)
    budget = Budget(last.repository.limits)
    old, new = (question.ask(view, budget, first, last).rows for view in (first, last))
    old_prints, new_prints = ([encode_sorted(_without_revisions(row)) for row in rows] for rows in (old, new))
    removed, added = list(surplus(old, old_prints, new_prints)), list(surplus(new, new_prints, old_prints))
    before, after = _by_key(removed, key), _by_key(added, key)
    pairs = {before[own]: place for own, place in after.items() if own in before}
    changed: list[ChangedRow] = [{"before": removed[was], "after": added[now]} for was, now in pairs.items()]
    paired = set(pairs.values())
    return {
        "added": [row for place, row in enumerate(added) if place not in paired],
        "removed": [row for place, row in enumerate(removed) if place not in pairs],
        "changed": changed,
    }
