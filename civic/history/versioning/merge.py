"""Merging one database into another that is related to it."""

from collections.abc import Iterable, Iterator
from itertools import chain

from msgspec.structs import replace

from civic.history.core.databases import Databases
from civic.history.core.draft import Draft
from civic.history.core.repository import Repository
from civic.history.core.views import LARGEST_BATCH, PastView
from civic.history.reading.show import scope_in
from civic.history.versioning import changeset
from civic.history.versioning.ancestry import Family
from civic.history.versioning.bases import Bases
from civic.history.versioning.forks import origin_of
from civic.history.versioning.planning import ChangeSet
from civic.history.versioning.settling import Settling
from civic.history.versioning.tips import ANCESTRY, Part, Tip, as_record, index_ancestry, linked, narrowed, parts_of
from civic.history.versioning.undoing import last_definitions
from civic.history.writing.definitions import live_catalog
from civic.model import catalog, names
from civic.model.catalog import Catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.options import MergeOptions
from civic.model.patching import ABSENT, UNKNOWN, Mismatch, agree, has_unknown
from civic.model.paths import Scope
from civic.model.records import Signature
from civic.model.values import Doc, Json, batches, content, same
from civic.results import Changed
from civic.storage.spool import Spool


class _Merge:
    def __init__(
        self, databases: Databases, ours: Repository, theirs: Repository, moment: str, options: MergeOptions
    ) -> None:
        self._ours, self._theirs, self._settling = ours, theirs, Settling(options)
        self._state = theirs.store.state()
        self.commit = theirs.resolve(moment, self._state)
        self._family = family = Family(databases, ours, theirs)
        self._bases = Bases(family)
        self.head = ours.store.state().head
        self._own, self._other = family.tips(ours, self.head), family.tips(theirs, self.commit)
        check_related(family, ours, theirs)
        self._scopes = self._scopes_for(options.get("path", "/"))
        self._places: dict[str, bool] = {}
        self.has_news = False  # they have changed something since the base, even if the merge changes nothing

    def _scopes_for(self, path: str) -> dict[str, Scope]:
        """A fork of a path takes only that path, as it is now and as it was."""
        theirs, origin = self._theirs, origin_of(self._ours) or {"path": "/"}
        scopes = {path: theirs.scope(path, self._state)}
        if origin["path"] != "/" and linked(self._ours, theirs):
            forked = theirs.scope(origin["path"], self._state)
            if origin["path"].startswith("/g/"):  # a graph's earlier members were not copied
                views = (PastView(theirs, self._state, at) for at in (origin["commit"], self.commit))
                members = {name for view in views for name in scope_in(view, origin["path"]).collections}
                forked = replace(forked, collections=names.in_id_order(members))
            scopes[origin["path"]] = forked
        return scopes

    def _parts(self) -> tuple[Part, ...]:
        return tuple(part for path, scope in self._scopes.items() for part in parts_of(scope, path))

    def _is_taken(self, record_id: str) -> bool:
        return all(self._family.covers(part, record_id) for part in self._parts())

    def _last_taken(self, tips: Iterable[Tip]) -> int:
        """Their newest commit that these include, or else the one that made their database a fork."""
        met = (self._family.meet(tip, own) for own in self._other[:1] for tip in tips if tip.line == own.line)
        return max((tip.commit for tip in met if tip), default=0)

    @property
    def taken(self) -> int:
        return self._last_taken(tip for tip in self._own if not tip.parts) or self._copied()

    def _copied(self) -> int:
        return min((origin_of(self._theirs) or {}).get("copied", 0), self.commit)

    def _ids(self) -> Iterable[str]:
        """At least those in which they differ from the base."""
        family, theirs = self._family, self._theirs
        scope = min(self._scopes.values(), key=lambda each: (each.ids is None, len(each.collections)))
        common = self._bases.newest_common(tuple(self._own), tuple(self._other))
        if common and not any(tip.parts for tip in (*self._own, *self._other)):
            for since in (n for n in (self._last_taken(self._own), self._copied()) if n >= self._state.oldest):
                tips = family.tips(theirs, since)
                # A fork's first commit has the content of the commit that it copied.
                is_the_base = family.includes(self._own, tips[0]) if tips else False
                is_a_copy = since == self._copied() and all(family.includes(self._own, tip) for tip in tips[1:])
                if tips and (is_the_base or is_a_copy) and all(family.includes(tips, tip) for tip in common):
                    return filter(self._is_taken, theirs.changed_ids(scope, since, self.commit))
        # What a base has and they have not is among the ids of the database that holds it.
        tips = [*self._own, *self._other] if common is None else [*common, *(tip for tip in self._own if tip.parts)]
        holders = {theirs, self._ours, *filter(None, map(family.holder, tips))}
        everything = (each.known_ids(each.scope("/", state := each.store.state()), state.head) for each in holders)
        return Spool(filter(self._is_taken, chain.from_iterable(everything)))

    def _differing(self) -> Iterator[str]:
        for ids in batches(self._ids(), LARGEST_BATCH):
            found = zip(ids, self._base_of(ids), self._theirs.documents_at(ids, self.commit), strict=True)
            for node, base, other in found:
                if not agree(base, ABSENT if other is None else content(other)) and not self._is_only_purged(
                    node, base, other
                ):
                    self.has_news = True
                    yield node

    def _base_of(self, ids: list[str]) -> list[Json]:
        """A purge erases a base too, which would make their copy look new and bring it back unasked."""
        bases = self._bases.at(self._own, self._other, ids)
        return [
            UNKNOWN if base is ABSENT and node in self._bases.purged(self._ours) else base
            for node, base in zip(ids, bases, strict=True)
        ]

    def _is_only_purged(self, node: str, base: Json, other: Doc | None) -> bool:
        """Whether a purge on either side is all that has happened to it since they were last merged."""
        if not (
            (base is UNKNOWN and node in self._bases.purged(self._ours))
            or (other is None and node in self._bases.purged(self._theirs))
        ):
            return False
        head = self._theirs.store.heads([node]).get(node)
        return head is None or head.commit <= (
            self._last_taken(self._bases.holding_for(self._own, node)) or self._copied()
        )

    def _resolve(self, ids: list[str], live: list[Doc | None], conflicts: list[Doc]) -> list[Doc | None]:
        sides = zip(ids, self._base_of(ids), live, self._theirs.documents_at(ids, self.commit), strict=True)
        merged = {node: self._settling.merged(node, base, own, other, conflicts) for node, base, own, other in sides}
        return [
            target if target is None or self._has_a_place(node, conflicts) else None for node, target in merged.items()
        ]

    def _has_a_place(self, node: str, conflicts: list[Doc]) -> bool:
        """Writing to a collection that we have dropped is a conflict, which is settled once for all its documents."""
        entry = catalog.collection_entry(names.collection_of(node))
        if entry not in self._places:
            (base,) = self._bases.at(self._own, self._other, [entry])
            clash = Mismatch(
                "", base, ABSENT, wanted=self._theirs.catalog(self.commit, self._state).entries().get(entry)
            )
            is_dropped = base is not ABSENT and entry not in live_catalog(self._ours).entries()
            self._places[entry] = not is_dropped or self._settling.takes_theirs(entry, clash, conflicts)
        return self._places[entry]

    def _entries(self) -> dict[str, tuple[Doc | None, Doc | None]]:
        theirs, ours = self._theirs, self._ours
        other = theirs.catalog(self.commit, self._state).entries()
        ever = {entry for each in (theirs, ours) for _, entry, _ in each.catalog_changes(each.store.state())}
        entries = sorted(filter(self._is_taken, ever))
        # Format 1 left a collection's rules out of a fork, which did not mean to drop them.
        is_early = theirs.store.note(ANCESTRY, str(self._copied())) is None
        copied = Catalog(theirs.catalog(self._copied(), self._state).collections if is_early else {}, {}).entries()
        changed: dict[str, tuple[Doc | None, Doc | None]] = {}
        for entry, base in zip(entries, self._bases.at(self._own, self._other, entries), strict=True):
            wanted = other.get(entry)
            if has_unknown(base):
                if not same(wanted, ours.catalog(self.head, ours.store.state()).entries().get(entry)):
                    changed[entry], self.has_news = (UNKNOWN, wanted), True
                continue
            if base is ABSENT:
                base = None
            elif wanted and (same(wanted, copied.get(entry)) or same(*map(catalog.taking_any_key, (base, wanted)))):
                continue
            if not same(base, wanted):
                changed[entry], self.has_news = (base, wanted), True
        return changed

    def changes(self) -> ChangeSet:
        definitions = last_definitions(self._theirs, self._state, self.commit)
        changes = ChangeSet("merge", self._differing(), self._resolve, definitions, self._entries(), self._settling)
        return replace(changes, finish=self._finish, theirs=lambda ids: self._theirs.documents_at(ids, self.commit))

    def tips(self) -> list[Tip]:
        """What the merge's commit includes, besides the earlier ones of its own line."""
        family, parts = self._family, self._parts()
        # A tip that is gone and cannot be placed made every difference a conflict. Those settled, it has had its say.
        lost = {
            own
            for own in self._own[1:]
            for other in self._other
            if own.line == other.line and not family.meet(own, other) and not family.holder(own)
        }
        tips = family.newest([*(own for own in self._own if parts or own not in lost), *narrowed(self._other, parts)])
        return [tip for tip in tips if tip not in family.tip(self._ours, self.head)]

    def _finish(self, draft: Draft) -> None:
        if latest := [int(number) for number in self._ours.store.notes(ANCESTRY) if int(number) > self.head]:
            message = f"commit {latest[0]} is another merge that was made meanwhile: nothing was written; try again"
            raise CivicError(Fault.HEAD_MOVED, message)
        draft.even_if_empty |= self.has_news
        draft.on_seal = index_ancestry


def check_related(family: Family, ours: Repository, theirs: Repository) -> None:
    for repository in (ours, theirs):
        if (origin := origin_of(repository)) and "copied" not in origin:
            raise CivicError(Fault.UNRELATED, f"the fork {quote(repository.name)} was never finished: fork it again")
    if not family.are_related(ours, theirs):
        raise CivicError(Fault.UNRELATED, f"{quote(ours.name)} and {quote(theirs.name)} are not related by any fork")


def merge(
    databases: Databases, ours: Repository, source: str, options: MergeOptions, signature: Signature, dry_run: bool
) -> Changed:
    """Bring in what another database, or `name@moment`, has committed since the two last agreed."""
    name, _, moment = source.partition("@")
    theirs = databases.get(name)
    work = _Merge(databases, ours, theirs, moment or "HEAD", options)
    merged = {"database": name, "from": work.taken, "to": work.commit, "ancestry": as_record(work.tips())}
    signature = replace(signature, message=signature.message or f"Merge {name}@{work.commit}")
    changes = replace(work.changes(), refuses_dangling=options.get("dangling") == "refuse")
    return changeset.run(ours, changes, signature.with_meta(merge=merged), dry_run)
