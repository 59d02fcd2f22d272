"""Reading documents' past versions and their node numbers."""

import sqlite3
from collections.abc import Sequence

from civic.model.errors import CivicError, Fault
from civic.model.records import PLACE_BITS, Head, Node
from civic.storage.sqlite import rows
from civic.storage.sqlite.connections import Connections
from civic.storage.sqlite.rows import DELETED, LOW_BITS, as_text, events_of, newest_event, node_of, stored

ID = "(SELECT name FROM collections WHERE number = n.collection) || '/' || n.key"
NODE = f"iif(j.type = 'integer', j.value, {node_of('j.value')})"
# Here JSON is put together from text that is JSON already. A key needs no escaping.
_ITEM = f"""CASE
    WHEN e.body IS NOT NULL THEN printf('%d,{{{{"_key":"%s","_id":%s,"_rev":"%s"%s%s',
        e.version, n.key, json_quote({ID}), e.rev, iif(e.body = '{{{{}}}}', '', ','), ltrim(e.body, '{{{{'))
    WHEN e.kind != {DELETED} THEN printf('[%d,"%s"%s%s]', e.version, e.rev, iif(e.delta = '', '', ','), e.delta)
    ELSE 'null' END"""
# Reads events from the latest one that has the whole content, or that deleted the document, up to the commit.
_RECIPES = f"""SELECT CAST(printf('[%s]', coalesce(group_concat({_ITEM}), 'null')) AS BLOB) FROM {{nodes}}
    LEFT JOIN events e ON e.id BETWEEN (
        SELECT id FROM events WHERE id {events_of("n.node", "{commit}")} AND (body IS NOT NULL OR kind = {DELETED})
        ORDER BY id DESC LIMIT 1
    ) AND (n.node << {PLACE_BITS}) + {{commit}}"""
_EACH = "json_each(?1) j LEFT JOIN nodes n ON n.node = {}"
_RECIPE_OF_ID = f"""{_RECIPES.format(nodes="nodes n", commit="?3")}
    WHERE n.collection = {rows.COLLECTION_NUMBER.format("?1")} AND n.key = ?2"""
_RECIPES_AT_ONE_COMMIT = _RECIPES.format(nodes=_EACH.format(NODE), commit="?2")
# Each item of the JSON parameter packs a node and a commit, as an event's id does.
_RECIPES_AT_EACH = _RECIPES.format(nodes=_EACH.format(f"j.value >> {PLACE_BITS}"), commit=f"(j.value & {LOW_BITS})")
_NODES = f"SELECT json_group_array(coalesce({node_of('j.value')}, j.value)) FROM json_each(?) j"
WANTED_NODES = f"json_each(?) j CROSS JOIN nodes n ON n.node = {node_of('j.value')}"
_HEADS = f"""SELECT j.value, e.id & {LOW_BITS}, e.version, e.rev, e.body, n.salt
    FROM {WANTED_NODES} CROSS JOIN events e ON e.id = {newest_event("n.node")}"""
_KNOWN = f"""SELECT json_group_array(key) FROM (SELECT key FROM nodes
    WHERE collection = {rows.COLLECTION_NUMBER.format("?")} AND key > ? AND born <= ? ORDER BY key LIMIT ?)"""


def recipes_of_events(connection: sqlite3.Connection, event_ids: Sequence[int]) -> bytes:
    return bytes(connection.execute(_RECIPES_AT_EACH, (as_text(event_ids),)).fetchone()[0])


class SqliteVersions:
    def __init__(self, connections: Connections) -> None:
        self._connections = connections
        self._rows = connections.readers.rows
        self._scattered_rows = connections.mapped_readers.rows

    def numbers(self, ids: Sequence[str]) -> list[Node]:
        nodes: list[Node] = stored(self._rows(_NODES, (as_text(ids),))[0][0])
        return nodes

    def known_ids(self, collection: str, after: str, limit: int, born_by: int) -> list[str]:
        prefix = collection + "/"
        return [prefix + key for key in stored(self._rows(_KNOWN, (collection, after, born_by, limit))[0][0])]

    def heads(self, ids: Sequence[str]) -> dict[str, Head]:
        return {
            document_id: Head(document_id, commit, version, str(rev), body and stored(body), salt)
            for document_id, commit, version, rev, body, salt in self._rows(_HEADS, (as_text(ids),))
        }

    def recipes(self, nodes: Sequence[Node], commits: Sequence[int]) -> bytes:
        if len(nodes) == 1 and isinstance(nodes[0], str):
            collection, _, key = nodes[0].partition("/")
            return bytes(self._scattered_rows(_RECIPE_OF_ID, (collection, key, commits[0]))[0][0])
        try:
            return self._many_recipes(nodes, commits)
        except CivicError as error:
            if len(nodes) == 1 or not error.is_a(Fault.DOCUMENT_TOO_LARGE):
                raise
        # The recipes together exceed SQLite's maximum string length, so read each half separately.
        half = len(nodes) // 2
        return self.recipes(nodes[:half], commits[:half])[:-1] + b"," + self.recipes(nodes[half:], commits[half:])[1:]

    def _many_recipes(self, nodes: Sequence[Node], commits: Sequence[int]) -> bytes:
        if commits.count(commits[0]) == len(commits):
            read = self._scattered_rows if isinstance(nodes[0], int) else self._rows  # only walks ask by number
            return bytes(read(_RECIPES_AT_ONE_COMMIT, (as_text(nodes), commits[0]))[0][0])
        ids = [node for node in nodes if isinstance(node, str)]
        numbers = dict(zip(ids, self.numbers(ids), strict=True))
        known = [numbers[node] if isinstance(node, str) else node for node in nodes]
        events = [
            n << PLACE_BITS | commit if isinstance(n, int) else 0 for n, commit in zip(known, commits, strict=True)
        ]
        return bytes(self._rows(_RECIPES_AT_EACH, (as_text(events),))[0][0])
