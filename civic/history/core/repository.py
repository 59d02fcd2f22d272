"""One database's history: its store, and the look-ups that every operation needs."""

import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar, cast

from msgspec import Struct, field
from msgspec.structs import replace

from civic.history.core.cache import TRUST_SECONDS, VersionCache
from civic.history.core.catalogs import CatalogChange, CatalogHistory
from civic.history.core.identities import STATED, Identities
from civic.model import generators
from civic.model.changes import recipes
from civic.model.definitions import catalog
from civic.model.definitions.catalog import Catalog
from civic.model.definitions.entries import Index, indexes_of
from civic.model.errors import CivicError, Fault
from civic.model.limits import Limits
from civic.model.moments import ParsedMoment, format_time, may_be_a_hash, parse_moment, parse_time, time_of_name
from civic.model.names import is_tag
from civic.model.paths import Scope, resolve_path
from civic.model.records import Commit, Event, Node, Selection, State, first_position, last_position, time_made
from civic.model.text.collation import DEFAULT_COLLATION, Collation, collation_named
from civic.model.values import Doc, Json
from civic.storage.port import Store, Transaction
from civic.storage.spool import Spool

T = TypeVar("T")
TAGS, ORIGIN, DEPENDENCIES = "tag", "origin", "dependencies"  # kinds of note
BRANCH = "branch"  # in the origin note of a branch, the user who made it
LOADING = "loading"  # notes that exist until a load, or the restore of a backup, has ended
LISTED = "listed commits"  # one note per list, holding the `numbers` of the commits of some rare kind
ANCESTRY = "ancestry"  # names the list of fork and merge commits, and the note kept for each
_FIRST_PAGE, _LARGEST_PAGE = 128, 2000
_REMOTE_GRACE_SECONDS = 2.0


# Takes a computed value's expression, and whether a warning counts as a failure.
Compiler: TypeAlias = Callable[[str, bool], Callable[[Doc], Json]]


def system_clock() -> int:
    return time.time_ns() // 1000


class Policy(Struct, frozen=True):
    # AQL is a higher layer than history, so it is passed in. Expressions from one compiler share one time limit.
    new_compiler: Callable[[], Compiler]
    limits: Limits = field(default_factory=Limits)
    snapshot_interval: int = 16
    snapshot_intervals: Mapping[str, int] = field(default_factory=dict)
    clock: Callable[[], int] = system_clock
    collation: str = DEFAULT_COLLATION

    @property
    def order(self) -> Collation:
        return collation_named(self.collation)


