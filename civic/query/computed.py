"""The expressions of a collection's computed values."""

import time
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, cast

from civic.history.core.views import BaseView
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.values import Doc, Json
from civic.query.aql import tree
from civic.query.aql.blocks import Compiler
from civic.query.aql.parser import parse_query, too_nested
from civic.query.budget import Budget, enclosing_budget
from civic.query.run import Row, Run

_DOCUMENT = "@doc"  # the variable that stands for @doc; no expression can spell this name
_FREE_SECONDS = 0.01  # not charged for each value, so that no import times out by its size alone
_NEEDING_A_DATABASE = {
    *("CALL", "APPLY", "DOCUMENT", "VERSION", "COLLECTIONS", "COLLECTION_COUNT", "CURRENT_USER", "CURRENT_DATABASE"),
    *("CIVIC::AT", "CIVIC::VERSIONS", "CIVIC::CHANGES", "CIVIC::COMMITS"),
    *("NEAR", "WITHIN", "WITHIN_RECTANGLE", "FULLTEXT", "SLEEP"),
}


def _with_the_document(node: Any) -> Any:
    if type(node) is tuple:
        return tuple(map(_with_the_document, node))
    if isinstance(node, tree.Bind):
        return tree.Name(_DOCUMENT)
    if not isinstance(node, tree.Node):
        return node
    given: Any = node
    return replace(given, **{field.name: _with_the_document(getattr(node, field.name)) for field in fields(given)})


def _expression(text: str) -> tree.Expr:
    block = parse_query(text).block
    if block.operations or block.result is None or block.result.value.has_subquery:
        raise CivicError(Fault.BAD_PARAMETER, "it must be one RETURN, without a subquery")
    node = block.result.value
    if refused := sorted(node.calls & _NEEDING_A_DATABASE):
        raise CivicError(Fault.BAD_PARAMETER, f"it cannot call {refused[0]}()")
    is_misused = any(isinstance(each.name, tree.Bind) for each in node.descendants(tree.Attribute))
    if is_misused or node.names - {"CURRENT"} or {bind.name for bind in node.descendants(tree.Bind)} - {"doc"}:
        raise CivicError(Fault.BAD_PARAMETER, "it can read only @doc")
    if any(name.name == "CURRENT" for name in _outside_expansions(node)):
        raise CivicError(Fault.BAD_PARAMETER, "it can use CURRENT only within [* ...] or [? ...]")
    return cast(tree.Expr, _with_the_document(node))


def _outside_expansions(node: tree.Node) -> list[tree.Name]:
    if isinstance(node, tree.Name):
        return [node]
    inside = (node.condition, getattr(node, "each", None)) if isinstance(node, tree.Expansion | tree.Question) else ()
    return [name for child in node.children if child not in inside for name in _outside_expansions(child)]


class ComputedCompiler:
    """Compiles computed values for one write. They share the writing query's budget, or else get their own."""

    def __init__(self, limits: Limits, collation: str) -> None:
        self._collation = collation
        self._of_the_query = enclosing_budget()
        self._budget = self._of_the_query or Budget(limits)
        self._spent = 0.0

    def __call__(self, text: str, fails_on_warning: bool) -> Callable[[Doc], Json]:
        budget = self._budget
        run = Run(cast(BaseView, None), budget, self._collation)  # the expression has been checked to read no view
        run.fail_on_warning = fails_on_warning
        compiler = Compiler(run).expressions
        compiler.scope.declare(_DOCUMENT)
        try:
            expression = compiler.compile(_expression(text))
        except (CivicError, RecursionError) as error:
            reason = error.message if isinstance(error, CivicError) else too_nested().message
            raise CivicError(Fault.BAD_PARAMETER, f"invalid computed value {quote(text)}: {reason}") from None
        row: Row = [None] * compiler.scope.size

        def compute(document: Doc) -> Json:
            row[0], began = document, time.monotonic()
            if self._of_the_query is None:
                budget.restart(self._spent)
            try:
                budget.tick()
                budget.require(budget.measure(value := expression(row)))
            finally:
                self._spent += max(time.monotonic() - began - _FREE_SECONDS, 0)
            return value

        return compute
