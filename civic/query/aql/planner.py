"""Choosing the plan for each operation, from what is in scope before it and what comes after it."""

from collections.abc import Sequence
from itertools import pairwise

from civic.model.definitions.entries import Field, Index
from civic.model.errors import CivicError, Fault
from civic.model.values import Json
from civic.query.aql import tree
from civic.query.aql.conditions import Demands, conditions, decided_at, stops_early, with_current_as
from civic.query.aql.expressions import Expressions, is_repeatable
from civic.query.aql.grouping import is_a_count
from civic.query.aql.operations import descends
from civic.query.aql.plan import (
    Access,
    CountingScan,
    Cutoff,
    Demand,
    Elements,
    IndexScan,
    LookUp,
    Scan,
    ServerFilter,
    Step,
    WalkCheck,
)

SEARCHED = "$searched"  # the variable of an UPSERT's search, which no query can spell without backticks
_MOST_SERVER_EQUALITIES = 4


def plan_step(
    compiler: Expressions, operation: tree.Operation, following: Sequence[tree.Operation], counted: tree.Limit | None
) -> Step:
    step = Step(operation, is_counted=operation is counted)
    if isinstance(operation, tree.For):
        variable = operation.target.name if isinstance(operation.target, tree.Declared) else ""
        collection = compiler.collection_named(operation.source)
        demands = Demands(compiler, variable, conditions(following))
        step.cutoff = (
            _cutoff(compiler, demands, following, counted) if collection and variable not in ("", "CURRENT") else None
        )
        counting = _counting(compiler, demands, collection, following[0]) if collection and following else None
        step.access = counting or _access(compiler, demands, collection, step.cutoff)
    elif isinstance(operation, tree.GraphLoop):
        step.stops_early = stops_early(following)
        if isinstance(operation, tree.Traversal) and len(operation.variables) == 3:
            step.checks = _walk_checks(compiler, operation, following)
    elif isinstance(operation, tree.Sort):
        if following and isinstance(limit := following[0], tree.Limit) and limit is not counted:
            step.kept, step.cutoff = limit, compiler.cutoffs.get(operation)
    elif isinstance(operation, tree.Upsert):
        collection = compiler.accessible(compiler.name_of(operation.collection))
        searched = conditions([tree.Filter(search_condition(compiler, operation))])
        step.access = _access(compiler, Demands(compiler, SEARCHED, searched), collection)
    return step


def _walk_checks(
    compiler: Expressions, walk: tree.Traversal, following: Sequence[tree.Operation]
) -> tuple[WalkCheck, ...]:
    outer = {"CURRENT", *compiler.scope.visible} - set(walk.variables)
    decided = [
        (decided_at(node, walk.variables[2], outer), node) for node in conditions(following, through_loops=False)
    ]
    return tuple(WalkCheck(depth, node) for depth, node in decided if depth is not None)


def search_condition(compiler: Expressions, upsert: tree.Upsert) -> tree.Expr:
    """An UPSERT's search, as a condition on the variable SEARCHED."""
    if upsert.is_filter:
        condition: tree.Expr = with_current_as(upsert.search, tree.Name(SEARCHED))
        return condition
    if (members := _members_of(compiler, upsert.search)) is None:
        raise CivicError(Fault.QUERY_SYNTAX, "syntax error, UPSERT searches for an object literal with fixed names")
    return tree.Logical("AND", (tree.Value(True), *_matching(compiler, tree.Name(SEARCHED), members)))


def _members_of(compiler: Expressions, node: tree.Expr) -> list[tuple[str, tree.Expr]] | None:
    if isinstance(node, tree.Object):
        names = [_known(compiler, member.name) for member in node.members]
        is_fixed = all(type(name) is str for name in names)
        return [(name, member.value) for name, member in zip(names, node.members, strict=True)] if is_fixed else None
    value = _known(compiler, node)
    return [(name, tree.Value(item)) for name, item in value.items()] if type(value) is dict else None


def _known(compiler: Expressions, node: tree.Expr) -> Json:
    return (
        node.value
        if isinstance(node, tree.Value)
        else compiler.bind_value(node)
        if isinstance(node, tree.Bind)
        else None
    )


