"""Reading the past without rebuilding whole documents, by using the file's node numbers."""

from collections.abc import Iterator, Sequence

from civic.model.errors import CivicError, Fault
from civic.model.records import (
    EdgeSide,
    Node,
    Selection,
    last_position,
)
from civic.model.values import Doc
from civic.storage.port import Shortcuts
from civic.storage.sqlite import rows, scanning
from civic.storage.sqlite.connections import Connections
from civic.storage.sqlite.derived import AT_VERTEX, SIDES
from civic.storage.sqlite.log import SqliteLog
from civic.storage.sqlite.rows import DELETED, as_text, events_of, stored
from civic.storage.sqlite.versions import ID, NODE

_IDS = f"""SELECT json_group_array(coalesce({ID}, CAST(j.value AS TEXT)))
    FROM json_each(?) j LEFT JOIN nodes n ON n.node = j.value AND j.type = 'integer'"""
_EXISTING = f"""SELECT json_group_array(iif(
        (SELECT kind FROM events WHERE id {events_of("n.node", "?2")} ORDER BY id DESC LIMIT 1) != {DELETED},
        {ID}, NULL
    )) FROM json_each(?1) j LEFT JOIN nodes n ON n.node = {NODE}"""
_COUNT = f"""SELECT total FROM changes WHERE collection = {rows.COLLECTION_NUMBER.format("?")} AND position <= ?
    ORDER BY position DESC LIMIT 1"""
_FAR_ON_ONE_SIDE = (
    f"SELECT (SELECT skeleton FROM marks), group_concat(s.far) FROM json_each(:vertices) j CROSS JOIN {AT_VERTEX}"
)
# The LIMIT makes SQLite compute `sides` only once, as MATERIALIZED would from SQLite 3.35 on.
_FAR_ON_SIDES = f"""WITH sides(rank, collection, side) AS (
        SELECT json_extract(value, '$[0]'), {rows.COLLECTION_NUMBER.format("json_extract(value, '$[1]')")},
            json_extract(value, '$[2]') FROM json_each(:sides) LIMIT -1)
    SELECT (SELECT skeleton FROM marks), group_concat(far) FROM (
        SELECT s.far FROM json_each(:vertices) j CROSS JOIN sides w
        CROSS JOIN skeleton s ON s.near = j.value AND s.collection = w.collection AND s.side = w.side
        WHERE s.since <= :last AND (s.until IS NULL OR s.until > :last) ORDER BY j.key, w.rank, s.key)"""
_SMALLEST_SHARE, _NODES_AT_ONCE = 8, 20_000
_DEGREES = f"""SELECT (SELECT name FROM collections WHERE number = n.collection) || '/' || n.key, total FROM (
        SELECT near, count(*) AS total FROM skeleton
        WHERE near >= ?4 AND near < ?5 AND +collection = {rows.COLLECTION_NUMBER.format("?1")} AND +side = ?2
            AND since <= ?3 AND (until IS NULL OR until > ?3)
        GROUP BY near
    ) CROSS JOIN nodes n ON n.node = near"""


class SqliteShortcuts(Shortcuts):
    def __init__(self, connections: Connections, log: SqliteLog) -> None:
        self._log = log
        self._rows = connections.readers.rows
        self._scattered_rows = connections.mapped_readers.rows

    def nodes(self, ids: Sequence[str]) -> list[Node]:
        return self._log.numbers(ids)

    def ids_of(self, nodes: Sequence[Node]) -> list[str]:
        ids: list[str] = stored(self._rows(_IDS, (as_text(nodes),))[0][0])
        return ids

    def existing(self, nodes: Sequence[Node], commit: int) -> list[str | None]:
        ids: list[str | None] = stored(self._rows(_EXISTING, (as_text(nodes), commit))[0][0])
        return ids

    def pages(self, collection: str, commit: int, attributes: frozenset[str]) -> Iterator[list[Doc]] | None:
        return (
            None
            if "_rev" in attributes
            else scanning.pages(self._rows, self._log.recipes, collection, commit, attributes)
        )

    def count(self, collection: str, commit: int) -> int:
        found = self._rows(_COUNT, (collection, last_position(commit)))
        return int(found[0][0]) if found else 0

    def far_ends(self, vertices: Sequence[Node], sides: Sequence[EdgeSide], commit: int) -> tuple[int, list[Node]]:
        parameters = {"vertices": as_text(vertices), "first": commit, "last": commit}
        if len(sides) == 1:
            ((collection, side),) = sides
            found = self._scattered_rows(_FAR_ON_ONE_SIDE, parameters | {"collection": collection, "side": SIDES[side]})
        else:
            # With a slash appended, collection names sort in the same order as their edges' ids.
            listed = as_text([(collection + "/", collection, SIDES[side]) for collection, side in sides])
            found = self._scattered_rows(_FAR_ON_SIDES, parameters | {"sides": listed})
        watermark, text = found[0]
        return watermark, stored(f"[{text or ''}]")

    def degrees(self, side: EdgeSide, commit: int) -> Iterator[tuple[str, int]] | None:
        seen, collection = self._log.state(), side[0]
        unbuilt = Selection(seen.skeleton + 1, last_position(commit), [collection], structural=True)
        ((nodes,),) = self._rows("SELECT coalesce(max(node), 0) FROM nodes")
        # Counting scans the whole skeleton, which pays off only if this collection is a large share of it.
        if self.count(collection, commit) * _SMALLEST_SHARE < nodes or self._log.events(unbuilt, 1):
            return None
        return self._degrees(side, commit, nodes, seen.epoch)

    def _degrees(self, side: EdgeSide, commit: int, nodes: int, epoch: int) -> Iterator[tuple[str, int]]:
        for first in range(0, nodes + 1, _NODES_AT_ONCE):
            found = self._rows(_DEGREES, (side[0], SIDES[side[1]], commit, first, first + _NODES_AT_ONCE))
            if self._log.state().epoch != epoch:
                raise CivicError(Fault.UNAVAILABLE, "a purge or a rebuild ran during the query: run it again")
            yield from found
