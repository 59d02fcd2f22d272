"""Expressions, compiled to closures over a row. No text of the user's is ever executed."""

from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Json
from civic.query import functions
from civic.query.aql.access import Access
from civic.query.aql.operators import COMPARISONS, binary
from civic.query.aql.parser import Node, descendants, names_in, operator_of, parts, ungrouped
from civic.query.aql.scope import WHOLE
from civic.query.run import Expression, Row, Run
from civic.query.values import identity, tidy, to_integer, to_number, to_string, truthy

_CONSTANTS = {"NULL": None, "TRUE": True, "FALSE": False}
_TAKE_A_COLLECTION = {"DOCUMENT", "COLLECTION_COUNT", "IS_SAME_COLLECTION"}
_NUMBER_BYTES = 40
_FEW_TERMS = 8
# A value that may hold others this many times over is measured, lest a short query describe an enormous one.
_SUSPECT_FAN_OUT = 32


def is_repeatable(node: Node) -> bool:
    """Whether evaluating it earlier, or fewer times, changes nothing."""
    return not any(str(parts(call)[0]).upper() in functions.VOLATILE for call in descendants(node, "call"))


class Expressions(Access):
    def __init__(self, run: Run, compile_block: Callable[[Node], Callable[[Row], Iterator[Json]]]) -> None:
        super().__init__(run)
        self.bound: set[str] = set()
        self._compile_block = compile_block

    def compile(self, node: Node) -> Expression:
        compiled: Expression = getattr(self, "_" + node.data)(*parts(node))
        if node.data in ("array", "object", "range", "subquery", "bare_subquery") and self.is_constant(node):
            return _once(compiled)
        return compiled

    def is_constant(self, node: Node) -> bool:
        return not self._uses_variables(node) and is_repeatable(node)

    def free_names(self, node: Node) -> set[str]:
        """The names that it takes from around it, which CURRENT is not if only its own expansions give that."""
        return names_in(node) - (set() if self._is_variable("CURRENT") else {"CURRENT"})

    def _uses_variables(self, node: Node) -> bool:
        return any(map(self._is_variable, names_in(node)))

    def fan_out(self, node: Node) -> int:
        """How many times over its value may hold values that are already there."""
        used = (self.scope.visible.get(str(parts(name)[0])) for name in descendants(node, "name"))
        return sum(variable.fan_out if variable else 1 for variable in used)

    def _each(self, nodes: list[Node], compiled: list[Expression]) -> Callable[[Row], list[Json]]:
        """Evaluates some expressions, and measures as it goes if together they could be far beyond the budget."""
        sources = sum(self.fan_out(node) + len([*descendants(node, "call", "range", "bind")]) for node in nodes)
        if sources < _SUSPECT_FAN_OUT:
            return lambda row: [item(row) for item in compiled]
        budget = self.run.budget

        def measured(row: Row) -> list[Json]:
            values, size = [], 0
            for item in self._timed(compiled):
                values.append(value := item(row))
                budget.require(size := size + budget.measure(value))
            return values

        return measured

    def constant(self, node: Node, what: str, fault: Fault = Fault.OPTIONS_NOT_CONSTANT) -> Json:
        if self._uses_variables(node):
            raise CivicError(fault, f"{what} cannot depend on variables: use a literal or a bind variable")
        compiled = self.compile(node)
        return compiled([None] * self.scope.size)

    def bind_value(self, token: str) -> Json:
        if (name := token[1:]) not in self.run.bind:
            raise CivicError(Fault.BIND_MISSING, f"no value specified for declared bind parameter {quote(name)}")
        self.bound.add(name)
        return self.run.bind[name]

    def bound_name(self, token: str) -> str:
        if type(name := self.bind_value(token)) is not str:
            raise CivicError(Fault.BIND_TYPE, f"bind parameter {quote(token[1:])} must be a name, as a string")
        return name

    def collection_named(self, node: Node) -> str | None:
        """The collection that an expression stands for, if it is not a value."""
        node = ungrouped(node)
        if node.data == "bind_collection":
            name = self.bound_name(parts(node)[0])
        elif node.data == "name" and not self._is_variable(name := str(parts(node)[0])):
            pass
        else:
            return None
        if name not in self.run.view.catalog.collections:
            raise names.no_such_collection(name)
        return name

    def _is_variable(self, name: str) -> bool:
        return name in self.scope.visible or (name == "CURRENT" and bool(self._current))

    # Values

    def _number(self, text: str) -> Expression:
        whole = text[:2].lower() in ("0x", "0b") or (text.isdigit() and len(text) < 21)
        value = int(text, 0) if whole and int(text, 0) < 2**64 else tidy(int(text, 0) if whole else float(text))
        if value is None:
            raise CivicError(Fault.NUMBER_OUT_OF_RANGE, f"number out of range: {quote(str(text))}")
        return lambda row: value

    def _string(self, token: str) -> Expression:
        value = token[:]
        return lambda row: value

    def _constant(self, word: str) -> Expression:
        value = _CONSTANTS[word]
        return lambda row: value

    def _bind(self, token: str) -> Expression:
        value = self.bind_value(token)
        return lambda row: value

    def _bind_collection(self, token: str) -> Expression:
        raise self._not_a_value(self.bound_name(token))

    def _name(self, token: str, attribute: str = WHOLE) -> Expression:
        if token == "CURRENT" and self._current and token not in self.scope.visible:
            return itemgetter(self._current[-1])
        if (variable := self.scope.visible.get(token)) is None:
            raise self._not_a_value(str(token))
        variable.reads.add(attribute)
        return itemgetter(variable.slot)

    def _not_a_value(self, name: str) -> CivicError:
        if name in self.run.view.catalog.collections:
            return CivicError(
                Fault.COLLECTION_AS_VALUE, f"collection {quote(name)} is used as a value: loop over it with FOR"
            )
        return CivicError(
            Fault.COLLECTION_NOT_FOUND, f"collection or view not found: {quote(name)}, and no such variable"
        )

    def _group(self, inner: Node) -> Expression:
        return self.compile(inner)

    def _array(self, *items: Node | None) -> Expression:
        nodes = [item for item in items if item is not None]
        return self._each(nodes, [self.compile(node) for node in nodes])

    def _object(self, *members: Node | None) -> Expression:
        nodes = [node for node in members if node is not None]
        names: list[Expression] = []
        for node in nodes:
            key = parts(parts(node)[0])[0] if node.data == "shorthand_member" else parts(node)[0]
            names.append(self.compile(key) if node.data == "computed_member" else self._string(key))
        values = self._each(nodes, [self.compile(parts(node)[-1]) for node in nodes])
        written = [] if any(node.data == "computed_member" for node in nodes) else [name([]) for name in names]
        if len(set(written)) == len(nodes):
            return lambda row: dict(zip(written, values(row), strict=False))

        def build(row: Row) -> Json:
            result: dict[str, Json] = {}
            for name, value in zip(names, values(row), strict=True):
                result.setdefault(to_string(name(row)), value)  # of a repeated name, the first counts
            return result

        return build

    def _subquery(self, block: Node) -> Expression:
        with self.scope.nested():
            results = self._compile_block(block)
        budget, held = self.run.budget, 0

        def collect(row: Row) -> Json:
            nonlocal held
            budget.release(held)
            held, values = 0, []
            for value in results(row):
                held += budget.keep(value)
                values.append(value)
            return values

        return collect

    _bare_subquery = _subquery

    def _call(self, token: str, *given: Node | None) -> Expression:
        nodes = [node for node in given if node is not None]
        name = token.upper()
        function = functions.find(str(token), len(nodes))
        counts = name in ("LENGTH", "COUNT")
        collection = self.collection_named(nodes[0]) if counts or name in _TAKE_A_COLLECTION else None
        if collection is None:
            arguments = [self.compile(node) for node in nodes]
        else:
            function = functions.find("COLLECTION_COUNT", 1) if counts else function
            arguments = [self._string(collection), *map(self.compile, nodes[1:])]
        run, call = self.run, function.call
        if len(nodes) >= _SUSPECT_FAN_OUT:  # not for fewer: a look-up in a large value must stay cheap
            values = self._each(nodes, arguments)
            return lambda row: call(run, values(row))
        return lambda row: call(run, [argument(row) for argument in arguments])

    # Operators

    def _ternary(self, condition: Node, chosen: Node | None, otherwise: Node) -> Expression:
        test, other = self.compile(condition), self.compile(otherwise)
        if chosen is None:
            return lambda row: value if truthy(value := test(row)) else other(row)
        first = self.compile(chosen)
        return lambda row: first(row) if truthy(test(row)) else other(row)

    def _disjunction(self, *nodes: Node, stops_at: bool = True) -> Expression:
        terms, is_long = [self.compile(node) for node in nodes], len(nodes) > _FEW_TERMS

        def first_decisive(row: Row) -> Json:
            for term in self._timed(terms) if is_long else terms:
                value = term(row)
                if value is stops_at or truthy(value) is stops_at:
                    break
            return value

        return first_decisive

    def _conjunction(self, *nodes: Node) -> Expression:
        return self._disjunction(*nodes, stops_at=False)

    def _unary(self, symbol: str, node: Node) -> Expression:
        operand = self.compile(node)
        if symbol in ("!", "NOT"):
            return lambda row: not truthy(operand(row))
        sign = -1 if symbol == "-" else 1
        return lambda row: _signed(sign * to_number(operand(row)))

    def _binary(self, first: Node, operator: Any, second: Node) -> Expression:
        symbol, left, right = operator_of(operator), self.compile(first), self.compile(second)
        if symbol in ("IN", "NOT IN"):
            test, wanted = _Membership(), symbol == "IN"
            return lambda row: test(left(row), right(row)) is wanted
        apply = binary(symbol, self.run)
        return lambda row: apply(left(row), right(row))

    def bounds(self, first: Node, last: Node) -> Callable[[Row], range]:
        start, stop = self.compile(first), self.compile(last)

        def numbers(row: Row) -> range:
            low, high = to_integer(start(row)), to_integer(stop(row))
            return range(low, high + 1) if low <= high else range(low, high - 1, -1)

        return numbers

    def _range(self, first: Node, last: Node) -> Expression:
        numbers = self.bounds(first, last)

        def listed(row: Row) -> Json:
            span = numbers(row)
            self.run.budget.require(abs(span.stop - span.start) * _NUMBER_BYTES)
            return list(span)

        return listed

    def _array_comparison(self, first: Node, quantifier: Node, operator: Any, second: Node) -> Expression:
        left, right, compare = self.compile(first), self.compile(second), COMPARISONS[operator_of(operator)]
        enough = self._quantity(
            *(parts(quantifier) if isinstance(parts(quantifier)[0], str) else ("AT", *parts(quantifier)))
        )

        def holds(row: Row) -> bool:
            items, other = left(row), right(row)
            return type(items) is list and enough(
                row, sum(compare(item, other) for item in self._timed(items)), len(items)
            )

        return holds


def _signed(number: float) -> Json:
    return number if type(number) is int and number >= -(2**63) else tidy(number)


def _once(expression: Expression) -> Expression:
    memory: list[Json] = []

    def remembered(row: Row) -> Json:
        if not memory:
            memory.append(expression(row))
        return memory[0]

    return remembered


class _Membership:
    """IN, with a set built once the same long array has been seen twice."""

    def __init__(self) -> None:
        self._array: Json = None
        self._members: set[object] | None = None

    def __call__(self, value: Json, array: Json) -> bool:
        if array is not self._array or type(array) is not list or len(array) < 8:
            self._array, self._members = array, None
            return bool(COMPARISONS["IN"](value, array))
        if self._members is None:
            self._members = set(map(identity, array))
        return identity(value) in self._members
