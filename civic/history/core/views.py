"""The few batched reads that every view has, and the view of a past moment."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeVar

from civic.history.core.lookups import Lookup, lookup_at
from civic.history.core.repository import Repository
from civic.history.core.skeleton import BY_ID, Skeleton
from civic.model import names
from civic.model.definitions.catalog import Catalog, collection_entry
from civic.model.definitions.entries import Index
from civic.model.errors import CivicError
from civic.model.paths import Scope
from civic.model.records import EdgeSide, Link, Node, State
from civic.model.values import Doc, batches
from civic.model.work.lazy import lazy
from civic.storage.port import Equalities

T = TypeVar("T")
_FIRST_BATCH, LARGEST_BATCH = 32, 1000


def growing_batches(items: Iterable[T], size: int = _FIRST_BATCH) -> Iterator[list[T]]:
    """Batches that start small, so that a reader who stops early wastes little work."""
    iterator = iter(items)
    while batch := list(islice(iterator, size)):
        yield batch
        size = min(size * 4, LARGEST_BATCH)


class BaseView(ABC):
    repository: Repository
    commit: int
    epoch: int
    costs_round_trips = False
    filters_on_a_server = False  # if true, `matching` is cheaper than a scan

    @property
    @abstractmethod
    def catalog(self) -> Catalog: ...

    @abstractmethod
    def get(self, ids: Sequence[str]) -> list[Doc | None]: ...

    @abstractmethod
    def scan(self, collection: str) -> Iterator[Doc]: ...

    @abstractmethod
    def count(self, collection: str) -> int: ...

    @abstractmethod
    def links(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], hops: int = 1, limit: int = 0
    ) -> dict[Node, list[Link]]:
        """The only way to read edges: the links at each vertex, in id order, without their documents.

        With more `hops`, vertices farther on may be listed too. A list that reaches the `limit` may be cut short.
        """

    def far_ends(self, vertices: Sequence[Node], sides: Sequence[EdgeSide]) -> list[Node]:
        """The far end of every link at these vertices, in order."""
        links = self.links(vertices, sides)
        return [link.far for vertex in vertices for link in links[vertex]]

    def nodes(self, ids: Sequence[str]) -> list[Node]:
        """The nodes that stand for these vertex ids in the methods for walks."""
        return list(ids)

    def ids_of(self, nodes: Sequence[Node]) -> list[str]:
        return list(map(str, nodes))

    def degrees(self, side: EdgeSide) -> Iterator[tuple[str, int]] | None:
        """Each vertex on this side of any edge, with its degree. None unless cheaper than reading the edges."""
        return None

    def existing(self, vertices: Sequence[Node]) -> list[str | None] | None:
        """Each vertex's id, or None for an absent vertex. Returns None unless cheaper than reading the documents."""
        return None

    def load(self, vertices: Sequence[Node], edges: Sequence[Link]) -> list[Doc | None]:
        """The documents of a walk: first the vertices, then the edges."""
        return self.get([*self.ids_of(vertices), *map(BY_ID, edges)])

    def edges_at(self, vertices: Sequence[str], sides: Sequence[EdgeSide]) -> list[Doc]:
        """The edges at these vertices, each once."""
        view = self.for_walks(sides)
        nodes = view.nodes(vertices)
        links = view.links(nodes, sides)
        unique = {(link.id, link.since): link for node in nodes for link in links[node]}
        return [edge for edge in view.load([], list(unique.values())) if edge]

    def find(self, ids: Sequence[str]) -> list[Doc]:
        """What a scan would list for these ids."""
        return [document for document in self.get(ids) if document is not None]

    def fetch(self, ids: Iterable[str]) -> Iterator[Doc]:
        """Like `find` for any number of ids, read in batches."""
        return chain.from_iterable(map(self.find, growing_batches(ids)))

    def sample(self, collection: str, most: int) -> list[Doc]:
        return list(islice(self.scan(collection), most))

    def pages(self, collection: str, attributes: frozenset[str]) -> Iterator[list[Doc]] | None:
        """A scan whose documents may have only these attributes, if that is cheaper."""
        return None

    def indexes(self, collection: str) -> list[Index]:
        """The collection's indexes that `lookup` may serve."""
        return []

    def lookup(self, index: Index) -> Lookup | None:
        """A reader of the index, or None if the collection has to be scanned for now."""
        return None

    def index_definitions(self, collection: str) -> list[Doc]:
        """For functions that require an index. An index that exists now counts as existing at every moment."""
        return list(self.definition(collection).get("indexes", {}).values())

    def matching(self, collection: str, equalities: Equalities) -> Iterator[Doc]:
        """A superset of the documents in which each given attribute has one of its given values."""
        return self.scan(collection)

    def for_walks(self, sides: Sequence[EdgeSide] | None = None) -> "BaseView":
        """The view to use in place of this one for a walk along `sides`. Without `sides`, it serves all reads."""
        return self

    def definition(self, collection: str) -> Doc:
        if (definition := self.catalog.collections.get(collection)) is None:
            raise self.not_found(collection)
        return definition

    def not_found(self, collection: str) -> CivicError:
        return names.no_such_collection(collection)

    def lacks_for_now(self, collection: str) -> bool:
        """Whether a collection is absent here but exists at some other commit."""
        return False

    def delegate(self, request: Doc) -> Iterator[Doc] | None:
        """The pages of a cursor request, where a server can answer it for this view."""
        return None

    def explain(self, request: Doc) -> Doc | None:
        """The server's plan for a request that `delegate` would pass on."""
        return None

    def keep_alive(self) -> None:  # noqa: B027 - only the live view holds anything
        pass

    def close(self) -> None:  # noqa: B027 - only the live view holds anything
        pass


