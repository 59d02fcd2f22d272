"""Copying a moment into a new database that remembers its origin."""

import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from itertools import repeat
from typing import NamedTuple

from msgspec.structs import replace

from civic.history.core.databases import Databases
from civic.history.core.draft import Draft
from civic.history.core.identities import STATED
from civic.history.core.lease import LEASE_SECONDS, Lease
from civic.history.core.repository import ORIGIN, Repository
from civic.history.core.series import Interrupted, Series, StagedWork
from civic.history.core.stage import Batch, Row, Stage, fill, row_of
from civic.history.core.views import PastView
from civic.history.reading.show import scope_in
from civic.history.versioning.ancestry import Family
from civic.history.versioning.commit_notes import seal_with_notes
from civic.history.versioning.tips import FORKS, as_record, narrowed, parts_of
from civic.history.writing.altering import adopt_definitions
from civic.model import names
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.paths import Scope
from civic.model.records import Signature
from civic.model.values import Doc, content
from civic.results import Forked, Origin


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
    return {"database": origin["database"], "commit": origin["commit"], "path": origin["path"]}


def fork(
    databases: Databases, source: Repository, name: str, moment: str, path: str, signature: Signature, hooks: Hooks
) -> Forked:
    # Without the lease, a second request would mistake a fork in progress for a fork that was killed.
    if not (lease := Lease(source.store, "forking", names.check_database_name(name))).take():
        advice = f"wait for it, or if it was killed ask again in {LEASE_SECONDS} s"
        raise CivicError(Fault.DUPLICATE_NAME, f"the fork {quote(name)} is being made: {advice}")
    with lease.renewed():
        state = source.store.state()
        signature.check_head(state.head)
        view = PastView(source, state, source.resolve(moment, state))
        scope_in(view, path)  # fails early if the path is invalid
        _discard_unfinished(databases, source, name)
        if name in databases.names():
            raise names.database_exists(name)
        with hooks.making(view.commit):
            return _fork(databases, view, name, path, signature, hooks.guard)


def _fork(
    databases: Databases, view: PastView, name: str, path: str, signature: Signature, guard: Callable[[], None]
) -> Forked:
    source, scope, link = view.repository, scope_in(view, path), uuid.uuid4().hex
    about: Origin = {"database": source.name, "commit": view.commit, "path": path}
    target = databases.create(name)
    try:
        guard()
        # Link both databases before any content is copied, so that a purge in the origin reports this fork.
        target.store.transact(lambda transaction: transaction.put_note(ORIGIN, "", {**about, "link": link}))
        source.store.transact(lambda transaction: transaction.put_note(FORKS, name, {"link": link}))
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


def _discard_unfinished(databases: Databases, source: Repository, name: str) -> None:
    """Drop what a killed fork left behind, so that it can be made again, unless someone has written to it."""
    if name in source.store.notes(FORKS) and name in forks_of(databases, source):
        leftover = databases.get(name)
        commits = leftover.store.commits([leftover.store.state().head])
        if "copied" not in (origin_of(leftover) or {}) and all(commit.kind == "fork" for commit in commits):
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
    """The forks of this database that still exist, and recursively their forks."""
    if not (recorded := repository.store.notes(FORKS)):
        return []
    existing = sorted(recorded.keys() & databases.names())
    own = [name for name in existing if (origin_of(databases.get(name)) or {}).get("link") == recorded[name]["link"]]
    return own + [name for fork in own for name in forks_of(databases, databases.get(fork))]
