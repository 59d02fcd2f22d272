"""The interface between history and a backend. Calls take and return lists, since each may be a network round trip.

A backend must implement the protocols' methods that have no body. The others, and the capabilities at the end of this
module, have a general fallback, which a backend overrides if it can do better.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Literal, Protocol, TypeAlias, TypeVar

from msgspec import Struct

from civic.model.definitions.entries import Index, IndexMark, Range
from civic.model.errors import CivicError, Fault
from civic.model.names import SYSTEM_DATABASE
from civic.model.records import (
    Commit,
    Derived,
    EdgeSide,
    Event,
    Head,
    Link,
    Node,
    Selection,
    Side,
    Snapshot,
    Span,
    State,
    last_position,
)
from civic.model.text.collation import Collation
from civic.model.values import Doc, Json, content, same
from civic.model.work.progress import Finding, Listener
from civic.model.writes import Outcome, Write

T = TypeVar("T")
# A live document; None if it does not exist; or an error that says why a directly edited row is not a valid document.
Found: TypeAlias = Doc | CivicError | None
Equalities: TypeAlias = Sequence[tuple[Sequence[str], list[Json]]]
Notes: TypeAlias = Mapping[tuple[str, str], Doc]  # by kind and name
_COMPARED_AT_ONCE = 200
Grouping: TypeAlias = Literal["id", "collection", "kind"]


class Adjacency(Struct):
    """The links of each vertex listed, in id order, and the skeleton's watermark when they were read."""

    watermark: int
    links: dict[Node, list[Link]]


class Damage(Struct):
    record: str
    id: str | None
    message: str


class LoginRefused(CivicError):
    """The backend's server does not accept Civic's own login."""

    def __init__(self, message: str) -> None:
        super().__init__(Fault.UNAVAILABLE, message)


class Live(Protocol):
    """The live collections, uncommitted edits included."""

    def get(self, ids: Sequence[str]) -> list[Found]: ...

    def keys(self, collection: str, limit: int) -> list[str]:
        """Up to `limit` of the collection's document keys, in any order."""

    def edges(self, collection: str, side: Side, vertices: Sequence[str]) -> list[Doc]: ...

    def entries(self) -> dict[str, Doc]:
        """Every live definition, by its id in the catalog. A collection's definition may hold only its `type`."""

    def definition(self, collection: str) -> Doc | None: ...


class Tree(Live, Protocol):
    """The live collections, for a reader."""

    def state(self) -> State: ...

    def scan(self, collection: str) -> Iterator[Doc]: ...

    def all_keys(self, collection: str) -> Iterator[str]:
        """Every document key in the collection, in any order."""

    def count(self, collection: str) -> int: ...

    def matching(self, collection: str, equalities: Equalities) -> Iterator[Doc]:
        """The documents in which each attribute in `equalities` has one of its listed values. Extras are allowed."""
        return self.scan(collection)

    def dirty(self) -> list[str] | None:
        """The collections that may have been edited directly, or None if that is not known."""
        return None

    def edited(self, collection: str, most: int) -> list[str] | None:
        """The ids whose live document may differ from its head. None if they are unknown or number more than `most`."""
        return None

    def query(self, request: Doc) -> Iterator[Doc] | None:
        """Result pages of an ArangoDB cursor request, sent at the first read. None if the backend cannot run AQL."""
        return None

    def explain(self, request: Doc) -> Doc | None:
        return None

    def keep_alive(self) -> None:
        """Keep an idle steady tree from timing out. Raises TRANSACTION_ABORTED if its snapshot is already lost."""
        return

    def close(self) -> None:
        return


class Writable(Live, Protocol):
    def apply(self, write: Write) -> list[Outcome | CivicError]:
        """Apply a write's prepared items to the live collection, in order. A failed item does not undo the others."""

    def holders(self, index: Index, key: bytes) -> list[str]:
        """The ids that hold `key` in a unique index. May add extras, and omit ids written since the last `append`."""


