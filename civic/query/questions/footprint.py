"""What one run of a query has read. A commit that touches none of it cannot change the answer."""

import bisect
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial

from civic.history.core.lookups import Lookup
from civic.history.core.repository import Repository
from civic.history.core.views import PastView
from civic.model import names
from civic.model.changes import deltas
from civic.model.definitions.entries import Index, Range
from civic.model.paths import Scope
from civic.model.records import EdgeSide, Event, Link, Node, State
from civic.model.values import Doc
from civic.model.work.lazy import lazy

_MOST_REMEMBERED = 50_000  # ids, vertices or ranges; beyond this, their collections count as read whole
_ENDS = ("_from", "_to")


def alters(event: Event, attributes: Collection[str]) -> bool:
    """Whether an event adds or removes a document, or changes any of these attributes. It needs the event's delta."""
    if event.kind != "updated" or "_rev" in attributes:
        return True
    return any(step[0] == deltas.REORDER or not step[1] or step[1][0] in attributes for step in event.delta)


class IndexRanges:
    def __init__(self, index: Index) -> None:
        self.index = index
        self.spans: set[Range] = set()

    @lazy
    def _edges(self) -> list[bytes]:
        """The alternating starts and ends of the ranges, after overlapping ranges are merged."""
        edges: list[bytes] = []
        for low, high in sorted(span for span in self.spans if span[0] < span[1]):
            if edges and low <= edges[-1]:
                edges[-1] = max(edges[-1], high)
            else:
                edges += [low, high]
        return edges

    def may_enter(self, event: Event) -> bool:
        return self.index.kind == "words" or alters(event, [field.path[0] for field in self.index.fields])

    def holds(self, document: Doc | None) -> bool:
        return any(bisect.bisect_right(self._edges, key) % 2 for key in self.index.keys(document))


class Footprint:
    def __init__(self) -> None:
        self.ids: set[str] = set()  # the ids read, whether or not the documents existed
        self.vertices: defaultdict[tuple[EdgeSide, ...], set[str]] = defaultdict(set)  # whose edges were listed
        self.whole: set[str] = set()  # the collections that were read whole
        self.attributes: defaultdict[str, set[str]] = defaultdict(set)  # read in every document of a collection
        self.ranges: dict[str, IndexRanges] = {}
        self.has_all_history = False

    def add_ids(self, ids: Iterable[str]) -> None:
        self.ids.update(item for item in ids if not self.whole or names.collection_of(item) not in self.whole)
        if len(self.ids) > _MOST_REMEMBERED:
            self.whole.update(map(names.collection_of, self.ids))
            self.ids.clear()

    def add_vertices(self, sides: tuple[EdgeSide, ...], ids: Iterable[str]) -> None:
        self.vertices[sides].update(ids)
        if len(self.vertices[sides]) > _MOST_REMEMBERED:
            del self.vertices[sides]
            for collection, _ in sides:
                self.attributes[collection].update(_ENDS)

    def add_range(self, index: Index, span: Range) -> None:
        spans = self.ranges.setdefault(index.stored_as, IndexRanges(index)).spans
        if len(spans) < _MOST_REMEMBERED:
            spans.add(span)
        else:
            self.whole.add(index.collection)

    def collections(self) -> set[str]:
        edges = (collection for sides in self.vertices for collection, _ in sides)
        return {*map(names.collection_of, self.ids), *edges, *self.whole, *self.attributes}

    def is_only(self, ids: set[str]) -> bool:
        return self.ids == ids and not (self.vertices or self.whole or self.attributes)

    def is_touched_by(self, event: Event) -> bool:
        """Whether an event changes what was read. A document entering an index range shows in the next run's ids."""
        collection = names.collection_of(event.id)
        if event.id in self.ids or collection in self.whole:
            return True
        if collection in self.attributes and alters(event, self.attributes[collection]):
            return True
        return any(
            own == collection and ends[_ENDS.index(side)] in vertices
            for ends in filter(None, (event.ends, event.old_ends))
            for sides, vertices in self.vertices.items()
            for own, side in sides
        )


class WatchedView(PastView):
    """A view of the past that records what is read from it."""

    def __init__(self, repository: Repository, state: State, commit: int) -> None:
        super().__init__(repository, state, commit)
        self._footprint = Footprint()
        # A walk refers to vertices as nodes, which are converted to ids in batches.
        self._loaded: set[Node] = set()
        self._left: defaultdict[tuple[EdgeSide, ...], set[Node]] = defaultdict(set)

    def footprint(self) -> Footprint:
        nodes = list(self._loaded.union(*self._left.values()))
        ids = dict(zip(nodes, self.ids_of(nodes), strict=True)) if nodes else {}
        self._footprint.add_ids(map(ids.__getitem__, self._loaded))
        for sides, vertices in self._left.items():
            self._footprint.add_vertices(sides, map(ids.__getitem__, vertices))
        self._loaded.clear()
        self._left.clear()
        return self._footprint

    def _note_loaded(self, vertices: Iterable[Node]) -> None:
        self._loaded.update(vertices)
        if len(self._loaded) > _MOST_REMEMBERED:
            self.footprint()

    def _note_left(self, vertices: Iterable[Node], sides: Sequence[EdgeSide]) -> None:
        self._left[tuple(sides)].update(vertices)
        if len(self._left[tuple(sides)]) > _MOST_REMEMBERED:
            self.footprint()

    def get(self, ids: Sequence[str]) -> list[Doc | None]:
        self._footprint.add_ids(ids)
        return super().get(ids)

    def find(self, ids: Sequence[str]) -> list[Doc]:
        self._footprint.add_ids(ids)
        return super().find(ids)

    def select(self, scope: Scope) -> Iterator[Doc]:
        self._footprint.whole.update(scope.collections)
        return super().select(scope)

    def count(self, collection: str) -> int:
        self._footprint.attributes.setdefault(collection, set())
        return super().count(collection)

    def pages(self, collection: str, attributes: frozenset[str]) -> Iterator[list[Doc]] | None:
        if (pages := super().pages(collection, attributes)) is not None:
            self._footprint.attributes[collection].update(attributes)
        return pages

    def lookup(self, index: Index) -> Lookup | None:
        if lookup := super().lookup(index):
            lookup.on_read = partial(self._footprint.add_range, index)
        return lookup

    def links(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], hops: int = 1, limit: int = 0
    ) -> dict[Node, list[Link]]:
        self._note_left(links := super().links(vertices, sides, hops, limit), sides)
        return links

    def far_ends(self, vertices: Sequence[Node], sides: Sequence[EdgeSide]) -> list[Node]:
        self._note_left(vertices, sides)
        return super().far_ends(vertices, sides)

    def degrees(self, side: EdgeSide) -> Iterator[tuple[str, int]] | None:
        self._footprint.attributes[side[0]].add(side[1])
        return super().degrees(side)

    def existing(self, vertices: Sequence[Node]) -> list[str | None] | None:
        if (found := super().existing(vertices)) is not None:
            self._note_loaded(vertices)
        return found

    def load(self, vertices: Sequence[Node], edges: Sequence[Link]) -> list[Doc | None]:
        self._note_loaded(vertices)
        self._footprint.add_ids(link.id for link in edges)
        return super().load(vertices, edges)
