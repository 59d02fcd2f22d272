"""Which entity each object of an import stands for."""

import uuid
from collections.abc import Iterable, Sequence

from civic.linked.tripl.schema import IDENT, listed
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc, encode_sorted


def own_ident(entity: Doc) -> str | None:
    idents = listed(entity.get(IDENT))
    if idents and (len(idents) > 1 or type(idents[0]) is not str or not idents[0]):
        raise CivicError(Fault.BAD_PARAMETER, f"{IDENT} must be one string, not {quote(entity[IDENT])}")
    return next(iter(idents), None)


def identify(given: list[Doc], stored: Iterable[Doc], id_attributes: Sequence[str]) -> None:
    """Give each object a `db:ident`. Objects that share an id attribute's value get the same one, in any order."""

    def names_of(entity: Doc) -> list[str]:
        return [encode_sorted([name, value]).decode() for name in id_attributes for value in listed(entity.get(name))]

    groups: dict[str, set[str]] = {}
    for entity in given:
        if own_ident(entity) is None and (names := names_of(entity)):
            largest, *others = sorted((groups.setdefault(name, {name}) for name in names), key=len, reverse=True)
            for other in others:
                if other is not largest:
                    largest |= other
                    groups |= dict.fromkeys(other, largest)
    owners: dict[str, set[str]] = {}
    taken = set()
    for entity in (entity for source in (stored, given) for entity in source) if groups else ():
        if ident := own_ident(entity):
            taken.add(ident)
            for name in names_of(entity):
                owners.setdefault(name, set()).add(ident)
    idents: dict[str, str] = {}
    for name, group in groups.items():
        if name not in idents:
            idents |= dict.fromkeys(group, _ident_of(group, owners, taken))
    for entity in given:
        entity[IDENT] = own_ident(entity) or next((idents[name] for name in names_of(entity)), str(uuid.uuid4()))


def _ident_of(names: set[str], owners: dict[str, set[str]], taken: set[str]) -> str:
    found = sorted({ident for name in names for ident in owners.get(name, ())})
    if len(found) > 1:
        shown = " and ".join(sorted(name for name in names if name in owners)[:2])
        message = f"the id {quote(shown, 200)} fits both {quote(found[0])} and {quote(found[1])}: give {IDENT} instead"
        raise CivicError(Fault.BAD_PARAMETER, message)
    # Derived from the id, so that two forks that import the same entity agree on it.
    derived = str(uuid.uuid5(uuid.NAMESPACE_OID, min(names)))
    return found[0] if found else str(uuid.uuid4()) if derived in taken else derived
