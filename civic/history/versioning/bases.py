"""The base of a merge: each document as both sides last had it."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from itertools import combinations

from msgspec.structs import replace

from civic.history.reading.earlier_ids import last_by_id
from civic.history.reading.purges import purged_ids
from civic.history.versioning.ancestry import Family
from civic.history.versioning.coverage import Coverage
from civic.history.versioning.matching import Matching
from civic.history.versioning.tips import Tip, by_line, narrowed, overlap
from civic.model.changes.patching import ABSENT, UNKNOWN, agree, three_way
from civic.model.definitions import catalog
from civic.model.values import Json, content

_DEEPEST = 8  # recursion limit for repeated criss-cross merges


def _agreed(left: Json, right: Json) -> Json:
    if type(left) is dict and type(right) is dict:
        return {name: _agreed(left.get(name, ABSENT), right.get(name, ABSENT)) for name in left | right}
    return left if agree(left, right) else UNKNOWN


class CommonCommits:
    """Finds the commits that two sets of tips have in common."""

    def __init__(self, family: Family) -> None:
        self._family = family
        self.best, self.needed = cache(self._best), cache(self._needed)

    def _meetings(self, ours: Sequence[Tip], theirs: Sequence[Tip]) -> dict[tuple[Tip, Tip], Tip | None]:
        """Each pair of tips on one line, narrowed to the parts both cover, with the last commit that they share."""
        lines, found = by_line(theirs), dict[tuple[Tip, Tip], Tip | None]()
        for own in ours:
            for other in lines.get(own.line, ()):
                parts, met = tuple(dict.fromkeys(own.parts + other.parts)), self._family.meet(own, other)
                first, second = narrowed([own, other], parts)
                found[first, second] = met and replace(met, parts=parts)
        return found

    def _is_within(self, tip: Tip, others: Iterable[Tip]) -> bool:
        """Whether one of `others` includes `tip` for everything that `tip` covers."""
        holding = (other for other in others if other.holds_wherever(tip))
        return any(self._family.includes_wherever(self._family.included_on(other, tip.line), tip) for other in holding)

    def _newest(self, met: Iterable[Tip]) -> list[Tip]:
        best: list[Tip] = []
        # Tips that a database still holds go first, since they include most of the other tips.
        for tip in sorted(met, key=lambda tip: self._family.holder(tip) is None):
            if not self._is_within(tip, best):
                best = [other for other in best if not self._is_within(other, [tip])] + [tip]
        return best

    def _best(self, ours: tuple[Tip, ...], theirs: tuple[Tip, ...]) -> tuple[Tip, ...] | None:
        """The newest common commits. None if a common commit is unknown and no newer one supersedes it."""
        meetings = self._meetings(ours, theirs)
        best = self._newest(filter(None, meetings.values()))
        unknown = (pair for pair, met in meetings.items() if not met)
        return tuple(best) if all(any(self._is_within(tip, best) for tip in pair) for pair in unknown) else None

    def _needed(self, ours: tuple[Tip, ...], theirs: tuple[Tip, ...], depth: int = 0) -> set[Tip]:
        """The commits that a merge may read, and the commits that it needs to find where two copies diverged."""
        meetings = {pair: met for pair, met in self._meetings(ours, theirs).items() if met and overlap(met.parts)}
        best = self._newest(meetings.values())
        needed = {*best, *(met for pair, met in meetings.items() if met.hash not in {tip.hash for tip in pair})}
        for crossed in combinations(best, 2) if depth < _DEEPEST else ():
            first, second = (tuple(self._family.included_in(tip)) for tip in crossed)
            needed |= self.needed(first, second, depth + 1)
        return needed


class Bases:
    """Reads merge bases, using the collection names of a `Matching`."""

    def __init__(self, family: Family, common: CommonCommits, matching: Matching, coverage: Coverage) -> None:
        self._family = family
        self._common = common
        self._matching = matching
        self._coverage = coverage
        self.purged = cache(purged_ids)

    def at(self, ours: Sequence[Tip], theirs: Sequence[Tip], ids: Sequence[str], depth: int = 0) -> list[Json]:
        """The base of each document, catalog entry or name: its content, ABSENT, or wholly or partly UNKNOWN."""
        found: dict[str, Json] = {}
        for best, alike in self._by_bases(ours, theirs, ids):
            values = [UNKNOWN] * len(alike) if best is None else self._combined(best, alike, depth)
            found.update(zip(alike, values, strict=True))
        return [found[record_id] for record_id in ids]

    def _covered_alike(self, tips: Iterable[Tip], ids: Sequence[str]) -> list[list[str]]:
        parts = list({part for tip in tips for part in tip.parts})
        groups: dict[tuple[bool, ...], list[str]] = {}
        for record_id in ids:
            groups.setdefault(tuple(self._coverage.covers([part], record_id) for part in parts), []).append(record_id)
        return list(groups.values())

    def _by_bases(
        self, ours: Sequence[Tip], theirs: Sequence[Tip], ids: Sequence[str]
    ) -> Iterator[tuple[list[Tip] | None, list[str]]]:
        """Group the records by their bases: the common commits that no other common commit includes."""
        family, holding_for = self._family, self._coverage.holding_for
        for alike in self._covered_alike([*ours, *theirs], ids):
            own, other = holding_for(ours, alike[0]), holding_for(theirs, alike[0])
            # Narrowing to the same parts makes the tips of different paths comparable.
            parts = tuple(dict.fromkeys(part for tip in own + other for part in tip.parts))
            best = self._common.best(tuple(narrowed(own, parts)), tuple(narrowed(other, parts)))
            if best is None or len(best) < 2:
                yield None if best is None else list(best), alike
                continue
            # One base may include another for a path of which neither side has a tip any longer.
            for some in self._covered_alike((each for tip in best for each in family.included_in(tip)), alike):
                within = [each for tip in best for each in holding_for(family.included_in(tip)[1:], some[0])]
                yield [tip for tip in best if not family.includes(within, tip)], some

    def _combined(self, best: list[Tip], ids: list[str], depth: int) -> list[Json]:
        """Two bases are merged first, as in Git. Merging more would depend on their order, so more must agree."""
        read = [self._read(tip, ids) for tip in best] or [[ABSENT] * len(ids)]
        if len(best) != 2 or depth == _DEEPEST:
            return [reduce(_agreed, values) for values in zip(*read, strict=True)]
        first, second = map(self._family.included_in, best)
        sides = zip(self.at(first, second, ids, depth + 1), *read, strict=True)
        return [three_way(base, one, other, lambda conflict: UNKNOWN) for base, one, other in sides]

    def _read(self, tip: Tip, ids: list[str]) -> list[Json]:
        if (holder := self._family.reader(tip)) is None:
            return [UNKNOWN] * len(ids)
        side = self._matching.side(holder, tip.commit)
        if catalog.is_entry(ids[0]):
            records = side.records()
            return [records.get(record_id, ABSENT) for record_id in ids]
        documents = dict(zip(ids, side.documents(ids), strict=True))
        absent = side.own_ids(node for node, document in documents.items() if document is None)
        erased = [own for own in absent.values() if own in self.purged(holder, tip.commit)]
        # A document that was created and deleted again after its purge is known to be absent.
        unknown = set(erased).difference(last_by_id(holder, erased, tip.commit) if erased else ())
        return [
            content(found) if found else UNKNOWN if absent.get(node) in unknown else ABSENT
            for node, found in documents.items()
        ]
