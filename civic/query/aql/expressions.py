"""Expressions, compiled to closures over a row. No text of the user's is ever executed."""

from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import Any

from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Json
from civic.query import functions
from civic.query.aql import operators, tree
from civic.query.aql.access import Access
from civic.query.aql.operators import binary
from civic.query.aql.plan import Cutoff
from civic.query.aql.scope import WHOLE
from civic.query.budget import Budget
from civic.query.run import Expression, Row, Run
from civic.query.values import contains, tidy, to_integer, to_number, to_string, truthy

READ_DOCUMENTS = {"DOCUMENT", "COLLECTION_COUNT", "FULLTEXT", "NEAR", "WITHIN", "WITHIN_RECTANGLE"}
_TAKE_A_COLLECTION = {"IS_SAME_COLLECTION", *READ_DOCUMENTS}
_NUMBER_BYTES = 40
_FEW_TERMS = 8
# A value that may hold others this many times over is measured, lest a short query describe an enormous one.
_SUSPECT_FAN_OUT = 32


def is_repeatable(node: tree.Node) -> bool:
    """Whether a node can be evaluated earlier, or fewer times, without changing the outcome."""
    return node.calls.isdisjoint(functions.VOLATILE) and not node.writes


def access_after_modification(what: str) -> CivicError:
    advice = "read before writing, and write each collection in one operation"
    return CivicError(Fault.ACCESS_AFTER_MODIFICATION, f"access after data-modification by {what}: {advice}")


