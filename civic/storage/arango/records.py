"""Records as documents of the `civic_*` collections, and back. Positions are stored in their short form."""

import hashlib

from civic.model.changes import deltas
from civic.model.records import Commit, Event, Head, Snapshot, Span, State, long_position, short_position
from civic.model.values import Doc

COMMITS, EVENTS, COMMANDS, HEADS = "civic_commits", "civic_events", "civic_commands", "civic_heads"
SNAPSHOTS, NOTES = "civic_snapshots", "civic_notes"
VERTICES, EDGES = "civic_skeleton_vertices", "civic_skeleton_edges"
ENTRIES = "civic_entries"
GRAPHS = "_graphs"
ORIGIN = "origin"


def hashed(text: str) -> str:
    """A legal key for any id, which AQL can compute too, as SHA256(id)."""
    return hashlib.sha256(text.encode()).hexdigest()


def numbered(number: int) -> str:
    return f"{number:016d}"


def rank(key: str) -> str:
    """Digits that sort as the key's bytes do, whatever collation the server has."""
    return "".join(f"{byte:03d}" for byte in key.encode())


def to_state(found: Doc) -> State:
    marks = {mark["_key"]: mark for mark in found["marks"]}
    snapshots, skeleton = marks["snapshots"], marks["skeleton"]
    epoch = snapshots["epoch"] + skeleton["epoch"]
    watermarks = long_position(snapshots["position"]), long_position(skeleton["position"])
    return State(found["head"], found["catalog"], *watermarks, epoch, skeleton.get("oldest", 0))


def from_commit(commit: Commit, catalog: int, token: str) -> Doc:
    """`catalog` is the newest commit that changed a definition."""
    return {"_key": numbered(commit.number), "catalog": catalog, "token": token} | {
        name: getattr(commit, name) for name in Commit.__struct_fields__
    }


def to_commit(document: Doc) -> Commit:
    return Commit(**{name: document[name] for name in Commit.__struct_fields__ if name in document})


def from_event(event: Event, author: str | None, previous: Doc | None) -> Doc:
    """`life` names the event that began the document's present life: replay never needs to start earlier."""
    position = short_position(event.position)
    life = previous["life"] if previous and event.kind in ("updated", "deleted") else [position, event.version]
    return {
        "_key": numbered(position),
        "position": position,
        "commit": event.commit,
        "node": event.id,
        "collection": event.id.partition("/")[0],
        "event": event.kind,
        "version": event.version,
        "rev": event.rev,
        "oldRev": event.old_rev,
        "ends": event.ends,
        "oldEnds": event.old_ends,
        "author": author,
        "life": life,
    } | ({"credit": event.credit} if event.credit else {})


def as_base(event: Event) -> Doc:
    """What changes in an event when a prune makes it its document's first."""
    changes = {"event": event.kind, "ends": event.ends, "oldEnds": None, "oldRev": None, "author": None, "credit": None}
    return {"_key": numbered(short_position(event.position)), **changes}


def command_of(event: Event, previous: Doc | None) -> Doc:
    start = numbered(previous["position"]) if previous else ORIGIN
    key = numbered(short_position(event.position))
    return {
        "_key": key,
        "_from": f"{EVENTS}/{start}",
        "_to": f"{EVENTS}/{key}",
        "patch": deltas.as_patch(event.delta, event.id),
    }


def to_event(row: Doc) -> Event:
    ends, old_ends = (pair and tuple(pair) for pair in (row["ends"], row["oldEnds"]))
    delta = deltas.from_patch(row.get("patch") or [])
    return Event(
        long_position(row["position"]),
        row["node"],
        row["event"],
        row["version"],
        row["rev"],
        row["oldRev"],
        ends,
        old_ends,
        delta,
        credit=row.get("credit"),
    )


def head_after(event: Event, stored: Doc, previous: Doc | None) -> Doc:
    collection, _, key = event.id.partition("/")
    return {
        "_key": hashed(event.id),
        "node": event.id,
        "collection": collection,
        "key": key,
        "rank": rank(key),
        "born": previous["born"] if previous else event.commit,
        "commit": event.commit,
        "version": event.version,
        "rev": event.rev,
        "alive": event.content is not None,
        "position": stored["position"],
        "life": stored["life"],
        "salt": event.salt.hex(),
        "content": event.content,  # nested, since a document collection drops a top-level _from and _to
    }


def to_head(document: Doc) -> Head:
    salt = bytes.fromhex(document.get("salt") or "")
    return Head(document["node"], document["commit"], document["version"], document["rev"], document["content"], salt)


def from_snapshot(snapshot: Snapshot) -> Doc:
    position = short_position(snapshot.position)
    place = {"_key": numbered(position), "position": position}
    return place | {"node": snapshot.id, "version": snapshot.version, "content": snapshot.content}


def to_snapshot(document: Doc) -> Snapshot:
    return Snapshot(long_position(document["position"]), document["node"], document["version"], document["content"])


def from_edge_span(span: Span) -> Doc:
    return {
        "_key": f"{hashed(span.id)}-{span.since}",
        "_from": f"{VERTICES}/{hashed(span.source or '')}",
        "_to": f"{VERTICES}/{hashed(span.target or '')}",
        "node": span.id,
        "collection": span.id.partition("/")[0],
        "source": span.source,
        "target": span.target,
        "since": span.since,
        "until": span.until,
    }


def note_key(kind: str, name: str) -> str:
    return hashed(f"{kind}/{name}")


def from_note(kind: str, name: str, value: Doc) -> Doc:
    return {"_key": note_key(kind, name), "kind": kind, "name": name, "value": value}
