"""Related databases: how far apart they are, and taking one commit from another."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import combinations

from msgspec.structs import replace

from civic.history.core.databases import Databases
from civic.history.core.repository import Repository
from civic.history.versioning import changeset
from civic.history.versioning.ancestry import Family
from civic.history.versioning.bases import CommonCommits
from civic.history.versioning.forks import describe_origin, origin_of
from civic.history.versioning.merge import check_related
from civic.history.versioning.tips import linked
from civic.history.versioning.undoing import parts_to_replay, replaying
from civic.model.errors import CivicError, Fault, quote
from civic.model.options import SettlingOptions
from civic.model.records import Signature
from civic.results import Changed, Relative


def _lacking(family: Family, holder: Repository, other: Repository) -> int:
    """How many of one database's own commits the other does not include in full. A fork's copy is none of its own."""
    state = holder.store.state()
    head, oldest = state.head, state.oldest
    included = [tip for tip in family.tips(other, other.store.state().head) if not tip.parts or linked(other, holder)]
    pairs = [(own, tip) for own in family.tip(holder, head) for tip in included if tip.line == own.line]
    # A dump lacks the hashes of pruned commits. For a count, their numbers will do.
    met = (family.meet(own, tip) or (tip if tip.commit < oldest else None) for own, tip in pairs)
    return head - max([(origin_of(holder) or {}).get("copied", 0), *(tip.commit for tip in met if tip)])


def relatives(databases: Databases, repository: Repository, among: Iterable[str]) -> list[Relative]:
    family, found = Family(databases, repository), list[Relative]()
    for name in sorted(set(among).intersection(databases.backend.tracked())):
        with suppress(CivicError):  # it was dropped meanwhile
            if family.are_related(repository, other := databases.get(name)):
                ahead, behind = _lacking(family, other, repository), _lacking(family, repository, other)
                found.append({"name": name, "origin": describe_origin(other), "ahead": ahead, "behind": behind})
    return found


def bases_needed(databases: Databases, repository: Repository) -> list[tuple[str, int]]:
    """Each related database, with the commits of this one that its next merge, with any of the family, would need."""
    family, needed = Family(databases, repository), set[tuple[str, int]]()
    bases, line = CommonCommits(family), family.hash_of(repository, 1)
    everyone = dict.fromkeys([repository, *databases.tracked()])
    tips = {each: tuple(family.tips(each, each.store.state().head)) for each in everyone}
    related = [each for each in everyone if any(tip.line == line for tip in tips[each])]
    for first, second in combinations(related, 2):
        for tip in bases.needed(tips[first], tips[second]):
            if tip.line == line and family.hash_of(repository, tip.commit) == tip.hash:
                needed.update((each.name, tip.commit) for each in (first, second) if each is not repository)
    return sorted(needed)


def hashes_needed(databases: Databases, repository: Repository, oldest: int) -> dict[str, str]:
    """For a prune to keep: only its hash shows that a commit which a relative took is one of this database's."""
    family = Family(databases, repository)
    tips = {tip for each in databases.tracked() for tip in family.tips(each, each.store.state().head)}
    old = (tip for tip in tips if tip.commit < oldest and tip.line == family.hash_of(repository, 1))
    return {str(tip.commit): tip.hash for tip in old if family.hash_of(repository, tip.commit) == tip.hash}


def cherry_pick(
    databases: Databases, ours: Repository, source: str, options: SettlingOptions, signature: Signature, dry_run: bool
) -> Changed:
    """As in Git, it leaves no ancestry: a later merge finds the same change on both sides."""
    name, _, moment = source.partition("@")
    if not moment:
        raise CivicError(Fault.BAD_MOMENT, f"say which commit to take, as in {quote(name + '@HEAD')}")
    if (theirs := databases.get(name)) is not ours:
        check_related(Family(databases, ours, theirs), ours, theirs)
    parts = parts_to_replay(theirs, moment, "cherry-pick")
    changes = partial(replaying, ours, theirs, parts, "cherry-pick", options)
    (original,) = theirs.store.commits(parts[:1])
    is_credited = signature.author != signature.committer
    author = signature.author if is_credited else original.author or signature.author
    signature = replace(signature, author=author, message=signature.message or original.message)
    picked = {"database": name, "commit": original.number, "hash": original.hash}
    return changeset.run(ours, changes, signature.with_meta(cherryPick=picked), dry_run)
