"""Pairing the collections of other commits with ours, so that a change can be worked out under one set of names.

A collection that we have goes by our name for it, whatever it is called elsewhere and whatever it is to be called.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import count

from msgspec import Struct, field

from civic.history.core.identities import Identity
from civic.history.core.repository import Repository
from civic.history.writing.definitions import live_catalog
from civic.model.definitions import catalog
from civic.model.definitions.catalog import Catalog
from civic.model.paths import Scope
from civic.model.values import Doc, Json
from civic.model.work.lazy import lazy

NAMES = ":names"  # a pseudo-collection: each collection's name is merged as if it were a document in it


class Known(Struct):
    """What is known of one collection."""

    tokens: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)  # its names at the commits that were paired
    former: set[str] = field(default_factory=set)


class Side:
    """A commit of any database, read under our collection names. `names` maps our names to that commit's names."""

    def __init__(self, repository: Repository, commit: int, own_names: dict[str, str]) -> None:
        self.repository = repository
        self.commit = commit
        self.names = own_names

    def own_id(self, node: str) -> str | None:
        collection, _, key = node.partition("/")
        return f"{self.names[collection]}/{key}" if collection in self.names else None

    def own_ids(self, ids: Iterable[str]) -> dict[str, str]:
        """Map our ids to this side's ids, leaving out the collections that this side lacks."""
        return {node: own for node in ids if (own := self.own_id(node))}

    @lazy
    def our_names(self) -> dict[str, str]:
        return {own: name for name, own in self.names.items()}

    def our_ids(self, own_ids: Iterable[str]) -> Iterator[str]:
        for collection, _, key in (own.partition("/") for own in own_ids):
            if collection in self.our_names:
                yield f"{self.our_names[collection]}/{key}"

    def known_ids(self, collections: Iterable[str]) -> Iterator[str]:
        scope = Scope([self.names[name] for name in collections if name in self.names])
        return self.our_ids(self.repository.known_ids(scope, self.commit))

    def documents(self, ids: Sequence[str]) -> list[Doc | None]:
        """This side's documents for our ids. Each keeps the `_id` that it has on this side."""
        own = self.own_ids(ids)
        found = dict(zip(own, self.repository.documents_at(list(own.values()), self.commit), strict=True))
        return list(map(found.get, ids))

    @lazy
    def catalog(self) -> Catalog:
        own = self.repository.catalog(self.commit, self.repository.store.state())
        graphs = {name: catalog.renamed_in(graph, self.our_names) for name, graph in own.graphs.items()}
        return Catalog({name: own.collections[each] for name, each in self.names.items()}, graphs)

    def records(self) -> dict[str, Json]:
        """The entries of its catalog, and the name of each collection."""
        return self.catalog.entries() | {f"{NAMES}/{name}": own for name, own in self.names.items()}


class Matching:
    def __init__(self, repository: Repository) -> None:
        self.state = repository.store.state()
        self.live = live_catalog(repository)
        self._repository = repository
        self._identities = repository.identities()
        self.ours = self._identities.at(self.state.head)
        self.known: dict[str, Known] = {}
        self.sides: dict[tuple[Repository, int], Side] = {}
        for name in sorted({*self.live.collections, *self.ours}):
            former = {period.name for period in self._identities.periods(name, self.state.head)}
            self.known[name] = Known(list(self.ours.get(name, ())), {name}, former)

    def side(self, repository: Repository, commit: int) -> Side:
        """A commit as a `Side`, without the collections that neither we nor any added side know."""
        if (repository, commit) not in self.sides:
            self.sides[repository, commit] = Side(repository, commit, self._paired(repository.identities().at(commit)))
        return self.sides[repository, commit]

    def add(self, repository: Repository, commit: int) -> Side:
        """Add a side that may contribute collections. A new collection whose name is taken gets a placeholder."""
        identities = repository.identities()
        theirs = identities.at(commit)
        paired = self._paired(theirs)
        for own in sorted(theirs.keys() - paired.values()):
            stand_ins = (f"{own} (theirs{f' {number}' if number else ''})" for number in count())
            name = own if own not in self.known else next(each for each in stand_ins if each not in self.known)
            self.known[name], paired[name] = Known(), own
        held = {token for known in self.known.values() for token in known.tokens}
        for name, own in paired.items():
            self.known[name].tokens += [token for token in theirs[own] if token not in held]
            self.known[name].names.add(own)
            self.known[name].former.update(period.name for period in identities.periods(own, commit))
        side = self.sides[repository, commit] = Side(repository, commit, paired)
        return side

    def _paired(self, theirs: Mapping[str, Identity]) -> dict[str, str]:
        """Pair collections by identity, then by name: two collections created under one name are merged as one."""
        holders = {token: name for name, known in self.known.items() for token in known.tokens}
        bearers = {each: name for name, known in self.known.items() for each in known.names}
        candidates: list[Callable[[str], Iterable[str | None]]] = [
            lambda own: [own] if own in map(holders.get, theirs[own]) else [],
            lambda own: map(holders.get, theirs[own]),
            lambda own: [own, bearers.get(own)],
        ]
        paired: dict[str, str] = {}
        for find in candidates:
            for own in sorted(theirs.keys() - paired.values()):
                if free := [name for name in find(own) if name and name in self.known and name not in paired]:
                    paired[free[0]] = own
        return paired

    def aliases(self) -> dict[str, set[str]]:
        """The names by which a path may mean each collection: its current names, and former names not in use."""
        in_use = {name for known in self.known.values() for name in known.names}
        return {name: known.names | (known.former - in_use) for name, known in self.known.items()}

    def identities(self, collections: Iterable[str]) -> dict[str, Identity]:
        """Our identities as they will be once these collections have been merged in."""
        return self.ours | {name: tuple(self.known[name].tokens) for name in collections}

    def is_outdated(self) -> bool:
        """Whether a name has come to mean another collection meanwhile."""
        state = self._repository.store.state()
        if state.catalog == self.state.catalog:
            return False
        return not self.known.keys().isdisjoint(self._repository.identities().unsteady(self.state.head, state.head))
