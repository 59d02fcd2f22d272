"""The state of one execution of a query."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, TypeAlias, TypeVar

from civic.history.core.editor import Editor
from civic.history.core.views import BaseView
from civic.model.errors import CivicError, Fault
from civic.model.text.collation import collation_named
from civic.model.values import Doc, Json
from civic.query.budget import Budget
from civic.results import QueryWarning

T = TypeVar("T")
# The values of a query's variables, each in its own slot.
Row: TypeAlias = list[Any]
Expression: TypeAlias = Callable[[Row], Json]
Operation: TypeAlias = Callable[[Iterable[Row]], Iterator[Row]]


@dataclass
class Repetition:
    """The state shared by the runs of one query at different moments."""

    is_standing: bool  # the query will also run at future commits
    names: dict[tuple[str, str], int] = field(default_factory=dict)  # the commit of a tag or a time, in each database


class Run:
    def __init__(self, view: BaseView, budget: Budget, collation: str, bind: Doc | None = None) -> None:
        self.view = view  # the data before the query's own writes
        self.editor: Editor | None = None
        self.collation = collation_named(collation)
        self.budget = budget
        self.bind = bind or {}
        self.database = ""
        self.user: str | None = None
        self.fail_on_warning = False
        self.repetition: Repetition | None = None  # if set, the clock and random functions are refused
        # The moments and views that the CIVIC:: functions have resolved, and whether any was relative to HEAD.
        self.moments: dict[str, int] = {}
        self.pasts: dict[str, BaseView] = {}
        self.follows_head = False
        self.most_warnings = 10
        self.counts_in_full = False
        self.tallies = False  # each operation counts its rows and its time
        self.warnings: list[QueryWarning] = []
        self.stats = Counter[str]()
        self._phases = [("initializing", time.perf_counter())]

    def order(self, value: Json) -> tuple[int, Any]:
        return self.collation.order(value, self.budget.paced)

    def in_order(self, items: Iterable[T], value_of: Callable[[T], Json] = lambda item: item) -> list[T]:
        """Sorted as AQL sorts their values."""
        keyed = [(self.order(value_of(item)), item) for item in self.budget.paced(items)]
        self.budget.sort(keyed, itemgetter(0))
        return [item for _, item in keyed]

    def begin_phase(self, name: str) -> None:
        self._phases.append((name, time.perf_counter()))

    def profile(self) -> dict[str, float]:
        """The seconds of each phase so far."""
        ends = [began for _, began in self._phases[1:]] + [time.perf_counter()]
        return {name: end - began for (name, began), end in zip(self._phases, ends, strict=True)}

    def warn(self, fault: Fault, message: str) -> None:
        if self.fail_on_warning:
            raise CivicError(fault, message)
        if len(self.warnings) < self.most_warnings:
            self.warnings.append({"code": fault.number, "message": message})
