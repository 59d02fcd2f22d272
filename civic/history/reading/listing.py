"""What the reading verbs share: periods, filtering before paging, and groups."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, TypeAlias, TypeVar

import msgspec

from civic.history.core.repository import Repository
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.options import Paging, Period, Seconds
from civic.model.records import State
from civic.model.values import Doc, page

T = TypeVar("T")
Filter: TypeAlias = Callable[[Any], bool] | None
_BYTES_PER_MEMBER = 1024


def period(repository: Repository, state: State, options: Period) -> tuple[int, int]:
    """The range of commits `(after, upto]` that the options select."""
    after = repository.resolve(str(options.get("from_", state.oldest)), state)
    upto = repository.resolve(str(options.get("to", "HEAD")), state)
    if after > upto:
        raise CivicError(Fault.BAD_MOMENT, f"'from' (commit {after}) is later than 'to' (commit {upto}): swap them")
    if (earliest := _boundary(repository, state, options.get("since", 0))) is not None:
        if "from_" not in options:
            repository.check_kept(earliest, state)
        after = max(after, earliest)
    if (latest := _boundary(repository, state, options.get("until", 0))) is not None:
        upto = min(upto, latest)
    repository.check_kept(upto, state)
    return min(after, upto), upto


def _boundary(repository: Repository, state: State, given: float | str) -> int | None:
    """For `since` and `until`: the last commit before a time, or the one that a tag or HEAD names. 0 is no bound."""
    try:
        seconds = msgspec.convert(given, Seconds, strict=False)  # a query string's number comes as text
    except msgspec.ValidationError:
        if str(given).isdigit():
            raise CivicError(Fault.BAD_PARAMETER, f"{quote(given)} is not a Unix time in seconds") from None
        if (instant := repository.time_named(str(given))) is None:
            return repository.resolve(str(given), state)
        return repository.commit_at(instant - 1, state)
    return repository.commit_at(round(seconds * 1e6) - 1, state) if seconds else None


def paged(items: Iterable[T], keep: Filter, options: Paging) -> Iterator[T]:
    return page(filter(keep, items) if keep else items, options.get("skip", 0), options.get("limit", 0))


def totals(name: str, counts: Mapping[str, int], descending: bool) -> list[Doc]:
    """The groups' totals, sorted by size and then by key."""
    ordered = sorted(counts.items(), key=lambda pair: (-pair[1] if descending else pair[1], pair[0]))
    return [{name: key, "total": total} for key, total in ordered if total]


def gathered(members: Iterable[T], limits: Limits) -> list[T]:
    """Collect a group's members. A group is one item, so it cannot stream and must fit in memory."""
    most = limits.max_query_memory // _BYTES_PER_MEMBER
    if len(group := list(islice(members, most + 1))) > most:
        raise limits.exceeded("max_query_memory", "a group without groupLimit", Fault.MEMORY_LIMIT)
    return group