class Repository:
    def __init__(self, name: str, store: Store, policy: Policy) -> None:
        self.name = name
        self.store = store
        self.policy = policy
        self.limits = policy.limits
        self.cache = VersionCache(store)
        self.last_tail: tuple[object, Any] = None, None  # the skeleton's last tail, cached for the next read
        self.is_closed = False
        self.grace_seconds = _REMOTE_GRACE_SECONDS if store.server.costs_round_trips else TRUST_SECONDS
        self._catalogs = CatalogHistory(-1)
        self._indexes: tuple[object, list[Index]] = None, []
        self._identities: tuple[object, Identities | None] = None, None
        self._key_range: int | None = None
        self.reworking = threading.Lock()  # held while a merge, revert or the like is planned and stored

    def close(self) -> None:
        self.is_closed = True
        self.store.close()

    def is_being_filled(self) -> bool:
        """Whether a load, a restore, a fork or a branch has begun to fill the database, and has not ended."""
        origin = self.store.note(ORIGIN, "")
        return bool(self.store.notes(LOADING)) or (origin is not None and "copied" not in origin)

    def forget_key_range(self) -> None:
        self._key_range = None

    @property
    def key_range(self) -> int:
        """The range for generated keys: 0, except in a fork or branch. A fork from a dump has no origin note."""
        if self._key_range is None:
            first = self.store.commits([1])
            if origin := self.store.note(ORIGIN, ""):
                self._key_range = generators.key_range(origin["link"])
            elif first:
                self._key_range = generators.key_range(first[0].hash) if first[0].kind == "fork" else 0
        return self._key_range or 0

    def resolve(self, moment: ParsedMoment | str, state: State) -> int:
        """The commit number of a moment."""
        if isinstance(moment, str):
            moment = parse_moment(moment)
        if (number := self._named(moment, state)) is None:
            number = self._dated(moment, state)
        if not moment.back <= number <= state.head:
            asked = f"{moment.back} before {number}" if moment.back else number
            message = f"there is no commit {asked}: commits run from 0 to {state.head}"
            if moment.number >= 1000:  # perhaps a year, 20260301 or 1772366400
                message += "; a date is like 2026-03-01, and a Unix time like @1772366400"
            raise CivicError(Fault.MOMENT_NOT_FOUND, message)
        self.check_kept(number - moment.back, state)
        return number - moment.back

    def _named(self, moment: ParsedMoment, state: State) -> int | None:
        """The commit that a moment names, or None for a time. A number or tag wins over a hash spelled the same."""
        if moment.kind == "head":
            return state.head
        if moment.kind == "number":
            return moment.number if moment.number <= state.head else self._hashed(moment.name, state) or moment.number
        if moment.kind == "recorded":
            return None
        tag = self.store.note(TAGS, moment.name) if is_tag(moment.name) else None
        return self._hashed(moment.name, state) if tag is None else self._included(tag["commit"], state)

    def _included(self, number: int, state: State) -> int:
        if number > state.head:  # the commit was made after `state` was read
            fresh = self.store.state()
            state.head, state.catalog = fresh.head, fresh.catalog
        return number

    def _hashed(self, prefix: str, state: State) -> int | None:
        if not may_be_a_hash(prefix):
            return None
        found = self.cache.remembered((prefix, state.head), lambda: self.store.commits_with_hash(prefix.lower(), 2))
        if len(found) > 1:
            message = f"the hashes of commits {min(found)} and {max(found)} both begin with {prefix}: give more digits"
            raise CivicError(Fault.BAD_MOMENT, message)
        return self._included(found[0], state) if found else None

    def _dated(self, moment: ParsedMoment, state: State) -> int:
        now = self.policy.clock()
        instant = parse_time(moment.name, now) if moment.kind == "recorded" else time_of_name(moment.name, now)
        if instant == now:  # the newest commit may be dated ahead of a clock that stalled or stepped back
            return state.head
        dated = self.commit_at(instant, state)
        return self._made_by(instant, dated, state) if moment.kind == "recorded" else dated

    def _made_by(self, instant: int, dated: int, state: State) -> int:
        """The last commit recorded by `instant`. It is `dated` or earlier: no commit is dated after it was made."""

        def made(number: int) -> int:
            return max(map(time_made, self.store.commits([number])), default=0)

        if dated < max(state.oldest, 1) or made(dated) <= instant:
            return dated
        return bisect_right(range(dated), instant, state.oldest, key=made) - 1

    def time_named(self, text: str) -> int | None:
        """The time of a moment, or None if it names a commit."""
        moment = parse_moment(text)
        if moment.kind != "name" or moment.back or self._named(moment, self.store.state()) is not None:
            return None
        return time_of_name(moment.name, self.policy.clock())

    def check_kept(self, commit: int, state: State) -> None:
        if commit < state.oldest:
            (oldest,) = self.store.commits([state.oldest])
            message = (
                f"that moment has been pruned: the oldest left is commit {oldest.number}, of {format_time(oldest.time)}"
            )
            raise CivicError(Fault.PRUNED, message, oldest=oldest.number)

    def kept(self, commit: int, read: T) -> T:
        """Return what was read at a commit, or raise if a concurrent prune may have removed part of it.

        A stream is checked at its end, so that a truncated stream never looks complete. The state may be
        `grace_seconds` old, since a prune waits that long before it removes anything.
        """
        if hasattr(read, "__next__"):
            return cast(T, self._kept_to_its_end(commit, cast(Iterator[Any], read)))
        self.check_kept(commit, self.cache.recent_state(self.grace_seconds))
        return read

    def _kept_to_its_end(self, commit: int, items: Iterator[T]) -> Iterator[T]:
        yield from items
        self.kept(commit, None)

    def commit_at(self, microseconds: int, state: State) -> int:
        return min(self.store.commit_at(microseconds), state.head)

    def catalog(self, commit: int, state: State) -> Catalog:
        return self._catalog_history(state).at(commit)

    def indexes(self, state: State) -> list[Index]:
        """The newest commit's indexes that store entries. They serve reads of every earlier commit too."""
        known, found = self._indexes
        if known != (state.epoch, state.catalog):
            collections = self.catalog(state.head, state).collections.items()
            found = [index for name, own in collections for index in indexes_of(name, own, self.policy.order)]
            self._indexes = (state.epoch, state.catalog), found
        return found

    def catalog_changes(self, state: State) -> list[CatalogChange]:
        """Each definition that an entry has had, oldest first."""
        return [change for change in self._catalog_history(state).changes if change[0] <= state.head]

    def last_definitions(self, state: State) -> dict[str, Doc]:
        """The last definition that each collection has had, whether or not it was dropped since."""
        changes = ((*entry.partition("/"), definition) for _, entry, definition in self.catalog_changes(state))
        return {name: definition for kind, _, name, definition in changes if definition and kind == catalog.COLLECTIONS}

    def identities(self) -> Identities:
        """The identities of the collections, up to the newest commit."""
        state, stated = self.store.state(), self.store.notes(STATED)
        stated = {number: note for number, note in stated.items() if int(number) <= state.head}
        known, found = self._identities
        if found is None or known != (state.epoch, state.catalog, stated):
            found = Identities(self.catalog_changes(state), stated, self.store.commits)
            self._identities = (state.epoch, state.catalog, stated), found
        return found

    def listed(self, name: str) -> list[int]:
        """The numbers of the commits on a list, in order."""
        return list((self.store.note(LISTED, name) or {}).get("numbers", ()))

    def _catalog_history(self, state: State) -> CatalogHistory:
        history = self._catalogs
        if history.epoch != state.epoch:  # this may be another database of the same name
            history = self._catalogs = CatalogHistory(state.epoch)
        history.read_up_to(state.catalog, self.events)
        return history

    def scope(self, path: str, state: State, live: Mapping[str, Doc] | None = None) -> Scope:
        """What a path selects among all the collections and graph definitions there have ever been."""
        entries = [(entry, definition) for _, entry, definition in self.catalog_changes(state) if definition]
        named = [(*entry.partition("/"), definition) for entry, definition in [*entries, *(live or {}).items()]]
        collections = {name for kind, _, name, _ in named if kind == catalog.COLLECTIONS}
        graphs = [(name, definition) for kind, _, name, definition in named if kind == catalog.GRAPHS]
        return resolve_path(path, collections, graphs, self.limits)

    def events(self, selection: Selection, with_deltas: bool = False, skip: int = 0) -> Iterator[Event]:
        """The selected events, oldest first, read a page at a time."""
        least = 2 * len(selection.ids or ())  # each page looks at every listed document, however few events it holds
        size = max(_FIRST_PAGE, least)
        while selection.first <= selection.last:
            events = self.store.events(selection, size, skip=skip, deltas=with_deltas)
            yield from events
            if len(events) < size:
                return
            selection = replace(selection, first=events[-1].position + 1)
            size, skip = max(min(size * 4, _LARGEST_PAGE), least), 0

    def known_ids(self, scope: Scope, born_by: int) -> Iterator[str]:
        """In id order, the ids in a scope that may have had an event by some commit."""
        if scope.ids is not None:
            yield from scope.ids
            return
        for collection in scope.collections:
            after, size = "", _FIRST_PAGE
            while ids := self.store.known_ids(collection, after, size, born_by):
                yield from filter(scope.test, ids)
                if len(ids) < size:
                    break
                after, size = ids[-1].partition("/")[2], min(size * 4, _LARGEST_PAGE)

    def changed_ids(self, scope: Scope, after: int, upto: int) -> Iterable[str]:
        """In id order, the ids in a scope that may have an event after one commit and up to another."""
        if after == 0 or scope.ids is not None:
            return self.known_ids(scope, upto)
        return Spool(filter(scope.test, (event.id for event in self.events(between(after, upto, scope)))))

    def rebuild(self, nodes: Sequence[Node], commits: Sequence[int]) -> list[Doc | None]:
        """Each document as of the corresponding commit. The caller may modify the results."""
        return recipes.follow(self.store.recipes(nodes, commits), len(nodes)) if nodes else []

    def documents_at(self, nodes: Sequence[Node], commit: int) -> list[Doc | None]:
        return self.kept(commit, self.rebuild(nodes, [commit] * len(nodes)))

    def signatures(self, numbers: Iterable[int]) -> dict[int, Commit]:
        """The commits by number. A number up to the oldest moment gets a `pruned` placeholder dated at that moment."""
        oldest, wanted = self.cache.recent_state(self.grace_seconds).oldest, set(numbers)
        found = {commit.number: commit for commit in self.store.commits(list({max(n, oldest) for n in wanted}))}
        return {n: found[n] if n > oldest else Commit(oldest, found[oldest].time, "pruned") for n in wanted}


def between(after: int, upto: int, scope: Scope | None = None, ids: list[str] | None = None) -> Selection:
    """Select the events after commit `after`, up to `upto`. The caller must still apply the scope's `test`."""
    first, last = first_position(after + 1), last_position(upto)
    if scope is None or scope.everything:
        return Selection(first, last, ids=ids)
    return Selection(first, last, scope.collections, scope.ids if ids is None else ids)


def add_to_list(transaction: Transaction, name: str, *numbers: int) -> None:
    listed = (transaction.note(LISTED, name) or {}).get("numbers", ())
    transaction.put_note(LISTED, name, {"numbers": sorted({*listed, *numbers})})