class Expressions(Access):
    def __init__(self, run: Run, compile_block: Callable[[tree.Block], Callable[[Row], Iterator[Json]]]) -> None:
        super().__init__(run)
        self.bound: set[str] = set()
        self.modified: set[str] = set()  # the collections that operations so far write to
        self.cutoffs: dict[tree.Sort, Cutoff] = {}
        self.weights: dict[tree.Collect, int] = {}  # the slot that holds how many rows each input row stands for
        self._compile_block = compile_block
        self._compilers: dict[type, Callable[[Any], Expression]] = {
            tree.Value: self._value,
            tree.Bind: self._bind,
            tree.Name: self._name,
            tree.Array: self._array,
            tree.Object: self._object,
            tree.Call: self._call,
            tree.Subquery: self._subquery,
            tree.Attribute: self._attribute,
            tree.Index: self._index,
            tree.Element: self._element,
            tree.Expansion: self._expansion,
            tree.Question: self._question,
            tree.Ternary: self._ternary,
            tree.Logical: self._logical,
            tree.Unary: self._unary,
            tree.Binary: self._binary,
            tree.Range: self._range,
            tree.ArrayComparison: self._array_comparison,
        }

    def compile(self, node: tree.Expr) -> Expression:
        compiled = self._compilers[type(node)](node)
        if isinstance(node, tree.Array | tree.Object | tree.Range | tree.Subquery) and self.is_constant(node):
            return _once(compiled)
        return compiled

    def is_constant(self, node: tree.Expr) -> bool:
        return not any(map(self.is_variable, node.names)) and is_repeatable(node)

    def free_names(self, node: tree.Expr) -> frozenset[str]:
        """The names that an expression takes from its scope. CURRENT is left out if only its own expansions bind it."""
        return node.names if self.is_variable("CURRENT") else node.names - {"CURRENT"}

    def fan_out(self, node: tree.Node) -> int:
        """How many copies of existing values an expression's value may contain."""
        return sum(variable.fan_out if variable else 1 for variable in map(self.scope.visible.get, node.uses))

    def _each(self, nodes: Sequence[tree.Expr], compiled: list[Expression]) -> Callable[[Row], list[Json]]:
        """Evaluates some expressions, and measures as it goes if together they could be far beyond the budget."""
        if sum(self.fan_out(node) + node.sources for node in nodes if type(node) is not tree.Value) < _SUSPECT_FAN_OUT:
            return lambda row: [item(row) for item in compiled]
        budget = self.run.budget

        def measured(row: Row) -> list[Json]:
            values, size = [], 0
            for item in self._timed(compiled):
                values.append(value := item(row))
                budget.require(size := size + budget.measure(value))
            return values

        return measured

    def ahead_of_rows(self, node: tree.Expr, compiled: Expression) -> Callable[[], Json] | None:
        """A function that evaluates an expression without a row, or None if it reads a non-constant variable."""
        known = []
        for name in filter(self.is_variable, node.names):
            if (variable := self.scope.visible.get(name)) is None or variable.constant is None:
                return None
            known.append((variable, variable.constant))

        def evaluate() -> Json:
            row: Row = [None] * self.scope.size
            for variable, constant in known:
                row[variable.slot] = None if variable.is_only_spanned else constant()
            return compiled(row)

        return evaluate

    def constant(self, node: tree.Expr, what: str, fault: Fault = Fault.OPTIONS_NOT_CONSTANT) -> Json:
        if node.writes or (evaluate := self.ahead_of_rows(node, self.compile(node))) is None:
            raise CivicError(
                fault, f"{what} cannot depend on the rows: use a literal, a bind variable or a constant LET"
            )
        return evaluate()

    def bind_value(self, node: tree.Bind) -> Json:
        if node.name not in self.run.bind:
            raise CivicError(Fault.BIND_MISSING, f"no value specified for declared bind parameter {quote(node.name)}")
        self.bound.add(node.name)
        return self.run.bind[node.name]

    def name_of(self, given: tree.CollectionName) -> str:
        if isinstance(given, str):
            return given
        if type(name := self.bind_value(given)) is not str:
            raise CivicError(Fault.BIND_TYPE, f"bind parameter {quote(given.name)} must be a name, as a string")
        return name

    def collection_named(self, node: tree.Expr) -> str | None:
        """The collection that an expression stands for, if it is not a value."""
        if isinstance(node, tree.Bind) and node.name.startswith("@"):
            return self.accessible(self.name_of(node))
        return self.accessible(node.name) if isinstance(node, tree.Name) and not self.is_variable(node.name) else None

    def accessible(self, collection: str) -> str:
        if collection not in self.run.view.catalog.collections:
            raise self.run.view.not_found(collection)
        if collection in self.modified:
            raise access_after_modification(f"collection {quote(collection)}")
        return collection

    def is_variable(self, name: str) -> bool:
        return name in self.scope.visible or (name == "CURRENT" and bool(self._current))

    # Values

    def _value(self, node: tree.Value) -> Expression:
        value = node.value
        return lambda row: value

    def _bind(self, node: tree.Bind) -> Expression:
        if node.name.startswith("@"):
            raise self._not_a_value(self.name_of(node))
        value = self.bind_value(node)
        return lambda row: value

    def _name(self, node: tree.Name, attribute: str = WHOLE) -> Expression:
        if (variable := self.scope.visible.get(node.name)) is not None:
            variable.reads.add(attribute)
            return itemgetter(variable.slot)
        if node.name == "CURRENT" and self._current:
            return itemgetter(self._current[-1])
        raise self._not_a_value(node.name)

    def _not_a_value(self, name: str) -> CivicError:
        if name in self.run.view.catalog.collections:
            return CivicError(
                Fault.COLLECTION_AS_VALUE, f"collection {quote(name)} is used as a value: loop over it with FOR"
            )
        if self.run.view.lacks_for_now(name):
            return self.run.view.not_found(name)
        return names.NoSuchCollection(name, f"collection or view not found: {quote(name)}, and no such variable")

    def _array(self, node: tree.Array) -> Expression:
        return self._each(node.items, list(map(self.compile, node.items)))

    def _object(self, node: tree.Object) -> Expression:
        names = [self.compile(member.name) for member in node.members]
        nodes = [member.value for member in node.members]
        values = self._each(nodes, list(map(self.compile, nodes)))
        written = [to_string(member.name.value) for member in node.members if isinstance(member.name, tree.Value)]
        if len(set(written)) == len(nodes):
            return lambda row: dict(zip(written, values(row), strict=False))

        def build(row: Row) -> Json:
            result: dict[str, Json] = {}
            for name, value in zip(names, values(row), strict=True):
                result.setdefault(to_string(name(row)), value)  # if a name is repeated, the first value wins
            return result

        return build

    def _subquery(self, node: tree.Subquery) -> Expression:
        with self.scope.nested():
            results = self._compile_block(node.block)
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

    def _call(self, node: tree.Call) -> Expression:
        name, nodes = node.name.upper(), node.arguments
        function = functions.find(node.name, len(nodes))
        counts = name in ("LENGTH", "COUNT")
        if self.modified and name in READ_DOCUMENTS:
            raise access_after_modification(f"function {name}")
        if name in operators.MEASURES and (span := self.span_of(nodes[0])):
            measure = operators.MEASURES[name]
            return lambda row: tidy(measure(span(row)))
        if name in ("POSITION", "CONTAINS_ARRAY") and len(nodes) == 2 and self.is_a_range(nodes[0]):
            return self._binary(tree.Binary(nodes[1], "IN", nodes[0]))
        collection = self.collection_named(nodes[0]) if counts or name in _TAKE_A_COLLECTION else None
        if collection is not None:
            function = functions.find("COLLECTION_COUNT", 1) if counts else function
            nodes = tree.Value(collection), *nodes[1:]
        if name == "GEO_CONTAINS" and self._has_latitude_first(nodes[1]):
            nodes = nodes[0], tree.Array((tree.Index(nodes[1], tree.Value(1)), tree.Index(nodes[1], tree.Value(0))))
        arguments = list(map(self.compile, nodes))
        run, call = self.run, function.call
        if len(nodes) >= _SUSPECT_FAN_OUT:  # fewer arguments are not measured: a look-up in a large value must be cheap
            values = self._each(nodes, arguments)
            return lambda row: call(run, values(row))
        return lambda row: call(run, [argument(row) for argument in arguments])

    def _has_latitude_first(self, node: tree.Expr) -> bool:
        """As in ArangoDB, an attribute under a geo index is read as that index reads it."""
        for name in node.names:
            variable, path = self.scope.visible.get(name), tree.path_of(node, name)
            if variable and variable.collection and path:
                defined = self.run.view.index_definitions(variable.collection)
                own = [each for each in defined if (each["type"], each["fields"]) == ("geo", [".".join(path)])]
                return bool(own) and not own[0].get("geoJson")
        return False

    # Operators

    def _ternary(self, node: tree.Ternary) -> Expression:
        test = self.compile(node.condition)
        first, other = node.chosen and self.compile(node.chosen), self.compile(node.otherwise)
        if first is None:
            return lambda row: value if truthy(value := test(row)) else other(row)
        return lambda row: first(row) if truthy(test(row)) else other(row)

    def _logical(self, node: tree.Logical) -> Expression:
        terms, stops_at = list(map(self.compile, node.terms)), node.operator == "OR"
        is_long = len(terms) > _FEW_TERMS

        def first_decisive(row: Row) -> Json:
            for term in self._timed(terms) if is_long else terms:
                value = term(row)
                if value is stops_at or truthy(value) is stops_at:
                    break
            return value

        return first_decisive

    def _unary(self, node: tree.Unary) -> Expression:
        operand = self.compile(node.operand)
        if node.operator == "NOT":
            return lambda row: not truthy(operand(row))
        sign = -1 if node.operator == "-" else 1
        return lambda row: _signed(sign * to_number(operand(row)))

    def _binary(self, node: tree.Binary) -> Expression:
        left, wanted = self.compile(node.left), node.operator == "IN"
        if node.operator in ("IN", "NOT IN") and (span := self.span_of(node.right)):
            return lambda row: operators.holds(span(row), left(row)) is wanted
        right = self.compile(node.right)
        if node.operator in ("IN", "NOT IN"):
            test = _Membership(self.run.budget)
            return lambda row: test(left(row), right(row)) is wanted
        apply = binary(node.operator, self.run)
        return lambda row: apply(left(row), right(row))

    def bounds(self, node: tree.Range) -> Callable[[Row], range]:
        start, stop = self.compile(node.first), self.compile(node.last)

        def numbers(row: Row) -> range:
            low, high = to_integer(start(row)), to_integer(stop(row))
            return range(low, high + 1) if low <= high else range(low, high - 1, -1)

        return numbers

    def is_a_range(self, node: tree.Expr) -> bool:
        variable = self.scope.visible.get(node.name) if isinstance(node, tree.Name) else None
        return isinstance(node, tree.Range) or bool(variable and variable.span)

    def span_of(self, node: tree.Expr) -> Callable[[Row], range] | None:
        if isinstance(node, tree.Name) and self.is_a_range(node):
            return self.scope.visible[node.name].span
        return self.bounds(node) if isinstance(node, tree.Range) else None

    def _range(self, node: tree.Range) -> Expression:
        numbers = self.bounds(node)

        def listed(row: Row) -> Json:
            span = numbers(row)
            self.run.budget.require(operators.size_of(span) * _NUMBER_BYTES)
            return list(self.run.budget.paced(span))

        return listed

    def _array_comparison(self, node: tree.ArrayComparison) -> Expression:
        needs_an_array, wanted = node.operator in ("IN", "NOT IN"), node.operator == "IN"
        left = self.span_of(node.left) or self.compile(node.left)
        right = (needs_an_array and self.span_of(node.right)) or self.compile(node.right)
        enough, apply = self._quantity(node.quantity), binary(node.operator, self.run)

        def holds(row: Row) -> bool:
            items, other = left(row), right(row)
            if type(items) not in (list, range) or (needs_an_array and type(other) not in (list, range)):
                return False
            if type(other) is range:
                passed = sum(operators.holds(other, item) is wanted for item in self._timed(items))
            elif type(items) is range and node.operator == "==":
                passed = operators.holds(items, other)
            else:
                passed = sum(apply(item, other) for item in self._timed(items))
            return enough(row, passed, operators.size_of(items) if type(items) is range else len(items))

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
    """The IN operator. It builds a set once it sees the same long array twice, and gives None for a non-array."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._array: Json = None
        self._members: set[object] | None = None

    def __call__(self, value: Json, array: Json) -> bool | None:
        if type(array) is not list:
            return None
        if array is not self._array or len(array) < 8:
            self._array, self._members = array, None
            return contains(array, value)
        if self._members is None:
            self._members = set(map(self._budget.identity, self._budget.paced(array)))
        return self._budget.identity(value) in self._members
