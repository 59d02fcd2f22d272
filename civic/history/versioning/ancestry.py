"""What a commit descends from, across related databases."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache

from civic.history.core.databases import Databases
from civic.history.core.repository import ANCESTRY, Repository
from civic.history.versioning.commit_notes import taken_by
from civic.history.versioning.tips import (
    PRUNED_HASHES,
    Tip,
    branch_points,
    by_line,
    inherited_from,
    linked,
    recorded_tips,
)
from civic.model.errors import CivicError
from civic.model.work.lazy import lazy


def _hash_of(repository: Repository, number: int) -> str | None:
    if found := repository.store.commits([number]):
        return found[0].hash
    kept: str | None = (repository.store.note(PRUNED_HASHES, "") or {}).get(str(number))
    point = branch_points(repository).get(number)
    return point.hash if point else kept


class Family:
    """Answers questions about related databases, caching the answers for one operation."""

    def __init__(self, databases: Databases, *members: Repository) -> None:
        self._databases = databases
        self._members = list(members)
        self._holders: dict[str, Repository | None] = {}
        self.hash_of, self._recorded = cache(_hash_of), cache(recorded_tips)
        self.joins = cache(lambda repository: repository.listed(ANCESTRY))  # the numbers of fork and merge commits
        self._points = cache(branch_points)
        self.oldest = cache(lambda repository: repository.store.state().oldest)
        self.opened, self._lines_in = cache(self._opened), cache(self._find_lines_in)

    def line_of(self, repository: Repository, number: int) -> str | None:
        earlier = [point.line for commit, point in self._points(repository).items() if commit < number]
        return earlier[-1] if earlier else self.hash_of(repository, 1)

    def tip(self, repository: Repository, number: int) -> list[Tip]:
        """A list holding the commit's own tip, or an empty list for commit 0."""
        line, own = self.line_of(repository, number), self.hash_of(repository, number)
        return [Tip(line, number, own, repository.name)] if line and own else []

    def own_tips(self, repository: Repository, number: int) -> list[Tip]:
        """The newest commit of each line in a database's own log, up to a commit."""
        return self.tip(repository, number) + self._branched_from(repository, number)

    def _branched_from(self, repository: Repository, number: int) -> list[Tip]:
        return [tip for commit in self._points(repository) if commit < number for tip in self.tip(repository, commit)]

    def tips(self, repository: Repository, number: int) -> list[Tip]:
        """The tips of everything that a commit includes, starting with its own tip."""
        return self.tip(repository, number) + self.taken(repository, number)

    def taken(self, repository: Repository, number: int) -> list[Tip]:
        """The tips that the forks, merges and branchings up to a commit brought in."""
        joins = self.joins(repository)
        place = bisect_right(joins, number)
        recorded = self._recorded(repository, joins[place - 1]) if place else []
        return recorded + self._branched_from(repository, number)

    def source_of(self, repository: Repository, join: int) -> Tip | None:
        """The tip of the source commit of a fork or a merge, limited to the parts that were taken."""
        about = next(filter(None, map(taken_by, repository.store.commits([join]))), {})
        named = about.get("database"), about.get("to", about.get("commit"))
        earlier = set(self.taken(repository, join - 1))
        found = [tip for tip in self.taken(repository, join) if (tip.database, tip.commit) == named]
        return min(found, key=lambda tip: tip in earlier, default=None)

    def included_in(self, tip: Tip) -> list[Tip]:
        """Like `tips` for a tip's commit. If no database holds the commit any longer, just the tip itself."""
        holder = self.holder(tip)
        return [tip] if holder is None else self.tips(holder, tip.commit)

    def _find_lines_in(self, tip: Tip) -> Mapping[str, list[Tip]]:
        return by_line(self.included_in(tip))

    def included_on(self, tip: Tip, line: str) -> list[Tip]:
        """The tips from `included_in` that lie on one line."""
        return self._lines_in(tip).get(line, [])

    def are_related(self, first: Repository, second: Repository) -> bool:
        own, other = ({tip.line for tip in self.tips(each, each.store.state().head)} for each in (first, second))
        return first is not second and bool(own & other or linked(first, second) or linked(second, first))

    def holds(self, repository: Repository, tip: Tip) -> bool:
        return self.line_of(repository, tip.commit) == tip.line and self.hash_of(repository, tip.commit) == tip.hash

    def _was_left_by(self, tip: Tip, database: str) -> bool:
        """Whether the commit is held only by branches, one of which took it from the database of that name."""
        origins = []
        for each in self._everyone(tip.database):
            with suppress(CivicError):  # the database was dropped meanwhile
                if self.holds(each, tip):
                    origins.append(inherited_from(self._points(each), tip.commit))
        return database in origins and None not in origins

    def holder(self, tip: Tip) -> Repository | None:
        """A database that has the commit, preferring one in which the commit has not been pruned."""
        if tip.hash not in self._holders:
            self._holders[tip.hash] = None
            for each in self._everyone(tip.database):
                with suppress(CivicError):  # the database was dropped meanwhile
                    if self.holds(each, tip):
                        self._holders[tip.hash] = each
                        if tip.commit >= self.oldest(each):
                            break
        return self._holders[tip.hash]

    def reader(self, tip: Tip) -> Repository | None:
        """A database in which the commit can be read."""
        holder = self.holder(tip)
        return holder if holder and tip.commit >= self.oldest(holder) else None

    def _everyone(self, first: str) -> Iterator[Repository]:
        yield from self._members
        yield from filter(None, [self.opened(first)])
        yield from filter(None, map(self.opened, self._tracked))

    @lazy
    def _tracked(self) -> list[str]:
        return self._databases.backend.tracked()

    def _opened(self, name: str) -> Repository | None:
        with suppress(CivicError):
            if name in self._tracked:  # opening a database on a server would give it a history
                return self._databases.get(name)
        return None

    def meet(self, first: Tip, second: Tip) -> Tip | None:
        """The last commit that two tips of one line share, or None if it cannot be determined."""
        low, high = (first, second) if first.commit <= second.commit else (second, first)
        if low.hash == high.hash:
            return low
        above = self.holder(high)
        if above and self.hash_of(above, low.commit) == low.hash:
            return low
        below = self.holder(low)
        if above is None:
            # No database holds `high`. Unless it is a branch, one that holds `low` was rolled back or has diverged.
            is_earlier = low.commit < high.commit and (below is None or self._was_left_by(low, high.database))
            return low if is_earlier else None
        if below is None:
            return None
        # If both databases have the same hash at a later commit, they also share the pruned commit.
        is_vouched_for = self.oldest(above) > low.commit and self._is_shared(above, below, self.oldest(above))
        return low if is_vouched_for else self._parting(above, below, low.commit)

    def _is_shared(self, first: Repository, second: Repository, number: int) -> bool:
        return self.hash_of(first, number) == self.hash_of(second, number)

    def _parting(self, first: Repository, second: Repository, differing: int) -> Tip | None:
        """The last commit that two copies of one dump shared before they diverged, if neither has pruned it."""
        shared = max(self.oldest(first), self.oldest(second), 1)
        if shared >= differing or not self._is_shared(first, second, shared):
            return None
        while differing - shared > 1:
            middle = (shared + differing) // 2
            shared, differing = (middle, differing) if self._is_shared(first, second, middle) else (shared, middle)
        return self.tip(second, shared)[0]

    def includes(self, tips: Iterable[Tip], wanted: Tip) -> bool:
        own = (self.meet(tip, wanted) for tip in tips if tip.line == wanted.line and tip.commit >= wanted.commit)
        return any(met and met.hash == wanted.hash for met in own)

    def includes_wherever(self, tips: Iterable[Tip], wanted: Tip) -> bool:
        """Whether `tips` include `wanted` for everything that `wanted` covers."""
        return self.includes((tip for tip in tips if tip.holds_wherever(wanted)), wanted)

    def newest(self, tips: Iterable[Tip]) -> list[Tip]:
        """The tips, without any that another tip implies."""
        kept: list[Tip] = []
        for _, own in sorted(by_line(set(tips)).items()):
            newest: list[Tip] = []
            for tip in sorted(own, key=lambda tip: (-tip.commit, len(tip.parts), repr(tip))) if own[1:] else own:
                if not (newest and self.includes_wherever(newest, tip)):
                    newest.append(tip)
            kept += newest
        return kept
