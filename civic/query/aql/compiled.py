"""Compiling a query for a view, and the warnings that it has before any row is read."""

from collections.abc import Iterator
from contextlib import suppress

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Json, admit
from civic.query.aql import tree
from civic.query.aql.blocks import Compiler
from civic.query.aql.expressions import READ_DOCUMENTS, Expressions, is_repeatable
from civic.query.aql.parser import parse_query, too_nested
from civic.query.run import Run

_FOLDED = tree.Binary | tree.Call | tree.Ternary | tree.Logical


def written_collections(query: tree.Query, bind: dict[str, Json]) -> set[str]:
    """The collections that a query writes. A missing or non-string name is left for the compiler to refuse."""
    given = (node.collection for node in query.descendants(tree.Modification))
    named = (name if isinstance(name, str) else bind.get(name.name) for name in given)
    return {name for name in named if type(name) is str}


class CompiledQuery:
    """Compiled at once, so that mistakes show before anything runs."""

    def __init__(self, run: Run, text: str) -> None:
        run.bind = {name: admit(value, run.budget.limits, any_size=True) for name, value in run.bind.items()}
        run.begin_phase("parsing")
        query = parse_query(text)
        run.begin_phase("optimizing plan")
        compiler = Compiler(run)
        self._expressions = expressions = compiler.expressions
        try:
            for collection in query.declared:
                run.view.catalog.collection(expressions.name_of(collection))
            self._results = compiler.block(query.block, is_outermost=True)
        except RecursionError:
            raise too_nested() from None
        if unused := sorted(run.bind.keys() - expressions.bound):
            raise CivicError(Fault.BIND_UNDECLARED, f"bind parameter {quote(unused[0])} was not declared in the query")
        (self.plan,) = compiler.plans
        run.begin_phase("executing")

    def values(self) -> Iterator[Json]:
        """The query's results, evaluated lazily."""
        try:
            yield from self._results([None] * self._expressions.scope.size)
        except RecursionError:
            raise too_nested() from None


def _is_constant(node: tree.Node) -> bool:
    reads = node.has_subquery or any(name in READ_DOCUMENTS or "::" in name for name in node.calls)
    return not (node.names or reads or any(node.descendants(tree.Element))) and is_repeatable(node)


def warn_of_constants(run: Run, node: tree.Node) -> None:
    if isinstance(node, _FOLDED) and _is_constant(node):
        compiler = Expressions(run, lambda block: lambda row: iter(()))
        with suppress(CivicError):  # running the query reports the error, if it reaches this expression
            compiler.compile(node)([None] * compiler.scope.size)
        return
    for child in node.children:
        warn_of_constants(run, child)
