"""Where documents are read and written: the live data itself, or a transaction's layer over it."""

from collections.abc import Callable, Collection
from typing import TypeVar

from civic.history.core.draft import Committed, commit
from civic.history.core.editor import Editor
from civic.history.core.live import LiveView
from civic.history.core.repository import Repository
from civic.history.core.views import BaseView
from civic.model.records import Signature

T = TypeVar("T")


class Workspace:
    """The live data, on which each edit is a commit."""

    def __init__(self, repository: Repository) -> None:
        self.repository = repository
        self.limits = repository.limits

    def view(self) -> BaseView:
        """A view of the data. A view opened during an edit shows none of that edit's writes."""
        return LiveView(self.repository)

    def edit(
        self,
        work: Callable[[Editor], T],
        signature: Signature,
        kind: str,
        collections: Collection[str],
        lasting: bool = False,
    ) -> Committed[T]:
        """Run `work` atomically: keep all of its writes, or none."""
        return commit(self.repository, work, signature, kind, collections, lasting=lasting)