def _matching(compiler: Expressions, owner: tree.Expr, members: list[tuple[str, tree.Expr]]) -> list[tree.Expr]:
    """The conditions for matching an example. A nested object constrains only the attributes that it has."""
    terms: list[tree.Expr] = []
    for name, value in members:
        attribute, inner = tree.Attribute(owner, name), _members_of(compiler, value)
        terms += _matching(compiler, attribute, inner) if inner else [tree.Binary(attribute, "==", value)]
    return terms


def _cutoff(
    compiler: Expressions, demands: Demands, following: Sequence[tree.Operation], counted: tree.Limit | None
) -> Cutoff | None:
    """The cutoff for a loop whose rows are sorted by one of their attributes and then limited, or else None."""
    for operation, after in pairwise(following):
        if isinstance(operation, tree.Sort) and isinstance(after, tree.Limit) and after is not counted:
            first = operation.criteria[0]
            if (path := demands.path_of(first.value)) and is_repeatable(operation):
                return compiler.cutoffs.setdefault(operation, Cutoff(path, descends(compiler, first)))
        if not isinstance(operation, tree.Filter | tree.Let | tree.For | tree.GraphLoop) or not is_repeatable(
            operation
        ):
            break
    return None


def _counting(compiler: Expressions, demands: Demands, collection: str, after: tree.Operation) -> CountingScan | None:
    if not isinstance(after, tree.Collect) or after.into or len(after.groups) != 1 or compiler.run.tallies:
        return None
    path = demands.path_of(after.groups[0].value)
    if path is None or len(path) != 1 or not all(is_a_count(each.value) for each in after.aggregates):
        return None
    return CountingScan(collection, path[0], compiler.weights.setdefault(after, compiler.scope.new_slot()))


def _access(compiler: Expressions, demands: Demands, collection: str | None, cutoff: Cutoff | None = None) -> Access:
    join = max(demands.choices, key=lambda choice: all(each.is_correlated for each in choice), default=())
    if collection is None:
        return Elements(join)
    view = compiler.run.view
    is_edge = view.catalog.is_edge(collection)
    for findable in (("_key", "_id"), ("_key", "_id", "_from", "_to"))[: 1 + is_edge]:
        for choice in demands.choices:
            if all(each.system_attribute in findable for each in choice):
                return LookUp(collection, choice)
    plain = [choice[0] for choice in demands.choices if len(choice) == 1 and choice[0].path]
    if plain and view.filters_on_a_server:
        return ServerFilter(collection, tuple(plain[:_MOST_SERVER_EQUALITIES]))
    sieve = (each for each in demands.on_fields if each.field.inner is None and each.kind in ("in", "low", "high"))
    scan = Scan(collection, join, tuple(sieve))
    indexes = view.indexes(collection) if demands.on_fields or cutoff else []
    usable = filter(None, (_through(index, demands, cutoff, scan) for index in indexes if index.kind == "values"))
    return max(usable, key=_merit, default=scan)


def _through(index: Index, demands: Demands, cutoff: Cutoff | None, scan: Scan) -> IndexScan | None:
    equal: list[Demand] = []
    for field in index.fields:
        demand = next((each for each in demands.on_fields if (each.field, each.kind) == (field, "in")), None)
        # Two conditions on an array need not be met by the same element.
        if demand is None or (field.inner is not None and any(each.field.inner is not None for each in equal)):
            break
        equal.append(demand)
    following = index.fields[len(equal)] if len(equal) < len(index.fields) else None
    bounds = tuple(each for each in demands.on_fields if each.field == following and each.kind != "in")
    is_ordered = cutoff is not None and following == Field(cutoff.path)
    # An index omits documents that lack its array field, and a sparse index omits those that lack any of its fields.
    covered = {each.field for each in (*equal, *bounds)}
    lacks_an_array = any(field.inner is not None for field in index.fields) and all(
        each.inner is None for each in covered
    )
    may_lack_a_field = index.is_sparse and any(field.inner is None and field not in covered for field in index.fields)
    if lacks_an_array or may_lack_a_field or not (covered or is_ordered):
        return None
    return IndexScan(scan.collection, index, tuple(equal), bounds, is_ordered, scan)


def _merit(access: Access) -> tuple[bool, int, bool, bool]:
    assert isinstance(access, IndexScan)
    finds_one = access.index.is_unique and len(access.equal) == len(access.index.fields)
    return finds_one, len(access.equal), bool(access.bounds), access.is_ordered
