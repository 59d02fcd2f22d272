"""The syntax of a query. A tree never changes, so what is worked out about a node is kept with it."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Literal, TypeAlias, TypeVar, dataclass_transform

from civic.model.options import Direction
from civic.model.values import Json
from civic.model.work.lazy import lazy

N = TypeVar("N", bound="Node")


@dataclass_transform(frozen_default=True)
class Node:
    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    def __bool__(self) -> Literal[True]:
        return True

    @lazy
    def children(self) -> "list[Node]":
        values = [getattr(self, field.name) for field in fields(self)]  # type: ignore[arg-type]
        items = [item for value in values for item in (value if type(value) is tuple else [value])]
        return [item for item in items if isinstance(item, Node)]

    def descendants(self, kind: type[N]) -> Iterator[N]:
        """The nodes of one kind in this subtree, including this node."""
        stack = [self]
        while stack:
            if isinstance(node := stack.pop(), kind):
                yield node
            stack += reversed(node.children)

    @lazy
    def uses(self) -> list[str]:
        """The names that this subtree reads, once for each use."""
        return [node.name for node in self.descendants(Name)]

    @lazy
    def names(self) -> frozenset[str]:
        return frozenset(self.uses)

    @lazy
    def calls(self) -> frozenset[str]:
        return frozenset(node.name.upper() for node in self.descendants(Call))

    @lazy
    def sources(self) -> int:
        """How many nodes in this subtree, besides variables, can produce a large value."""
        return sum(isinstance(node, Call | Range | Bind) for node in self.descendants(Node))

    @lazy
    def has_subquery(self) -> bool:
        return any(self.descendants(Block))

    @lazy
    def writes(self) -> bool:
        return any(self.descendants(Modification))


# Expressions


class Expr(Node):
    pass


class Value(Expr):
    value: Json


class Bind(Expr):
    name: str  # as in `bindVars`, so a collection's starts with @


class Name(Expr):
    """A variable or a collection."""

    name: str


class Array(Expr):
    items: tuple[Expr, ...]


class Member(Node):
    name: Expr
    value: Expr


class Object(Expr):
    members: tuple[Member, ...]


class Call(Expr):
    name: str
    arguments: tuple[Expr, ...]


class Subquery(Expr):
    block: "Block"


class Attribute(Expr):
    owner: Expr
    name: str | Bind


class Index(Expr):
    owner: Expr
    key: Expr


class Element(Expr):
    """The current element of the innermost expansion. Unlike CURRENT, it cannot be shadowed by a variable."""


class Expansion(Expr):
    source: Expr
    flattening: int
    condition: Expr | None
    limit: "Limit | None"
    each: Expr


class Quantity(Node):
    word: Literal["ANY", "ALL", "NONE", "AT LEAST", "EXACTLY"]
    count: Expr | None = None


class Question(Expr):
    source: Expr
    quantity: Quantity
    condition: Expr | None


class Ternary(Expr):
    condition: Expr
    chosen: Expr | None
    otherwise: Expr


class Logical(Expr):
    operator: Literal["AND", "OR"]
    terms: tuple[Expr, ...]


class Unary(Expr):
    operator: str
    operand: Expr


class Binary(Expr):
    left: Expr
    operator: str
    right: Expr


class Range(Expr):
    first: Expr
    last: Expr


class ArrayComparison(Expr):
    left: Expr
    quantity: Quantity
    operator: str
    right: Expr


# What a FOR or a LET declares


class Declared(Node):
    name: str


class Part(Node):
    key: int | str
    target: "Target"


class Pattern(Node):
    kind: type
    parts: tuple[Part, ...]


Target: TypeAlias = Declared | Pattern
CollectionName: TypeAlias = str | Bind


# Operations


class Operation(Node):
    pass


class For(Operation):
    target: Target
    source: Expr
    options: Object | None = None


class EdgeCollection(Node):
    direction: Direction | None
    name: CollectionName


class GraphLoop(Operation):
    variables: tuple[str, ...]
    depth: Expr | None
    direction: Direction
    start: Expr
    graph: CollectionName | None
    edges: tuple[EdgeCollection, ...]
    options: Object | None


class Traversal(GraphLoop):
    prune: Expr | None
    prune_variable: str | None


class PathSearch(GraphLoop):
    kind: str
    end: Expr


class Let(Operation):
    target: Target
    value: Expr


class Filter(Operation):
    condition: Expr


class Criterion(Node):
    value: Expr
    direction: str | Bind


class Sort(Operation):
    criteria: tuple[Criterion, ...]


class Limit(Operation):
    skip: Expr | None
    count: Expr


class Assignment(Node):
    variable: str
    value: Expr


class Into(Node):
    variable: str
    projection: Expr | None
    kept: tuple[Name, ...]


class Collect(Operation):
    groups: tuple[Assignment, ...]
    aggregates: tuple[Assignment, ...]
    into: Into | None


class Window(Operation):
    measure: Expr | None
    bounds: Expr
    aggregates: tuple[Assignment, ...]


class Modification(Operation):
    collection: CollectionName
    options: Object | None


class Insert(Modification):
    document: Expr


class Change(Modification):
    op: Literal["update", "replace"]
    key: Expr | None
    document: Expr


class Remove(Modification):
    key: Expr


class Upsert(Modification):
    search: Expr
    is_filter: bool  # the search is a condition on CURRENT, not an example
    insert: Expr
    op: Literal["update", "replace"]
    change: Expr


class Return(Node):
    is_distinct: bool
    value: Expr


class Block(Node):
    operations: tuple[Operation, ...]
    result: Return | None  # only a block that ends by writing has none


class Query(Node):
    declared: tuple[CollectionName, ...]
    block: Block


def terms_of(node: Expr, operator: str) -> list[Expr]:
    """The operands of a chain of AND or OR, however it is bracketed."""
    if isinstance(node, Logical) and node.operator == operator:
        return [inner for term in node.terms for inner in terms_of(term, operator)]
    return [node]


def path_of(node: Expr, variable: str) -> tuple[str, ...] | None:
    """`("a", "b")`, if the node is `variable.a.b` or `variable["a"].b`."""
    names: list[str] = []
    while not isinstance(node, Name):
        if isinstance(node, Attribute) and isinstance(node.name, str):
            names.append(node.name)
        elif isinstance(node, Index) and isinstance(node.key, Value) and _is_a_name(node.key.value):
            names.append(node.key.value)
        else:
            return None
        node = node.owner
    return tuple(reversed(names)) if node.name == variable else None


def _is_a_name(key: Json) -> bool:
    return type(key) is str and not key.lstrip("-").isdigit()  # a numeric string would index an array
