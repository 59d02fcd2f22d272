"""The base of a merge: each document as both sides last had it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, reduce
from itertools import combinations

from msgspec.structs import replace

from civic.history.core.repository import Repository
from civic.history.reading.log import purges
from civic.history.versioning.ancestry import Family
from civic.history.versioning.tips import Tip, overlap
from civic.model import catalog
from civic.model.patching import ABSENT, UNKNOWN, agree, three_way
from civic.model.values import Json, content

_DEEPEST = 8  # merges that crossed again and again


def _agreed(left: Json, right: Json) -> Json:
    if type(left) is dict and type(right) is dict:
        return {name: _agreed(left.get(name, ABSENT), right.get(name, ABSENT)) for name in left | right}
    return left if agree(left, right) else UNKNOWN


class Bases:
    def __init__(self, family: Family) -> None:
        self._family = family
        self.purged = cache(self._purged)
        self.newest_common = cache(self._newest_common)
        self.needed = cache(self._needed)

    @staticmethod
    def _purged(repository: Repository) -> set[str]:
        return {node for _, ids in purges(repository, 0, repository.store.state().head) for node in ids}

    def holding_for(self, tips: Sequence[Tip], record_id: str) -> tuple[Tip, ...]:
        return tuple(tip for tip in tips if all(self._family.covers(part, record_id) for part in tip.parts))

    def _meetings(self, ours: Sequence[Tip], theirs: Sequence[Tip]) -> dict[tuple[Tip, Tip], Tip | None]:
        """Each pair of tips of one line, narrowed to where both hold, with the last commit that they share."""
        by_line, found = defaultdict[str, list[Tip]](list), dict[tuple[Tip, Tip], Tip | None]()
        for other in theirs:
            by_line[other.line].append(other)
        for own in ours:
            for other in by_line[own.line]:
                parts, met = tuple(dict.fromkeys(own.parts + other.parts)), self._family.meet(own, other)
                if overlap(parts):
                    found[replace(own, parts=parts), replace(other, parts=parts)] = met and replace(met, parts=parts)
        return found

    def _is_within(self, tip: Tip, others: Iterable[Tip]) -> bool:
        """Whether one of the others includes it, for all that it holds for."""
        included = (each for other in others if other.holds_wherever(tip) for each in self._family.included_in(other))
        return self._family.includes((each for each in included if each.holds_wherever(tip)), tip)

    def _newest_common(self, ours: tuple[Tip, ...], theirs: tuple[Tip, ...]) -> list[Tip] | None:
        """On each line, what both include. None if that cannot be known, unless a newer base makes it needless."""
        meetings = self._meetings(ours, theirs)
        known = list(filter(None, meetings.values()))
        if any(not met and not any(self._is_within(tip, known) for tip in pair) for pair, met in meetings.items()):
            return None
        return self._family.newest({tip.hash: replace(tip, parts=()) for tip in known}.values())

    def _needed(self, ours: tuple[Tip, ...], theirs: tuple[Tip, ...], depth: int = 0) -> set[Tip]:
        """The commits that a merge may read, and those by which it finds where two copies parted."""
        meetings, best = self._meetings(ours, theirs), list[Tip]()
        for tip in filter(None, meetings.values()):
            if not self._is_within(tip, best):
                best = [other for other in best if not self._is_within(other, [tip])] + [tip]
        needed = {*best, *(met for pair, met in meetings.items() if met and met.hash not in {t.hash for t in pair})}
        for crossed in combinations(best, 2) if depth < _DEEPEST else ():
            first, second = (tuple(self._family.included_in(tip)) for tip in crossed)
            needed |= self.needed(first, second, depth + 1)
        return needed

    def at(self, ours: Sequence[Tip], theirs: Sequence[Tip], ids: Sequence[str], depth: int = 0) -> list[Json]:
        """For each document or catalog entry its content, ABSENT, or UNKNOWN in whole or in part."""
        alike: dict[tuple[Tip, ...] | None, list[str]] = {}
        is_uniform = not any(tip.parts for tip in (*ours, *theirs))
        common = self.newest_common(tuple(ours), tuple(theirs)) if is_uniform else None
        for record_id in ids:
            if not is_uniform:
                common = self.newest_common(self.holding_for(ours, record_id), self.holding_for(theirs, record_id))
            alike.setdefault(None if common is None else self._best(common, record_id), []).append(record_id)
        found: dict[str, Json] = {}
        for best, own in alike.items():
            found.update(
                zip(own, [UNKNOWN] * len(own) if best is None else self._combined(best, own, depth), strict=True)
            )
        return [found[record_id] for record_id in ids]

    def _best(self, common: list[Tip], record_id: str) -> tuple[Tip, ...]:
        """Those that no other one includes."""
        if len(common) < 2:
            return tuple(common)
        within = {tip: self.holding_for(self._family.included_in(tip), record_id) for tip in common}
        best = [
            tip
            for tip in common
            if not any(self._family.includes(within[other], tip) for other in common if other != tip)
        ]
        return tuple(best or common)

    def _combined(self, best: tuple[Tip, ...], ids: list[str], depth: int) -> list[Json]:
        """Two bases are merged first, as in Git. Of more, that would depend on their order, so they have to agree."""
        read = [self._read(tip, ids) for tip in best] or [[ABSENT] * len(ids)]
        if len(best) != 2 or depth == _DEEPEST:
            return [reduce(_agreed, values) for values in zip(*read, strict=True)]
        first, second = map(self._family.included_in, best)
        sides = zip(self.at(first, second, ids, depth + 1), *read, strict=True)
        return [three_way(base, one, other, lambda conflict: UNKNOWN) for base, one, other in sides]

    def _read(self, tip: Tip, ids: list[str]) -> list[Json]:
        if (holder := self._family.holder(tip)) is None or tip.commit < holder.store.state().oldest:
            return [UNKNOWN] * len(ids)
        if catalog.is_entry(ids[0]):
            entries = holder.catalog(tip.commit, holder.store.state()).entries()
            return [entries.get(entry, ABSENT) for entry in ids]
        documents = zip(ids, holder.documents_at(ids, tip.commit), strict=True)
        return [
            content(found) if found else UNKNOWN if node in self.purged(holder) else ABSENT for node, found in documents
        ]
