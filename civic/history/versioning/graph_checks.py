"""What a change does to graphs: the edges that it leaves without an end, and definitions that no longer agree."""

from collections.abc import Collection, Iterator
from contextlib import closing
from itertools import chain, islice

from civic.history.core.live import LiveView
from civic.history.core.repository import Repository
from civic.history.core.stage import Stage
from civic.history.core.views import LARGEST_BATCH, BaseView
from civic.history.versioning.resolution import Settling
from civic.history.writing.graphs import check_shared_edges
from civic.model.changes.patching import Mismatch
from civic.model.definitions import catalog
from civic.model.definitions.catalog import Catalog
from civic.model.errors import CivicError
from civic.model.records import EdgeSide, ends_of
from civic.model.values import Doc, batches, decode, same
from civic.storage.spool import Spool


class DanglingEdges:
    def __init__(self, repository: Repository, stage: Stage) -> None:
        self._repository = repository
        self._stage = stage
        self._attached = Spool()  # lines of a vertex id, a tab, and the id of the edge being attached to it
        self._deleted = Spool()

    def note(self, node: str, old: Doc | None, new: Doc | None) -> None:
        if (ends := ends_of(new)) and ends != ends_of(old):
            self._attached.add([f"{end}\t{node}" for end in ends])
        elif new is None and ends_of(old) is None:
            self._deleted.add([node])

    def first(self, count: int) -> list[str]:
        """The first `count` edges that the change would leave dangling. Call this before the change is made."""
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

    def _left_behind(self, live: BaseView) -> Iterator[str]:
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


def _with_relations(graph: Doc, relations: list[Doc], gone: Collection[str] = ()) -> Doc:
    """A vertex collection that no relation names any longer stays, as an orphan."""
    vertices = [name for name in catalog.vertex_collections(graph) if name not in gone]
    return graph | catalog.graph_definition(relations, vertices)


def _fitted(graph: Doc, collections: dict[str, Doc], gone: Collection[str]) -> Doc:
    """The graph without the collections in `gone`, and without relations whose collection is not for edges."""
    relations = [
        relation | {side: [name for name in relation[side] if name not in gone] for side in ("from", "to")}
        for relation in graph["edgeDefinitions"]
        if relation["collection"] not in gone
        and collections.get(relation["collection"], {}).get("type") != catalog.DOCUMENT
    ]
    return _with_relations(graph, [relation for relation in relations if relation["from"] and relation["to"]], gone)


def without(graphs: dict[str, Doc], collections: Collection[str]) -> dict[str, Doc]:
    """The graphs that have some of these collections, as they would be without them."""
    having = (name for name, graph in graphs.items() if catalog.member_collections([graph]).intersection(collections))
    return {name: _fitted(graphs[name], {}, collections) for name in having}


def _fault(graphs: dict[str, Doc], name: str, collections: dict[str, Doc]) -> str | None:
    try:
        check_shared_edges(graphs, name)
        for edges in catalog.edge_collections(graphs[name]):
            Catalog(collections, {}).check_edge(edges)
    except CivicError as error:
        return error.message
    return None


def sound_changes(
    ours: dict[str, Doc],
    changes: dict[str, Doc | None],
    collections: dict[str, Doc],
    overruled: dict[str, Doc | None],
    settling: Settling,
    conflicts: list[Doc],
) -> dict[str, Doc | None]:
    """The changes to make to our graphs. `overruled` are collections that are to be dropped or given another type."""
    graphs = {name: graph for name, graph in (ours | changes).items() if graph}
    gone = [name for name, definition in overruled.items() if definition is None]
    for name, graph in graphs.items():
        if catalog.member_collections([graph]) & overruled.keys():
            graphs[name] = _fitted(graph, collections, gone)
    unchecked = sorted(graphs.keys() & changes.keys())
    while unsound := [(name, fault) for name in unchecked if (fault := _fault(graphs, name, collections))]:
        name, fault = unsound[0]
        unchecked.remove(name)
        if settling.takes_theirs(catalog.graph_entry(name), Mismatch("", "a sound graph", fault), conflicts):
            graphs[name] = _fitted(graphs[name], collections, ())
            theirs = {relation["collection"]: relation for relation in graphs[name]["edgeDefinitions"]}
            for other, graph in graphs.items():
                relations = [theirs.get(relation["collection"], relation) for relation in graph["edgeDefinitions"]]
                graphs[other] = _with_relations(graph, relations)
        elif name in ours:
            graphs[name] = _fitted(ours[name], collections, gone)
        else:
            del graphs[name]
    return {name: graphs.get(name) for name in ours | graphs if not same(graphs.get(name), ours.get(name))}
