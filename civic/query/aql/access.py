"""The expressions that reach into a value: attributes, elements, expansions and counts of elements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from operator import itemgetter

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Json
from civic.query.aql import tree
from civic.query.aql.scope import WHOLE, Scope
from civic.query.run import Expression, Row, Run
from civic.query.values import flattened, member, to_integer, to_number, truthy


class Access(ABC):
    def __init__(self, run: Run) -> None:
        self.run = run
        self.scope = Scope()
        self._current: list[int] = []  # the slot of CURRENT in each enclosing expansion

    @abstractmethod
    def compile(self, node: tree.Expr) -> Expression: ...

    @abstractmethod
    def bind_value(self, node: tree.Bind) -> Json: ...

    @abstractmethod
    def bounds(self, node: tree.Range) -> Callable[[Row], range]: ...

    @abstractmethod
    def span_of(self, node: tree.Expr) -> Callable[[Row], range] | None: ...

    @abstractmethod
    def _name(self, node: tree.Name, attribute: str = WHOLE) -> Expression: ...

    def attribute_names(self, node: tree.Attribute) -> list[str]:
        """The attribute names in an access. A bind variable may give a list of names."""
        if isinstance(node.name, str):
            return [node.name]
        path = self.bind_value(node.name)
        path = [path] if type(path) is str else path
        if type(path) is not list or not path or not all(type(name) is str for name in path):
            message = f"bind parameter {quote(node.name.name)} must be a name or a list of names"
            raise CivicError(Fault.BIND_TYPE, message)
        return path

    def _attribute(self, node: tree.Attribute) -> Expression:
        path = self.attribute_names(node)
        value = self._name(node.owner, path[0]) if isinstance(node.owner, tree.Name) else self.compile(node.owner)
        if isinstance(node.owner, tree.Name) and (variable := self.scope.visible.get(node.owner.name)):
            value, path = _attribute_in(variable.slot, path[0]), path[1:]
        for name in path:
            value = _attribute_of(value, name)
        return value

    def _index(self, node: tree.Index) -> Expression:
        owner, key = self.span_of(node.owner) or self.compile(node.owner), self.compile(node.key)
        return lambda row: member(owner(row), key(row))

    def _element(self, node: tree.Element) -> Expression:
        return itemgetter(self._current[-1])

    def _over_elements(self, node: tree.Expr, slot: int) -> Expression:
        self._current.append(slot)
        try:
            return self.compile(node)
        finally:
            self._current.pop()

    def _passing(self, condition: tree.Expr | None, slot: int) -> Callable[[Row, Iterable[Json]], Iterator[Json]]:
        """Puts each element in the slot of CURRENT, and gives those that meet the condition."""
        test = self._over_elements(condition, slot) if condition else None

        def passing(row: Row, items: Iterable[Json]) -> Iterator[Json]:
            for row[slot] in self._timed(items):
                if test is None or truthy(test(row)):
                    yield row[slot]

        return passing

    def _expansion(self, node: tree.Expansion) -> Expression:
        source, slot, depth, budget = self.compile(node.source), self.scope.new_slot(), node.flattening, self.run.budget
        passing, each = self._passing(node.condition, slot), self._over_elements(node.each, slot)
        window = [self.compile(bound) for bound in (node.limit.skip, node.limit.count) if bound] if node.limit else []
        only_picks = not (node.each.names or node.each.sources)  # so the result is no larger than the input

        def expanded(row: Row) -> Json:
            if type(items := source(row)) is not list:
                return []
            chosen = passing(row, flattened(items, depth) if depth else items)
            if window:
                *skip, count = (to_integer(bound(row)) for bound in window)
                chosen = islice(islice(chosen, sum(skip), None), count) if min([*skip, count]) >= 0 else iter(())
            if only_picks and isinstance(node.each, tree.Element | tree.Attribute):
                return [each(row) for _ in chosen]
            results, size = [], 0
            for _ in chosen:
                results.append(value := each(row))
                budget.require(size := size + budget.measure(value))
            return results

        return expanded

    def _question(self, node: tree.Question) -> Expression:
        source, enough = self.compile(node.source), self._quantity(node.quantity)
        passing = self._passing(node.condition, self.scope.new_slot())

        def holds(row: Row) -> bool:
            items = source(row)
            return type(items) is list and enough(row, sum(1 for _ in passing(row, items)), len(items))

        return holds

    def _quantity(self, node: tree.Quantity) -> Callable[[Row, int, int], bool]:
        """Compile a quantifier into a test of how many elements passed, out of a total."""
        if node.count is None:
            word = node.word
            return lambda row, passed, total: passed == total if word == "ALL" else (passed > 0) == (word == "ANY")
        if node.word == "EXACTLY" and isinstance(node.count, tree.Range):
            span = self.bounds(node.count)
            return lambda row, passed, total: passed in span(row)
        count = self.compile(node.count)
        if node.word == "EXACTLY":
            return lambda row, passed, total: passed == to_number(count(row))
        return lambda row, passed, total: passed >= to_number(count(row))

    def _timed(self, items: Iterable[Json]) -> Iterator[Json]:
        tick = self.run.budget.tick
        for item in items:
            tick()
            yield item


def _attribute_in(slot: int, name: str) -> Expression:
    return lambda row: value.get(name) if type(value := row[slot]) is dict else None


def _attribute_of(owner: Expression, name: str) -> Expression:
    return lambda row: value.get(name) if type(value := owner(row)) is dict else None
