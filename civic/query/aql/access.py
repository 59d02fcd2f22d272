"""The expressions that reach into a value: attributes, elements, expansions and counts of elements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from operator import itemgetter
from typing import Any

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Json
from civic.query.aql.parser import Node, parts, ungrouped
from civic.query.aql.scope import WHOLE, Scope
from civic.query.run import Expression, Row, Run
from civic.query.values import flattened, member, to_integer, to_number, truthy


class Access(ABC):
    def __init__(self, run: Run) -> None:
        self.run = run
        self.scope = Scope()
        self._current: list[int] = []  # the slot of CURRENT in each enclosing expansion

    @abstractmethod
    def compile(self, node: Node) -> Expression: ...

    @abstractmethod
    def bind_value(self, token: str) -> Json: ...

    @abstractmethod
    def bounds(self, first: Node, last: Node) -> Callable[[Row], range]: ...

    @abstractmethod
    def _name(self, token: str, attribute: str = WHOLE) -> Expression: ...

    def _access(self, base: Node, *suffixes: Node) -> Expression:
        first = parts(suffixes[0])[0] if suffixes[0].data == "attribute" else None
        if base.data == "name" and first is not None and first.type == "NAME":
            return self._follow(self._name(parts(base)[0], str(first)), list(suffixes))
        return self._follow(self.compile(base), list(suffixes))

    def _follow(self, value: Expression, suffixes: list[Node]) -> Expression:
        for position, suffix in enumerate(suffixes):
            if suffix.data == "expansion":
                return self._expand(value, suffix, suffixes[position + 1 :])
            value = getattr(self, "_" + suffix.data)(value, *parts(suffix))
        return value

    def _attribute(self, owner: Expression, token: Any) -> Expression:
        path = self.bind_value(token) if token.type == "BIND" else token[:]
        path = [path] if type(path) is str else path
        if type(path) is not list or not path or not all(type(name) is str for name in path):
            raise CivicError(Fault.BIND_TYPE, f"bind parameter {quote(token[1:])} must be a name or a list of names")
        for name in path:
            owner = _attribute_of(owner, name)
        return owner

    def _index(self, owner: Expression, node: Node) -> Expression:
        key = self.compile(node)
        return lambda row: member(owner(row), key(row))

    def _over_elements(self, node: Node | None, slot: int, rest: list[Node]) -> Expression:
        """An inline clause, or the element itself, followed by some suffixes."""
        self._current.append(slot)
        try:
            return self._follow(itemgetter(slot) if node is None else self.compile(parts(node)[0]), rest)
        finally:
            self._current.pop()

    def _passing(self, condition: Node | None, slot: int) -> Callable[[Row, Iterable[Json]], Iterator[Json]]:
        """Puts each element in the slot of CURRENT, and gives those that meet the condition."""
        test = self._over_elements(condition, slot, []) if condition else None

        def passing(row: Row, items: Iterable[Json]) -> Iterator[Json]:
            for row[slot] in self._timed(items):
                if test is None or truthy(test(row)):
                    yield row[slot]

        return passing

    def _expand(self, source: Expression, expansion: Node, rest: list[Node]) -> Expression:
        stars, condition, limit, projection = parts(expansion)
        slot, depth, budget = self.scope.new_slot(), len(parts(stars)) - 1, self.run.budget
        passing, each = self._passing(condition, slot), self._over_elements(projection, slot, rest)
        window = [self.compile(node) for node in parts(limit) if node is not None] if limit else []

        def expanded(row: Row) -> Json:
            if type(items := source(row)) is not list:
                return []
            chosen = passing(row, flattened(items, depth) if depth else items)
            if window:
                *skip, count = (to_integer(bound(row)) for bound in window)
                chosen = islice(islice(chosen, sum(skip), None), count) if min([*skip, count]) >= 0 else iter(())
            if projection is None:
                return [each(row) for _ in chosen]
            results, size = [], 0
            for _ in chosen:
                results.append(value := each(row))
                budget.require(size := size + budget.measure(value))
            return results

        return expanded

    def _question(self, source: Expression, how_many: Node | None, condition: Node | None) -> Expression:
        enough = self._quantity(*(parts(how_many) if how_many else ()))
        passing = self._passing(condition, self.scope.new_slot())

        def holds(row: Row) -> bool:
            items = source(row)
            return type(items) is list and enough(row, sum(1 for _ in passing(row, items)), len(items))

        return holds

    def _quantity(self, word: Any = "ANY", least: Node | None = None) -> Callable[[Row, int, int], bool]:
        """A test of how many of some number of elements passed."""
        if least is not None:
            minimum = self.compile(least)
            return lambda row, passed, total: passed >= to_number(minimum(row))
        if isinstance(word, str):
            return lambda row, passed, total: passed == total if word == "ALL" else (passed > 0) == (word == "ANY")
        if ungrouped(word).data == "range":
            span = self.bounds(*parts(ungrouped(word)))
            return lambda row, passed, total: passed in span(row)
        exactly = self.compile(word)
        return lambda row, passed, total: passed == to_number(exactly(row))

    def _timed(self, items: Iterable[Json]) -> Iterator[Json]:
        tick = self.run.budget.tick
        for item in items:
            tick()
            yield item


def _attribute_of(owner: Expression, name: str) -> Expression:
    return lambda row: value.get(name) if type(value := owner(row)) is dict else None
