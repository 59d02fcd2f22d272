"""What the conditions on a loop's variable demand of its attributes."""

from collections.abc import Iterator
from contextlib import suppress

from civic.model.entries import Field
from civic.model.errors import CivicError
from civic.query.aql import tree
from civic.query.aql.expressions import Expressions
from civic.query.aql.plan import Choice, Demand, DemandKind, Equality
from civic.query.aql.spans import size_of

_BOUNDS: dict[str, tuple[DemandKind, DemandKind]] = {
    **dict.fromkeys((">", ">="), ("low", "high")),
    **dict.fromkeys(("<", "<="), ("high", "low")),
}
_ENDS: list[tuple[DemandKind, str]] = [("low", "MIN"), ("high", "MAX")]
_MOST_LISTED = 1000


class Demands:
    def __init__(self, compiler: Expressions, variable: str, conditions: list[tree.Expr]) -> None:
        self._compiler = compiler
        self._variable = variable
        self._outer = compiler.scope.visible.keys() - {variable}
        self.choices: list[Choice] = []
        for condition in conditions:
            branches = [self._equalities(branch) for branch in tree.terms_of(condition, "OR")]
            if all(branches):
                self.choices.append(tuple(min(own, key=lambda each: not each.system_attribute) for own in branches))
        self.on_fields = [
            Demand(Field(path), "in", tuple(each.values for each in choice))
            for choice in self.choices
            if (path := choice[0].path) and all(each.path == path for each in choice)
        ]
        self.on_fields += [demand for condition in conditions for demand in self._others(condition)]

    def _free_names(self, node: tree.Expr) -> frozenset[str]:
        return node.names if self._variable == "CURRENT" else self._compiler.free_names(node)

    def _is_known(self, node: tree.Expr) -> bool:
        """Whether it has a value before the loop begins."""
        return self._free_names(node) <= self._outer

    def _equalities(self, branch: tree.Expr) -> list[Equality]:
        found = []
        for node in tree.terms_of(branch, "AND"):
            if not isinstance(node, tree.Binary) or node.operator not in ("==", "IN"):
                continue
            for own, other in [(node.left, node.right), (node.right, node.left)][: 2 if node.operator == "==" else 1]:
                is_listed = node.operator == "==" or not self._may_be_long(other)
                if self._free_names(own) == {self._variable} and self._is_known(other) and is_listed:
                    values = other if node.operator == "IN" else tree.Array((other,))
                    found.append(Equality(own, values, self.path_of(own), bool(self._free_names(other))))
        return found

    def _may_be_long(self, node: tree.Expr) -> bool:
        """Whether it is a range that is better tested by its bounds than looked up number by number."""
        if not self._is_known(node) or (span := self._compiler.span_of(node)) is None:
            return False
        if ahead := self._compiler.ahead_of_rows(node, span):
            with suppress(CivicError):  # which the filter raises, if it is reached
                return size_of(ahead()) > _MOST_LISTED
        return True

    def path_of(self, node: tree.Expr) -> tuple[str, ...] | None:
        if isinstance(node, tree.Attribute):
            owner = self.path_of(node.owner)
            return None if owner is None else (*owner, *self._compiler.attribute_names(node))
        return tree.path_of(node, self._variable)

    def _others(self, node: tree.Expr) -> Iterator[Demand]:
        found = _comparisons(node)
        if isinstance(node, tree.Binary) and node.operator == "IN" and self._may_be_long(node.right):
            found = [(node.left, kind, tree.Call(name, (node.right,))) for kind, name in _ENDS]
        for own, kind, other in found:
            if self._is_known(other) and (field := self._elements_of(own) if kind == "in" else self._field_of(own)):
                yield Demand(field, kind, (tree.Array((other,)) if kind == "in" else other,))

    def _field_of(self, node: tree.Expr) -> Field | None:
        return Field(path) if (path := self.path_of(node)) else None

    def _elements_of(self, node: tree.Expr) -> Field | None:
        inner: list[str] = []
        if isinstance(node, tree.Expansion) and not (node.flattening or node.condition or node.limit):
            each, node = node.each, node.source
            while isinstance(each, tree.Attribute):
                inner[:0], each = self._compiler.attribute_names(each), each.owner
            if not isinstance(each, tree.Element):
                return None
        return Field(path, tuple(inner)) if (path := self.path_of(node)) else None


def _comparisons(node: tree.Expr) -> list[tuple[tree.Expr, DemandKind, tree.Expr]]:
    """Each way to read a condition as a demand on one side, given the other. Here `in` is about an array's elements."""
    match node:
        case tree.Binary(left, operator, right) if operator in _BOUNDS:
            return [(left, _BOUNDS[operator][0], right), (right, _BOUNDS[operator][1], left)]
        case tree.Binary(left, "IN", right):
            return [(right, "in", left)]
        case tree.ArrayComparison(left, tree.Quantity("ANY"), "==", right):
            return [(left, "in", right)]
        case tree.Binary(left, "LIKE", right):
            return [(left, "like", right)]
        case tree.Call(name, (left, right)) if name.upper() in ("LIKE", "STARTS_WITH"):
            return [(left, "like" if name.upper() == "LIKE" else "prefix", right)]
    return []
