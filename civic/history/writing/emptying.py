"""Deleting all the documents of some collections."""

from collections.abc import Callable, Collection, Iterable
from contextlib import closing

from civic.history.core.draft import Draft
from civic.history.core.repository import Repository
from civic.history.core.series import Series, StagedWork
from civic.history.core.stage import Batch, Stage, row_of
from civic.model import names
from civic.model.values import batches

_LATE_AT_ONCE = 200


def stage_deletions(repository: Repository, stage: Stage, collections: list[str]) -> None:
    """Stage a deletion for each unstaged document, and for directly deleted ones so that history records them."""
    repository.store.edits.refresh()
    with closing(repository.store.tree()) as tree:
        for name in collections:
            if tree.definition(name) is not None:
                stage.add(row_of(f"{name}/{key}") for key in tree.all_keys(name))
                stage.add(map(row_of, repository.store.edited(name)))


def _delete(draft: Draft, ids: list[str]) -> None:
    draft.put(
        ((document_id, live, None) for document_id, live in zip(ids, draft.current(ids), strict=True)), admitted=True
    )


def delete_all(draft: Draft, ids: Iterable[str]) -> None:
    for some in batches(ids, _LATE_AT_ONCE):
        _delete(draft, some)
        draft.flush()


def empty(
    repository: Repository,
    collections: list[str],
    series: Series,
    check: Callable[[Draft], None] = lambda draft: None,
    finish: Callable[[Draft], None] = lambda draft: None,
    also: Collection[str] = (),
    is_last: bool = True,
) -> Series:
    """Delete every document, and then run `finish` in the same commit."""
    stage = Stage()

    def begin(draft: Draft) -> None:
        for name in collections:
            if draft.transaction.definition(name) is None:
                raise names.no_such_collection(name)
        check(draft)

    def write(draft: Draft, batch: Batch) -> None:
        _delete(draft, batch.ids())

    def catch_up_and_finish(draft: Draft) -> None:
        for name in collections:
            if repository.store.edits.is_exact:  # otherwise this needs a scan, which was done before the lock
                delete_all(draft, stage.lacking(repository.store.edited(name)))
            while keys := draft.transaction.keys(name, _LATE_AT_ONCE):
                delete_all(draft, [f"{name}/{key}" for key in keys])
        finish(draft)

    with closing(repository.store.tree()) as tree:
        for name in collections:
            if tree.definition(name) is None:
                raise names.no_such_collection(name)
    stage_deletions(repository, stage, collections)
    series.run(StagedWork(stage, write, [*collections, *also], begin=begin, finish=catch_up_and_finish), is_last)
    return series
