"""The skeleton in the file: each edge's spans, by the vertices at its ends."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from operator import attrgetter, itemgetter
from typing import Any

import msgspec

from civic.model import names
from civic.model.errors import CivicError, Fault
from civic.model.records import OPEN, PLACE_BITS, EdgeSide, Link, Node, Selection, Side, last_position
from civic.storage.inserting import Insert
from civic.storage.port import Adjacency
from civic.storage.sqlite import rows
from civic.storage.sqlite.appending import collection_number, newest_node
from civic.storage.sqlite.log import ENDS, SqliteLog
from civic.storage.sqlite.rows import as_text, stored

SIDES: dict[Side, int] = {"_from": 0, "_to": 1}
_LISTS_AT_ONCE = 200
_decode_links = msgspec.json.Decoder(list[list[Link]]).decode
_AT_VERTEX = f"""skeleton s WHERE s.near = j.value AND s.collection = {rows.COLLECTION_NUMBER.format(":collection")}
    AND s.side = :side AND s.since <= :last AND (s.until IS NULL OR s.until > :first)"""
# A key needs no escaping in JSON.
_LINK = f"""'[' || :prefix || s.key || '",' || s.edge || ',' || s.far || :name || s.since || ','
    || coalesce(s.until, {OPEN}) || ']'"""
_LINKS = """SELECT (SELECT skeleton FROM marks), '[' || group_concat('[' || coalesce(({}), '') || ']') || ']'
    FROM json_each(:vertices) j"""
_ALL_LINKS = _LINKS.format(f"SELECT group_concat({_LINK}) FROM {_AT_VERTEX}")
_FIRST_LINKS = _LINKS.format(f"SELECT group_concat(link) FROM (SELECT {_LINK} AS link FROM {_AT_VERTEX} LIMIT :limit)")
_FAR_ON_ONE_SIDE = (
    f"SELECT (SELECT skeleton FROM marks), group_concat(s.far) FROM json_each(:vertices) j CROSS JOIN {_AT_VERTEX}"
)
# The LIMIT has the sides worked out once, as MATERIALIZED would from SQLite 3.35 on.
_FAR_ON_SIDES = f"""WITH sides(rank, collection, side) AS (
        SELECT json_extract(value, '$[0]'), {rows.COLLECTION_NUMBER.format("json_extract(value, '$[1]')")},
            json_extract(value, '$[2]') FROM json_each(:sides) LIMIT -1)
    SELECT (SELECT skeleton FROM marks), group_concat(far) FROM (
        SELECT s.far FROM json_each(:vertices) j CROSS JOIN sides w
        CROSS JOIN skeleton s ON s.near = j.value AND s.collection = w.collection AND s.side = w.side
        WHERE s.since <= :last AND (s.until IS NULL OR s.until > :last) ORDER BY j.key, w.rank, s.key)"""
_EDGE_LISTS = f"""SELECT position, position + json_array_length(nodes) - 1 FROM changes NOT INDEXED
    WHERE position BETWEEN ? AND ? AND kinds & {rows.ENDS_BIT} LIMIT {_LISTS_AT_ONCE}"""
# The events that give or take an edge's ends: collection, key, node, commit and [ends, old ends].
MOVES = f"""SELECT ch.collection, n.key, n.node, ch.position >> {PLACE_BITS}, {ENDS}
    FROM changes ch CROSS JOIN json_each(ch.nodes) j
    CROSS JOIN events e ON e.id = (j.value << {PLACE_BITS}) + (ch.position >> {PLACE_BITS})
    CROSS JOIN nodes n ON n.node = j.value
    WHERE ch.kinds & {rows.ENDS_BIT} AND e.ends IS NOT NULL"""
_OPEN_SPANS = Insert("INSERT OR REPLACE INTO skeleton", "(?, ?, ?, ?, ?, NULL, ?, ?)")
_END_SPAN = """UPDATE skeleton SET until = ?5
    WHERE near = ?1 AND collection = ?2 AND side = ?3 AND key = ?4 AND since < ?5 AND until IS NULL"""


class SqliteSkeleton(SqliteLog):
    def degrees(self, side: EdgeSide, commit: int) -> Iterator[tuple[str, int]] | None:
        seen, collection = self.state(), side[0]
        unbuilt = Selection(seen.skeleton + 1, last_position(commit), [collection], structural=True)
        ((nodes,),) = self._rows("SELECT coalesce(max(node), 0) FROM nodes")
        # It takes a pass over the whole skeleton, which pays only for a collection that is a good part of it.
        if self.count(collection, commit) * _SMALLEST_SHARE < nodes or self.events(unbuilt, 1):
            return None
        return self._degrees(side, commit, nodes, seen.epoch)

    def _degrees(self, side: EdgeSide, commit: int, nodes: int, epoch: int) -> Iterator[tuple[str, int]]:
        for first in range(0, nodes + 1, _NODES_AT_ONCE):
            found = self._rows(_DEGREES, (side[0], SIDES[side[1]], commit, first, first + _NODES_AT_ONCE))
            if self.state().epoch != epoch:
                raise CivicError(Fault.UNAVAILABLE, "a purge or a rebuild ran during the query: run it again")
            yield from found

    def links(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], first: int, last: int, hops: int = 1, limit: int = 0
    ) -> Adjacency:
        found: list[list[Link]] = [[] for _ in vertices]
        watermarks = []
        for collection, side in sides if vertices else ():
            parameters = {"vertices": as_text(vertices), "collection": collection, "side": SIDES[side]}
            spelling = {"prefix": as_text(collection + "/")[:-1], "name": f',"{side}",'}
            window = {"first": first, "last": last, "limit": limit}
            ((watermark, text),) = self._rows(_FIRST_LINKS if limit else _ALL_LINKS, parameters | spelling | window)
            watermarks.append(watermark)
            for own, more in zip(found, _decode_links(text), strict=True):
                own += more
        if len(sides) > 1:
            found = [sorted(own, key=attrgetter("id"))[: limit or None] for own in found]
        return Adjacency(
            min(watermarks) if watermarks else self.state().skeleton, dict(zip(vertices, found, strict=True))
        )

    def neighbours(self, vertices: Sequence[Node], sides: Sequence[EdgeSide], commit: int) -> tuple[int, list[Node]]:
        parameters = {"vertices": as_text(vertices), "first": commit, "last": commit}
        if len(sides) == 1:
            ((collection, side),) = sides
            found = self._scattered_rows(_FAR_ON_ONE_SIDE, parameters | {"collection": collection, "side": SIDES[side]})
        else:
            # A collection's name with a slash sorts as its edges' ids do.
            listed = as_text([(collection + "/", collection, SIDES[side]) for collection, side in sides])
            found = self._scattered_rows(_FAR_ON_SIDES, parameters | {"sides": listed})
        watermark, text = found[0]
        return watermark, stored(f"[{text or ''}]")


_SMALLEST_SHARE, _NODES_AT_ONCE = 8, 20_000
_DEGREES = f"""SELECT (SELECT name FROM collections WHERE number = n.collection) || '/' || n.key, total FROM (
        SELECT near, count(*) AS total FROM skeleton
        WHERE near >= ?4 AND near < ?5 AND +collection = {rows.COLLECTION_NUMBER.format("?1")} AND +side = ?2
            AND since <= ?3 AND (until IS NULL OR until > ?3)
        GROUP BY near
    ) CROSS JOIN nodes n ON n.node = near"""


def extend(connection: sqlite3.Connection, goal: int) -> int:
    """Add the next events to the skeleton, and move its watermark. Gives the number of spans opened or ended."""
    (watermark,) = connection.execute("SELECT skeleton FROM marks").fetchone()
    lists = connection.execute(_EDGE_LISTS, (watermark + 1, goal)).fetchall()
    reached = lists[-1][1] if len(lists) == _LISTS_AT_ONCE else goal
    moves = connection.execute(f"{MOVES} AND ch.position BETWEEN ? AND ?", (watermark + 1, reached)).fetchall()
    pairs = stored("[" + ",".join([move[4] for move in moves]) + "]")
    nodes = _nodes_of_ends(connection, {end for both in pairs for ends in both if ends for end in ends})
    opened: list[tuple[Any, ...]] = []
    ended: list[tuple[Any, ...]] = []
    for (collection, key, edge, commit, _), (ends, old_ends) in zip(moves, pairs, strict=True):
        if ends:
            source, target = nodes[ends[0]], nodes[ends[1]]
            opened += (
                (source, collection, 0, key, commit, target, edge),
                (target, collection, 1, key, commit, source, edge),
            )
        if old_ends:
            ended += (nodes[old_ends[0]], collection, 0, key, commit), (nodes[old_ends[1]], collection, 1, key, commit)
    opened.sort(key=itemgetter(0))  # so that each page is visited once
    _OPEN_SPANS.run(connection, opened)
    connection.executemany(_END_SPAN, ended)
    connection.execute("UPDATE marks SET skeleton = ?", (reached,))
    return (len(opened) + len(ended)) // 2


def _nodes_of_ends(connection: sqlite3.Connection, ids: Iterable[str]) -> dict[str, int]:
    """An end that no document has ever had gets a number too."""
    wanted = sorted(ids)
    sql = f"SELECT json_group_array({rows.node_of('j.value')}) FROM json_each(?) j"
    nodes = dict(zip(wanted, stored(connection.execute(sql, (as_text(wanted),)).fetchone()[0]), strict=True))
    if missing := [end for end in wanted if nodes[end] is None]:
        numbers = {name: collection_number(connection, name) for name in set(map(names.collection_of, missing))}
        nodes.update(zip(missing, count(newest_node(connection) + 1), strict=False))
        new = [(nodes[end], numbers[names.collection_of(end)], names.key_of(end)) for end in missing]
        connection.executemany("INSERT INTO nodes (node, collection, key) VALUES (?, ?, ?)", new)
    return nodes
