"""Whether the times in an account put every cause before its effect."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from civic.model.values import Doc
from civic.provenance.graph import PROV, UNKNOWN, text_of, values_of
from civic.provenance.ontology import OPMO, OPMV

Event: TypeAlias = tuple[str, str]  # what happened, and to which node or in which relation

GENERATED, USED, INVALIDATED, STARTED, ENDED = "is generated", "is used", "is invalidated", "starts", "ends"
KEPT_VERSION = "urn:civic:terms:commit"  # Civic's own versions can still be read after they have been replaced
_OF_NODES = {
    PROV + "generatedAtTime": GENERATED,
    PROV + "invalidatedAtTime": INVALIDATED,
    PROV + "startTime": STARTED,
    PROV + "endTime": ENDED,
    OPMV + "wasUsedAt": USED,
}
_OF_RELATIONS = {"Generation": GENERATED, "Invalidation": INVALIDATED, "Start": STARTED, "End": ENDED, "Usage": USED}
_EARLIEST, _LATEST = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)


class Observation(NamedTuple):
    event: Event
    node: str  # the node that the event happened to
    record: str  # the id of the document that says so
    earliest: datetime
    latest: datetime


def _times(records: list[Doc], *attributes: str) -> Iterator[datetime]:
    """A time without a zone counts as UTC."""
    for value in (value for attribute in attributes for value in values_of(records, attribute)):
        with suppress(ValueError):
            time = datetime.fromisoformat(text_of(value))
            yield time if time.tzinfo else time.replace(tzinfo=UTC)


class Timing:
    def __init__(self, account: str | None, nodes: Iterable[Doc], relations: Iterable[Doc]) -> None:
        self._later = defaultdict[Event, list[Event]](list)
        self._observed = defaultdict[Event, list[Observation]](list)
        self._lasting: set[str] = set()
        for node in nodes:
            self._add_node(account, node)
        for relation in relations:
            self._add_relation(relation)

    def _in_order(self, *events: Event) -> None:
        known = [event for event in events if event[1] != UNKNOWN]
        for earlier, later in pairwise(known):
            self._later[earlier].append(later)

    def _while_it_exists(self, entity: str, event: Event) -> None:
        self._in_order((GENERATED, entity), event, *([] if entity in self._lasting else [(INVALIDATED, entity)]))

    def _add_node(self, account: str | None, node: Doc) -> None:
        """Add a node's times. A time stated outside any bundle applies unless the account states its own."""
        own, records = node["_id"], node["records"]
        if values_of(records, KEPT_VERSION):
            self._lasting.add(own)
        self._in_order((STARTED, own), (ENDED, own))
        self._in_order((GENERATED, own), (INVALIDATED, own))
        inside, outside = ([record for record in records if record["account"] == each] for each in (account, None))
        for attribute, what in _OF_NODES.items():
            for time in list(_times(inside, attribute)) or _times(outside, attribute):
                event = what, f"{own} {time}" if what == USED else own
                self._observed[event].append(Observation(event, own, own, time, time))
                if what == USED:
                    self._while_it_exists(own, event)

    def _add_relation(self, relation: Doc) -> None:
        kind, effect, cause = relation["kind"], relation["_from"], relation["_to"]
        if kind == "Derivation":
            self._in_order((GENERATED, cause), (GENERATED, effect))
        elif kind == "Communication":
            self._in_order((STARTED, cause), (ENDED, effect))
        if kind not in _OF_RELATIONS:
            return
        event = _OF_RELATIONS[kind], relation["_id"] if kind == "Usage" else effect
        activity, entity = (cause, effect) if kind in ("Generation", "Invalidation") else (effect, cause)
        if kind not in ("Start", "End"):
            self._in_order((STARTED, activity), event, (ENDED, activity))
        if kind not in ("Generation", "Invalidation"):
            self._while_it_exists(entity, event)
        earliest = max(_times([relation], PROV + "time", OPMO + "noEarlierThan"), default=_EARLIEST)
        latest = min(_times([relation], PROV + "time", OPMO + "noLaterThan"), default=_LATEST)
        if event[1] != UNKNOWN and (earliest, latest) != (_EARLIEST, _LATEST):
            node = cause if kind == "Usage" else effect
            self._observed[event].append(Observation(event, node, relation["_id"], earliest, latest))

    def violations(self) -> Iterator[tuple[Observation, Observation]]:
        """Pairs of observations that are out of order. Each is paired with the latest that must not follow it."""
        everything = (each for observations in self._observed.values() for each in observations)
        reached: set[Event] = set()
        for first in sorted(everything, key=lambda each: each.earliest, reverse=True):
            waiting = [first.event]
            while waiting:
                if (event := waiting.pop()) not in reached:
                    reached.add(event)
                    waiting += self._later.get(event, ())
                    yield from ((first, each) for each in self._observed.get(event, ()) if each.latest < first.earliest)