class Transaction(Writable, Protocol):
    """A write transaction, with exclusive access to the log."""

    def define(self, entry: str, definition: Doc | None) -> None:
        """Make the live catalog agree with a change that is about to be appended."""

    def heads(self, ids: Sequence[str]) -> tuple[Commit, dict[str, Head]]:
        """The newest commit, and the head of each id that has a history."""

    def append(self, commit: Commit, events: Sequence[Event]) -> None:
        """Store some events of the next commit, and move their documents' heads.

        The heads must have been read with `heads` first. One commit may take several calls.
        """

    def seal(self, commit: Commit) -> None:
        """Store the commit itself, after all its events."""

    def forget(self) -> None:
        """Free the memory that caches the documents read so far."""

    def settle(self, ids: Sequence[str]) -> None:
        """Record that these live documents equal their heads, so they no longer count as direct edits."""

    def discard(self, ids: Sequence[str]) -> list[str]:
        """Delete live documents without reading them. Returns the ids of the documents that existed."""

    def erase(self, ids: Sequence[str]) -> dict[str, int]:
        """Purge all history of these ids and increment the epoch, which invalidates caches.

        Returns how many "events", "snapshots", "vertices" and "edges" were removed.
        """

    def set_oldest(self, commit: int) -> None:
        """Make the moments before `commit` unreadable, for a prune, and increment the epoch."""

    def rebase(self, oldest: int, bases: Mapping[str, Event | None]) -> None:
        """Prune each id's records up to the commit `oldest`.

        `bases` has the creation event that replaces the id's last event up to then, or None if it did not exist then.
        """

    def drop_commits(self, numbers: Sequence[int]) -> None: ...

    def end_pruning(self, oldest: int) -> None:
        """After the last `rebase`, update the records that cover several documents to match the pruned events."""

    def note(self, kind: str, name: str) -> Doc | None: ...

    def put_note(self, kind: str, name: str, value: Doc | None) -> None: ...


class Store(Protocol):
    """One database."""

    derived: "DerivedRecords"
    shortcuts: "Shortcuts"
    edits: "EditTracking"
    files: "Files"
    server: "Server"

    def transact(
        self,
        work: Callable[[Transaction], T],
        collections: Collection[str] = (),
        creating: Mapping[str, Doc] = ...,
        lasting: bool = False,
    ) -> T:
        """Run `work` atomically: store all of its writes or none. `work` may be called more than once.

        `work` may write only to `collections`, and to the collections in `creating` once it has defined them. `lasting`
        says that the transaction may take long, so that other writers wait for it rather than fail.
        """

    def tree(self, steady: bool = False) -> Tree:
        """Open a reader of the live data. With `steady`, it must show one instant until closed, whatever the cost."""

    def new_keys(self, collection: str, options: Doc, count: int, key_range: int) -> list[str]:
        """Generate keys for documents that will be inserted later. `options` are the collection's `keyOptions`."""

    def last_key(self, collection: str) -> int:
        """The counter from which a collection's keys are generated, or 0."""

    def set_last_key(self, collection: str, last: int) -> None:
        """Set the key counter of a collection that has just been loaded or renamed."""

    def edited(self, collection: str) -> Iterator[str]:
        """The ids of all live documents that differ from their heads. Extra ids are allowed."""

    def compare(self, ids: Sequence[str]) -> list[tuple[Found, Head | None]]:
        """The live document and the head of each id, read at the same instant."""

    def sizes(self, ids: Sequence[str]) -> list[int]:
        """The approximate size of each live document, in bytes."""

    def state(self) -> State: ...

    def commits(self, numbers: Sequence[int]) -> list[Commit]:
        """The commits with these numbers, in the order given. Missing commits are left out."""

    def commit_at(self, time: int) -> int: ...

    def commits_with_hash(self, prefix: str, limit: int) -> list[int]:
        """The numbers of up to `limit` commits whose hash begins with `prefix`, which is lowercase hexadecimal."""

    def events(
        self, selection: Selection, limit: int, *, skip: int = 0, descending: bool = False, deltas: bool = False
    ) -> list[Event]:
        """The selected events, in order of position. Without `deltas`, each event's delta is left empty."""

    def tally(self, selection: Selection, by: Grouping) -> dict[str, int]: ...

    def known_ids(self, collection: str, after: str, limit: int, born_by: int) -> list[str]:
        """Up to `limit` ids with a key above `after` and an event at or before the commit `born_by`, in byte order."""

    def heads(self, ids: Sequence[str]) -> dict[str, Head]: ...

    def recipes(self, nodes: Sequence[Node], commits: Sequence[int]) -> bytes:
        """Encoded recipes that rebuild each `nodes[i]` as of `commits[i]`. `model.changes.recipes` has the format."""

    def notes(self, kind: str) -> dict[str, Doc]:
        """All notes of one kind, by name. Notes are small unversioned records, such as tags."""

    def note(self, kind: str, name: str) -> Doc | None: ...

    def is_gone(self) -> bool:
        """Whether the database has been dropped, perhaps by another process. `state` and every commit then fail."""

    def close(self) -> None: ...


