"""A query's syntax and its plan, in the shapes that ArangoDB reports."""

import re
from collections.abc import Iterator
from itertools import count

from civic.model.definitions import indexes
from civic.model.values import Doc
from civic.query.aql import tree
from civic.query.aql.parser import too_nested
from civic.query.aql.plan import Access, Elements, IndexScan, LookUp, Plan, Scan, Step
from civic.query.aql.scope import WHOLE
from civic.query.run import Run
from civic.results import Parsed

_KINDS = {
    tree.Name: "reference",
    tree.Bind: "parameter",
    tree.Call: "function call",
    tree.Attribute: "attribute access",
}
_NODES: dict[type, str] = {
    tree.Let: "CalculationNode",
    tree.Traversal: "TraversalNode",
    tree.PathSearch: "EnumeratePathsNode",
}
_UNKNOWN_ITEMS, _NARROWING = 100, 10  # guesses: the length of an array or a walk, and how far a field narrows an index


def syntax_of(node: tree.Node) -> Doc:
    kind = _KINDS.get(type(node)) or re.sub(r"(?<=.)(?=[A-Z])", " ", type(node).__name__).lower()
    about: Doc = {"type": kind}
    for name in ("name", "operator", "variable", "variables", "collection", "direction", "value"):
        if hasattr(node, name) and not isinstance(value := getattr(node, name), tree.Node):
            about[name] = list(value) if type(value) is tuple else value
    return about | {"subNodes": list(map(syntax_of, node.children))} if node.children else about


def describe_query(query: tree.Query) -> Parsed:
    """Describe a query without a database. An undeclared name is taken to be a collection."""
    declared = {"CURRENT", "OLD", "NEW", *(node.name for node in query.descendants(tree.Declared))}
    for node in query.descendants(tree.Node):
        declared.update(
            getattr(node, "variables", ()), [getattr(node, name, "") for name in ("variable", "prune_variable")]
        )
    named = [*query.declared, *(node.name for node in query.descendants(tree.EdgeCollection))]
    named += [node.collection for node in query.descendants(tree.Modification)]
    try:
        syntax = [syntax_of(query.block) | {"type": "root"}]
    except RecursionError:
        raise too_nested() from None
    return {
        "parsed": True,
        "collections": sorted({name for name in named if type(name) is str} | (query.names - declared)),
        "bindVars": sorted({node.name for node in query.descendants(tree.Bind)}),
        "ast": syntax,
    }


def sizes_for(run: Run, plan: Plan) -> dict[str, int]:
    """The number of documents in each collection that a plan reads."""
    sizes: dict[str, int] = {}
    for inner in (*plan.subqueries, *(inner for step in plan.steps for inner in step.subqueries)):
        sizes |= sizes_for(run, inner)
    own = {step.access.collection for step in plan.steps if step.access and not isinstance(step.access, Elements)}
    return sizes | {name: run.view.count(name) for name in own}


