"""The log, following a fork into its origin, and a merge into its source."""

import heapq
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

from civic.history.core.databases import Databases
from civic.history.core.repository import Repository
from civic.history.reading.listing import paged, period
from civic.history.versioning.ancestry import Family
from civic.history.versioning.coverage import Coverage
from civic.history.versioning.matching import Matching
from civic.history.versioning.tips import Tip
from civic.model import names
from civic.model.errors import CivicError, Fault
from civic.model.options import LogOptions
from civic.results import Event, Rows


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

    def taken_from(source: Repository) -> Iterator[Event]:
        before, now = tips_of(source, after) if after else [], tips_of(source, upto)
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
    logs = [taken_from(source) for source in holders if source is not repository and may_read(source.name)]
    newest_first = options.get("sort", "desc") == "desc"
    merged = heapq.merge(read(repository, unpaged | {"to": upto}), *logs, key=itemgetter("ctime"), reverse=newest_first)
    return Rows(upto, paged(merged, None, options))
