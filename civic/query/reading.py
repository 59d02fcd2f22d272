"""Log, diff and show, with their filters compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

from civic.history.core.repository import Repository
from civic.history.core.slices import view_at
from civic.history.core.views import CommittedView
from civic.history.reading.diff import list_diffs
from civic.history.reading.events import list_events
from civic.history.reading.listing import Filter
from civic.history.reading.show import list_documents
from civic.model.options import DiffOptions, LogOptions, Selecting, ShowOptions
from civic.model.values import Doc
from civic.query.budget import Budget
from civic.query.filters import compile_filter
from civic.results import Diff, Rows

T = TypeVar("T")


def _filter(view: CommittedView, options: Selecting) -> tuple[Filter, Budget]:
    budget = Budget(view.repository.limits)
    return compile_filter(options.get("post_filter"), view, budget), budget


def _paced(rows: Rows[T], budget: Budget) -> Rows[T]:
    return Rows(rows.commit, budget.for_each(rows))


def log(repository: Repository, options: LogOptions, may_see: Callable[[str], bool]) -> Rows[Any]:
    if not options.get("post_filter"):
        return list_events(repository, options, None, may_see)
    keep, budget = _filter(view_at(repository, str(options.get("to", "HEAD"))), options)
    return _paced(list_events(repository, options, keep, may_see), budget)


def diff(repository: Repository, options: DiffOptions) -> Rows[Diff]:
    keep, budget = _filter(view_at(repository, str(options.get("to", "HEAD"))), options)
    return _paced(list_diffs(repository, options, keep), budget)


def show(view: CommittedView, options: ShowOptions) -> Rows[Doc]:
    keep, budget = _filter(view, options)
    return _paced(list_documents(view, options, keep), budget)
