"""Pages of the feed for a standing query: the commits that change its answer."""

import threading
import time
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import cast

from civic.history.core.repository import Repository
from civic.history.core.views import LARGEST_BATCH
from civic.history.reading.log import describe_commit, events_within
from civic.model.errors import CivicError
from civic.model.records import State
from civic.model.values import batches, encode_sorted
from civic.query.aql.tokens import reads_history
from civic.query.questions.asking import Answer, Question
from civic.query.questions.timeline import Change, Follower
from civic.results import FeedCommit, FeedPage

_PAGE_SECONDS, _PAGE_BYTES, _PAGE_COMMITS = 2, 8 << 20, 5000
_MOST_KEPT, _LARGEST_KEPT = 32, 1 << 20


class LastAnswers:
    """The answer at the end of each page, so the next page can skip the query if nothing that it read has changed."""

    def __init__(self) -> None:
        self._answers: OrderedDict[Hashable, Answer] = OrderedDict()
        self._lock = threading.Lock()

    def take(self, key: Hashable) -> Answer | None:
        with self._lock:
            return self._answers.pop(key, None)

    def keep(self, key: Hashable, answer: Answer) -> None:
        if sum(map(len, answer.prints)) > _LARGEST_KEPT:
            return
        with self._lock:
            self._answers[key] = answer
            if len(self._answers) > _MOST_KEPT:
                self._answers.popitem(last=False)


def _resets(repository: Repository, state: State, question: Question, after: int, upto: int) -> Iterator[int]:
    """The commits that also change the answers at earlier commits, so that comparing answers cannot reveal them."""
    may_call_any = not {"CALL", "APPLY"}.isdisjoint(question.calls)
    kinds = {"purge", "prune"} if may_call_any or reads_history(question.text) else {"purge"}
    for numbers in batches(range(after + 1, upto + 1), LARGEST_BATCH):
        yield from (commit.number for commit in repository.store.commits(numbers) if commit.kind in kinds)
    for number, _, definition in repository.catalog_changes(state) if "GEO_CONTAINS" in question.calls else ():
        indexes = (definition or {}).get("indexes", {}).values()
        if after < number <= upto and any(index["type"] == "geo" for index in indexes):
            yield number


def read(repository: Repository, after: int, question: Question, limit: int, last: LastAnswers) -> FeedPage:
    state = repository.store.state()
    repository.check_kept(after, state)
    after = min(after, state.head)

    def key(commit: int) -> Hashable:
        hashes = [each.hash for each in repository.store.commits([commit])]  # a database may be dropped and made anew
        asked = question.caller.user, question.text, encode_sorted(question.bind)
        return repository.name, state.epoch, state.catalog, commit, *hashes, *asked

    if (known := last.take(key(after))) is None:
        question.check_names(repository, state)
    upto = min(state.head, after + _PAGE_COMMITS)
    resets = set(_resets(repository, state, question, after, upto))
    follower = Follower(repository, state, question, after, upto, known)
    commits: list[FeedCommit] = []
    deadline, size = time.monotonic() + _PAGE_SECONDS, 0
    while follower.commit < upto and len(commits) < limit and size < _PAGE_BYTES:
        follower.budget.restart()
        try:
            change = follower.step(stop=min((number for number in resets if number > follower.commit), default=None))
        except CivicError:
            if not commits:  # otherwise deliver these commits first; the next page raises the error
                raise
            return _page(follower, after, commits, commits[-1]["commit"])
        if change or follower.commit in resets:
            change = change or Change(follower.answer, follower.answer, [])
            commits.append(_described(repository, change, follower.commit in resets))
            size += sum(map(len, change.after.prints))
        if time.monotonic() > deadline:
            break
    page = _page(follower, after, commits, follower.commit)
    last.keep(key(follower.commit), follower.answer)
    return page


def _described(repository: Repository, change: Change, is_reset: bool) -> FeedCommit:
    (commit,) = repository.store.commits([change.after.commit])
    events = list(events_within(commit, change.events))
    described = cast(FeedCommit, {**describe_commit(commit), "events": events, **change.rows()})
    if change.has_more_events:
        described["truncated"] = True
    if is_reset:
        described["reset"] = True
    return described


def _page(follower: Follower, after: int, commits: list[FeedCommit], upto: int) -> FeedPage:
    follower.check_unchanged(after)
    return {"commits": commits, "next": upto}
