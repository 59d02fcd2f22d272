"""The entries of indexes, in `civic_entries`. The mark of each index is a note."""

import secrets
from collections.abc import Sequence

from civic.model.changes import recipes
from civic.model.definitions.entries import Entry, Index, IndexMark, Range, fold_entries
from civic.model.records import OPEN, Event, Selection, State, long_position, short_position
from civic.model.values import Doc
from civic.storage.arango import queries, records
from civic.storage.arango.connection import Channel
from civic.storage.arango.log import ArangoLog
from civic.storage.arango.transaction import store_all
from civic.storage.continuity import stored_epoch

_MARKS = "index"
_EVENTS_AT_ONCE, _DROPPED_AT_ONCE = 500, 5000


def _digits(key: bytes) -> str:
    """Encode a key as digits that sort as its bytes do, whatever collation the server has."""
    return "".join(f"{byte:03d}" for byte in key)


def _to_mark(note: Doc) -> IndexMark:
    return IndexMark(note["number"], long_position(note["position"]), note["catalog"])


def marks(log: ArangoLog) -> dict[str, IndexMark]:
    return {name: _to_mark(note) for name, note in log.notes(_MARKS).items()}


class Step:
    """The next batch of an index's entries, computed before the transaction that stores them."""

    def __init__(self, log: ArangoLog, index: Index, goal: int) -> None:
        self._index = index
        self._seen: State = log.state()
        self._note = log.note(_MARKS, index.stored_as)
        first = _to_mark(self._note).position + 1 if self._note else 0
        self._events = log.events(Selection(first, goal, [index.collection]), _EVENTS_AT_ONCE)
        self._entries = self._folded(log, self._events)

    def _folded(self, log: ArangoLog, events: Sequence[Event]) -> list[Entry]:
        ids, commits = [event.id for event in events], [event.commit for event in events]
        wanted = ids + ids, [commit - 1 for commit in commits] + commits
        versions = recipes.follow(log.recipes(*wanted), 2 * len(ids)) if ids else []
        return fold_entries(self._index, zip(ids, commits, versions, versions[len(ids) :], strict=False))

    def store(self, channel: Channel) -> int:
        """Store the batch and return its size. Stores nothing if the index's mark or the epoch has moved meanwhile."""
        name = self._index.stored_as
        epochs = channel.fetch(records.NOTES, ["snapshots", "skeleton"])
        found = channel.value(queries.NOTE, {"key": records.note_key(_MARKS, name)})
        if found != self._note or sum(mark["epoch"] for mark in epochs) != stored_epoch(self._seen):
            return 0
        # Rewrite the mark unchanged, so that a concurrent purge conflicts with this transaction.
        store_all(channel, "put", records.NOTES, [mark for mark in epochs if mark["_key"] == "snapshots"])
        note = found or {"number": secrets.randbits(48), "position": 0, "catalog": self._seen.catalog}
        if self._events:
            note = note | {"position": short_position(self._events[-1].position)}
        store_all(channel, "post", records.NOTES, [records.from_note(_MARKS, name, note)], overwriteMode="replace")
        store_all(channel, "post", records.ENTRIES, self._documents(channel, note["number"]), overwriteMode="replace")
        return len(self._entries)

    def _documents(self, channel: Channel, number: int) -> list[Doc]:
        ends = {(entry.node, _digits(entry.key)): entry.until for entry in self._entries if not entry.since}
        bind = {"number": number, "ids": list({node for node, _ in ends}), "open": OPEN}
        stored = channel.value(queries.OPEN_ENTRIES, bind) if ends else []
        ended = [entry | {"until": until} for entry in stored if (until := ends.get((entry["node"], entry["value"])))]
        return ended + [
            {"number": number, "value": _digits(e.key), "node": e.node, "since": e.since, "until": e.until}
            for e in self._entries
            if e.since
        ]


def find(
    channel: Channel, mark: IndexMark, span: Range, commit: int, limit: int, descending: bool
) -> list[tuple[bytes, str]] | None:
    low, high = map(_digits, span)
    bind = {"number": mark.number, "lowest": low, "above": high, "commit": commit, "most": limit, "kind": _MARKS}
    found = channel.value(queries.ENTRIES[descending], bind)
    if mark.number not in found["numbers"]:
        return None
    return [
        (bytes(int(digits[at : at + 3]) for at in range(0, len(digits), 3)), node) for digits, node in found["entries"]
    ]


def drop(channel: Channel, name: str) -> None:
    """Delete the index's mark before its entries, so that nobody reads entries that are partly gone."""
    key = records.note_key(_MARKS, name)
    if note := channel.value(queries.NOTE, {"key": key}):
        store_all(channel, "delete", records.NOTES, [key])
        while keys := channel.value(queries.ENTRY_KEYS, {"number": note["number"], "most": _DROPPED_AT_ONCE}):
            store_all(channel, "delete", records.ENTRIES, keys)
