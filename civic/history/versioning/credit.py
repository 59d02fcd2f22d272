"""Blame and the log, following a fork into its origin, and a merge into its source."""

import heapq
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

from jsonpointer import resolve_pointer

from civic.history.core.databases import Databases
from civic.history.core.repository import Repository
from civic.history.core.views import CommittedView, PastView
from civic.history.reading.blame import blame
from civic.history.reading.listing import paged, period
from civic.history.versioning.ancestry import Family
from civic.history.versioning.tips import Tip
from civic.model.errors import CivicError, Fault
from civic.model.options import LogOptions
from civic.model.patching import ABSENT
from civic.model.values import same
from civic.results import Blamed, Event, Rows


def _source_of(family: Family, repository: Repository, number: int) -> PastView | None:
    """What a fork or a merge took, if that is still there."""
    (commit,) = repository.store.commits([number])
    about = (commit.meta or {}).get(commit.kind, {})
    taken = about.get("database"), about.get("to", about.get("commit"))
    tips = (tip for tip in family.tips(repository, repository.store.state().head) if tip.database == taken[0])
    holder = next(filter(None, map(family.holder, tips)), None)
    if (
        holder is None
        or holder is repository
        or not holder.store.commits([taken[1]])
        or taken[1] < holder.store.state().oldest
    ):
        return None
    is_earlier = holder.store.commits([taken[1]])[0].time < commit.time
    return PastView(holder, holder.store.state(), taken[1]) if is_earlier else None


def credit(databases: Databases, view: CommittedView, node: str, may_read: Callable[[str], bool]) -> dict[str, Blamed]:
    marks, family = blame(view, node), Family(databases, view.repository)
    for number in {mark["commit"] for mark in marks.values() if mark["kind"] in ("fork", "merge")}:
        source = _source_of(family, view.repository, number)
        if source is None or not may_read(source.repository.name) or (theirs := source.get([node])[0]) is None:
            continue
        ours, earlier = view.get([node])[0], credit(databases, source, node, may_read)
        for pointer in [
            pointer for pointer, mark in marks.items() if mark["commit"] == number and "database" not in mark
        ]:
            # A value that the merge put together from both sides, or that someone gave it, stays the merge's.
            if pointer in earlier and same(*(resolve_pointer(each, pointer, ABSENT) for each in (ours, theirs))):
                marks[pointer] = {"database": source.repository.name, **earlier[pointer]}
    return marks


def related_log(
    databases: Databases,
    repository: Repository,
    options: LogOptions,
    may_read: Callable[[str], bool],
    read: Callable[[Repository, LogOptions], Rows[Any]],
) -> Rows[Event]:
    """By time, a database's own events and those that its commits in the period took in. `read` gives one log."""
    if options.get("group_by") or options.get("counts_only"):
        raise CivicError(Fault.BAD_PARAMETER, "related lists events: it cannot go with groupBy or countsOnly")
    family, (after, upto) = Family(databases, repository), period(repository, repository.store.state(), options)
    unpaged: Any = {name: value for name, value in options.items() if name not in ("skip", "limit")}
    anytime: Any = {name: value for name, value in unpaged.items() if name not in ("from_", "to", "since", "until")}

    def tips_of(source: Repository, commit: int) -> list[Tip]:
        return [tip for tip in family.tips(repository, commit) if family.holder(tip) is source]

    def is_within(tips: list[Tip], event: Event) -> bool:
        covering = (tip for tip in tips if all(family.covers(part, event["meta"]["id"]) for part in tip.parts))
        return any(event["commit"] <= tip.commit for tip in covering)

    def taken_from(source: Repository) -> Iterator[Event]:
        before, now = tips_of(source, after) if after else [], tips_of(source, upto)
        last = max(tip.commit for tip in now)
        for event in read(source, anytime | {"to": last}) if last > source.store.state().oldest else ():
            if is_within(now, event) and not is_within(before, event):
                event["database"] = source.name
                yield event

    holders = dict.fromkeys(filter(None, map(family.holder, family.tips(repository, upto))))
    logs = [taken_from(source) for source in holders if source is not repository and may_read(source.name)]
    newest_first = options.get("sort", "desc") == "desc"
    merged = heapq.merge(read(repository, unpaged | {"to": upto}), *logs, key=itemgetter("ctime"), reverse=newest_first)
    return Rows(upto, paged(merged, None, options))
