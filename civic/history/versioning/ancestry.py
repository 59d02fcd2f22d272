"""What a commit descends from, across related databases."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache

from civic.history.core.databases import Databases
from civic.history.core.repository import Repository
from civic.history.versioning import tipless
from civic.history.versioning.tips import LOADED_WITHOUT_TIPS, PRUNED_HASHES, Part, Tip, linked, narrowed, recorded_tips
from civic.model import catalog
from civic.model.errors import CivicError
from civic.model.paths import Scope, resolve_path


def _hash_of(repository: Repository, number: int) -> str | None:
    if found := repository.store.commits([number]):
        return found[0].hash
    kept: str | None = (repository.store.note(PRUNED_HASHES, "") or {}).get(str(number))
    return kept


class Family:
    """Answers about related databases, for the length of one verb."""

    def __init__(self, databases: Databases, *members: Repository) -> None:
        self._databases = databases
        self._members = list(members)
        self._holders: dict[str, Repository | None] = {}
        self._scopes: dict[Part, Scope] = {}
        self.hash_of, self._records = cache(_hash_of), cache(recorded_tips)
        self._oldest = cache(lambda repository: repository.store.state().oldest)
        self._committed, self._noted = cache(self._find_committed), cache(self._find_noted)
        self._twins, self._kept = cache(self._find_twins), cache(self._find_kept)
        self._tipless = cache(self._find_tipless)

    def tip(self, repository: Repository, number: int) -> list[Tip]:
        """That commit itself. Commit 0 is none."""
        line, own = self.hash_of(repository, 1), self.hash_of(repository, number)
        return [Tip(line, number, own, repository.name)] if line and own else []

    def tips(self, repository: Repository, number: int) -> list[Tip]:
        """All that a commit includes, itself first."""
        return self._joined(self._committed(repository, number), self._noted(repository, number))

    def included_in(self, tip: Tip) -> list[Tip]:
        """As `tips`. Where a merge of format 1 left no commit, it may have come after the other side took this one."""
        if (holder := self.holder(tip)) is None:
            return [tip]

        def is_later(noted: Tip) -> bool:
            source = self.holder(noted)
            return source is not None and self.includes(self.tips(source, noted.commit), tip)

        noted = [each for each in self._noted(holder, tip.commit) if not is_later(each)]
        return self._joined(self._committed(holder, tip.commit), noted)

    def _joined(self, committed: list[Tip], noted: list[Tip]) -> list[Tip]:
        return committed[:1] + self.newest(committed[1:] + noted) if noted else committed

    def _find_committed(self, repository: Repository, number: int) -> list[Tip]:
        records = self._kept(repository) | self._records(repository)
        if recorded := [at for at in records if at <= number]:
            return self.tip(repository, number) + records[max(recorded)]
        sources = [taken for at, taken in self._tipless(repository).items() if at <= number]
        tips = (tip for source, at, parts in sources for tip in narrowed(self._committed(source, at), parts))
        return self.tip(repository, number) + self.newest(tips)

    def _find_noted(self, repository: Repository, number: int) -> list[Tip]:
        """They count for the last commit that has no tips. The next merge records them."""
        is_last = number == min(self._records(repository), default=repository.store.state().head + 1) - 1
        return self._last_taken(repository) if is_last else []

    def _last_taken(self, repository: Repository) -> list[Tip]:
        if kept := tipless.kept_tips(repository):
            return kept.last_taken
        sources = tipless.last_taken(repository, self._opened)
        return [tip for source, at, parts in sources for tip in narrowed(self.tip(source, at), parts)]

    def _find_twins(self, repository: Repository) -> list[Repository]:
        """A dump lacks the notes of format 1, so a copy also asks the databases that have the same commits."""
        if repository.store.note(LOADED_WITHOUT_TIPS, "") is None:
            return [repository]
        everyone = dict.fromkeys([repository, *self._everyone(repository.name)])
        return [each for each in everyone if self._is_shared(each, repository, 1)]

    def _is_shared(self, first: Repository, second: Repository, number: int) -> bool:
        return self.hash_of(first, number) == self.hash_of(second, number)

    def _find_kept(self, repository: Repository) -> dict[int, list[Tip]]:
        return {
            number: tips
            for twin in self._twins(repository)
            if (kept := tipless.kept_tips(twin))
            for number, tips in kept.commits.items()
            if self._is_shared(twin, repository, number)
        }

    def _find_tipless(self, repository: Repository) -> dict[int, tipless.Taken]:
        return {
            number: taken
            for twin in self._twins(repository)
            for number, taken in tipless.taken_by_commits(twin, self._opened)
            if self._is_shared(twin, repository, number)
        }

    def worked_out(self, repository: Repository) -> tipless.KeptTips:
        """The tips of a database's forks and merges of format 1."""
        numbers = {*self._kept(repository), *self._tipless(repository)}
        return tipless.KeptTips(
            {at: self._committed(repository, at)[1:] for at in numbers}, self._last_taken(repository)
        )

    def are_related(self, first: Repository, second: Repository) -> bool:
        own, other = ({tip.line for tip in self.tips(each, each.store.state().head)} for each in (first, second))
        return first is not second and bool(own & other or linked(first, second) or linked(second, first))

    def holder(self, tip: Tip) -> Repository | None:
        """A database that has the commit: one in which it can still be read, if there is one."""
        if tip.hash not in self._holders:
            self._holders[tip.hash] = None
            for each in self._everyone(tip.database):
                if self.hash_of(each, tip.commit) == tip.hash:
                    self._holders[tip.hash] = each
                    if tip.commit >= self._oldest(each):
                        break
        return self._holders[tip.hash]

    def _everyone(self, first: str) -> Iterator[Repository]:
        yield from self._members
        yield from filter(None, [self._opened(first)])
        yield from filter(None, map(self._opened, self._databases.backend.tracked()))

    def _opened(self, name: str) -> Repository | None:
        with suppress(CivicError):
            # Opening a database on a server would give it a history.
            if name in self._databases.backend.tracked():
                return self._databases.get(name)
        return None

    def meet(self, first: Tip, second: Tip) -> Tip | None:
        """The last commit that two tips of one line share. None if that cannot be known."""
        low, high = sorted((first, second), key=lambda tip: tip.commit)
        if low.hash == high.hash:
            return low
        above = self.holder(high)
        if above and self.hash_of(above, low.commit) == low.hash:
            return low
        below = self.holder(low)
        if above is None:
            # It is gone. Where the lower one is still here, that database was set back, or is a copy that has diverged.
            return low if below is None and low.commit < high.commit else None
        return self._parting(above, below, low.commit) if below else None

    def _parting(self, first: Repository, second: Repository, differing: int) -> Tip | None:
        """The last commit of two copies of one dump before they went their own ways, if neither has pruned it."""
        shared = max(self._oldest(first), self._oldest(second), 1)
        if shared >= differing or not self._is_shared(first, second, shared):
            return None
        while differing - shared > 1:
            middle = (shared + differing) // 2
            shared, differing = (middle, differing) if self._is_shared(first, second, middle) else (shared, middle)
        return self.tip(second, shared)[0]

    def includes(self, tips: Iterable[Tip], wanted: Tip) -> bool:
        own = (self.meet(tip, wanted) for tip in tips if tip.line == wanted.line and tip.commit >= wanted.commit)
        return any(met and met.hash == wanted.hash for met in own)

    def newest(self, tips: Iterable[Tip]) -> list[Tip]:
        """Without those that another one implies."""
        kept: list[Tip] = []
        for tip in sorted(set(tips), key=lambda tip: (tip.line, -tip.commit, len(tip.parts), repr(tip))):
            if not self.includes((other for other in kept if other.holds_wherever(tip)), tip):
                kept.append(tip)
        return kept

    def covers(self, part: Part, record_id: str) -> bool:
        owner, _, name = record_id.partition("/")
        if catalog.is_entry(record_id):
            return name in (part.collections if owner == catalog.COLLECTIONS else part.graphs)
        if part.path is None or owner not in part.collections:
            return owner in part.collections
        if part not in self._scopes:
            self._scopes[part] = resolve_path(part.path, part.collections, (), self._members[0].limits)
        return self._scopes[part].contains(record_id)
