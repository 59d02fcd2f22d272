"""Keys that Civic generates in place of the server.

A server's counter goes on from the highest key ever inserted. So in a fork, or once a merge has brought in a fork's
keys, the server would generate the same keys as another database.
"""

from collections.abc import Collection

from civic.model import generators, names
from civic.model.values import Doc
from civic.storage.arango import queries, records
from civic.storage.arango.connection import Channel
from civic.storage.port import Transaction

COUNTERS = "keys"  # the kind of the notes that hold counters, as text, since a double would lose digits
_SHORTEST_FORK_KEY = 16


def may_be_a_forks(key: str) -> bool:
    """A quick test on the key alone, which saves reading the collection's options for each insert."""
    return len(key) >= _SHORTEST_FORK_KEY and "-" not in key


def _highest(channel: Channel, collection: str, options: Doc) -> int:
    ids = channel.stream(queries.EVER, {"name": collection})
    numbers = (generators.number_of(names.key_of(document_id), options) for document_id in ids)
    return max((number for number in numbers if number < generators.FORK_KEYS), default=0)


def generate(
    transaction: Transaction,
    channel: Channel,
    collection: str,
    options: Doc,
    count: int,
    key_range: int,
    taken: Collection[str] = (),
) -> list[str]:
    if note := transaction.note(COUNTERS, collection):
        last = int(note["last"])
    else:
        last = _highest(channel, collection, options) if options.get("type") == "autoincrement" and not key_range else 0
    fresh: list[str] = []
    while missing := count - len(fresh):
        keys, last = generators.keys_after(last, options, missing, key_range)
        ids = [f"{collection}/{key}" for key in keys if key not in taken]
        bind = {"@collection": collection, "own": keys, "keys": list(map(records.hashed, ids))}
        found = channel.value(queries.LIVE_AND_HEADS, bind)
        used = {document["_id"] for document in found["live"]} | {head["node"] for head in found["heads"]}
        fresh += [names.key_of(document_id) for document_id in ids if document_id not in used]
    transaction.put_note(COUNTERS, collection, {"last": str(last)})
    return fresh
