"""Variables at compile time: their slots, where each is visible, and what is read of it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Json

WHOLE = ""


@dataclass(eq=False)
class Variable:
    slot: int
    loops: int  # how many loops enclose its declaration
    fan_out: int = 1  # how many times over its value may hold other variables' values
    reads: set[str] = field(default_factory=set)  # attribute names, or WHOLE
    collection: str | None = None  # the collection that its loop reads
    # For a LET that is the same in every row: computes its value without a row.
    constant: Callable[[], Json] | None = None
    span: Callable[[list[Json]], range] | None = None  # for a LET of a range: the range, without building a list

    @property
    def is_only_spanned(self) -> bool:
        """Whether the variable is used only as a range, never as a list. Valid once the query has been compiled."""
        return self.span is not None and not self.reads


class Scope:
    def __init__(self) -> None:
        self.visible: dict[str, Variable] = {}
        self.size = 0
        self.loops = 0
        self._outer_loops = self._outer_size = 0

    def new_slot(self) -> int:
        self.size += 1
        return self.size - 1

    def declare(self, name: str) -> Variable:
        if name in self.visible:
            raise CivicError(Fault.VARIABLE_REDECLARED, f"variable {quote(name)} is assigned multiple times")
        variable = self.visible[name] = Variable(self.new_slot(), self.loops)
        return variable

    def redeclare(self, name: str) -> Variable:
        """Declare a name that may already be visible, since each write has its own OLD and NEW."""
        self.visible.pop(name, None)
        return self.declare(name)

    def grouped(self) -> list[str]:
        """What a plain INTO keeps: this (sub)query's own variables, from its first loop on if it has one."""
        least = min(self.loops, self._outer_loops + 1)
        return [name for name, each in self.visible.items() if each.slot >= self._outer_size and each.loops >= least]

    def end_loops(self) -> None:
        """COLLECT leaves visible only what was declared outside this query's loops."""
        self.visible = {
            name: variable for name, variable in self.visible.items() if variable.loops <= self._outer_loops
        }
        self.loops += 1

    @contextmanager
    def nested(self) -> Iterator[None]:
        saved = dict(self.visible), self.loops, self._outer_loops, self._outer_size
        self._outer_loops, self._outer_size = self.loops, self.size
        try:
            yield
        finally:
            self.visible, self.loops, self._outer_loops, self._outer_size = saved
