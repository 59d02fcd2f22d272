"""Pruning on request or by age, without cutting off what is still needed."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

from civic.feed import subscriptions
from civic.history.core.databases import Databases
from civic.history.core.repository import TAGS, Repository, between
from civic.history.versioning import prune, pruned, tags
from civic.history.versioning.erasure import is_scrub_due, scrub
from civic.history.versioning.relatives import bases_needed, hashes_needed
from civic.history.versioning.tips import PRUNED_HASHES
from civic.history.versioning.verify import verify
from civic.library import audit
from civic.model.errors import CivicError, Fault
from civic.model.records import Commit, Signature
from civic.provenance import staleness
from civic.results import Pruned
from civic.storage.port import Transaction

_DAY = 86_400_000_000
_BETWEEN_RUNS = _DAY - _DAY // 48  # just under a day, so that an hourly job prunes at the same time each day


class _Hold(NamedTuple):
    kind: Literal["tag", "fork", "subscription"]
    name: str
    commit: int


def _holds(databases: Databases, repository: Repository, oldest: int) -> list[_Hold]:
    """The tags, merge bases and subscriptions that need a commit which has not been pruned."""
    holds = [_Hold("tag", tag["name"], tag["commit"]) for tag in tags.list_tags(repository)]
    holds += [_Hold("fork", *base) for base in bases_needed(databases, repository)]
    holds += [_Hold("subscription", each["id"], each["cursor"]) for each in subscriptions.list_all(repository)]
    return [hold for hold in holds if hold.commit >= oldest]


def _describe(hold: _Hold, may_read: Callable[[str], bool]) -> str:
    if hold.kind == "fork":
        return f"the base of {hold.name if may_read(hold.name) else 'another database'} (commit {hold.commit})"
    return f"the {hold.kind} {hold.name} (commit {hold.commit})"


class Request(NamedTuple):
    signature: Signature
    by: str | None  # for the audit log
    dry_run: bool = False
    force: bool = False
    may_read: Callable[[str], bool] = lambda name: True


def prune_before(databases: Databases, repository: Repository, moment: str, request: Request) -> Pruned:
    if not request.dry_run:
        prune.finish(repository)
    state = repository.store.state()
    request.signature.check_head(state.head)
    try:
        oldest = repository.resolve(moment, state)
    except CivicError as error:
        if not error.is_a(Fault.PRUNED):
            raise
        oldest = state.oldest
    report: Pruned = {"commit": None, "oldest": oldest, "events": 0, "commits": 0, "cutOff": [], "scrubbed": False}
    _cut_off(databases, repository, report, request)
    if oldest > state.oldest:
        report["events"], report["commits"], base = prune.survey(repository, state, oldest)
        if not request.dry_run:
            _check_sound(repository, request.force)
            staleness.before_prune(repository, oldest)
            with audit.Entry(repository, "prune", repository.name, request.by) as entry:
                on_seal = partial(_let_go, databases, repository, report, request, entry)
                report["commit"] = prune.announce(repository, state, oldest, base, request.signature, on_seal)
    if request.dry_run:
        report["dryRun"] = True
        return report
    prune.finish(repository)
    report["scrubbed"], failure = scrub(repository)
    if failure:
        report["warning"] = f"{failure}; then prune again to give the space back"
    return report


def _cut_off(databases: Databases, repository: Repository, report: Pruned, request: Request) -> list[_Hold]:
    holds = _holds(databases, repository, repository.store.state().oldest)
    cut = [hold for hold in holds if hold.commit < report["oldest"]]
    report["cutOff"] = [_describe(hold, request.may_read) for hold in cut]
    if cut and not (request.force or request.dry_run):
        message = f"that would cut off {', '.join(report['cutOff'][:5])}: prune before an earlier moment, or force it"
        raise CivicError(Fault.STILL_NEEDED, message, cutOff=report["cutOff"])
    return cut


def _check_sound(repository: Repository, force: bool) -> None:
    """Refuse to prune damaged history, since pruning would erase the evidence that old commits were altered."""
    if not force and (problems := verify(repository)["problems"]):
        advice = "nothing was pruned; run verify, or force it"
        raise CivicError(Fault.DAMAGED, f"history is damaged ({problems[0]['message']}): {advice}")


def _let_go(
    databases: Databases,
    repository: Repository,
    report: Pruned,
    request: Request,
    entry: audit.Entry,
    transaction: Transaction,
    made: Commit,
) -> None:
    """Release the holds, in the prune's transaction. They are checked again because the survey can take long."""
    oldest = report["oldest"]
    for hold in _cut_off(databases, repository, report, request):
        if hold.kind == "tag":
            transaction.put_note(TAGS, hold.name, None)
        elif hold.kind == "subscription" and (record := transaction.note(subscriptions.KIND, hold.name)):
            transaction.put_note(subscriptions.KIND, hold.name, record | {"cursor": oldest})
    transaction.put_note(PRUNED_HASHES, "", hashes_needed(databases, repository, oldest))
    entry.write(transaction, {"commit": made.number, "oldest": oldest, "cutOff": report["cutOff"]})


class ByAge:
    """The job behind `keep_days`. It prunes at most once a day, and stops short of any commit that is still needed."""

    def __init__(self, databases: Databases, days: float) -> None:
        self._databases = databases
        self._age = round(days * _DAY)

    def _goal(self, repository: Repository) -> int | None:
        state, now = repository.store.state(), repository.policy.clock()
        last = repository.store.commits([pruned.last_prune(repository)["commit"]])
        if not self._age or any(0 <= now - commit.time < min(_BETWEEN_RUNS, self._age) for commit in last):
            return None
        if (aged := repository.commit_at(now - self._age, state)) <= state.oldest:
            return None
        goal = min([aged, *(hold.commit for hold in _holds(self._databases, repository, state.oldest))])
        return goal if repository.store.events(between(state.oldest, goal), 1) else None

    def is_due(self, repository: Repository) -> bool:
        is_unfinished = not pruned.last_prune(repository)["isFinished"] or is_scrub_due(repository)
        return is_unfinished or self._goal(repository) is not None

    def run(self, repository: Repository, proceed: Callable[[], bool]) -> int:
        goal = self._goal(repository) or repository.store.state().oldest
        return prune_before(self._databases, repository, str(goal), Request(Signature(), "keep_days"))["events"]
