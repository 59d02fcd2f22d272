"""The edges that follow from an account's own, by OPM's rules."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from civic.model.values import Doc
from civic.query.budget import Budget

Causes: TypeAlias = dict[str, set[str]]  # the causes of each effect
_EDGE_BYTES = 600


def inferred(relations: Iterable[Doc], budget: Budget) -> Iterator[tuple[str, str, str]]:
    """Yield inferred edges as (kind, effect, cause). A kind that ends in `*` spans one or more steps."""
    stated = defaultdict[str, Causes](dict)
    for relation in relations:
        stated[relation["kind"]].setdefault(relation["_from"], set()).add(relation["_to"])

    def counted(causes: set[str]) -> set[str]:
        budget.tick()
        budget.charge(_EDGE_BYTES * len(causes))
        return causes

    def then(first: Causes, second: Causes) -> Causes:
        return {effect: counted(set().union(*(second.get(each, ()) for each in own))) for effect, own in first.items()}

    def either(first: Causes, second: Causes) -> Causes:
        return {effect: first.get(effect, set()) | second.get(effect, set()) for effect in first | second}

    def sources_of(artifact: str) -> set[str]:
        found, newest = set[str](), derived[artifact]
        while newest:
            found |= counted(newest)
            newest = set().union(*(derived.get(each, ()) for each in newest)) - found
        return found

    used, generated, derived = stated["Usage"], stated["Generation"], stated["Derivation"]
    all_derived = {artifact: sources_of(artifact) for artifact in derived}
    all_used = either(used, then(used, all_derived))
    kinds = {
        "wasTriggeredBy": then(used, generated),
        "mayHaveBeenDerivedFrom": then(generated, used),
        "wasDerivedFrom*": all_derived,
        "used*": all_used,
        "wasGeneratedBy*": either(generated, then(all_derived, generated)),
        "wasTriggeredBy*": either(stated["Communication"], then(all_used, generated)),
    }
    return ((kind, effect, cause) for kind, edges in kinds.items() for effect in edges for cause in edges[effect])
