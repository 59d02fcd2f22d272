"""Creating the `civic_*` collections and their indexes. Every step can be repeated, also by two processes at once."""

import logging
import secrets
import time
from collections.abc import Callable

from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault
from civic.model.records import FORMAT
from civic.model.values import Doc
from civic.storage.arango import records
from civic.storage.arango.altering import alter
from civic.storage.arango.connection import Channel

_INDEXES: dict[str, list[list[str]]] = {
    records.COMMITS: [["number"], ["time"], ["hash"]],
    records.EVENTS: [["position"], ["node", "position"], ["collection", "position"]],
    records.COMMANDS: [],
    records.HEADS: [["collection", "rank"]],
    records.SNAPSHOTS: [["node", "position"]],
    records.VERTICES: [],
    records.EDGES: [["node"], ["_from", "collection", "until"], ["_to", "collection", "until"]],
    records.ENTRIES: [["number", "value"], ["node"]],
    records.NOTES: [["kind"]],
}
FORMAT_KEY = "format"
_ATTEMPTS = 20
_log = logging.getLogger("civic.arango")


def new_format_note() -> Doc:
    """Its `id` tells this database from a later one of the same name."""
    return {"_key": FORMAT_KEY, "version": FORMAT, "id": secrets.token_hex(16)}


def stored_format(channel: Channel) -> int | None:
    try:
        notes = channel.fetch(records.NOTES, [FORMAT_KEY])
    except CivicError as error:
        if error.is_a(Fault.COLLECTION_NOT_FOUND):
            return None
        raise
    return int(notes[0]["version"]) if notes else None


def prepare(channel: Channel) -> tuple[int, bool]:
    """Make the database ready for use. Gives its format, and whether it is on a cluster."""
    version = stored_format(channel)
    if version is not None and version > FORMAT:
        raise CivicError(
            Fault.NEWER_FORMAT,
            f"the history in {channel.database} has format {version}, and this release reads up to format {FORMAT}: "
            "upgrade Civic",
        )
    sharding = channel.send("get", "database/current")["result"].get("sharding")
    if sharding not in (None, "single"):
        _log.warning(
            "this cluster database is not OneShard: a server failure can leave a commit half written",
            extra={"database": channel.database},
        )
    if version is None:
        _patiently(lambda: _create(channel))
    elif version < FORMAT:
        _patiently(lambda: _create_collections(channel))
    return version or FORMAT, sharding is not None


def create_collection(channel: Channel, name: str, definition: Doc) -> bool:
    """Create a collection. Returns False if it already exists."""
    properties = catalog.with_indexes(definition, {})
    try:
        channel.send("post", "collection", {"name": name, "isSystem": name.startswith("_"), **properties})
    except CivicError as error:
        # A user who may not create collections gets FORBIDDEN even if the collection exists.
        if error.is_a(Fault.DUPLICATE_NAME) or (error.is_a(Fault.FORBIDDEN) and _exists(channel, name)):
            return False
        raise
    alter(channel, name, properties, definition)
    return True


def _exists(channel: Channel, name: str) -> bool:
    return any(listed["name"] == name for listed in channel.send("get", "collection")["result"])


def _create_collections(channel: Channel) -> None:
    for name, indexes in _INDEXES.items():
        create_collection(
            channel, name, {"type": catalog.EDGE if name in (records.COMMANDS, records.EDGES) else catalog.DOCUMENT}
        )
        for fields in indexes:
            channel.send("post", "index", {"type": "persistent", "fields": fields}, collection=name)


def _create(channel: Channel) -> None:
    _create_collections(channel)
    # A random first epoch tells this database from an earlier one of the same name.
    marks = [{"_key": job, "position": 0, "epoch": secrets.randbits(48)} for job in ("snapshots", "skeleton")]
    for collection, documents in (
        (records.EVENTS, [{"_key": records.ORIGIN}]),
        (records.NOTES, marks),
        (records.NOTES, [new_format_note()]),  # last, since this note marks the setup as complete
    ):
        for reply in channel.documents("post", collection, documents, overwriteMode="ignore", waitForSync=True):
            if reply.get("error"):
                raise CivicError((reply["errorNum"], 409), reply["errorMessage"])


def _patiently(step: Callable[[], None]) -> None:
    """Retry a step: another process's new collection may not be usable yet, and its inserts may collide with ours."""
    for remaining in reversed(range(_ATTEMPTS)):
        try:
            return step()
        except CivicError as error:
            if not remaining or not error.is_a(
                Fault.COLLECTION_NOT_FOUND, Fault.REVISION_MISMATCH, Fault.DUPLICATE_KEY
            ):
                raise
            time.sleep(0.25)
    return None
