"""Reading history from the `civic_*` collections."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from operator import itemgetter

from civic.model.changes import deltas
from civic.model.errors import CivicError, Fault
from civic.model.records import (
    OPEN,
    Commit,
    Event,
    Head,
    Node,
    Selection,
    State,
    last_position,
    short_position,
)
from civic.model.values import Doc, Json, decode, encode, encode_sorted, identified
from civic.storage.arango import queries, records
from civic.storage.arango.hosts import Failover
from civic.storage.continuity import Continuity
from civic.storage.port import Grouping

_FIELDS = {"id": "node", "collection": "collection", "kind": "event"}
_LEAST_SHARE = 16


class ArangoLog:
    def __init__(self, failover: Failover) -> None:
        self._failover = failover
        self._continuity = Continuity(failover.current().database)

    def value(self, query: str, **bind: Json) -> Json:
        return self._failover.on_any_host(lambda channel: channel.value(query, bind))

    def state(self) -> State:
        found = self.value(queries.STATE, seen=records.numbered((seen := self._continuity.seen)[0]))
        self._failover.check_identity(found["id"])
        return self._continuity.check(seen, found["seen"], records.to_state(found), found["time"])

    def commits(self, numbers: Sequence[int]) -> list[Commit]:
        found = {
            commit["number"]: commit
            for commit in self.value(queries.COMMITS, keys=list(map(records.numbered, numbers)))
        }
        return [records.to_commit(found[number]) for number in numbers if number in found]

    def commit_at(self, time: int) -> int:
        return int(self.value(queries.COMMIT_AT, time=time))

    def commits_with_hash(self, prefix: str, limit: int) -> list[int]:
        lowest, highest = (prefix.ljust(64, digit) for digit in "0f")
        return list(self.value(queries.COMMITS_WITH_HASH, lowest=lowest, highest=highest, most=limit))

    def events(
        self, selection: Selection, limit: int, *, skip: int = 0, descending: bool = False, deltas: bool = False
    ) -> list[Event]:
        field, ranges, bind = _matching(selection)
        query = queries.EVENTS[field, descending, deltas]
        if field is None:
            rows = self.value(query, skip=skip, most=limit, **bind)
        elif len(ranges) == 1:
            (rows,) = self.value(query, ranges=ranges, skip=skip, most=limit, **bind)
        else:
            read = partial(self.value, query, skip=0, **bind)
            rows = _merged(read, ranges, skip + limit, descending)[skip:]
        return list(map(records.to_event, rows))

    def tally(self, selection: Selection, by: Grouping) -> dict[str, int]:
        field, ranges, bind = _matching(selection)
        bind |= {"field": _FIELDS[by]} | ({"ranges": ranges} if field else {})
        return self._failover.on_any_host(lambda channel: dict(channel.stream(queries.TALLY[field], bind)))

    def known_ids(self, collection: str, after: str, limit: int, born_by: int) -> list[str]:
        return list(
            self.value(queries.KNOWN_IDS, collection=collection, after=records.rank(after), most=limit, born=born_by)
        )

    def heads(self, ids: Sequence[str]) -> dict[str, Head]:
        return {
            head["node"]: records.to_head(head)
            for head in self.value(queries.HEADS, keys=list(map(records.hashed, ids)))
        }

    def recipes(self, nodes: Sequence[Node], commits: Sequence[int]) -> bytes:
        """The server keeps no order of attributes, so every version comes with them sorted."""
        ids = list(map(str, nodes))
        wanted = [
            {"node": document_id, "key": records.hashed(document_id), "position": short_position(last_position(commit))}
            for document_id, commit in zip(ids, commits, strict=True)
        ]
        return encode(list(map(_version, ids, self.value(queries.RECIPES, wanted=wanted))))

    def notes(self, kind: str) -> dict[str, Doc]:
        return dict(self.value(queries.NOTES, kind=kind))

    def note(self, kind: str, name: str) -> Doc | None:
        note: Doc | None = self.value(queries.NOTE, key=records.note_key(kind, name))
        return note


def _matching(selection: Selection) -> tuple[str | None, list[list[Json]], Doc]:
    """The attribute that a selection filters on, a range of positions for each value, and the other bind variables."""
    lowest, highest = short_position(selection.first), short_position(selection.last)
    bind: Doc = {"structural": selection.structural, "kind": selection.kind, "author": selection.author}
    for field, listed in (("node", selection.ids), ("collection", selection.collections)):
        if listed is not None:
            return field, [[value, lowest, highest] for value in dict.fromkeys(listed)], bind
    return None, [], bind | {"lowest": lowest, "highest": highest}


def _merged(read: Callable[..., list[list[Doc]]], ranges: list[list[Json]], wanted: int, descending: bool) -> list[Doc]:
    """The first `wanted` events of several ranges. Reads a share of each, then more from any that may still count."""
    rows: list[Doc] = []
    most = 0
    while ranges:
        most = min(max(2 * most, 2 * wanted // len(ranges) + _LEAST_SHARE), wanted)
        pages = read(ranges=ranges, most=most)
        rows = sorted(chain(rows, *pages), key=itemgetter("position"), reverse=descending)[:wanted]
        cut = [(own, page[-1]["position"]) for own, page in zip(ranges, pages, strict=True) if len(page) == most]
        # Once `wanted` rows are found, only events that sort before the last row can change the result.
        last = rows[-1]["position"] if len(rows) == wanted else None
        if descending:
            rest = [[value, max(lowest, (last or -1) + 1), reached - 1] for (value, lowest, _), reached in cut]
        else:
            rest = [[value, reached + 1, min(highest, (last or OPEN) - 1)] for (value, _, highest), reached in cut]
        ranges = [own for own in rest if own[1] <= own[2]]
    return rows


def _version(document_id: str, found: Doc) -> Doc | None:
    """The patches are applied here, since they may run backwards from the head."""
    if found["rev"] is None:
        return None
    versions = [version for version, patch in found["patches"] if patch is not None]
    steps = [deltas.from_patch(patch or []) for _, patch in found["patches"]]
    content = found["base"]
    if content is None and steps and steps[0] and not steps[0][0][1]:
        content = steps.pop(0)[0][2]
    has_gap = len(versions) != len(found["patches"]) or (versions and versions[-1] - versions[0] >= len(versions))
    if content is None or has_gap:
        raise CivicError(Fault.DAMAGED, f"an event of {document_id} is missing: run verify")
    try:
        for delta in map(deltas.inverse, reversed(steps)) if found["backwards"] else steps:
            deltas.apply(content, delta)
    except (LookupError, TypeError, ValueError) as error:
        raise CivicError(Fault.DAMAGED, f"a patch of {document_id} does not apply: run verify") from error
    return identified(document_id, found["rev"], decode(encode_sorted(content)))
