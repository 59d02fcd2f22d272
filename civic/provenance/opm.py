"""The Open Provenance Model over an imported graph. A bundle is an account; records in no bundle form one more."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import TypeVar

from civic.history.core.views import BaseView
from civic.model.errors import CivicError, Fault, quote
from civic.model.options import Combine
from civic.model.values import Doc, encode_sorted
from civic.provenance.graph import LINK, NODES, PROV, RELATIONS, UNKNOWN, stored
from civic.provenance.inference import inferred
from civic.provenance.timing import Timing
from civic.query.budget import Budget
from civic.results import AccountCheck, AccountView

T = TypeVar("T")
ENTITY, ACTIVITY, AGENT = "Entity", "Activity", "Agent"
# PROV's names for used, wasGeneratedBy, wasTriggeredBy and wasDerivedFrom, and the kinds of their ends.
_CAUSAL = {
    "Usage": (ACTIVITY, ENTITY),
    "Generation": (ENTITY, ACTIVITY),
    "Communication": (ACTIVITY, ACTIVITY),
    "Derivation": (ENTITY, ENTITY),
}
_OPM_ENDS = _CAUSAL | {"Association": (ACTIVITY, AGENT)}
# For PROV's other relations it is enough that nothing is both an entity and an activity.
_ENDS = _OPM_ENDS | {"Invalidation": (ENTITY, ACTIVITY), "Start": (ACTIVITY, ENTITY), "End": (ACTIVITY, ENTITY)}
_ENDS |= {"Attribution": (ENTITY, AGENT), "Membership": (ENTITY, ENTITY)}


def _identity(edge: Doc) -> bytes:
    """A key that is equal for equal edges, whatever their accounts."""
    own = edge["uri"] if edge["kind"] == LINK else edge["attributes"].get(PROV + "role")
    return encode_sorted([edge["kind"], edge["_from"], edge["_to"], own])


def _ends(edge: Doc) -> Iterator[tuple[str, str]]:
    """Each known end, with the kind that it must be."""
    pairs = zip((edge["_from"], edge["_to"]), _ENDS.get(edge["kind"], ()), strict=False)
    return ((node, kind) for node, kind in pairs if node != UNKNOWN)


def _cycle(causes: Mapping[str, Iterable[str]]) -> list[str]:
    """A cycle, as a path from an effect through its causes back to that effect, or [] if there is none."""
    try:
        TopologicalSorter(causes).prepare()
    except CycleError as error:
        return list(reversed(error.args[1]))
    return []


def _combined(sets: Iterable[Iterable[T]], combine: Combine) -> set[T]:
    first, *others = map(set, sets)
    return first.union(*others) if combine == "union" else first.intersection(*others)


def _problem(rule: str, accounts: Sequence[str | None], records: list[str], message: str) -> Doc:
    return {"rule": rule, "accounts": accounts, "records": list(dict.fromkeys(records)), "message": message}


class _Account:
    def __init__(self) -> None:
        self.nodes: set[str] = set()
        self.stated: list[Doc] = []
        self.relations: dict[bytes, Doc] = {}  # `stated` without duplicates, by `_identity`

    def causal(self) -> list[Doc]:
        edges = self.relations.values()
        return [edge for edge in edges if edge["kind"] in _CAUSAL and UNKNOWN not in (edge["_from"], edge["_to"])]


class Accounts:
    def __init__(self, view: BaseView) -> None:
        self._budget = Budget(view.repository.limits)
        self._nodes = {node["_id"]: node for node in stored(view, NODES, strict=True)}
        self._views = defaultdict[str | None, _Account](_Account)
        for node in self._nodes.values():
            for record in node["records"]:
                self._views[record["account"]].nodes.add(node["_id"])
        for edge in stored(view, RELATIONS, strict=True):
            # Effective membership: a node is in every account that one of its edges is in.
            own = self._views[edge["account"]]
            own.nodes |= {edge["_from"], edge["_to"]} - {UNKNOWN}
            own.stated.append(edge)
            own.relations[_identity(edge)] = edge

    def _name(self, node: str) -> str:
        return str(self._nodes.get(node, {}).get("name", node))

    def _account(self, given: str) -> str:
        """An account's URI, given its URI or its prefixed name."""
        bundles = (node for node in self._nodes.values() if node.get("isAccount"))
        if len(uris := [node["uri"] for node in bundles if given in (node["uri"], node["name"])]) != 1:
            raise CivicError(
                Fault.DOCUMENT_NOT_FOUND, f"{quote(given)} names {len(uris)} accounts: give a bundle's URI"
            )
        return str(uris[0])

    def view(self, given: Sequence[str], combine: Combine, infer: bool) -> AccountView:
        """The combined view of the given accounts or, if none is given, of the records in no bundle."""
        chosen: list[str | None] = [*map(self._account, given)] or [None]
        views = [self._views[account] for account in chosen]
        edges = {key: edge for view in views for key, edge in view.relations.items()}
        members = defaultdict[bytes, list[str]](list)
        for account in sorted(filter(None, self._views)):
            for key in self._views[account].relations:
                members[key].append(account)
        nodes = _combined((view.nodes for view in views), combine) & self._nodes.keys()
        relations = _combined((view.relations for view in views), combine)
        answer: AccountView = {
            "nodes": [self._nodes[node] for node in sorted(nodes)],
            "relations": [edges[key] | {"accounts": members[key]} for key in sorted(relations)],
        }
        if infer:
            answer["inferred"] = self._inferred(chosen, combine)
        return answer

    def _inferred(self, accounts: list[str | None], combine: Combine) -> list[Doc]:
        """Infer edges within each account separately, then combine them: no inference spans two accounts."""
        found = {account: set(inferred(self._views[account].causal(), self._budget)) for account in accounts}
        edges = []
        for edge in _combined(found.values(), combine):
            kind, effect, cause = edge
            within = sorted(account for account in found if account and edge in found[account])
            named = {"effect": self._name(effect), "cause": self._name(cause), "accounts": within}
            edges.append({"kind": kind, "_from": effect, "_to": cause, **named})
        return sorted(edges, key=lambda edge: [edge[name] for name in ("kind", "effect", "cause", "_from", "_to")])

    def check(self, overlaps: list[Sequence[str]], refines: list[Sequence[str]]) -> AccountCheck:
        """Check accounts and claims. Between bundles, `alternateOf` claims overlap, `specializationOf` refinement."""
        claims = {("overlap", self._account(a), self._account(b)) for a, b in overlaps}
        claims |= {("refinement", self._account(a), self._account(b)) for a, b in refines}
        for edge in (edge for view in self._views.values() for edge in view.relations.values()):
            first, second = (self._nodes.get(edge[side], {}) for side in ("_from", "_to"))
            rule = {"Alternate": "overlap", "Specialization": "refinement"}.get(edge["kind"])
            if rule and first.get("isAccount") and second.get("isAccount"):
                claims.add((rule, first["uri"], second["uri"]))
        rules = self._cycles, self._generations, self._wrong_ends, self._wrong_times
        problems = [problem for account in list(self._views) for rule in rules for problem in rule(account)]
        problems += [problem for claim in sorted(claims) for problem in self._unfounded(*claim)]
        coarser = defaultdict[str, list[str]](list)
        for _, finer, other in sorted(claim for claim in claims if claim[0] == "refinement" and claim[1] != claim[2]):
            coarser[finer].append(other)
        if circle := _cycle(coarser):
            message = "refinement goes one way, but " + " refines ".join(circle)
            problems.append(_problem("refinement", circle[:-1], [], message))
        return {"ok": not problems, "problems": problems}

    def _cycles(self, account: str | None) -> Iterator[Doc]:
        causes: dict[str, dict[str, str]] = {}
        for edge in self._views[account].causal():
            causes.setdefault(edge["_from"], {})[edge["_to"]] = edge["_id"]
        if cycle := _cycle(causes):
            edges = [causes[effect][cause] for effect, cause in pairwise(cycle)]
            yield _problem("cycle", [account], edges, "a causal cycle: " + " <- ".join(map(self._name, cycle)))

    def _generations(self, account: str | None) -> Iterator[Doc]:
        generations: dict[str, list[str]] = {}
        for edge in self._views[account].causal():
            if edge["kind"] == "Generation":
                generations.setdefault(edge["_from"], []).append(edge["_id"])
        for artifact, edges in generations.items():
            if len(edges) > 1:
                message = f"{self._name(artifact)} is generated {len(edges)} times"
                yield _problem("generation", [account], [artifact, *edges], message)

    def _kinds(self, node: str, account: str | None) -> list[str]:
        """The node's kinds as this account declares them or, if it declares none, as any account does."""
        records = self._nodes.get(node, {}).get("records", [])
        own = [record for record in records if record["account"] == account]
        return sorted({record["kind"] for record in own or records})

    def _wrong_ends(self, account: str | None) -> Iterator[Doc]:
        view = self._views[account]
        evidence = {node: dict.fromkeys(self._kinds(node, account), node) for node in view.nodes}
        for edge in view.relations.values():
            for node, kind in _ends(edge):
                if edge["kind"] in _OPM_ENDS and (declared := self._kinds(node, account)) and kind not in declared:
                    wanted = "leads from an {} to an {}".format(*_ENDS[edge["kind"]]).lower()
                    found = f"{self._name(node)} is declared an {' and an '.join(declared).lower()}"
                    yield _problem(
                        "ends", [account], [edge["_id"], node], f"{edge['kind'].lower()} {wanted}, but {found}"
                    )
                else:
                    evidence[node].setdefault(kind, edge["_id"])
        for node, kinds in sorted(evidence.items()):
            if ENTITY in kinds and ACTIVITY in kinds:
                message = f"{self._name(node)} is both an entity and an activity"
                yield _problem("ends", [account], [node, kinds[ENTITY], kinds[ACTIVITY]], message)

    def _wrong_times(self, account: str | None) -> Iterator[Doc]:
        view = self._views[account]
        nodes = (self._nodes[node] for node in sorted(view.nodes) if node in self._nodes)
        for first, second in Timing(account, nodes, view.stated).violations():
            late = f"{self._name(first.node)} {first.event[0]} at {first.earliest.isoformat()}"
            if first.event == second.event:
                message = f"{late}, and also at {second.latest.isoformat()}"
            else:
                message = f"{self._name(second.node)} {second.event[0]} at {second.latest.isoformat()}, before {late}"
            yield _problem("time", [account], [second.record, first.record], message)

    def _unfounded(self, rule: str, first: str, second: str) -> Iterator[Doc]:
        finer, coarser = self._views[first], self._views[second]
        if not finer.nodes & coarser.nodes:
            yield _problem(rule, [first, second], [], "the accounts have no artifact, process or agent in common")
        elif rule == "refinement":
            for what, side in (("source", "_from"), ("sink", "_to")):
                if lost := sorted(self._extremes(coarser, side) - self._extremes(finer, side)):
                    named = ", ".join(map(self._name, lost))
                    yield _problem(
                        rule, [first, second], lost, f"a {what} of the second account is none in the first: {named}"
                    )

    def _extremes(self, view: _Account, side: str) -> set[str]:
        """The artifacts with no cause (`_from`), or with no effect (`_to`)."""
        artifacts = {node for node in view.nodes if ENTITY in self._nodes.get(node, {}).get("kinds", ())}
        artifacts |= {node for edge in view.causal() for node, kind in _ends(edge) if kind == ENTITY}
        return artifacts - {edge[side] for edge in view.causal()}
