"""Running a query on a view."""

from collections.abc import Iterator

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Json, admit
from civic.query.aql.blocks import compile_block
from civic.query.aql.expressions import Expressions
from civic.query.aql.graphs import collection_name
from civic.query.aql.parser import parse, parts
from civic.query.run import Run


def too_nested() -> CivicError:
    return CivicError(Fault.QUERY_NESTING, "too much nesting: simplify the query, or the values that it builds")


def execute(run: Run, text: str) -> Iterator[Json]:
    """Compile now, so that mistakes show at once, and evaluate as the results are read."""
    run.bind = {name: admit(value, run.budget.limits, any_size=True) for name, value in run.bind.items()}
    compiler: Expressions = Expressions(run, lambda block: compile_block(compiler, block))
    declared, block = parts(parse(text))
    try:
        for collection in parts(declared) if declared else ():
            run.view.catalog.collection(collection_name(compiler, collection))
        results = compile_block(compiler, block, is_outermost=True)
    except RecursionError:
        raise too_nested() from None
    if unused := sorted(run.bind.keys() - compiler.bound):
        raise CivicError(Fault.BIND_UNDECLARED, f"bind parameter {quote(unused[0])} was not declared in the query")

    def values() -> Iterator[Json]:
        try:
            yield from results([None] * compiler.scope.size)
        except RecursionError:
            raise too_nested() from None

    return values()
