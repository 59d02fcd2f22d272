"""Committing work of any size: as one commit, or as several parts if the backend limits a transaction's size."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, Generic, TypeVar

from msgspec import Struct, field
from msgspec.structs import replace

from civic.history.core.draft import Committed, Draft, Recorded, commit
from civic.history.core.recorder import Recording
from civic.history.core.repository import Repository
from civic.history.core.stage import BATCH_BYTES, BATCH_ROWS, Batch, Stage
from civic.model.errors import CivicError
from civic.model.records import Commit, EventKind, Signature
from civic.model.values import Doc, batches
from civic.results import Changed

T = TypeVar("T")
NOTHING_WRITTEN = "nothing was written"
# A server transaction stores each document three times (itself, its patch and its head), plus fixed-size records.
_COPIES, _RECORD_BYTES = 3, 1024


class StagedWork(Struct, Generic[T]):
    """What to do under the lock with a stage that was filled outside it. Each step may run more than once."""

    stage: Stage
    write: Callable[[Draft, Batch], T]
    collections: Collection[str] = ()
    creating: Mapping[str, Doc] = field(default_factory=dict)
    begin: Callable[[Draft], None] = lambda draft: None  # runs at the start of each part
    finish: Callable[[Draft], None] = lambda draft: None  # runs at the end of the last part
    progress: Callable[[int], None] = lambda rows: None


class Series:
    """Commits under one signature, of which only the first must meet the expected head."""

    def __init__(
        self, repository: Repository, signature: Signature, kind: str, recording: Recorded = Recording
    ) -> None:
        self._repository = repository
        self._signature = signature
        self._kind = kind
        self._recording = recording
        self._first: int | None = None
        self.last: int | None = None
        self.commits = 0
        self.counts = Counter[EventKind]()

    def commit(
        self,
        work: Callable[[Draft], T],
        collections: Collection[str] = (),
        creating: Mapping[str, Doc] | None = None,
        is_last: bool = True,
    ) -> Committed[T]:
        part = {"series": self._first, "number": self.commits + 1, "last": is_last}
        signature = replace(self._signature, part=part if self.commits or not is_last else None)
        done = commit(self._repository, work, signature, self._kind, collections, creating, True, self._recording)
        self._signature = replace(self._signature, if_head=None)
        if done.commit:
            self._first, self.last = self._first or done.commit.number, done.commit.number
            self.commits += 1
            self.counts.update(done.counts)
        return done

    def run(self, work: StagedWork[T], ends_series: bool = True) -> list[T]:
        """Commit the staged work, and return the result of `write` for each batch."""
        results: list[T] = []
        done = 0
        try:
            for part, is_last in self._parts(work.stage):
                step = partial(_write_part, work, part, is_last, done)
                written, done = self.commit(step, work.collections, work.creating, is_last and ends_series).value
                results += written
        except CivicError as error:
            if not self.commits:
                raise
            raise Interrupted(error, self) from error
        return results

    def _parts(self, stage: Stage) -> Iterator[tuple[Callable[[], Iterable[Batch]], bool]]:
        store = self._repository.store
        if store.server.capacity is None:
            yield partial(stage.batches, store.sizes), True
            return
        # Keep batches small enough to fit in a part, unless a single document is too large.
        most_rows = max(1, min(BATCH_ROWS, store.server.capacity // 2 // _RECORD_BYTES))
        most_bytes = min(BATCH_BYTES, store.server.capacity // 2 // _COPIES)
        part: list[Batch] = []
        used = 0
        for batch in stage.batches(store.sizes, most_rows, most_bytes):
            weight = _COPIES * batch.size + _RECORD_BYTES * len(batch.rows)
            if part and used + weight > store.server.capacity:
                yield part.copy, False
                part, used = [], 0
            part.append(batch)
            used += weight
        yield part.copy, True

    def report(self) -> Changed:
        """The last commit made, and how many there were if it took several."""
        report: Changed = {"commit": self.last, "changes": self.counts.total()}
        if self.commits > 1:
            report["commits"] = self.commits
        return report


class Interrupted(CivicError):
    """A failure after some parts were stored."""

    def __init__(self, cause: CivicError, series: Series) -> None:
        reason = cause.message.replace(NOTHING_WRITTEN, "the rest was not written")
        stored = f"{series.counts.total()} changes were stored in {series.commits} part(s), up to commit {series.last}"
        advice = f"run it again to finish, or revert {series.last} to undo them all"
        details: dict[str, Any] = cause.details | {"commit": series.last, "commits": series.commits}
        super().__init__((cause.number, cause.status), f"{reason}; before this, {stored}: {advice}", **details)
        self.cause = cause


def _write_part(
    work: StagedWork[T], part: Callable[[], Iterable[Batch]], is_last: bool, done: int, draft: Draft
) -> tuple[list[T], int]:
    work.begin(draft)
    results: list[T] = []
    for batch in part():
        if results:
            draft.flush()
        results.append(work.write(draft, batch))
        work.progress(done := done + len(batch.rows))
    if is_last:
        work.finish(draft)
    return results, done


def parts_of(repository: Repository, commit: Commit, head: int) -> list[int]:
    """The numbers of the commits that one verb made together with this one, oldest first."""
    if commit.part is None:
        return [commit.number]
    numbers = []
    for some in batches(range(commit.part["series"], head + 1), 200):
        for other in repository.store.commits(some):
            if other.part and other.part["series"] == commit.part["series"]:
                numbers.append(other.number)
                if other.part["last"]:
                    return numbers
    return numbers
