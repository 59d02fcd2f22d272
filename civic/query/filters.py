"""Filter and weight expressions: AQL in which a bare name is an attribute of the item, and `this` is the item."""

import re
from collections.abc import Callable

from civic.history.core.views import BaseView
from civic.model.errors import CivicError, Fault
from civic.model.values import Doc, Json
from civic.query import functions
from civic.query.aql import tree
from civic.query.aql.blocks import Compiler
from civic.query.aql.expressions import Expressions
from civic.query.aql.parser import parse_expression, too_nested
from civic.query.aql.scope import WHOLE
from civic.query.budget import Budget
from civic.query.run import Expression, Row, Run
from civic.query.values import member, truthy

_ITEM = "this"
_JAVASCRIPT = re.compile(r"\.\s*(\w+)\s*\(|(\$(?:_|Math|RG))\b")
_EQUIVALENTS = {
    "includes": "IN or CONTAINS()",
    "some": "[? ANY FILTER ...]",
    "every": "[? ALL FILTER ...]",
    "filter": "[* FILTER ...]",
    "map": "[* RETURN ...]",
    "eq": "==",
    "isEqual": "==",
    "lt": "<",
    "lte": "<=",
    "gt": ">",
    "gte": ">=",
    "size": "LENGTH()",
    "length": "LENGTH()",
    "isEmpty": "LENGTH()",
    "isNil": "IS_NULL()",
    "get": "VALUE()",
    "fromPairs": "ZIP()",
    "indexOf": "POSITION() or FIND_FIRST()",
    "endsWith": "LIKE",
    "toLowerCase": "LOWER()",
    "toUpperCase": "UPPER()",
    "glob": "LIKE",
    "=*": "LIKE, with % for * and _ for ?",
    "regx": "REGEX_TEST()",
    "match": "REGEX_TEST()",
    "test": "REGEX_TEST()",
    "typeof": "TYPENAME()",
}


def _not_aql(name: str) -> CivicError:
    spelt = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).upper()
    instead = _EQUIVALENTS.get(name) or (f"{spelt}()" if spelt in functions.REGISTRY else "an AQL function")
    return CivicError(Fault.FUNCTION_UNKNOWN, f"filters are AQL, not JavaScript or lodash: for {name}, use {instead}")


class _ItemExpressions(Expressions):
    def is_variable(self, name: str) -> bool:
        return True  # any name may be an attribute of the item

    def _name(self, node: tree.Name, attribute: str = WHOLE) -> Expression:
        name = node.name
        if name in self.scope.visible or (name == "CURRENT" and self._current):
            return super()._name(node, attribute)
        return lambda row: row[0].get(name)

    def _call(self, node: tree.Call) -> Expression:
        if node.name.upper() not in functions.REGISTRY and not functions.is_refused(node.name):
            raise _not_aql(node.name)
        return super()._call(node)

    def _attribute(self, node: tree.Attribute) -> Expression:
        if node.name != "length":
            return super()._attribute(node)
        owner = self.compile(node.owner)

        def length(row: Row) -> Json:
            if type(value := owner(row)) in (list, str):  # in AQL this would quietly be null
                raise _not_aql("length")
            return member(value, "length")

        return length


def compile_expression(text: object, view: BaseView, budget: Budget) -> Callable[[Doc], Json] | None:
    if not isinstance(text, str) or not text.strip():
        return None
    try:
        node = parse_expression(text)
    except CivicError as error:
        if error.is_a(Fault.QUERY_SYNTAX) and (call := _JAVASCRIPT.search(text)):
            raise _not_aql((re.findall(r"\.\s*(\w+)\s*\(", text) or [call[2]])[0]) from None
        if error.is_a(Fault.QUERY_SYNTAX) and "=*" in text:
            raise _not_aql("=*") from None
        raise error.with_status(400) from None
    if node.writes:
        raise CivicError(Fault.QUERY_SYNTAX, "syntax error, a filter cannot write")
    compiler = Compiler(Run(view, budget, view.repository.policy.collation), _ItemExpressions).expressions
    compiler.scope.declare(_ITEM)
    try:
        expression = compiler.compile(node)
    except RecursionError:
        raise too_nested() from None
    row: Row = [None] * compiler.scope.size

    def evaluate(item: Doc) -> Json:
        budget.tick()
        row[0] = item
        try:
            return expression(row)
        except RecursionError:
            raise too_nested() from None

    return evaluate


def compile_filter(text: object, view: BaseView, budget: Budget) -> Callable[[Doc], bool] | None:
    expression = compile_expression(text, view, budget)
    return None if expression is None else lambda item: truthy(expression(item))
