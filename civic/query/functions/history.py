"""History inside a query. `HEAD` is the commit at which the query reads."""

from collections.abc import Iterable
from itertools import chain

from civic.history.core.repository import TAGS, Repository, between
from civic.history.core.slices import view_at
from civic.history.core.views import growing_batches
from civic.history.reading.earlier_ids import earlier_periods
from civic.history.reading.log import describe_commit, with_commits
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.moments import ParsedMoment, format_time, may_be_a_hash, parse_moment, parse_time, with_numbers
from civic.model.records import Commit, Event
from civic.model.values import Doc, Json
from civic.query.functions.registry import Invalid, function, text
from civic.query.run import Run

_A_YEAR_LATER = 366 * 86_400 * 10**6 + 1


def _spelt(moment: Json) -> str:
    if type(moment) not in (str, int):
        raise Invalid
    return str(moment)


def _resolve(run: Run, moment: str) -> int:
    """Resolve a moment. A name keeps its commit for the whole query, and across all runs of a repeated query."""
    if moment not in run.moments:
        repository, parsed = run.view.repository, parse_moment(moment)
        if parsed.kind == "head":
            run.follows_head = True
            parsed = parse_moment(f"{run.view.commit}~{min(parsed.back, run.view.commit)}")
        number = repository.resolve(parsed, repository.store.state())
        if run.repetition and parsed.kind in ("name", "recorded"):
            _refuse_what_moves(repository, parsed, number, run.repetition.is_standing)
            number = run.repetition.names.setdefault((repository.name, moment), number)
        run.moments[moment] = number
    return run.moments[moment]


def _refuse_what_moves(repository: Repository, moment: ParsedMoment, number: int, is_standing: bool) -> None:
    now, name = repository.policy.clock(), moment.name
    is_tag = moment.kind == "name" and names.is_tag(name) and repository.store.note(TAGS, name)
    if not is_tag and may_be_a_hash(name) and moment.kind == "name":
        return
    if not is_tag and parse_time(name, now) != parse_time(name, now + _A_YEAR_LATER):
        problem = "depends on the clock: give a date"
    elif is_standing and is_tag:
        problem = f"is a tag, which can move without a commit: give a standing query its number, {number}"
    elif is_standing and parse_time(name, now) > now:
        problem = "is yet to come: give a standing query HEAD"
    else:
        return
    raise CivicError(Fault.BAD_PARAMETER, f"the moment {quote(name)} {problem}")


def _period(run: Run, first: Json, last: Json) -> tuple[int, int]:
    repository = run.view.repository
    after = repository.store.state().oldest if first is None else _resolve(run, _spelt(first))
    return after, _resolve(run, "HEAD" if last is None else _spelt(last))


def _kept(run: Run, items: Iterable[Doc], since: int) -> list[Json]:
    found, size = [], 0
    for item in run.view.repository.kept(since, iter(items)):
        run.budget.tick()
        run.budget.require(size := size + run.budget.measure(item))
        found.append(item)
    return found


def _signed(event: Event, commit: Commit) -> Doc:
    said = {"author": commit.author, "message": commit.message}
    recorded = {} if commit.recorded is None else {"recorded": format_time(commit.recorded)}
    return {"commit": commit.number, "time": format_time(commit.time), **recorded, **said, "event": event.kind}


@function("CIVIC::AT")
def at(run: Run, moment: Json, wanted: Json) -> Json:
    pinned = with_numbers(_spelt(moment), lambda one: _resolve(run, one))
    if pinned not in run.pasts:
        if len(run.pasts) > 100:
            run.pasts.clear()
        run.pasts[pinned] = view_at(run.view.repository, pinned)
    ids = list(filter(names.is_id, wanted if type(wanted) is list else [wanted]))
    found = chain.from_iterable(map(run.pasts[pinned].get, growing_batches(ids)))
    documents = _kept(run, filter(None, found), run.pasts[pinned].commit)
    run.stats["documentLookups"] += len(ids)
    return documents if type(wanted) is list else documents[0] if documents else None


@function("CIVIC::VERSIONS")
def versions(run: Run, document_id: Json) -> Json:
    if not names.is_id(text(document_id)):
        run.warn(Fault.ARGUMENT_TYPE, f"CIVIC::VERSIONS takes the id of a document, and {quote(document_id)} is none")
        return []
    repository = run.view.repository
    oldest = repository.store.state().oldest
    run.view.get([document_id])  # records the read in a timeline's footprint

    def described() -> Iterable[Doc]:
        earlier = earlier_periods(repository, [document_id], run.view.commit).get(document_id, [])
        periods = {each: names.moved_to(each.name, document_id) for each in earlier if each.upto > oldest}
        ids = list(dict.fromkeys([*reversed(periods.values()), document_id]))
        if oldest and (base := repository.documents_at(ids[:1], oldest)[0]):
            (commit,) = repository.store.commits([oldest])
            yield {"commit": oldest, "time": format_time(commit.time), "author": None, "message": None} | {
                "event": "kept",
                "document": base,
            }
        events = (
            event
            for event in repository.events(between(oldest, run.view.commit, ids=ids))
            if event.id == document_id
            # The deletion of the old id by a rename is not a version of the document.
            or any(
                node == event.id and each.owns(event) and not each.is_ending(event.commit)
                for each, node in periods.items()
            )
        )
        for some in growing_batches(with_commits(repository, events)):
            documents = repository.rebuild([event.id for event, _ in some], [commit.number for _, commit in some])
            yield from (_signed(*pair) | {"document": each} for pair, each in zip(some, documents, strict=True))

    return _kept(run, described(), oldest)


@function("CIVIC::CHANGES")
def changes(run: Run, first: Json = None, last: Json = None, path: Json = None) -> Json:
    repository, (after, upto) = run.view.repository, _period(run, first, last)
    scope = repository.scope("/" if path is None else text(path), repository.store.state())
    events = (
        event for event in repository.events(between(after, upto, scope)) if not scope.test or scope.test(event.id)
    )
    return _kept(run, (_signed(*pair) | {"node": pair[0].id} for pair in with_commits(repository, events)), after)


@function("CIVIC::COMMITS")
def commits(run: Run, first: Json = None, last: Json = None) -> Json:
    after, upto = _period(run, first, last)
    found = chain.from_iterable(map(run.view.repository.store.commits, growing_batches(range(after + 1, upto + 1))))
    return _kept(run, (dict(describe_commit(commit)) for commit in found), after)