class DerivedRecords(Protocol):
    """Snapshots, the skeleton and the entries of indexes. Jobs build them from events, up to a watermark."""

    def snapshots(self, ids: Sequence[str]) -> list[Snapshot]: ...

    def add_snapshots(self, seen: State, watermark: int, snapshots: Sequence[Snapshot]) -> bool:
        """Store snapshots and the job's new watermark. False if the watermark or the epoch has moved since `seen`."""

    def spans(self, ids: Sequence[str]) -> tuple[int, list[Span]]:
        """The position up to which spans are known, and every span of these ids."""

    def links(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], first: int, last: int, hops: int = 1, limit: int = 0
    ) -> Adjacency:
        """The links at these vertices that exist during any of the commits `first` to `last`.

        A backend may add vertices up to `hops - 1` away, and may give only the first `limit` links of each vertex.
        """

    def extend_skeleton(self, seen: State, goal: int) -> int:
        """Build the skeleton towards the position `goal`, by as much as fits in one short transaction.

        Returns the number of spans opened or ended. Does nothing if the watermark or the epoch has moved since `seen`.
        """

    def reset(self, job: Derived) -> None:
        """Drop a job's records and set its watermark to 0."""

    def index_marks(self) -> dict[str, IndexMark]:
        """How far each index has been built, keyed by `Index.stored_as`."""

    def extend_index(self, index: Index, goal: int, waits: bool = True) -> int:
        """Build an index towards the position `goal`, by as much as fits in one short transaction.

        Returns the number of entries opened or ended. If `waits` is false, it fails rather than wait for a writer.
        """

    def entries(
        self, mark: IndexMark, span: Range, commit: int, limit: int, descending: bool
    ) -> list[tuple[bytes, str]] | None:
        """The (key, id) pairs in a range at a commit, in key order. None if the index's entries have been dropped."""

    def drop_entries(self, name: str) -> None: ...


class Backend(Protocol):
    """A set of databases."""

    has_server: bool = False  # True if the data is on a server that others use too; `doctor` runs a trial there

    def databases(self) -> list[str]: ...

    def tracked(self) -> list[str]:
        """The databases that have a history."""

    def mark_users(self) -> None:
        """Record that users exist, in a place that survives dropping the database that holds them."""

    def has_had_users(self) -> bool: ...

    def format_of(self, name: str) -> int | None:
        """A database's storage format, read without opening or upgrading it. None if it has no history."""

    def examine(self, name: str, collation: Collation) -> Iterator[Finding]:
        """Run the backend's own checks for `doctor`."""

    def examine_plans(self, name: str | None) -> Finding | None:
        """Check the server's plans for the backend's queries, in a database that has a history."""
        return None

    def stamp(self, name: str) -> object:
        """A value that changes with every write and is read without opening the database. None if there is none."""
        return None

    def home(self) -> str:
        """The database that holds the users."""
        return SYSTEM_DATABASE

    def open(self, name: str, listener: Listener) -> Store:
        """Open a database, upgrading it first if it has an earlier format."""

    def create(self, name: str) -> None: ...

    def copy(self, source: str, name: str, head: int, kept: Collection[str], notes: Notes) -> bool:
        """Create a database as a copy of `source`, all at once. Returns False if history must be replayed instead.

        The copy must end at the commit `head`, and have no direct edits and no key counters. Of the source's notes it
        has only those of the `kept` kinds, and it also has `notes`.
        """
        return False

    def drop(self, name: str) -> None: ...

    def close(self) -> None: ...


