"""The view of the live data, uncommitted edits included."""

from collections.abc import Callable, Iterator, Sequence

from civic.history.core.derived import LONGEST_TAIL
from civic.history.core.editor import readable
from civic.history.core.lookups import Lookup
from civic.history.core.repository import Repository
from civic.history.core.skeleton import BY_ID
from civic.history.core.views import BaseView, PastView
from civic.model import names
from civic.model.definitions.catalog import Catalog
from civic.model.definitions.entries import Index
from civic.model.records import EdgeSide, Link, Node, Side, State
from civic.model.values import Doc
from civic.model.work.lazy import lazy
from civic.storage.port import Equalities


class LiveView(BaseView):
    def __init__(self, repository: Repository, steady: bool = False) -> None:
        self.repository = repository
        self.filters_on_a_server = repository.store.server.filters
        if not self.filters_on_a_server:
            repository.cache.state_with(0)  # called to detect a store that has been replaced
        self._tree = repository.store.tree(steady)
        try:
            self._state = self._tree.state()
        except BaseException:
            self._tree.close()
            raise
        self.commit, self.epoch = self._state.head, self._state.epoch
        self._committed = PastView(repository, self._state, self.commit)
        self._lookups: dict[str, Lookup | None] = {}

    @property
    def catalog(self) -> Catalog:
        return self._catalog

    @lazy
    def _catalog(self) -> Catalog:
        return Catalog.of(self._tree.entries())

    def definition(self, collection: str) -> Doc:
        if not names.is_user_collection(collection) or (definition := self._tree.definition(collection)) is None:
            raise names.no_such_collection(collection)
        return definition

    def get(self, ids: Sequence[str]) -> list[Doc | None]:
        return readable(self._tree.get(ids))

    def scan(self, collection: str) -> Iterator[Doc]:
        return self._tree.scan(collection)

    def count(self, collection: str) -> int:
        return self._tree.count(collection)

    def find(self, ids: Sequence[str]) -> list[Doc]:
        return [document for document in self._tree.get(ids) if isinstance(document, dict)]

    def sample(self, collection: str, most: int) -> list[Doc]:
        return self.find([f"{collection}/{key}" for key in self._tree.keys(collection, most)])

    def pages(self, collection: str, attributes: frozenset[str]) -> Iterator[list[Doc]] | None:
        return self._committed.pages(collection, attributes) if self._tree.edited(collection, 0) == [] else None

    def indexes(self, collection: str) -> list[Index]:
        return [] if self.filters_on_a_server else self._committed.indexes(collection)

    def lookup(self, index: Index) -> Lookup | None:
        if index.stored_as not in self._lookups:
            edited = self._tree.edited(index.collection, LONGEST_TAIL)
            lookup = None if edited is None else self._committed.lookup(index)
            if lookup and edited:
                lookup = lookup.overlaid(dict.fromkeys(edited) | {found["_id"]: found for found in self.find(edited)})
            self._lookups[index.stored_as] = lookup
        return self._lookups[index.stored_as]

    def matching(self, collection: str, equalities: Equalities) -> Iterator[Doc]:
        return self._tree.matching(collection, equalities)

    def for_walks(self, sides: Sequence[EdgeSide] | None = None) -> BaseView:
        """If the edges have no direct edits, use the newest commit's skeleton to avoid reading them."""
        if self._dirty == []:
            return self._committed
        if self._dirty is None or sides is None or any(collection in self._dirty for collection, _ in sides):
            return self
        return self._with_edited_vertices

    @lazy
    def _dirty(self) -> list[str] | None:
        return self._tree.dirty()

    @lazy
    def _with_edited_vertices(self) -> BaseView:
        edited = {name: self._tree.edited(name, LONGEST_TAIL) for name in self._dirty or ()}
        return _EditedVertices(self, self._state, {name: set(ids or ()) for name, ids in edited.items()})

    def links(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], hops: int = 1, limit: int = 0
    ) -> dict[Node, list[Link]]:
        return links_from(self._tree.edges, self.ids_of(vertices), sides)

    def delegate(self, request: Doc) -> Iterator[Doc] | None:
        return self._tree.query(request)

    def explain(self, request: Doc) -> Doc | None:
        return self._tree.explain(request)

    def keep_alive(self) -> None:
        self._tree.keep_alive()

    def close(self) -> None:
        self._tree.close()


class _EditedVertices(PastView):
    """A view for walks only. `edited` has each edited collection's edited ids, or an empty set if too many to list."""

    def __init__(self, live: LiveView, state: State, edited: dict[str, set[str]]) -> None:
        super().__init__(live.repository, state, live.commit)
        self._live = live
        self._edited = edited

    def _live_vertices(self, vertices: Sequence[Node], known: Sequence[str | None]) -> dict[int, Doc | None]:
        """The possibly edited vertices' live documents, by position. `known` has the ids of committed vertices."""
        unknown = iter(self.ids_of([vertex for vertex, node in zip(vertices, known, strict=True) if node is None]))
        wanted = {}
        for place, node in enumerate(node or next(unknown) for node in known):
            if (edited := self._edited.get(names.collection_of(node))) is not None and (node in edited or not edited):
                wanted[place] = node
        return dict(zip(wanted, self._live.get(list(wanted.values())), strict=True)) if wanted else {}

    def get(self, ids: Sequence[str]) -> list[Doc | None]:
        return self._live.get(ids)

    def existing(self, vertices: Sequence[Node]) -> list[str | None] | None:
        if (found := super().existing(vertices)) is not None:
            for place, document in self._live_vertices(vertices, found).items():
                found[place] = None if document is None else document["_id"]
        return found

    def load(self, vertices: Sequence[Node], edges: Sequence[Link]) -> list[Doc | None]:
        found = super().load(vertices, edges)
        known = [None if document is None else document["_id"] for document in found[: len(vertices)]]
        for place, document in self._live_vertices(vertices, known).items():
            found[place] = document
        return found


def links_from(
    edges_at: Callable[[str, Side, list[str]], list[Doc]], vertices: list[str], sides: Sequence[EdgeSide]
) -> dict[Node, list[Link]]:
    """Build links from edge documents, for a view that cannot use the skeleton."""
    links: dict[Node, list[Link]] = {vertex: [] for vertex in vertices}
    for collection, side in sides:
        far = "_to" if side == "_from" else "_from"
        for edge in edges_at(collection, side, vertices):
            links[edge[side]].append(Link(edge["_id"], edge["_id"], edge[far], side))
    return {vertex: sorted(own, key=BY_ID) for vertex, own in links.items()}
