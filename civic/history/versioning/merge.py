"""Merging one database into another that is related to it."""

from collections.abc import Callable, Iterable, Iterator

from msgspec.structs import replace

from civic.history.core.databases import Databases
from civic.history.core.repository import ANCESTRY, BRANCH, Repository
from civic.history.core.views import LARGEST_BATCH, PastView
from civic.history.reading.show import scope_in
from civic.history.versioning import changeset
from civic.history.versioning.ancestry import Family
from civic.history.versioning.bases import Bases, CommonCommits
from civic.history.versioning.commit_notes import taken_by
from civic.history.versioning.coverage import Coverage
from civic.history.versioning.credit import Crediting
from civic.history.versioning.differences import Differences
from civic.history.versioning.forks import origin_of
from civic.history.versioning.matching import NAMES, Matching
from civic.history.versioning.planning import ChangeSet
from civic.history.versioning.resolution import Settling
from civic.history.versioning.tips import Part, Tip, as_record, by_line, linked, narrowed, parts_of
from civic.model import names
from civic.model.changes.patching import ABSENT, UNKNOWN, Mismatch, agree, has_unknown
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.options import MergeOptions
from civic.model.records import Signature
from civic.model.values import Doc, Json, batches, content, same
from civic.results import Changed


class _Merge:
    """One merge being planned. Documents and collections go by our names."""

    def __init__(
        self, databases: Databases, ours: Repository, theirs: Repository, commit: int, options: MergeOptions
    ) -> None:
        self._ours, self._theirs, self._options = ours, theirs, options
        self._settling = Settling(options)
        self._matching = matching = Matching(ours)
        self._head = matching.state.head
        self._family = family = Family(databases, ours, theirs)
        check_related(family, ours, theirs)
        self._own, self._other = family.tips(ours, self._head), family.tips(theirs, commit)
        self._our_side, self._their_side = matching.side(ours, self._head), matching.add(theirs, commit)
        self._coverage = Coverage(matching.known, matching.aliases(), ours.limits)
        self._common = CommonCommits(family)
        self._bases = Bases(family, self._common, matching, self._coverage)
        self._parts = tuple(dict.fromkeys(self._parts_of(options.get("path", "/")) + self._forked_parts()))
        self._places: dict[str, bool] = {}
        self._has_news = False  # whether their side changed since the base, even if the merge changes nothing

    def _parts_of(self, path: str, at_the_fork: int | None = None) -> tuple[Part, ...]:
        """A path selects a collection by the name that either side has for it."""
        theirs, matching = self._theirs, self._matching
        meant = [(alias, name) for name, aliases in matching.aliases().items() for alias in aliases]
        state = theirs.store.state()
        scope = theirs.scope(path, state, {catalog.collection_entry(alias): {} for alias, _ in meant})
        if at_the_fork is not None:
            meant += matching.side(theirs, at_the_fork).our_names.items()
        if at_the_fork is not None and path.startswith("/g/"):  # a graph's earlier members were not copied
            views = (PastView(theirs, state, at) for at in (at_the_fork, self._their_side.commit))
            members = {name for view in views for name in scope_in(view, path).collections}
            scope = replace(scope, collections=names.in_id_order(members))
        return parts_of(scope, path, ((alias, tuple(matching.known[name].tokens)) for alias, name in meant))

    def _forked_parts(self) -> tuple[Part, ...]:
        """A fork of a path takes only that path from its origin, as it is now and as it was."""
        origin = linked(self._ours, self._theirs)
        return self._parts_of(origin["path"], origin["commit"]) if origin and origin["path"] != "/" else ()

    def _is_taken(self, record_id: str) -> bool:
        return self._coverage.covers(self._parts, record_id)

    def _last_taken(self, tips: Iterable[Tip]) -> int:
        """Their newest commit that `tips` include, or else the commit that made their database a fork."""
        theirs = self._family.own_tips(self._theirs, self._their_side.commit)
        met = (self._family.meet(tip, own) for tip in tips for own in theirs if tip.line == own.line)
        return max((tip.commit for tip in met if tip), default=0) or self._copied()

    def _copied(self) -> int:
        return min((origin_of(self._theirs) or {}).get("copied", 0), self._their_side.commit)

    def _differing(self, dropped: list[str]) -> Iterator[str]:
        differences = Differences(self._family, self._common, self._matching, self._coverage)
        for tip in narrowed(self._other[:1], self._parts):
            for ids in batches(filter(self._is_taken, differences.between(self._own, tip, dropped)), LARGEST_BATCH):
                for node, base, other in zip(ids, self._base_of(ids), self._their_side.documents(ids), strict=True):
                    is_unchanged = agree(base, ABSENT if other is None else content(other))
                    if not is_unchanged and not self._is_only_purged(node, base, other):
                        self._has_news = True
                        yield node

    def _is_purged_here(self, node: str) -> bool:
        return node in self._bases.purged(self._ours, self._head)

    def _base_of(self, ids: list[str]) -> list[Json]:
        """Each id's base. After our purge it is UNKNOWN, or their copy would look new and be merged back in."""
        bases = zip(ids, self._bases.at(self._own, self._other, ids), strict=True)
        return [UNKNOWN if base is ABSENT and self._is_purged_here(node) else base for node, base in bases]

    def _is_only_purged(self, node: str, base: Json, other: Doc | None) -> bool:
        """Whether a purge on either side is all that has happened to the document since the last merge."""
        own = self._their_side.own_id(node) or node
        is_purged_there = other is None and own in self._bases.purged(self._theirs, self._their_side.commit)
        if not (is_purged_there or (base is UNKNOWN and self._is_purged_here(node))):
            return False
        head = self._theirs.store.heads([own]).get(own)
        return head is None or head.commit <= self._last_taken(self._coverage.holding_for(self._own, node))

    def _resolve(self, ids: list[str], live: list[Doc | None], conflicts: list[Doc]) -> list[Doc | None]:
        sides = zip(ids, self._base_of(ids), live, self._their_side.documents(ids), strict=True)
        merged = {node: self._settling.merged(node, base, own, other, conflicts) for node, base, own, other in sides}
        return [
            target if target is None or self._has_a_place(node, conflicts) else None for node, target in merged.items()
        ]

    def _has_a_place(self, node: str, conflicts: list[Doc]) -> bool:
        """Writing to a collection that we have dropped is a conflict, which is settled once for all its documents."""
        entry = catalog.collection_entry(name := names.collection_of(node))
        if name in self._matching.live.collections:
            return True
        if entry not in self._places:
            (base,) = self._bases.at(self._own, self._other, [entry])
            clash = Mismatch("", base, ABSENT, wanted=self._their_side.catalog.collections.get(name))
            self._places[entry] = base is ABSENT or self._settling.takes_theirs(entry, clash, conflicts)
        return self._places[entry]

    def _entries(self) -> dict[str, tuple[Doc | None, Doc | None]]:
        own, other = self._our_side.catalog.entries(), self._their_side.catalog.entries()
        graphs = (
            entry
            for each in (self._ours, self._theirs)
            for _, entry, _ in each.catalog_changes(each.store.state())
            if entry.startswith(catalog.GRAPHS)
        )
        entries = sorted(filter(self._is_taken, {*map(catalog.collection_entry, self._matching.known), *graphs}))
        copied = self._copied_by_format_1()
        changed: dict[str, tuple[Doc | None, Doc | None]] = {}
        for entry, base in zip(entries, self._bases.at(self._own, self._other, entries), strict=True):
            wanted = other.get(entry)
            if has_unknown(base):
                if not same(wanted, own.get(entry)):
                    changed[entry] = UNKNOWN, wanted
                continue
            if base is ABSENT:
                base = None
            elif wanted and (entry in copied or same(*map(catalog.taking_any_key, (base, wanted)))):
                continue
            if not same(base, wanted):
                changed[entry] = base, wanted
        self._has_news |= bool(changed)
        return changed

    def _copied_by_format_1(self) -> set[str]:
        """Entries that lack rules only because format 1 left rules out of forks. A merge must not drop the rules."""
        theirs, copied = self._their_side, self._copied()
        if all("ancestry" in (taken_by(commit) or {}) for commit in self._theirs.store.commits([copied])):
            return set()
        changes = self._theirs.catalog_changes(self._theirs.store.state())
        changed = {entry for number, entry, _ in changes if copied < number <= theirs.commit}
        unchanged = [
            catalog.collection_entry(name)
            for name, own in theirs.names.items()
            if catalog.collection_entry(own) not in changed
        ]
        origin, held = self._family.source_of(self._theirs, copied), theirs.catalog.entries()
        originals = self._bases.at([origin], [origin], unchanged) if origin else [UNKNOWN] * len(unchanged)
        return {entry for entry, first in zip(unchanged, originals, strict=True) if not agree(first, held[entry])}

    def _renames(self, taken: list[str], conflicts: list[Doc]) -> dict[str, str]:
        bases = self._bases.at(self._own, self._other, [f"{NAMES}/{name}" for name in taken])
        renames = {}
        for name, base in zip(taken, bases, strict=True):
            new = theirs = self._their_side.names[name]
            self._has_news |= type(base) is str and base != theirs
            if name in self._matching.live.collections:
                new = self._settling.name_for(name, base, theirs, conflicts)
                self._has_news |= theirs not in (name, base)
            if new != name:
                renames[name] = new
        return renames

    def changes(self, may_read: Callable[[str], bool]) -> ChangeSet:
        theirs, entries, conflicts = self._their_side, self._entries(), list[Doc]()
        taken = [name for name in theirs.names if self._is_taken(catalog.collection_entry(name))]
        renames = self._renames(taken, conflicts)
        dropped = [
            name
            for name in self._matching.known
            if name not in theirs.names and catalog.collection_entry(name) in entries
        ]
        since = self._last_taken(tip for tip in self._own if not tip.parts)
        crediting = Crediting(self._family, theirs, since, may_read)
        about = {"database": self._theirs.name, "from": since, "to": theirs.commit, "ancestry": as_record(self._tips())}
        return ChangeSet(
            "merge",
            self._differing(dropped),
            self._resolve,
            theirs.catalog.collections,
            entries,
            self._settling,
            lambda: self._has_news,
            theirs.documents,
            refuses_dangling=self._options.get("dangling") == "refuse",
            matching=self._matching,
            renames=renames,
            their_names=theirs.names,
            joined=taken,
            conflicts=conflicts,
            credit=crediting.of_changes,
            entry_credits=crediting.of_entries([*entries, *map(catalog.collection_entry, renames)]),
            facts=lambda: {"merge": about | {"authors": sorted(crediting.authors)}},
            is_overtaken=self._is_overtaken,
        )

    def _tips(self) -> list[Tip]:
        """The tips that the merge commit includes, besides the earlier commits of its own line."""
        family, others = self._family, by_line(self._other)
        # A tip that no database holds and that cannot be compared made every difference a conflict, so replace it.
        lost = {
            own
            for own in self._own[1:]
            for other in others.get(own.line, ())
            if not self._parts and not family.meet(own, other) and not family.holder(own)
        }
        tips = family.newest([*(own for own in self._own if own not in lost), *narrowed(self._other, self._parts)])
        return [tip for tip in tips if tip not in self._own[:1]]

    def _is_overtaken(self) -> bool:
        """Whether another merge was committed meanwhile, whose ancestry this merge would lack."""
        head = self._ours.store.state().head
        return any(self._head < number <= head for number in self._ours.listed(ANCESTRY))


def check_related(family: Family, ours: Repository, theirs: Repository) -> None:
    for repository in (ours, theirs):
        if (origin := origin_of(repository)) and "copied" not in origin:
            kind = BRANCH if BRANCH in origin else "fork"
            message = f"the {kind} {quote(repository.name)} was never finished: {kind} it again"
            raise CivicError(Fault.UNRELATED, message)
    if not family.are_related(ours, theirs):
        raise CivicError(Fault.UNRELATED, f"{quote(ours.name)} and {quote(theirs.name)} are not related by any fork")


def merge(
    databases: Databases,
    ours: Repository,
    source: str,
    options: MergeOptions,
    signature: Signature,
    dry_run: bool,
    may_read: Callable[[str], bool],
) -> Changed:
    """Bring in what another database, or `name@moment`, has committed since the two last agreed."""
    name, _, moment = source.partition("@")
    theirs = databases.get(name)
    commit = theirs.resolve(moment or "HEAD", theirs.store.state())
    signature = replace(signature, message=signature.message or f"Merge {name}@{commit}")
    return changeset.run(
        ours, lambda: _Merge(databases, ours, theirs, commit, options).changes(may_read), signature, dry_run
    )
