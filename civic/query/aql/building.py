"""From the parser's tree to the typed one. Each method is named after a rule in grammar.lark."""

from dataclasses import replace
from typing import Any, Literal, cast

from lark import Token, Transformer, v_args

from civic.model.errors import CivicError, Fault, quote
from civic.model.options import Direction
from civic.query.aql import tree
from civic.query.aql.tree import Expr
from civic.query.values import tidy

_CONSTANTS = {"NULL": None, "TRUE": True, "FALSE": False}
_SYNONYMS = {"===": "==", "!==": "!=", "!": "NOT"}


def _syntax_error(reason: str) -> CivicError:
    return CivicError(Fault.QUERY_SYNTAX, f"syntax error, {reason}")


def _given(items: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(item for item in items if item is not None)


def _name_or_bind(token: Token) -> str | tree.Bind:
    return tree.Bind(token[1:]) if token.type.startswith("BIND") else token[:]


def _operator(token: str) -> str:
    return _SYNONYMS.get(token, token[:])


def _followed(node: Expr, suffix: tree.Attribute | tree.Index, depth: int) -> Expr:
    """A suffix applies within the innermost of the expansions that are still open."""
    if depth and isinstance(node, tree.Expansion):
        return replace(node, each=_followed(node.each, suffix, depth - 1))
    return replace(suffix, owner=node)


@v_args(inline=True)
class _ExpressionBuilder(Transformer[Token, Any]):
    def number(self, text: Token) -> Expr:
        whole = text[:2].lower() in ("0x", "0b") or (text.isdigit() and len(text) < 21)
        value = int(text, 0) if whole and int(text, 0) < 2**64 else tidy(int(text, 0) if whole else float(text))
        if value is None:
            raise CivicError(Fault.NUMBER_OUT_OF_RANGE, f"number out of range: {quote(str(text))}")
        return tree.Value(value)

    def string(self, token: Token) -> Expr:
        return tree.Value(token[:])

    def constant(self, word: Token) -> Expr:
        return tree.Value(_CONSTANTS[word])

    def bind(self, token: Token) -> Expr:
        return tree.Bind(token[1:])

    def name(self, token: Token) -> Expr:
        return tree.Name(token[:])

    def call(self, name: Token, *arguments: Expr | None) -> Expr:
        return tree.Call(name[:], _given(arguments))

    def array(self, *items: Expr | None) -> Expr:
        return tree.Array(_given(items))

    def object(self, *members: tree.Member | None) -> Expr:
        return tree.Object(_given(members))

    def member(self, name: Token, value: Expr) -> tree.Member:
        return tree.Member(tree.Value(name[:]), value)

    def computed_member(self, name: Expr, value: Expr) -> tree.Member:
        return tree.Member(name, value)

    def shorthand_member(self, name: tree.Name) -> tree.Member:
        return tree.Member(tree.Value(name.name), name)

    def group(self, inner: Expr) -> Expr:
        return inner

    def subquery(self, block: tree.Block) -> Expr:
        return tree.Subquery(block)

    def ternary(self, condition: Expr, chosen: Expr | None, otherwise: Expr) -> Expr:
        return tree.Ternary(condition, chosen, otherwise)

    def disjunction(self, *terms: Expr) -> Expr:
        return tree.Logical("OR", terms)

    def conjunction(self, *terms: Expr) -> Expr:
        return tree.Logical("AND", terms)

    def unary(self, operator: Token, operand: Expr) -> Expr:
        return tree.Unary(_operator(operator), operand)

    def membership_operator(self, negated: Token | None = None) -> str:
        return "NOT IN" if negated else "IN"

    def binary(self, left: Expr, operator: str, right: Expr) -> Expr:
        return tree.Binary(left, _operator(operator), right)

    def range(self, first: Expr, last: Expr) -> Expr:
        return tree.Range(first, last)

    def quantifier(self, given: Any) -> tree.Quantity:
        return tree.Quantity("AT LEAST", given) if isinstance(given, Expr) else tree.Quantity(given[:])

    def how_many(self, given: Any, least: Expr | None = None) -> tree.Quantity:
        return tree.Quantity("EXACTLY", given) if isinstance(given, Expr) else self.quantifier(least or given)

    def array_comparison(self, left: Expr, quantity: tree.Quantity, operator: str, right: Expr) -> Expr:
        return tree.ArrayComparison(left, quantity, _operator(operator), right)

    # A suffix is built around a placeholder for the expression before it, which `access` fills in.

    def attribute(self, token: Token) -> Expr:
        return tree.Attribute(tree.Element(), _name_or_bind(token))

    def index(self, key: Expr) -> Expr:
        return tree.Index(tree.Element(), key)

    def stars(self, *stars: Token) -> int:
        return len(stars)

    def projection(self, value: Expr) -> Expr:
        return value

    def expansion(self, stars: int, only: tree.Filter | None, limit: tree.Limit | None, each: Expr | None) -> Expr:
        return tree.Expansion(tree.Element(), stars - 1, only and only.condition, limit, each or tree.Element())

    def question(self, quantity: tree.Quantity | None, only: tree.Filter | None) -> Expr:
        return tree.Question(tree.Element(), quantity or tree.Quantity("ANY"), only and only.condition)

    def access(self, node: Expr, *suffixes: Any) -> Expr:
        """As in ArangoDB, `[*]` goes one level into an open expansion, and `[**]` takes its whole result."""
        depth = 0
        for suffix in suffixes:
            is_expansion = isinstance(suffix, tree.Expansion)
            if isinstance(suffix, tree.Attribute | tree.Index):
                node = _followed(node, suffix, depth)
            elif depth and isinstance(node, tree.Expansion) and not (is_expansion and suffix.flattening):
                node, depth = replace(node, each=replace(suffix, source=node.each)), 1 + is_expansion
            else:
                node, depth = replace(suffix, source=node), int(is_expansion)
        return node


@v_args(inline=True)
class Builder(_ExpressionBuilder):
    def query(self, declared: tuple[tree.CollectionName, ...] | None, block: tree.Block) -> tree.Query:
        return tree.Query(declared or (), block)

    def listed(self, *items: Any) -> tuple[Any, ...]:
        return items

    with_collections = targets = assignments = keep = let = listed

    def only(self, item: Any) -> Any:
        return item

    options = aggregates = only

    def block(self, *items: Any) -> tree.Block:
        flat = [inner for item in items for inner in (item if type(item) is tuple else [item])]
        return (
            tree.Block(tuple(flat[:-1]), flat[-1])
            if isinstance(flat[-1], tree.Return)
            else tree.Block(tuple(flat), None)
        )

    def collection(self, token: Token) -> tree.CollectionName:
        return _name_or_bind(token)

    def declared(self, token: Token) -> tree.Declared:
        return tree.Declared(token[:])

    def element_pattern(self, target: tree.Target | None = None) -> tree.Target | None:
        return target

    def array_pattern(self, *targets: tree.Target | None) -> tree.Pattern:
        return tree.Pattern(list, tuple(tree.Part(index, target) for index, target in enumerate(targets) if target))

    def attribute_pattern(self, first: Any, target: tree.Target | None = None) -> tree.Part:
        return tree.Part(first[:], target) if target else tree.Part(first.name, first)

    def object_pattern(self, *parts: tree.Part) -> tree.Pattern:
        return tree.Pattern(dict, parts)

    def for_each(self, targets: tuple[tree.Target, ...], source: Expr, options: tree.Object | None) -> tree.For:
        if len(targets) > 1:
            raise _syntax_error("FOR over an array or a collection takes one variable")
        return tree.For(targets[0], source, options)

    def direction(self, word: Token) -> Direction:
        return cast(Direction, word.lower())

    def edge_collection(self, direction: Direction | None, name: tree.CollectionName) -> tree.EdgeCollection:
        return tree.EdgeCollection(direction, name)

    def graph(self, name: tree.CollectionName) -> tuple[Any, ...]:
        return name, ()

    def edge_collections(self, *edges: tree.EdgeCollection) -> tuple[Any, ...]:
        return None, edges

    def prune(self, first: Any, condition: Expr | None = None) -> tuple[Expr, str | None]:
        return (condition, first.name) if condition else (first, None)

    def traversal(
        self, targets: Any, depth: Any, direction: Any, start: Expr, edges: Any, prune: Any, options: Any
    ) -> tree.Traversal:
        condition, variable = prune or (None, None)
        return tree.Traversal(
            _variables(targets, 3), depth, direction, start, edges[0], edges[1], options, condition, variable
        )

    def path_search(
        self, targets: Any, depth: Any, direction: Any, kind: Token, start: Expr, end: Expr, edges: Any, options: Any
    ) -> tree.PathSearch:
        if depth is not None and kind != "K_PATHS":
            raise _syntax_error(f"{kind} takes no depth")
        variables = _variables(targets, 2 if kind == "SHORTEST_PATH" else 1)
        return tree.PathSearch(variables, depth, direction, start, edges[0], edges[1], options, kind[:], end)

    def binding(self, target: tree.Target, value: Expr) -> tree.Let:
        return tree.Let(target, value)

    def filter(self, condition: Expr) -> tree.Filter:
        return tree.Filter(condition)

    def criterion(self, value: Expr, direction: Token | None) -> tree.Criterion:
        return tree.Criterion(value, "ASC" if direction is None else _name_or_bind(direction))

    def sort(self, *criteria: tree.Criterion) -> tree.Sort:
        return tree.Sort(criteria)

    def limit(self, first: Expr, second: Expr | None) -> tree.Limit:
        return tree.Limit(first, second) if second else tree.Limit(None, first)

    def return_(self, distinct: Token | None, value: Expr) -> tree.Return:
        return tree.Return(distinct is not None, value)

    def assignment(self, variable: tree.Declared, value: Expr) -> tree.Assignment:
        return tree.Assignment(variable.name, value)

    def into(self, variable: tree.Declared, projection: Expr | None, kept: tuple[tree.Name, ...] | None) -> tree.Into:
        return tree.Into(variable.name, projection, kept or ())

    def count_into(self, word: Token, variable: tree.Declared) -> tree.Assignment:
        if word.upper() != "COUNT":
            raise _syntax_error(f"expected COUNT after WITH, not {quote(str(word))}")
        return tree.Assignment(variable.name, tree.Call("COUNT", ()))

    def collect(
        self, groups: Any, aggregates: Any, tail: tree.Into | tree.Assignment | None, options: Any
    ) -> tree.Collect:
        if isinstance(tail, tree.Assignment):
            aggregates, tail = (*(aggregates or ()), tail), None
        if not (groups or aggregates):
            raise _syntax_error("COLLECT needs a group, an AGGREGATE or WITH COUNT INTO")
        return tree.Collect(groups or (), aggregates or (), tail)

    def window(self, first: Expr, second: Expr | None, aggregates: tuple[tree.Assignment, ...]) -> tree.Window:
        return tree.Window(first, second, aggregates) if second else tree.Window(None, first, aggregates)

    def insert(self, document: Expr, collection: tree.CollectionName, options: tree.Object | None) -> tree.Insert:
        return tree.Insert(collection, options, document)

    def change_word(self, word: Token) -> Literal["update", "replace"]:
        return "update" if word == "UPDATE" else "replace"

    def change(
        self, op: Any, first: Expr, second: Expr | None, collection: tree.CollectionName, options: Any
    ) -> tree.Change:
        return tree.Change(collection, options, op, first if second else None, second or first)

    def remove(self, key: Expr, collection: tree.CollectionName, options: tree.Object | None) -> tree.Remove:
        return tree.Remove(collection, options, key)

    def upsert(
        self, search: Any, insert: Expr, op: Any, change: Expr, collection: tree.CollectionName, options: Any
    ) -> tree.Upsert:
        is_filter = isinstance(search, tree.Filter)
        return tree.Upsert(
            collection, options, search.condition if is_filter else search, is_filter, insert, op, change
        )


def _variables(targets: tuple[tree.Target, ...], most: int) -> tuple[str, ...]:
    names = tuple(target.name for target in targets if isinstance(target, tree.Declared))
    if len(targets) > most or len(names) < len(targets):
        raise _syntax_error(f"this kind of FOR takes up to {most} plain variable(s)")
    return names
