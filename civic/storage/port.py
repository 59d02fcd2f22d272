"""What history asks of a backend. Calls take and return lists, since each may be a network round trip.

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
# A live document, its absence, or the reason why a directly edited row is no document.
Found: TypeAlias = Doc | CivicError | None
Equalities: TypeAlias = Sequence[tuple[Sequence[str], list[Json]]]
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
        """Up to `limit` keys, in any order."""

    def edges(self, collection: str, side: Side, vertices: Sequence[str]) -> list[Doc]: ...

    def entries(self) -> dict[str, Doc]:
        """The live catalog. Of a collection's definition it may hold only the `type`."""

    def definition(self, collection: str) -> Doc | None: ...


class Tree(Live, Protocol):
    """The live collections, for a reader."""

    def state(self) -> State: ...

    def scan(self, collection: str) -> Iterator[Doc]: ...

    def all_keys(self, collection: str) -> Iterator[str]:
        """In any order."""

    def count(self, collection: str) -> int: ...

    def matching(self, collection: str, equalities: Equalities) -> Iterator[Doc]:
        """At least the documents in which each of some attributes has one of its values."""
        return self.scan(collection)

    def dirty(self) -> list[str] | None:
        """The collections that may have been edited directly, or None if that is not known."""
        return None

    def edited(self, collection: str, most: int) -> list[str] | None:
        """The ids whose live document may differ from its head, or None if they are not known or are too many."""
        return None

    def query(self, request: Doc) -> Iterator[Doc] | None:
        """The pages of an ArangoDB cursor request, if the backend speaks AQL. Nothing is sent until they are read."""
        return None

    def explain(self, request: Doc) -> Doc | None:
        return None

    def keep_alive(self) -> None:
        """Keep an idle snapshot from timing out. Raises TRANSACTION_ABORTED if it is lost already."""
        return

    def close(self) -> None:
        return


class Writable(Live, Protocol):
    def apply(self, write: Write) -> list[Outcome | CivicError]:
        """Run prepared items in turn on the live collection. A failed item leaves the others in place."""

    def holders(self, index: Index, key: bytes) -> list[str]:
        """At least the ids that have a key under a unique index, but for those written since the last `append`."""


