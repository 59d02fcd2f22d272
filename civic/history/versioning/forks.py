"""Copying a moment into a new database that remembers its origin."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import repeat
from typing import NamedTuple

from msgspec.structs import replace

from civic.history.core.databases import Databases
from civic.history.core.draft import Draft
from civic.history.core.identities import STATED
from civic.history.core.lease import LEASE_SECONDS, Lease
from civic.history.core.repository import BRANCH, ORIGIN, Repository
from civic.history.core.series import Interrupted, Series, StagedWork
from civic.history.core.stage import Batch, Row, Stage, fill, row_of
from civic.history.core.views import PastView
from civic.history.reading.show import scope_in
from civic.history.versioning.ancestry import Family
from civic.history.versioning.commit_notes import seal_with_notes
from civic.history.versioning.tips import FORKS, as_record, narrowed, parts_of
from civic.history.writing import edits
from civic.history.writing.altering import adopt_definitions
from civic.model import names
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.paths import Scope
from civic.model.records import Signature
from civic.model.values import Doc, content
from civic.results import Forked, Origin

_LEASES = "forking"


class Hooks(NamedTuple):
    """`making` wraps the work, and receives the source commit. `guard` is called while the new fork is still empty, to
    deny access to users who may not read its origin.
    """

    making: Callable[[int], AbstractContextManager[object]] = nullcontext
    guard: Callable[[], None] = lambda: None


def origin_of(repository: Repository) -> Doc | None:
    return repository.store.note(ORIGIN, "")


def describe_origin(repository: Repository) -> Origin | None:
    if (origin := origin_of(repository)) is None:
        return None
    about: Origin = {"database": origin["database"], "commit": origin["commit"], "path": origin["path"]}
    return {**about, "isBranch": True} if BRANCH in origin else about


@contextmanager
def claimed(databases: Databases, source: Repository, name: str) -> Iterator[None]:
    """Reserve the name of a new fork or branch of `source`."""
    # Without the lease, a second request would mistake a copy in progress for a copy that was killed.
    was_killed = source.store.note(_LEASES, names.check_database_name(name)) is not None
    if not (lease := Lease(source.store, _LEASES, name)).take():
        advice = f"wait for it, or if it was killed ask again in {LEASE_SECONDS} s"
        raise CivicError(Fault.DUPLICATE_NAME, f"the fork or branch {quote(name)} is being made: {advice}")
    with lease.renewed():
        if was_killed and _is_unlinked_leftover(databases, source, name):
            databases.drop(name)
        _discard_unfinished(databases, source, name)
        if name in databases.names():
            raise names.database_exists(name)
        yield


def fork(
    databases: Databases, source: Repository, name: str, moment: str, path: str, signature: Signature, hooks: Hooks
) -> Forked:
    state = source.store.state()
    signature.check_head(state.head)
    view = PastView(source, state, source.resolve(moment, state))
    scope_in(view, path)  # fails early if the path is invalid
    with claimed(databases, source, name), hooks.making(view.commit):
        return _fork(databases, view, name, path, signature, hooks.guard)


def _fork(
    databases: Databases, view: PastView, name: str, path: str, signature: Signature, guard: Callable[[], None]
) -> Forked:
    source, scope, link = view.repository, scope_in(view, path), uuid.uuid4().hex
    about: Origin = {"database": source.name, "commit": view.commit, "path": path}
    # Link both databases before any content is copied, so that a purge in the origin reports this fork.
    source.store.transact(lambda transaction: transaction.put_note(FORKS, name, {"link": link}))
    target = databases.create(name)
    try:
        guard()
        target.store.transact(lambda transaction: transaction.put_note(ORIGIN, "", {**about, "link": link}))
        signature = replace(signature, if_head=None, message=signature.message or f"Fork {source.name}@{view.commit}")
        identities = source.identities().at(view.commit)
        tips = narrowed(Family(databases, source).tips(source, view.commit), parts_of(scope, path, identities.items()))
        stated = {name: list(identities[name]) for name in scope.collections}
        signature = signature.with_meta(fork={**about, "ancestry": as_record(tips)}, **{STATED: stated})
        series = _copy(view, scope, target, Series(target, signature, "fork"))
        whole = {**about, "link": link, "copied": series.last or 0}
        target.store.transact(lambda transaction: transaction.put_note(ORIGIN, "", whole))
    except BaseException as error:
        databases.drop(name)
        # `Interrupted` reports stored parts, but those were dropped with the database.
        raise error.cause if isinstance(error, Interrupted) else error from None
    return {"name": name, "origin": about, **series.report()}


def _is_unlinked_leftover(databases: Databases, source: Repository, name: str) -> bool:
    """Whether a killed fork or branch had created its database, and nothing has been stored there."""
    if name not in source.store.notes(FORKS) or name not in databases.names() or name == databases.backend.home():
        return False
    leftover = databases.get(name)
    return not (origin_of(leftover) or leftover.store.state().head or any(edits.status(leftover, "/")))


def _discard_unfinished(databases: Databases, source: Repository, name: str) -> None:
    """Drop what a killed fork or branch left behind, so that it can be made again, unless someone has written to it."""
    if name in source.store.notes(FORKS) and name in forks_of(databases, source):
        leftover = databases.get(name)
        newest = [leftover.store.state().head]
        commits = leftover.store.commits(newest)
        is_copied = commits == source.store.commits(newest) or all(each.kind in ("fork", "pruned") for each in commits)
        if is_copied and "copied" not in (origin_of(leftover) or {}):
            databases.drop(name)


def _copy(view: PastView, scope: Scope, target: Repository, series: Series) -> Series:
    collections = {name: catalog.taking_any_key(view.catalog.collections[name]) for name in scope.collections}
    graphs = {name: view.catalog.graphs[name] for name in scope.graphs}

    def copies(ids: list[str]) -> list[Row]:
        documents = view.repository.documents_at(ids, view.commit)
        return [row_of(document["_id"], content(document)) for document in documents if document]

    def begin(draft: Draft) -> None:
        draft.treatment = "copied"
        if not series.commits:
            for name, definition in collections.items():
                draft.ensure_collection(name, definition)
            for name, definition in graphs.items():
                draft.define(catalog.graph_entry(name), None, definition)

    def write(draft: Draft, batch: Batch) -> None:
        draft.put(zip(batch.ids(), repeat(None), batch.targets()), admitted=True)

    stage = Stage()
    fill(stage, view.repository.kept(view.commit, view.repository.known_ids(scope, view.commit)), copies)
    bare = {name: catalog.for_copies(definition) for name, definition in collections.items()}
    series.run(StagedWork(stage, write, [catalog.GRAPHS], bare, begin, seal_with_notes))
    adopt_definitions(target)
    return series


def forks_of(databases: Databases, repository: Repository) -> list[str]:
    """The forks and branches of this database that still exist, and recursively theirs."""
    if not (recorded := repository.store.notes(FORKS)):
        return []
    existing = sorted(recorded.keys() & databases.names())
    own = [name for name in existing if (origin_of(databases.get(name)) or {}).get("link") == recorded[name]["link"]]
    return own + [name for fork in own for name in forks_of(databases, databases.get(fork))]
