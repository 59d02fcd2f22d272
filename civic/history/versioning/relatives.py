"""Related databases: how far apart they are, their joint log, and taking one commit from another."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import combinations
from operator import itemgetter
from typing import Any

from msgspec.structs import replace

from civic.history.core.databases import Databases
from civic.history.core.repository import Repository
from civic.history.reading.listing import paged, period
from civic.history.versioning import changeset
from civic.history.versioning.ancestry import Family
from civic.history.versioning.bases import CommonCommits
from civic.history.versioning.coverage import Coverage
from civic.history.versioning.forks import describe_origin, origin_of
from civic.history.versioning.matching import Matching
from civic.history.versioning.merge import check_related
from civic.history.versioning.tips import Tip, linked
from civic.history.versioning.undoing import parts_to_replay, replaying
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.options import LogOptions, SettlingOptions
from civic.model.records import Signature
from civic.results import Changed, Event, Relative, Rows


def _lacking(family: Family, holder: Repository, other: Repository) -> int:
    """How many of `holder`'s own commits `other` does not fully include. A fork's initial copy is not counted."""
    state = holder.store.state()
    head, oldest = state.head, state.oldest
    included = [tip for tip in family.tips(other, other.store.state().head) if not tip.parts or linked(other, holder)]
    pairs = [(own, tip) for own in family.own_tips(holder, head) for tip in included if tip.line == own.line]
    # A dump lacks the hashes of pruned commits. For a count, their numbers will do.
    met = (family.meet(own, tip) or (tip if tip.commit < oldest else None) for own, tip in pairs)
    return head - max([(origin_of(holder) or {}).get("copied", 0), *(tip.commit for tip in met if tip)])


def relatives(databases: Databases, repository: Repository, among: Iterable[str]) -> list[Relative]:
    family, found = Family(databases, repository), list[Relative]()
    for name in sorted(set(among).intersection(databases.backend.tracked())):
        with suppress(CivicError):  # the database was dropped meanwhile
            if family.are_related(repository, other := databases.get(name)):
                ahead, behind = _lacking(family, other, repository), _lacking(family, repository, other)
                found.append({"name": name, "origin": describe_origin(other), "ahead": ahead, "behind": behind})
    return found


def bases_needed(databases: Databases, repository: Repository) -> list[tuple[str, int]]:
    """Pairs of a related database and a commit here that its next merge with any relative would need."""
    family, needed = Family(databases, repository), set[tuple[str, int]]()
    bases = CommonCommits(family)
    lines = {tip.line for tip in family.own_tips(repository, repository.store.state().head)}
    everyone = dict.fromkeys([repository, *databases.tracked()])
    tips = {each: tuple(family.tips(each, each.store.state().head)) for each in everyone}
    related = [each for each in everyone if any(tip.line in lines for tip in tips[each])]
    for first, second in combinations(related, 2):
        for tip in bases.needed(tips[first], tips[second]):
            if family.holds(repository, tip):
                needed.update((each.name, tip.commit) for each in (first, second) if each is not repository)
    return sorted(needed)


def hashes_needed(databases: Databases, repository: Repository, oldest: int) -> dict[str, str]:
    """The hashes that a prune must keep. Only its hash shows that a commit taken by a relative came from here."""
    family = Family(databases, repository)
    tips = {tip for each in databases.tracked() for tip in family.tips(each, each.store.state().head)}
    return {str(tip.commit): tip.hash for tip in tips if tip.commit < oldest and family.holds(repository, tip)}


def cherry_pick(
    databases: Databases, ours: Repository, source: str, options: SettlingOptions, signature: Signature, dry_run: bool
) -> Changed:
    """Apply one commit. As in Git, no ancestry is recorded: a later merge finds the same change on both sides."""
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


def related_log(
    databases: Databases,
    repository: Repository,
    options: LogOptions,
    may_read: Callable[[str], bool],
    read: Callable[[Repository, LogOptions], Rows[Any]],
) -> Rows[Event]:
    """A database's events and the events that it forked or merged in, by time. `read` returns one database's log."""
    if options.get("group_by") or options.get("counts_only"):
        raise CivicError(Fault.BAD_PARAMETER, "related lists events: it cannot go with groupBy or countsOnly")
    family, (after, upto) = Family(databases, repository), period(repository, repository.store.state(), options)
    unpaged: Any = {name: value for name, value in options.items() if name not in ("skip", "limit")}
    anytime: Any = {name: value for name, value in unpaged.items() if name not in ("from_", "to", "since", "until")}

    def tips_of(source: Repository, commit: int) -> list[Tip]:
        return [tip for tip in family.tips(repository, commit) if family.holder(tip) is source]

    def on_each_line(source: Repository) -> list[Tip]:
        tips = tips_of(source, upto)
        return [replace(own, parts=tip.parts) for tip in tips for own in family.own_tips(source, tip.commit)]

    def shared_with(others: list[Repository], tips: list[Tip]) -> Iterator[Tip]:
        """A branch repeats its origin's commits, which the other's log has listed already."""
        for other in (tip for each in others for tip in on_each_line(each)):
            met = (family.meet(other, own) for own in tips if own.line == other.line)
            yield from (replace(tip, parts=other.parts) for tip in met if tip)

    def taken_from(source: Repository, listed: list[Repository]) -> Iterator[Event]:
        now = tips_of(source, upto)
        before = [*(tips_of(source, after) if after else ()), *shared_with(listed, on_each_line(source))]
        last, matching, identities = max(tip.commit for tip in now), Matching(source), source.identities()
        coverage = Coverage(matching.known, matching.aliases(), source.limits)

        def is_within(tips: list[Tip], event: Event) -> bool:
            node = names.moved_to(identities.later_name(event["collection"], event["commit"] - 1), event["meta"]["id"])
            return any(event["commit"] <= tip.commit for tip in coverage.holding_for(tips, node))

        for event in read(source, anytime | {"to": last}) if last > source.store.state().oldest else ():
            if is_within(now, event) and not is_within(before, event):
                event["database"] = source.name
                yield event

    holders = dict.fromkeys(filter(None, map(family.holder, family.tips(repository, upto))))
    sources = [source for source in holders if source is not repository and may_read(source.name)]
    logs = [taken_from(source, [repository, *sources[:place]]) for place, source in enumerate(sources)]
    newest_first = options.get("sort", "desc") == "desc"
    merged = heapq.merge(read(repository, unpaged | {"to": upto}), *logs, key=itemgetter("ctime"), reverse=newest_first)
    return Rows(upto, paged(merged, None, options))