# Optional capabilities. Each class is the general fallback.


class Shortcuts:
    """Cheaper ways to read the past. If a method returns None, the caller reads the documents or the links instead."""

    def nodes(self, ids: Sequence[str]) -> list[Node]:
        """The handle that traversals use for each document: its id, or a number that the backend assigns."""
        return list(ids)

    def ids_of(self, nodes: Sequence[Node]) -> list[str]:
        return list(map(str, nodes))

    def existing(self, nodes: Sequence[Node], commit: int) -> list[str | None] | None:
        """For each node, its id if it existed at the commit, and otherwise None."""
        return None

    def count(self, collection: str, commit: int) -> int | None:
        return None

    def pages(self, collection: str, commit: int, attributes: frozenset[str]) -> Iterator[list[Doc]] | None:
        """In id order, the documents at a commit, each with at least these attributes."""
        return None

    def far_ends(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], commit: int
    ) -> tuple[int, list[Node]] | None:
        """The skeleton's watermark, and the far end of every link at these vertices, in order."""
        return None

    def degrees(self, side: EdgeSide, commit: int) -> Iterator[tuple[str, int]] | None:
        """Each vertex on the given side of a collection's edges, with its number of such edges at the commit."""
        return None


class EditTracking:
    """Tracks direct edits as they are made. Without tracking, `Store.edited` compares every document with its head."""

    is_exact = False  # True if every edit is tracked, so that `Store.edited` needs no scan

    def __init__(self, store: Store) -> None:
        self._store = store

    def refresh(self, thoroughly: bool = False) -> None:
        """Update the tracked edits; call this before `Store.edited`. `thoroughly` also finds changes due to damage."""

    def strays(self) -> list[CivicError]:
        """An error for each directly written row that belongs to no collection."""
        return []

    def damage(self) -> Iterator[Damage]:
        """Find damage in the backend's own records, and changed live documents that `Store.edited` misses."""
        store, head = self._store, self._store.state().head
        for collection in store.tally(Selection(0, last_position(head)), "collection"):
            after = ""
            while ids := store.known_ids(collection, after, _COMPARED_AT_ONCE, head):
                after = ids[-1].partition("/")[2]
                for live, own in store.compare(ids):
                    if (
                        isinstance(live, dict)
                        and own
                        and live["_rev"] == own.rev
                        and not same(content(live), own.content)
                    ):
                        yield Damage("live", own.id, "its live document differs from history under the same revision")


class Files:
    """Control over the files that hold the data."""

    can_be_scrubbed = False

    def shared_sync(self) -> AbstractContextManager[None]:
        """Let this thread's transactions share one disk sync. None of them is durable until the block has ended."""
        return nullcontext()

    def rest_if_idle(self) -> bool:
        """Close the files if they have not been used since the last call. Returns whether they are closed."""
        return False

    def scrub(self) -> bool:
        """Overwrite on disk the data that `Transaction.erase` removed. Returns whether that succeeded."""
        return False


class Server:
    """The work that a database server does itself. Without a server, Civic does all of this work."""

    costs_round_trips = False  # True if calls cross a network, so that reading ahead pays off
    filters = False  # True if the server has its own indexes on the live data, which `Tree.matching` uses
    enforces_rules = False  # True if the server applies unique indexes, schemas and computed values (see `alter`)
    capacity: int | None = None  # the approximate size limit of one commit, in bytes

    def alter(self, collection: str, old: Doc, new: Doc) -> None:
        """Outside a transaction, change the server's own definition of a collection."""

    def forward(self, method: str, path: str, body: Json, options: Doc) -> Doc | None:
        """Pass on a request under `/_api` that concerns no document. Returns the answer, or None without a server."""
        return None