class Explanation:
    """The estimates are guesses from the sizes of the collections. The counts, if there are any, are real."""

    def __init__(self, run: Run, plan: Plan, sizes: dict[str, int]) -> None:
        self._run = run
        self._sizes = sizes
        self._ids: Iterator[int] = count(1)
        self._collections: dict[str, str] = {}
        self._variables: list[Doc] = []
        self._rules: dict[str, None] = {}
        self.counts: list[Doc] = []
        nodes = self._nodes(plan)
        self.plan: Doc = {
            "nodes": nodes,
            "rules": list(self._rules),
            "collections": [{"name": name, "type": use} for name, use in sorted(self._collections.items())],
            "variables": self._variables,
            "estimatedCost": nodes[-1]["estimatedCost"],
            "estimatedNrItems": nodes[-1]["estimatedNrItems"],
            "isModificationQuery": plan.block.writes,
        }

    def _nodes(self, plan: Plan) -> list[Doc]:
        nodes: list[Doc] = []

        def add(node: Doc, items: int, step: Step | None = None) -> None:
            before = nodes[-1] if nodes else {"estimatedCost": 0}
            inner = node["subquery"]["nodes"][-1]["estimatedCost"] if "subquery" in node else 1
            place = {"id": next(self._ids), "dependencies": [before["id"]] if nodes else []}
            nodes.append(
                node | place | {"estimatedCost": before["estimatedCost"] + items * inner, "estimatedNrItems": items}
            )
            if step and (tally := step.tally):
                self.counts.append(
                    {"id": place["id"], "calls": tally.calls, "items": tally.items, "runtime": tally.seconds}
                )

        def add_subqueries(subqueries: list[Plan]) -> None:
            for inner in subqueries:
                add({"type": "SubqueryNode", "subquery": {"nodes": self._nodes(inner)}}, nodes[-1]["estimatedNrItems"])

        add({"type": "SingletonNode"}, 1)
        for step in plan.steps:
            add_subqueries(step.subqueries)
            add(*self._step(step, nodes[-1]["estimatedNrItems"]), step)
        add_subqueries(plan.subqueries)
        if plan.block.result:
            add({"type": "ReturnNode", "distinct": plan.block.result.is_distinct}, nodes[-1]["estimatedNrItems"])
        return nodes

    def _step(self, step: Step, items: int) -> tuple[Doc, int]:
        operation = step.operation
        node: Doc = {"type": _NODES.get(type(operation), type(operation).__name__ + "Node")}
        if names := _declared_by(operation):
            self._variables += [{"id": len(self._variables) + place, "name": name} for place, name in enumerate(names)]
            node["outVariable"] = self._variables[-len(names)]
        if isinstance(operation, tree.Modification):
            self._collections[name := self._name(operation.collection)] = "write"
            node |= {"type": f"{operation.op.title()}Node"} if isinstance(operation, tree.Change) else {}
            return (self._access(step, step.access)[0] if step.access else {}) | node | {"collection": name}, items
        if step.access:
            about, each = self._access(step, step.access)
            return node | about, items * each
        if isinstance(operation, tree.GraphLoop):
            edges = [self._name(edge.name) for edge in operation.edges]
            self._collections = dict.fromkeys(edges, "read") | self._collections
            return node | {"graph": self._name(operation.graph) if operation.graph else edges}, items * _UNKNOWN_ITEMS
        if isinstance(operation, tree.Filter):
            node["expression"] = syntax_of(operation.condition)
        elif isinstance(operation, tree.Collect) and not operation.groups:
            items = 1
        elif isinstance(operation, tree.Limit):
            node |= {"offset": step.window[0], "limit": step.window[1]}
            items = min(max(items - step.window[0], 0), step.window[1])
        elif step.kept:
            node["strategy"], self._rules["sort-limit"] = "constrained-heap", None
        return node, items

    def _name(self, given: tree.CollectionName) -> str:
        return given if isinstance(given, str) else str(self._run.bind[given.name])

    def _access(self, step: Step, access: Access) -> tuple[Doc, int]:
        if isinstance(access, Elements):
            return {"type": "EnumerateListNode"}, _UNKNOWN_ITEMS
        name = access.collection
        self._collections.setdefault(name, "read")
        size = self._sizes[name]
        if isinstance(access, LookUp):
            self._rules["use-indexes"] = None
            is_by_key = {each.system_attribute in ("_key", "_id") for each in access.choice}
            used = [index for index in indexes.built_in(name, True) if (index["type"] == "primary") in is_by_key]
            return {"type": "IndexNode", "collection": name, "indexes": used}, min(
                size, 1 if all(is_by_key) else _NARROWING
            )
        if isinstance(access, IndexScan):
            index, fields = access.index, len(access.equal) + bool(access.bounds)
            self._rules |= {"use-indexes": None} | ({"use-index-for-sort": None} if access.is_ordered else {})
            used = [indexes.described(name, index.name, index.definition)]
            node = {"type": "IndexNode", "collection": name, "indexes": used, "sorted": access.is_ordered}
            is_one = index.is_unique and len(access.equal) == len(index.fields)
            return node, min(size, 1 if is_one else 1 + size // _NARROWING**fields)
        node = {"type": "EnumerateCollectionNode", "collection": name}
        if step.reads is not None and WHOLE not in step.reads:
            node["projections"], self._rules["reduce-extraction-to-projection"] = sorted(step.reads), None
        if isinstance(access, Scan) and any(each.is_correlated for each in access.join):
            self._rules["join-by-hash-table"] = None
        return node, size


def _declared_by(operation: tree.Operation) -> list[str]:
    if isinstance(operation, tree.For | tree.Let):
        return [node.name for node in operation.target.descendants(tree.Declared)]
    if isinstance(operation, tree.GraphLoop):
        return list(operation.variables)
    return [child.variable for child in operation.children if isinstance(child, tree.Assignment | tree.Into)]