class CommittedView(BaseView):
    """A view made from history alone."""

    def __init__(self, repository: Repository, state: State, commit: int) -> None:
        self.repository = repository
        self.state = state
        self.epoch = state.epoch
        self.costs_round_trips = repository.store.server.costs_round_trips
        self.commit = self._first = commit

    def _kept(self, read: T) -> T:
        return self.repository.kept(self._first, read)

    @lazy
    def _skeleton(self) -> Skeleton:
        return Skeleton(self.repository, self.state, self.commit)

    @abstractmethod
    def members(self, ids: Sequence[str]) -> list[str]:
        """The id of each document that `find` would give, without rebuilding any."""

    def lacks_for_now(self, collection: str) -> bool:
        if collection in self.catalog.collections:
            return False
        changes = self.repository.catalog_changes(self.repository.store.state())
        return any(entry == collection_entry(collection) for _, entry, _ in changes)

    def not_found(self, collection: str) -> CivicError:
        changes = self.repository.catalog_changes(self.repository.store.state())
        own = [(number, new) for number, entry, new in changes if entry == collection_entry(collection)]
        if not own:
            return names.no_such_collection(collection)
        later = next((number for number, new in own if number > self.commit and new), None)
        gone = [number for number, new in own if number <= self.commit and not new][-1:]
        when = [f"was dropped or renamed in commit {number}" for number in gone]
        when += [f"{'comes back' if gone else 'first appears'} in commit {later}"] if later else []
        return names.no_such_collection(collection, f"it {' and '.join(when)}" if when else "")

    def index_definitions(self, collection: str) -> list[Doc]:
        now = self.repository.catalog(self.state.head, self.state).collections.get(collection, {})
        return [*super().index_definitions(collection), *now.get("indexes", {}).values()]

    def ids(self, scope: Scope) -> Iterator[str]:
        known = batches(self.repository.known_ids(scope, self.commit), LARGEST_BATCH)
        return self._kept(chain.from_iterable(map(self.members, known)))

    def select(self, scope: Scope) -> Iterator[Doc]:
        """The documents in a scope, in id order."""
        return self._kept(self.fetch(self.repository.known_ids(scope, self.commit)))

    def scan(self, collection: str) -> Iterator[Doc]:
        return self.select(Scope([collection]))

    def count(self, collection: str) -> int:
        return sum(1 for _ in self.ids(Scope([collection])))


class PastView(CommittedView):
    @property
    def catalog(self) -> Catalog:
        return self.repository.catalog(self.commit, self.state)

    def get(self, ids: Sequence[str]) -> list[Doc | None]:
        return self._kept(self.repository.cache.documents(ids, self.commit))

    def find(self, ids: Sequence[str]) -> list[Doc]:
        # Large reads bypass the cache, since a scan would evict everything else.
        documents = self.get(ids) if len(ids) < _FIRST_BATCH else self.repository.documents_at(ids, self.commit)
        return [document for document in documents if document is not None]

    def members(self, ids: Sequence[str]) -> list[str]:
        if (existing := self.existing(ids)) is not None:
            return list(filter(None, existing))
        spans = self._skeleton.spans(ids)
        return [item for item in ids if any(span.since <= self.commit < span.until for span in spans[item])]

    def count(self, collection: str) -> int:
        counted = self.repository.store.shortcuts.count(collection, self.commit)
        return self._kept(super().count(collection) if counted is None else counted)

    def pages(self, collection: str, attributes: frozenset[str]) -> Iterator[list[Doc]] | None:
        return self._kept(self.repository.store.shortcuts.pages(collection, self.commit, attributes))

    def indexes(self, collection: str) -> list[Index]:
        return [index for index in self.repository.indexes(self.state) if index.collection == collection]

    @lazy
    def _lookups(self) -> dict[str, Lookup | None]:
        return {}

    def lookup(self, index: Index) -> Lookup | None:
        if index.stored_as not in self._lookups:
            self._lookups[index.stored_as] = lookup_at(self.repository, index, self.commit)
        return self._kept(self._lookups[index.stored_as])

    def nodes(self, ids: Sequence[str]) -> list[Node]:
        return self._skeleton.nodes(ids)

    def ids_of(self, nodes: Sequence[Node]) -> list[str]:
        return self.repository.store.shortcuts.ids_of(nodes)

    def links(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], hops: int = 1, limit: int = 0
    ) -> dict[Node, list[Link]]:
        return self._kept(self._skeleton.links(vertices, sides, self.commit, hops, limit))

    def far_ends(self, vertices: Sequence[Node], sides: Sequence[EdgeSide]) -> list[Node]:
        key = tuple(sides), self.commit, *vertices
        found = self.repository.cache.remembered(key, lambda: self._skeleton.far_ends(vertices, sides))
        return super().far_ends(vertices, sides) if found is None else self._kept(found)

    def degrees(self, side: EdgeSide) -> Iterator[tuple[str, int]] | None:
        return self._kept(self.repository.store.shortcuts.degrees(side, self.commit))

    def existing(self, vertices: Sequence[Node]) -> list[str | None] | None:
        return self._kept(self.repository.store.shortcuts.existing(vertices, self.commit))

    def load(self, vertices: Sequence[Node], edges: Sequence[Link]) -> list[Doc | None]:
        return self._kept(self.repository.cache.documents([*vertices, *[link.edge for link in edges]], self.commit))
