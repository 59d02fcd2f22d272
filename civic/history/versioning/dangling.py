"""Edges that a change leaves without one of their ends. They are legal, so they are reported and not refused."""

from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice

from civic.history.core.live import LiveView
from civic.history.core.repository import Repository
from civic.history.core.stage import Stage
from civic.history.core.views import LARGEST_BATCH, View
from civic.model.records import EdgeSide, ends_of
from civic.model.values import Doc, batches, decode
from civic.storage.spool import Spool


class DanglingEdges:
    def __init__(self, repository: Repository, stage: Stage) -> None:
        self._repository = repository
        self._stage = stage
        self._attached = Spool()  # an end, a tab, and the edge that gets it
        self._deleted = Spool()

    def note(self, node: str, old: Doc | None, new: Doc | None) -> None:
        if (ends := ends_of(new)) and ends != ends_of(old):
            self._attached.add([f"{end}\t{node}" for end in ends])
        elif new is None and ends_of(old) is None:
            self._deleted.add([node])

    def first(self, count: int) -> list[str]:
        """To be asked before the change is made."""
        with closing(LiveView(self._repository)) as live:
            return list(islice(Spool(chain(self._attached_to_nothing(), self._left_behind(live))), count))

    def _attached_to_nothing(self) -> Iterator[str]:
        for lines in batches(self._attached, LARGEST_BATCH):
            pairs = [line.split("\t") for line in lines]
            ends = list({end for end, _ in pairs})
            exists = {end: bool(row[2]) for end, row in self._stage.find(ends).items()}
            if others := [end for end in ends if end not in exists]:
                with closing(self._repository.store.tree()) as tree:
                    exists |= {end: found is not None for end, found in zip(others, tree.get(others), strict=True)}
            yield from (edge for end, edge in pairs if not exists[end])

    def _left_behind(self, live: View) -> Iterator[str]:
        for ids in batches(self._deleted, LARGEST_BATCH):
            collections = filter(live.catalog.is_edge, live.catalog.collections)
            sides: list[EdgeSide] = [(name, side) for name in collections for side in ("_from", "_to")]
            view, gone = live.for_walks(sides), set(ids)
            links = view.links(view.nodes(ids), sides)
            for edges in batches({link.id for own in links.values() for link in own}, LARGEST_BATCH):
                staged = self._stage.find(edges)
                for edge in edges:
                    if edge not in staged or gone.intersection(ends_of(decode(staged[edge][2] or "null")) or ()):
                        yield edge
