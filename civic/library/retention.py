"""Pruning on request or by age, without cutting off what is still needed."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from civic.feed import subscriptions
from civic.history.core.databases import Databases
from civic.history.core.repository import Repository, between
from civic.history.versioning import horizon, keeping, prune, tags
from civic.history.versioning.relatives import bases_needed
from civic.history.versioning.scrubbing import scrub
from civic.history.versioning.verify import verify
from civic.library import audit
from civic.model.errors import CivicError, Fault
from civic.model.records import Signature
from civic.results import Pruned

_DAY = 86_400_000_000
_BETWEEN_RUNS = _DAY - _DAY // 48  # so that a job which looks every hour keeps to one time of day


class _Hold(NamedTuple):
    kind: Literal["tag", "fork", "subscription"]
    name: str
    commit: int


def _holds(databases: Databases, repository: Repository, oldest: int) -> list[_Hold]:
    """What needs a commit that can still be read."""
    holds = [_Hold("tag", tag["name"], tag["commit"]) for tag in tags.list_tags(repository)]
    holds += [_Hold("fork", *base) for base in bases_needed(databases, repository)]
    holds += [_Hold("subscription", each["id"], each["cursor"]) for each in subscriptions.list_all(repository)]
    return [hold for hold in holds if hold.commit >= oldest]


def _describe(hold: _Hold, may_read: Callable[[str], bool]) -> str:
    if hold.kind == "fork":
        return f"the base of {hold.name if may_read(hold.name) else 'another database'} (commit {hold.commit})"
    return f"the {hold.kind} {hold.name} (commit {hold.commit})"


def prune_before(
    databases: Databases,
    repository: Repository,
    moment: str,
    signature: Signature,
    dry_run: bool = False,
    force: bool = False,
    may_read: Callable[[str], bool] = lambda name: True,
) -> Pruned:
    if not dry_run:
        prune.finish(repository)
    state = repository.store.state()
    signature.check_head(state.head)
    try:
        oldest = repository.resolve(moment, state)
    except CivicError as error:
        if not error.is_a(Fault.PRUNED):
            raise
        oldest = state.oldest
    report: Pruned = {"commit": None, "oldest": oldest, "events": 0, "commits": 0, "cutOff": [], "scrubbed": False}
    cut = [hold for hold in _holds(databases, repository, state.oldest) if hold.commit < oldest]
    report["cutOff"] = [_describe(hold, may_read) for hold in cut]
    if cut and not (force or dry_run):
        message = f"that would cut off {', '.join(report['cutOff'][:5])}: prune before an earlier moment, or force it"
        raise CivicError(Fault.STILL_NEEDED, message, cutOff=report["cutOff"])
    if oldest > state.oldest:
        report["events"], report["commits"], base = prune.survey(repository, state, oldest)
        if not dry_run:
            _check_sound(repository, force)
            keeping.before_prune(databases, repository, oldest)
            report["commit"] = prune.announce(repository, state, oldest, base, signature)
            _let_go(repository, cut, oldest)
    if dry_run:
        report["dryRun"] = True
        return report
    prune.finish(repository)
    report["scrubbed"], failure = scrub(repository)
    if failure:
        report["warning"] = f"{failure}; then prune again to give the space back"
    return report


def _check_sound(repository: Repository, force: bool) -> None:
    """Afterwards nothing could show that the old commits had been altered."""
    if not force and (problems := verify(repository)["problems"]):
        advice = "nothing was pruned; run verify, or force it"
        raise CivicError(Fault.DAMAGED, f"history is damaged ({problems[0]['message']}): {advice}")


def _let_go(repository: Repository, holds: list[_Hold], oldest: int) -> None:
    for hold in holds:
        if hold.kind == "tag":
            tags.delete_tag(repository, hold.name)
        elif hold.kind == "subscription":
            subscriptions.amend(repository, hold.name, lambda record: {"cursor": max(record["cursor"], oldest)})


class ByAge:
    """The job behind `keep_days`. It prunes at most once a day, and only as far as nothing is cut off."""

    def __init__(self, databases: Databases, days: float) -> None:
        self._databases = databases
        self._age = round(days * _DAY)

    def _goal(self, repository: Repository) -> int | None:
        state, now = repository.store.state(), repository.policy.clock()
        last = repository.store.commits([horizon.last_prune(repository)["commit"]])
        if not self._age or any(0 <= now - commit.time < min(_BETWEEN_RUNS, self._age) for commit in last):
            return None
        if (aged := repository.commit_at(now - self._age, state)) <= state.oldest:
            return None
        goal = min([aged, *(hold.commit for hold in _holds(self._databases, repository, state.oldest))])
        return goal if repository.store.events(between(state.oldest, goal), 1) else None

    def is_due(self, repository: Repository) -> bool:
        return not horizon.last_prune(repository)["isFinished"] or self._goal(repository) is not None

    def run(self, repository: Repository, proceed: Callable[[], bool]) -> int:
        goal = self._goal(repository) or repository.store.state().oldest
        report = prune_before(self._databases, repository, str(goal), Signature())
        if report["commit"]:
            audit.record(repository, "prune", repository.name, "keep_days", details_of(report))
        return report["events"]


def details_of(report: Pruned) -> dict[str, object]:
    return {"commit": report["commit"], "oldest": report["oldest"], "cutOff": report["cutOff"]}
