"""Finding the documents in which the source of a merge may differ from the base, without reading other documents.

If a base is one of the source's own commits, these are the documents that the source has written since. Otherwise the
base reached the source through a fork or a merge. A fork is a copy. A merge is a copy too, except for what the
receiving side had changed, so the search recurses into that side.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import partial

from msgspec.structs import replace

from civic.history.core.repository import Repository
from civic.history.reading.purges import purged_ids, purges
from civic.history.versioning.ancestry import Family
from civic.history.versioning.bases import CommonCommits
from civic.history.versioning.coverage import Coverage
from civic.history.versioning.matching import Matching
from civic.history.versioning.tips import Tip, narrowed
from civic.model import names
from civic.model.paths import Scope
from civic.storage.spool import Spool


class _Untraceable(Exception):
    """A database that the search needs has been dropped or pruned."""


class Differences:
    def __init__(self, family: Family, common: CommonCommits, matching: Matching, coverage: Coverage) -> None:
        self._family = family
        self._common = common
        self._matching = matching
        self._coverage = coverage
        self._ids = Spool()
        self._whole: set[str] = set()  # collections of which any document may differ
        self._waiting: list[tuple[Tip, Tip]] = []  # pairs of a commit and one of its ancestors
        self._seen: set[tuple[Tip, Tip]] = set()

    def between(self, ours: Sequence[Tip], theirs: Tip, dropped: Iterable[str]) -> Iterable[str]:
        """A superset of the differing ids in their tip's parts, under our names. Their side lacks `dropped`."""
        if (listed := self._coverage.listed_ids(theirs.parts)) is not None:
            return sorted(set(listed))
        try:
            for base in self._compare(theirs, ours):
                if reader := self._family.reader(base):  # register the base, so whole collections include its ids
                    self._matching.side(reader, base.commit)
            while self._waiting:
                self._trace(*self._waiting.pop())
            self._whole.update(dropped)
        except _Untraceable:
            self._whole = self._coverage.collections(theirs.parts)
        for side in self._matching.sides.values() if self._whole else ():
            self._ids.add(side.known_ids(self._whole))
        return self._ids

    def _reader(self, tip: Tip) -> Repository:
        if (reader := self._family.reader(tip)) is None:
            raise _Untraceable
        return reader

    def _compare(self, tip: Tip, others: Sequence[Tip]) -> list[Tip]:
        """Collect what a commit has changed since its merge bases with `others`, and return those bases."""
        own = narrowed(self._family.included_in(tip), tip.parts)
        if (best := self._common.best(tuple(own), tuple(others))) is None:
            raise _Untraceable
        bases = [base for base in best if self._coverage.collections(base.parts)]
        copied, origin = self._fork_of(tip)
        # A fork holds all that its origin included, even if the origin has been dropped and cannot confirm it.
        is_based = any(self._family.includes_wherever([base], each) for base in bases for each in origin)
        within = self._family.taken(self._reader(tip), copied)
        baseless = self._coverage.collections(tip.parts)
        for base in bases:
            if is_based and self._family.includes_wherever(within, base):
                self._add_written(self._reader(tip), copied, tip.commit, self._coverage.collections(base.parts))
            else:
                self._follow(tip, base)
            if all(part.path is None or part in tip.parts for part in base.parts):
                baseless -= self._coverage.collections(base.parts)
        self._add_written(self._reader(tip), copied if is_based else 0, tip.commit, baseless)
        return bases

    def _fork_of(self, tip: Tip) -> tuple[int, list[Tip]]:
        """The fork commit of the tip's database and the tip that it copied, or `(0, [])` if it is not a fork."""
        reader = self._reader(tip)
        for commit in reader.store.commits(self._family.joins(reader)[:1]):
            if commit.kind == "fork" and commit.number <= tip.commit:
                return commit.number, narrowed(filter(None, [self._family.source_of(reader, commit.number)]), tip.parts)
        return 0, []

    def _follow(self, tip: Tip, base: Tip) -> None:
        pair = replace(tip, parts=base.parts), base
        if tip.hash != base.hash and pair not in self._seen:
            self._seen.add(pair)
            self._waiting.append(pair)

    def _trace(self, tip: Tip, base: Tip) -> None:
        """Collect the ids that differ between a commit and one of its ancestors."""
        family, reader = self._family, self._reader(tip)
        written = partial(self._add_written, reader, collections=self._coverage.collections(base.parts))
        if family.includes(family.own_tips(reader, tip.commit), base):
            written(base.commit, tip.commit)
            return
        joins = [number for number in family.joins(reader) if number <= tip.commit]
        place = bisect_left(joins, True, key=lambda join: family.includes_wherever(family.taken(reader, join), base))
        if place == len(joins) or (source := family.source_of(reader, joins[place])) is None:
            raise _Untraceable
        (join,) = reader.store.commits([joins[place]])
        written(join.number, tip.commit)
        self._follow(source, base)
        if join.kind == "merge":
            before = (join.part["series"] if join.part else join.number) - 1
            # A merge can differ from both sides where it computed values, or where others wrote between its parts.
            made = self._matching.side(reader, join.number).catalog.collections
            own = {name for name, definition in made.items() if join.part or "computedValues" in definition}
            self._add_written(reader, before, join.number, own & self._coverage.collections(base.parts))
            if not (earlier := family.tip(reader, before)) or family.holder(source) is None:
                raise _Untraceable
            # Where that merge could not read its own base, it may have kept what only the other side had changed.
            for inner in self._compare(replace(earlier[0], parts=base.parts), family.included_in(source)):
                holder = self._reader(inner)
                self._ids.add(self._matching.side(holder, inner.commit).our_ids(purged_ids(holder, inner.commit)))

    def _add_written(self, repository: Repository, after: int, upto: int, collections: set[str]) -> None:
        if after >= upto or not collections:
            return
        if after < self._family.oldest(repository):
            raise _Untraceable
        first, last = (self._matching.side(repository, commit) for commit in (after, upto))
        unsteady = repository.identities().unsteady(after, upto)
        self._whole.update(name for name in collections if {first.names.get(name), last.names.get(name)} & unsteady)
        steady = names.in_id_order(last.names[name] for name in (collections - self._whole) & last.names.keys())
        self._ids.add(last.our_ids(repository.changed_ids(Scope(steady), after, upto)) if steady else ())
        for _, erased in purges(repository, after):  # purged ids have no events left to find them by
            self._ids.add(last.our_ids(erased))
