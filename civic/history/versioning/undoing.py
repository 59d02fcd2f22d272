"""Undoing one commit, or making it again in another database."""

from collections.abc import Iterator
from functools import partial

from msgspec.structs import replace

from civic.history.core.repository import Repository, between
from civic.history.core.series import parts_of
from civic.history.versioning import changeset
from civic.history.versioning.matching import Matching, Side
from civic.history.versioning.planning import ChangeSet
from civic.history.versioning.resolution import Settling
from civic.model.errors import CivicError, Fault
from civic.model.options import SettlingOptions
from civic.model.records import Signature
from civic.model.values import Doc, same
from civic.results import Changed
from civic.storage.spool import Spool


def parts_to_replay(source: Repository, moment: str, kind: str) -> list[int]:
    """The numbers of the commit at a moment and of the other parts of its series."""
    state = source.store.state()
    if not (number := source.resolve(moment, state)):
        raise CivicError(Fault.BAD_MOMENT, f"commit 0 is the empty database: there is nothing to {kind}")
    if (commit := source.store.commits([number])[0]).kind in ("purge", "prune"):
        raise CivicError(Fault.BAD_MOMENT, f"commit {number} is a {commit.kind}, which cannot be undone or repeated")
    source.check_kept((commit.part["series"] if commit.part else number) - 1, state)
    return parts_of(source, commit, state.head)


class _Step:
    """The change from the commit `base` to the commit `target`. In a revert, `target` is the earlier commit."""

    def __init__(self, base: Side, target: Side, parts: list[int]) -> None:
        self.base, self.target = base, target
        self._parts = parts

    def ids(self, among: list[str] | None = None) -> Iterator[str]:
        """The ids that the step changed, under our names. `among` narrows the search to some ids."""
        source, sides = self.base.repository, (self.base, self.target)
        own = among and sorted({own for side in sides for own in side.own_ids(among).values()})
        # Where a name passed to another collection, two equal documents can change places without an event.
        for side, other in (sides, sides[::-1]):
            yield from side.known_ids(
                ours for name, ours in side.our_names.items() if other.our_names.get(name, ours) != ours
            )
        for part in self._parts if own != [] else ():
            for event in source.events(between(part - 1, part, ids=own)):
                yield from (node for side in sides for node in side.our_ids([event.id]))


def replaying(ours: Repository, source: Repository, parts: list[int], kind: str, options: SettlingOptions) -> ChangeSet:
    """A change set that replays commits as a merge. A `revert` merges the state before, based on the state after."""
    matching, settling = Matching(ours), Settling(options)
    # Between the parts of a rename a document is under neither name, so all the parts are replayed as one step.
    is_whole = any(each.first < each.last == parts[-1] for each in source.identities().renames)
    groups = [parts] if is_whole else [[part] for part in parts]
    order = -1 if kind == "revert" else 1
    bounds = [(group[0] - 1, group[-1])[::order] for group in groups[::order]]
    sides = {commit: matching.add(source, commit) for pair in bounds[::-1] for commit in pair[::-1]}
    steps = [_Step(sides[base], sides[to], group) for (base, to), group in zip(bounds, groups[::order], strict=True)]

    def resolve(ids: list[str], live: list[Doc | None], conflicts: list[Doc]) -> list[Doc | None]:
        documents = dict(zip(ids, live, strict=True))
        for step in steps:
            own = ids if len(steps) == 1 else sorted(set(step.ids(ids)).intersection(ids))
            for node, base, target in zip(own, step.base.documents(own), step.target.documents(own), strict=True):
                documents[node] = settling.merged(node, base, documents[node], target, conflicts)
        return list(documents.values())

    first, last = steps[0].base, steps[-1].target
    changes = ChangeSet(kind, Spool(node for step in steps for node in step.ids()), resolve, settling=settling)
    changes.refuses_dangling = options.get("dangling") == "refuse"
    changes.matching, changes.theirs, changes.their_names = matching, last.documents, last.names
    for step in steps:
        changes.collections |= step.target.catalog.collections
        before, after = step.base.catalog.entries(), step.target.catalog.entries()
        for entry in (entry for entry in before | after if not same(before.get(entry), after.get(entry))):
            changes.entries[entry] = changes.entries.get(entry, (before.get(entry), None))[0], after.get(entry)
    for name, new in last.names.items():
        if name in matching.live.collections:
            # A collection that the commit created keeps whatever name we have for it.
            new = settling.name_for(name, first.names.get(name, new), new, changes.conflicts)
        changes.renames |= {name: new} if new != name else {}
    changes.joined = [name for name in last.names if name not in matching.ours]
    return changes


def revert(
    repository: Repository, moment: str, options: SettlingOptions, signature: Signature, dry_run: bool
) -> Changed:
    """Undo one commit, and keep later work."""
    number = repository.resolve(moment, repository.store.state())
    parts = parts_to_replay(repository, str(number), "revert")
    which = f"commit {number}" if len(parts) == 1 else f"the {len(parts)} parts from commit {parts[0]} to {parts[-1]}"
    signature = replace(signature, message=signature.message or f"Revert {which}").with_meta(revert=number)
    return changeset.run(
        repository, partial(replaying, repository, repository, parts, "revert", options), signature, dry_run
    )