class Transaction(Writable, Protocol):
    """A write that has the log to itself."""

    def define(self, entry: str, definition: Doc | None) -> None:
        """Make the live catalog agree with a change that is about to be appended."""

    def heads(self, ids: Sequence[str]) -> tuple[Commit, dict[str, Head]]:
        """The newest commit, and the heads of those ids that have one."""

    def append(self, commit: Commit, events: Sequence[Event]) -> None:
        """Store events of the next commit, and move their heads, which must have been read. It may be called again."""

    def seal(self, commit: Commit) -> None:
        """Store the commit itself, after all its events."""

    def forget(self) -> None:
        """Free what was kept of the documents read so far."""

    def settle(self, ids: Sequence[str]) -> None:
        """Note that these live documents equal their heads."""

    def discard(self, ids: Sequence[str]) -> list[str]:
        """Delete live documents without reading them, and give the ids of those that were there."""

    def erase(self, ids: Sequence[str]) -> dict[str, int]:
        """Remove every record of these ids and raise the epoch. Counts events, snapshots, vertices and edges."""

    def set_oldest(self, commit: int) -> None:
        """From now on earlier moments cannot be read. Raises the epoch."""

    def rebase(self, oldest: int, bases: Mapping[str, Event | None]) -> None:
        """Remove each id's records up to a commit. If it existed then, its last event becomes the creation given."""

    def drop_commits(self, numbers: Sequence[int]) -> None: ...

    def end_pruning(self, oldest: int) -> None:
        """Bring what spans documents into line with the calls of `rebase`."""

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
        """Store all that `work` does or none of it. It may run more than once.

        It may write only to `collections`, and to those of `creating` once it has defined them. `lasting` says that it
        may take long, so that other writers wait for it rather than fail.
        """

    def tree(self, steady: bool = False) -> Tree:
        """A steady one shows a single instant until it is closed, whatever that costs."""

    def new_keys(self, collection: str, options: Doc, count: int, key_range: int) -> list[str]:
        """For documents that are to be inserted later. `options` are the collection's `keyOptions`."""

    def last_key(self, collection: str) -> int:
        """The counter from which a collection's keys are generated, or 0."""

    def set_last_key(self, collection: str, last: int) -> None:
        """Of a collection that has just been loaded or renamed."""

    def edited(self, collection: str) -> Iterator[str]:
        """Ids whose live document may differ from its head. Every one that does differ is among them."""

    def compare(self, ids: Sequence[str]) -> list[tuple[Found, Head | None]]:
        """Each live document beside its head, as of one instant."""

    def sizes(self, ids: Sequence[str]) -> list[int]:
        """About the bytes of each live document."""

    def state(self) -> State: ...

    def commits(self, numbers: Sequence[int]) -> list[Commit]:
        """Those that exist, in the order asked for."""

    def commit_at(self, time: int) -> int: ...

    def commits_with_hash(self, prefix: str, limit: int) -> list[int]:
        """The numbers of some commits whose hash begins with these lowercase digits."""

    def events(
        self, selection: Selection, limit: int, *, skip: int = 0, descending: bool = False, deltas: bool = False
    ) -> list[Event]:
        """In order of position. Without `deltas`, each event's delta is left empty."""

    def tally(self, selection: Selection, by: Grouping) -> dict[str, int]: ...

    def known_ids(self, collection: str, after: str, limit: int, born_by: int) -> list[str]:
        """Ids with an event at or before `born_by`, in byte order, from the first whose key is above `after`."""

    def heads(self, ids: Sequence[str]) -> dict[str, Head]: ...

    def recipes(self, nodes: Sequence[Node], commits: Sequence[int]) -> bytes:
        """For each node or id, the way to its version at the commit beside it. `model.recipes` has the form."""

    def notes(self, kind: str) -> dict[str, Doc]:
        """Small unversioned records, such as tags."""

    def note(self, kind: str, name: str) -> Doc | None: ...

    def is_gone(self) -> bool:
        """Whether the database has been dropped, perhaps by another process. `state` and every commit then fail."""

    def close(self) -> None: ...


class DerivedRecords(Protocol):
    """Snapshots, the skeleton and the entries of indexes. Jobs build them from events, up to a watermark."""

    def snapshots(self, ids: Sequence[str]) -> list[Snapshot]: ...

    def add_snapshots(self, seen: State, watermark: int, snapshots: Sequence[Snapshot]) -> bool:
        """Store them with the job's new watermark, unless the watermark or the epoch has moved since `seen`."""

    def spans(self, ids: Sequence[str]) -> tuple[int, list[Span]]:
        """The position up to which spans are known, and every span of these ids."""

    def links(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], first: int, last: int, hops: int = 1, limit: int = 0
    ) -> Adjacency:
        """Links that overlap the commits `first` to `last`.

        A backend may add vertices up to `hops - 1` away, and may give only the first `limit` links of each.
        """

    def extend_skeleton(self, seen: State, goal: int) -> int:
        """Take the skeleton one short transaction towards a position, unless it or the epoch has moved since `seen`.

        Gives the number of spans opened or ended.
        """

    def reset(self, job: Derived) -> None:
        """Drop a job's records and set its watermark to 0."""

    def index_marks(self) -> dict[str, IndexMark]:
        """By the names that indexes are stored as."""

    def extend_index(self, index: Index, goal: int, waits: bool = True) -> int:
        """Take an index one short transaction towards a position. Gives the number of entries opened or ended.

        Unless it `waits`, it fails where it would have to wait for a writer.
        """

    def entries(
        self, mark: IndexMark, span: Range, commit: int, limit: int, descending: bool
    ) -> list[tuple[bytes, str]] | None:
        """In order of key, the keys in a range at a commit, each with its id. None if these entries were dropped."""

    def drop_entries(self, name: str) -> None: ...


