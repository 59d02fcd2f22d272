"""Building snapshots, the skeleton and the entries of indexes from events, a short transaction at a time."""

from collections.abc import Callable

from msgspec.structs import replace

from civic.history.core.repository import Repository, between
from civic.model import names
from civic.model.definitions.entries import Index, IndexMark
from civic.model.paths import Scope
from civic.model.records import Derived, Event, Selection, Snapshot, State, last_position
from civic.model.values import content, encode

LONGEST_TAIL, _BATCH = 1000, 500
# A snapshot of this many bytes costs about as much to read as one interval of patches costs to replay.
_BYTES_PER_INTERVAL = 8192
_MOST_INTERVALS = 16


def catch_up(
    repository: Repository, job: Derived, upto: int | None = None, proceed: Callable[[], bool] = lambda: True
) -> int:
    """Bring a job to a commit, by default the head as it is now. Returns how many records were made."""
    store, made = repository.store, 0
    state = store.state()
    goal = last_position(state.head if upto is None else upto)
    while (mark := getattr(state, job)) < goal and state.head and proceed():
        if job == "skeleton":
            made += store.derived.extend_skeleton(state, goal)
        else:
            events = store.events(Selection(mark + 1, goal, kind="updated"), _BATCH)
            snapshots = _snapshots(repository, events)
            if store.derived.add_snapshots(state, events[-1].position if len(events) == _BATCH else goal, snapshots):
                made += len(snapshots)
        state = store.state()
    return made


def _snapshots(repository: Repository, events: list[Event]) -> list[Snapshot]:
    policy = repository.policy

    def interval(event: Event) -> int:
        return policy.snapshot_intervals.get(names.collection_of(event.id), policy.snapshot_interval)

    due = [event for event in events if (n := interval(event)) and event.version % n == 0]
    snapshots = []
    for event, document in zip(due, repository.rebuild([e.id for e in due], [e.commit for e in due]), strict=True):
        if document is None:  # purged meanwhile
            continue
        # Large documents get fewer snapshots, unless their collection has an interval of its own.
        stretch = min(1 + len(encode(document)) // _BYTES_PER_INTERVAL, _MOST_INTERVALS)
        if (
            names.collection_of(event.id) in policy.snapshot_intervals
            or event.version // interval(event) % stretch == 0
        ):
            snapshots.append(Snapshot(event.position, event.id, event.version, content(document)))
    return snapshots


def events_beyond(repository: Repository, index: Index, mark: IndexMark | None, commit: int, most: int) -> list[Event]:
    """The first `most` events up to `commit` that the index has not processed yet."""
    first, last = mark.position + 1 if mark else 0, last_position(commit)
    return repository.store.events(Selection(first, last, [index.collection]), most) if first <= last else []


def watermark(repository: Repository, state: State) -> int:
    """The newest commit up to which every index is complete."""
    marks = repository.store.derived.index_marks() if (wanted := repository.indexes(state)) else {}
    lacking = (events_beyond(repository, index, marks.get(index.stored_as), state.head, 1) for index in wanted)
    return min((events[0].commit - 1 for events in lacking if events), default=state.head)


def _unwanted(repository: Repository, state: State) -> list[str]:
    """Stored indexes to drop. One begun under the current catalog is kept, since it may be about to be defined."""
    wanted = {index.subject for index in repository.indexes(state)}
    marks = repository.store.derived.index_marks().items()
    return [name for name, mark in marks if mark.catalog < state.catalog and name.partition(" ")[0] not in wanted]


def is_due(repository: Repository) -> bool:
    state = repository.store.state()
    return watermark(repository, state) < state.head or bool(_unwanted(repository, state))


def build(repository: Repository, index: Index, proceed: Callable[[], bool] = lambda: True) -> int:
    """Bring an index to the head as it is now. Returns how many entries were opened or ended."""
    store, made = repository.store, 0
    goal = store.state().head
    while proceed():
        mark = store.derived.index_marks().get(index.stored_as)
        if mark and not events_beyond(repository, index, mark, goal, 1):
            break
        made += store.derived.extend_index(index, last_position(goal))
    return made


def build_all(repository: Repository, proceed: Callable[[], bool] = lambda: True) -> int:
    state = repository.store.state()
    for name in _unwanted(repository, state):
        repository.store.derived.drop_entries(name)
    return sum(build(repository, index, proceed) for index in repository.indexes(state))


def tail(repository: Repository, base: int, commit: int, collection: str | None = None) -> list[Event] | None:
    """The events that a read at `commit` must overlay on derived records that are complete up to `base`.

    These are the events of `collection`, or without it all events that change the graph's shape. Returns None if there
    are so many that the read should build the derived records first.
    """
    wanted = replace(between(base, commit, Scope([collection]) if collection else None), structural=not collection)
    events = repository.store.events(wanted, LONGEST_TAIL + 1) if base < commit else []
    return events if len(events) <= LONGEST_TAIL else None
