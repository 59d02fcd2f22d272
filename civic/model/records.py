"""The records that history is made of."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from civic.model.changes.deltas import Delta
from civic.model.errors import CivicError, Fault
from civic.model.values import Doc, Json

FORMAT = 3
UNCONVERTED = "unconverted"  # a note's kind: the commits come from an earlier format and are not yet indexed
# An event's position is its commit number with its place in that commit in the low bits.
PLACE_BITS = 32
_KEY_PLACE_BITS = 20  # as in format 1, where an event's key was its position
LAST_SHORT_PLACE = (1 << _KEY_PLACE_BITS) - 1
# The end of a span that has not ended: exact as a double, which is how ArangoDB's indexes hold numbers.
OPEN = 2**53 - 1

EventKind: TypeAlias = Literal["created", "updated", "deleted", "restored"]
Ends: TypeAlias = tuple[str, str]
Side: TypeAlias = Literal["_from", "_to"]
# An edge collection, and the end of its edges at which a walk stands.
EdgeSide: TypeAlias = tuple[str, Side]
# How a walk refers to a document: by its id, or by a number where the backend has one for it.
Node: TypeAlias = int | str
Derived: TypeAlias = Literal["snapshots", "skeleton"]


def first_position(commit: int) -> int:
    return commit << PLACE_BITS


def last_position(commit: int) -> int:
    return first_position(commit + 1) - 1


def complete_commit(position: int) -> int:
    """The newest commit whose events all lie at or before a position."""
    return max(0, ((position + 1) >> PLACE_BITS) - 1)


def short_position(position: int) -> int:
    """A position with only 20 bits for the place, so that it is exact as a double. Higher places are clamped."""
    commit, place = divmod(position, 1 << PLACE_BITS)
    return commit << _KEY_PLACE_BITS | min(place, LAST_SHORT_PLACE)


def long_position(short: int) -> int:
    commit, place = divmod(short, 1 << _KEY_PLACE_BITS)
    return last_position(commit) if place == LAST_SHORT_PLACE else first_position(commit) + place


def event_key(position: int) -> str:
    """An event's key. Keys sort in the same order as positions."""
    key, place = f"{short_position(position):016d}", position % (1 << PLACE_BITS)
    return key if place < LAST_SHORT_PLACE else f"{key}-{place:010d}"


def ends_of(document: Doc | None) -> Ends | None:
    return (document["_from"], document["_to"]) if document is not None and "_from" in document else None


class Signature(Struct, frozen=True):
    """What a writer says about a commit, and the head it expects to build on."""

    author: str | None = None
    message: str | None = None
    meta: Doc | None = None
    if_head: int | None = None
    committer: str | None = None
    time: int | None = None
    part: Doc | None = None  # as in a commit, except that the first part has no `series` yet

    def check_head(self, head: int) -> None:
        if self.if_head not in (None, head):
            message = f"the newest commit is {head}, not {self.if_head}: read again and retry"
            raise CivicError(Fault.HEAD_MOVED, message, head=head)

    def with_meta(self, **facts: Json) -> "Signature":
        """Add what a verb records about itself, which a client's meta cannot override."""
        return replace(self, meta={**(self.meta or {}), **facts})


class Commit(Struct, gc=False):
    number: int
    time: int  # microseconds since 1970
    kind: str
    author: str | None = None
    committer: str | None = None
    message: str | None = None
    meta: Doc | None = None
    changes: int = 0  # events of documents; those of the catalog do not count
    recorded: int | None = None  # the real time of the commit, if `time` was backdated
    part: Doc | None = None  # {series, number, last}, if one verb made a series of commits
    hash: str = ""


EMPTY = Commit(0, 0, "empty")


def time_made(commit: Commit) -> int:
    """When a commit was really made, even if it was backdated."""
    return max(commit.time, commit.recorded or 0)


class Event(Struct, gc=False):
    position: int
    id: str
    kind: EventKind
    version: int
    rev: str  # for a deletion, the revision that was removed
    old_rev: str | None
    # Set only when an edge gains or loses a pair of ends.
    ends: Ends | None
    old_ends: Ends | None
    delta: Delta
    # Set only while an event is being stored: the document's content after the event, and the document's salt.
    content: Doc | None = None
    salt: bytes = b""
    credit: list[Doc] | None = None  # for a change made by a merge, the commits that the change came from

    @property
    def commit(self) -> int:
        return self.position >> PLACE_BITS


class Head(Struct, gc=False):
    """A document's last committed state."""

    id: str
    commit: int
    version: int
    rev: str
    content: Doc | None
    salt: bytes


class Snapshot(Struct, gc=False):
    position: int
    id: str
    version: int
    content: Doc


class Span(Struct, gc=False):
    """A document's existence, with one pair of ends if it is an edge, over the commits `[since, until)`."""

    id: str
    since: int
    until: int
    source: str | None = None
    target: str | None = None


class Link(Struct, array_like=True, gc=False):
    """An edge as seen from one of its ends, over the commits `[since, until)`."""

    id: str
    edge: Node
    far: Node
    side: Side  # the end that the edge is seen from
    since: int = 0
    until: int = OPEN


class State(Struct, gc=False):
    """Where a database stands. Each watermark is the position of the last event that its job has handled."""

    head: int
    catalog: int
    snapshots: int
    skeleton: int
    epoch: int  # rises when a purge or a rebuild makes what was read earlier unsafe to reuse
    oldest: int = 0  # the first commit that can be read, if earlier ones have been pruned


class Selection(Struct, frozen=True):
    """Events at positions `first` to `last`, of the given ids, or else collections, or else all documents."""

    first: int
    last: int
    collections: list[str] | None = None
    ids: list[str] | None = None
    kind: EventKind | None = None
    author: str | None = None
    structural: bool = False  # only events that make, move or remove an edge; a backend may add those of vertices


def fold_spans(events: Iterable[Event]) -> list[Span]:
    """The spans that the events open. A span with `since` 0 records the end of a span that was opened earlier."""
    spans: list[Span] = []
    current: dict[str, Span] = {}
    for event in events:
        if event.kind == "deleted" or event.old_ends:
            if ended := current.pop(event.id, None):
                ended.until = event.commit
            else:
                spans.append(Span(event.id, 0, event.commit))
        if event.kind in ("created", "restored") or event.ends:
            source, target = event.ends or (None, None)
            current[event.id] = Span(event.id, event.commit, OPEN, source, target)
            spans.append(current[event.id])
    return spans