class Backend(Protocol):
    """A set of databases."""

    has_server: bool = False  # a program that other clients use too, and on which `doctor` runs a trial

    def databases(self) -> list[str]: ...

    def tracked(self) -> list[str]:
        """The databases that have a history."""

    def mark_users(self) -> None:
        """Record that there are users, somewhere that outlasts the database which holds them."""

    def has_had_users(self) -> bool: ...

    def format_of(self, name: str) -> int | None:
        """Without opening or upgrading the database. None if it has no history."""

    def examine(self, name: str, collation: Collation) -> Iterator[Finding]:
        """The backend's own checks."""

    def examine_plans(self, name: str | None) -> Finding | None:
        """How a server would run the backend's queries in a database that has a history."""
        return None

    def stamp(self, name: str) -> object:
        """A value that changes with every write and is found without opening the database, or None."""
        return None

    def home(self) -> str:
        """The database that holds the users."""
        return SYSTEM_DATABASE

    def open(self, name: str, listener: Listener) -> Store:
        """A database of an earlier format is upgraded first."""

    def create(self, name: str) -> None: ...

    def drop(self, name: str) -> None: ...

    def close(self) -> None: ...


# Optional capabilities. Each class is the general fallback.


class Shortcuts:
    """Cheaper ways to read the past. Where one gives None, the caller reads the documents or the links instead."""

    def nodes(self, ids: Sequence[str]) -> list[Node]:
        """What walks call these documents. A backend may number them."""
        return list(ids)

    def ids_of(self, nodes: Sequence[Node]) -> list[str]:
        return list(map(str, nodes))

    def existing(self, nodes: Sequence[Node], commit: int) -> list[str | None] | None:
        """The id of each node that existed at a commit."""
        return None

    def count(self, collection: str, commit: int) -> int | None:
        return None

    def pages(self, collection: str, commit: int, attributes: frozenset[str]) -> Iterator[list[Doc]] | None:
        """In id order, the documents at a commit, each with at least these attributes."""
        return None

    def far_ends(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], commit: int
    ) -> tuple[int, list[Node]] | None:
        """The skeleton's watermark, and the far end of every link, in order."""
        return None

    def degrees(self, side: EdgeSide, commit: int) -> Iterator[tuple[str, int]] | None:
        """Each vertex at that end of some edges, with their number."""
        return None


class EditTracking:
    """Noticing direct edits as they are made. Without it, `Store.edited` compares every document with its head."""

    is_exact = False  # so that `Store.edited` costs no scan

    def __init__(self, store: Store) -> None:
        self._store = store

    def refresh(self, thoroughly: bool = False) -> None:
        """To be called before `Store.edited`. `thoroughly` also finds what only damage can have changed."""

    def strays(self) -> list[CivicError]:
        """Directly written rows that belong to no collection."""
        return []

    def damage(self) -> Iterator[Damage]:
        """What is wrong in the backend's own records, and live documents that differ although `edited` misses them."""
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
        """Let this thread's transactions share one sync. None of them is durable until the block has ended."""
        return nullcontext()

    def rest_if_idle(self) -> bool:
        """Close the files if they have not been used since the last call. Says whether they are closed."""
        return False

    def scrub(self) -> bool:
        """Overwrite what `erase` removed, and say whether that succeeded."""
        return False


class Server:
    """What a database server does itself. Without one, Civic does all of it."""

    costs_round_trips = False  # so that it pays to read ahead
    filters = False  # it has indexes of its own on the live data, which `Tree.matching` uses
    enforces_rules = False  # it has unique indexes, schemas and computed values of its own, which `alter` changes
    capacity: int | None = None  # about the bytes that one commit may take

    def alter(self, collection: str, old: Doc, new: Doc) -> None:
        """Outside a transaction, change the server's own definition of a collection."""

    def forward(self, method: str, path: str, body: Json, options: Doc) -> Doc | None:
        """The server's answer to a request under `/_api` that concerns no document."""
        return None
