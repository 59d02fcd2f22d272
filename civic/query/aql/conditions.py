"""What the operations after a loop demand of its rows, and so of the attributes of its variable."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

from civic.model.definitions.entries import Field
from civic.model.errors import CivicError
from civic.query.aql import tree
from civic.query.aql.expressions import Expressions, is_repeatable
from civic.query.aql.operators import size_of
from civic.query.aql.plan import Choice, Demand, DemandKind, Equality

_BARRIERS = tree.Limit | tree.Collect | tree.Window
_BOUNDS: dict[str, tuple[DemandKind, DemandKind]] = {
    **dict.fromkeys((">", ">="), ("low", "high")),
    **dict.fromkeys(("<", "<="), ("high", "low")),
}
_ENDS: list[tuple[DemandKind, str]] = [("low", "MIN"), ("high", "MAX")]
_MOST_LISTED = 1000


def conditions(following: Sequence[tree.Operation], through_loops: bool = True) -> list[tree.Expr]:
    """What later filters demand of every row, with variables of later LETs replaced by their expressions."""
    found: list[tree.Expr] = []
    aliases: dict[str, tree.Expr] = {}
    for operation in following:
        if isinstance(operation, _BARRIERS) or operation.writes or _declares_current(operation):
            break
        if isinstance(operation, tree.Filter):
            terms = [term for term in tree.terms_of(operation.condition, "AND") if not term.has_subquery]
            found += [inner for term in terms for inner in tree.terms_of(_substituted(term, aliases), "AND")]
        elif isinstance(operation, tree.Let):
            # Only aliases that refer to no other, so that substitution cannot grow without bound.
            # CURRENT would change its meaning inside another expansion.
            if isinstance(operation.target, tree.Declared) and operation.value.names.isdisjoint({"CURRENT", *aliases}):
                aliases[operation.target.name] = operation.value
        elif not through_loops:
            break
    return [node for node in found if is_repeatable(node) and not node.has_subquery]


def _declares_current(operation: tree.Operation) -> bool:
    """Whether an operation declares a variable named CURRENT, which changes the name's meaning from there on."""
    if isinstance(operation, tree.Traversal) and operation.prune_variable == "CURRENT":
        return True
    if isinstance(operation, tree.GraphLoop):
        return "CURRENT" in operation.variables
    is_declaring = isinstance(operation, tree.For | tree.Let)
    return is_declaring and any(node.name == "CURRENT" for node in operation.children[0].descendants(tree.Declared))


def _substituted(node: Any, aliases: dict[str, tree.Expr]) -> Any:
    if type(node) is tuple:
        return tuple(_substituted(item, aliases) for item in node)
    if isinstance(node, tree.Name):
        return aliases.get(node.name, node)
    # Quantifiers are left alone: in a quantifier, a literal range and a range in a variable mean different things.
    if not isinstance(node, tree.Node) or isinstance(node, tree.Quantity) or node.names.isdisjoint(aliases):
        return node
    given: Any = node
    return replace(given, **{field.name: _substituted(getattr(node, field.name), aliases) for field in fields(given)})


def stops_early(following: Sequence[tree.Operation]) -> bool:
    ends = (operation for operation in following if isinstance(operation, _BARRIERS | tree.Sort | tree.Modification))
    return isinstance(next(ends, None), tree.Limit)


def decided_at(condition: tree.Expr, path: str, outer: set[str]) -> int | None:
    """The depth at which a condition on the path is settled for good: -1 for every depth, None if there is none.

    These are the conditions that ArangoDB applies during the walk, which matters with `uniqueVertices: "global"`.
    """
    if not isinstance(condition, tree.Binary | tree.ArrayComparison) or not condition.right.names <= outer:
        return None
    subject = condition.left
    if subject.names - outer != {path} or subject.uses.count(path) > 1:
        return None
    if isinstance(condition, tree.ArrayComparison):
        is_each = isinstance(subject, tree.Expansion) and not (subject.flattening or subject.limit)
        is_on_the_path = is_each and _part_of(subject.children[0], path) is not None
        return -1 if is_on_the_path and condition.quantity.word in ("ALL", "NONE") else None
    if condition.operator not in ("==", "!=", "<", "<=", ">", ">=", "IN", "NOT IN"):
        return None
    while isinstance(subject, tree.Attribute | tree.Index | tree.Expansion | tree.Question):
        if isinstance(subject, tree.Index) and (part := _part_of(subject.owner, path)):
            index = subject.key.value if isinstance(subject.key, tree.Value) else None
            return index + (part == "edges") if type(index) is int else None
        subject = subject.owner if isinstance(subject, tree.Attribute | tree.Index) else subject.source
    return None


def _part_of(node: tree.Node, path: str) -> str | None:
    names = tree.path_of(node, path) if isinstance(node, tree.Expr) else None
    return names[0] if names and names in (("edges",), ("vertices",)) else None


def with_current_as(node: Any, name: tree.Name) -> Any:
    """Replace CURRENT with `name`, except inside `[* ...]` and `[? ...]`, where CURRENT keeps its own meaning."""
    if type(node) is tuple:
        return tuple(with_current_as(item, name) for item in node)
    if not isinstance(node, tree.Node) or "CURRENT" not in node.names:
        return node
    if isinstance(node, tree.Name):
        return name
    given: Any = node
    own = [field.name for field in fields(given)]
    outside = set(own) - {"condition", "each"} if isinstance(node, tree.Expansion | tree.Question) else own
    return replace(given, **{field: with_current_as(getattr(node, field), name) for field in outside})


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
        """Whether an expression can be evaluated before the loop begins."""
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
        """Whether an expression is a range that is better tested by its bounds than looked up number by number."""
        if not self._is_known(node) or (span := self._compiler.span_of(node)) is None:
            return False
        if ahead := self._compiler.ahead_of_rows(node, span):
            with suppress(CivicError):  # the filter raises the error, if it is reached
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
