"""The commits at which a query's answer changed."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice

from msgspec import Struct

from civic.history.core.repository import Repository
from civic.history.reading.listing import period
from civic.model.errors import CivicError, Fault
from civic.model.moments import format_time, microseconds_of
from civic.model.options import Every, Period, TimelineOptions
from civic.model.records import EMPTY, Event, State
from civic.model.values import clone
from civic.query.budget import Budget
from civic.query.questions.asking import Answer, Question, surplus
from civic.query.questions.footprint import WatchedView
from civic.query.questions.relevance import Relevance
from civic.results import AnswerChange, Rows, TimelineEntry

_MOST_DOCUMENTS = 1000
_LABELS = {"hour": "%Y-%m-%dT%H", "day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m", "year": "%Y"}


class Change(Struct):
    before: Answer | None
    after: Answer
    events: list[Event]  # the first events that touched what either answer read
    has_more_events: bool = False

    def rows(self) -> AnswerChange:
        old, new = self.before, self.after
        result = clone(new.rows)  # a copy for the caller, since the rows are compared with the next answer
        return {
            "result": result,
            "added": list(surplus(result, new.prints, old.prints if old else [])),
            "removed": list(surplus(old.rows, old.prints, new.prints)) if old else [],
        }


class Follower:
    """Holds the answer at `commit`, and advances to `last`, rerunning the query only where it may have changed."""

    def __init__(
        self, repository: Repository, state: State, question: Question, commit: int, last: int, known: Answer | None
    ) -> None:
        self._repository, self._state, self._question = repository, state, question
        self.commit, self.last = commit, last
        self.budget = Budget(repository.limits)
        self._relevance = Relevance(repository, state, last, self.budget)
        self.answer = known or self._ask(commit)

    def _ask(self, commit: int) -> Answer:
        return self._question.ask(WatchedView(self._repository, self._state, commit), self.budget)

    def step(self, every: Every | None = None, stop: int | None = None) -> Change | None:
        """Rerun the query at the next relevant commit or `stop`; with `every`, at the end of that commit's period."""
        self.budget.tick()
        before, start = self.answer, self.commit
        commit = min(filter(None, [self._relevance.next_after(start, before.footprint), stop]), default=None)
        if commit is None:
            self.commit = self.last
            return None
        if every:
            commit = min(
                self._repository.commit_at(_end_of_period(self._time(commit), every) - 1, self._state), self.last
            )
        self.answer, self.commit = self._ask(commit), commit
        if self.answer.prints == before.prints:
            return None
        events = self._relevance.touching(
            [before.footprint, self.answer.footprint], start if every else commit - 1, commit
        )
        return Change(before, self.answer, list(islice(events, _MOST_DOCUMENTS)), next(events, None) is not None)

    def _time(self, commit: int) -> datetime:
        return datetime.fromisoformat(format_time(self._repository.store.commits([commit])[0].time))

    def check_unchanged(self, first: int) -> None:
        """Raise if a purge or a prune has changed history, since the compared answers must come from one history."""
        if self._repository.kept(first, self._repository.store.state()).epoch != self._state.epoch:
            raise CivicError(Fault.CURSOR_NOT_FOUND, "a purge or a prune has changed this history meanwhile: ask again")


def _end_of_period(time: datetime, every: Every) -> int:
    day = time.replace(hour=0, minute=0, second=0, microsecond=0)
    ends = {
        "hour": day + timedelta(hours=time.hour + 1),
        "day": day + timedelta(days=1),
        "week": day + timedelta(days=7 - day.weekday()),
        "month": (day.replace(day=1) + timedelta(days=31)).replace(day=1),
        "year": day.replace(year=day.year + 1, month=1, day=1),
    }
    return microseconds_of(ends[every])


def _entry(repository: Repository, change: Change, every: Every | None) -> TimelineEntry:
    number, rows = change.after.commit, change.rows()
    commit = repository.store.commits([number])[0] if number else EMPTY
    entry: TimelineEntry = {
        "commit": number,
        "time": format_time(commit.time),
        "author": commit.author,
        "message": commit.message,
        "result": rows["result"],
        "added": rows["added"],
        "removed": rows["removed"],
        "documents": [{"node": event.id, "event": event.kind} for event in change.events],
    }
    if change.has_more_events:
        entry["truncated"] = True
    if change.after.absence:
        entry["absent"] = change.after.absence
    if every and change.before:
        entry["period"] = datetime.fromisoformat(entry["time"]).strftime(_LABELS[every])
    return entry


def timeline(repository: Repository, question: Question, options: TimelineOptions) -> Rows[TimelineEntry]:
    """The query's first answer and each change of it. The time limit applies to each entry."""
    state, every = repository.store.state(), options.get("every")
    span: Period = {"from_": options.get("from_", state.oldest), "to": options.get("to", "HEAD")}
    first, last = period(repository, state, span)
    question.check_names(repository, state)
    follower = Follower(repository, state, question, first, last, None)

    def entries() -> Iterator[TimelineEntry]:
        yield _entry(repository, Change(None, follower.answer, []), every)
        while follower.commit < last:
            start = follower.commit
            if change := follower.step(every):
                follower.check_unchanged(start)
                yield _entry(repository, change, every)
        follower.check_unchanged(first)

    return Rows(last, follower.budget.for_each(entries()))
