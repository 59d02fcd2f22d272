"""The warnings that a plan has before any row is read. ArangoDB meets them as it folds constants."""

from contextlib import suppress

from civic.model.errors import CivicError
from civic.query.aql import tree
from civic.query.aql.expressions import READ_DOCUMENTS, Expressions, is_repeatable
from civic.query.run import Run

_FOLDED = tree.Binary | tree.Call | tree.Ternary | tree.Logical


def _is_constant(node: tree.Node) -> bool:
    reads = node.has_subquery or any(name in READ_DOCUMENTS or "::" in name for name in node.calls)
    return not (node.names or reads or any(node.descendants(tree.Element))) and is_repeatable(node)


def warn_of_constants(run: Run, node: tree.Node) -> None:
    if isinstance(node, _FOLDED) and _is_constant(node):
        compiler = Expressions(run, lambda block: lambda row: iter(()))
        with suppress(CivicError):  # which running the query reports, if it gets there
            compiler.compile(node)([None] * compiler.scope.size)
        return
    for child in node.children:
        warn_of_constants(run, child)
