"""Making a path what it was at a moment, by adding a commit."""

from collections.abc import Iterator
from itertools import chain

from civic.history.core.recorder import EXTERNAL
from civic.history.core.repository import Repository
from civic.history.versioning import changeset
from civic.history.versioning.matching import Matching, Side
from civic.history.versioning.planning import ChangeSet
from civic.history.writing.edits import WorkingTree
from civic.model import names
from civic.model.definitions import catalog
from civic.model.paths import Scope
from civic.model.records import Signature, State
from civic.model.values import Doc
from civic.results import Changed
from civic.storage.spool import Spool


def _indexes_of_unknown_age(repository: Repository, state: State, collection: str, live: Doc) -> dict[str, Doc]:
    """Indexes that were found on the server, not made through Civic. They may have existed at any earlier moment."""
    entry, since = catalog.collection_entry(collection), dict[str, int]()
    for number, changed, definition in repository.catalog_changes(state):
        if changed == entry:
            since = {name: since.get(name, number) for name in (definition or {}).get("indexes", {})}
    made = (
        {commit.number for commit in repository.store.commits([*since.values()]) if commit.kind != EXTERNAL}
        if since
        else ()
    )
    return {name: index for name, index in live.get("indexes", {}).items() if since.get(name) not in made}


class _Rewind:
    """Plans a rewind. A path may use a collection's current or former name; this class uses the current name."""

    def __init__(self, repository: Repository, path: str, target: int) -> None:
        self._repository = repository
        self._matching = matching = Matching(repository)
        self._tree = WorkingTree(repository, path)
        self._scope, self._live = self._tree.scope, self._tree.live.collections
        then, identities = matching.add(repository, target), repository.identities()
        # For each collection that the path selects, the names under which the path selects it.
        self._called: dict[str, list[str]] = {}
        for own in self._scope.collections:
            name = own if own in self._live else then.our_names.get(own) or identities.last_name(own)
            self._called.setdefault(name, []).append(own)
        paired = then.names.copy()
        for own in self._live.keys() & then.our_names.keys() & set(self._scope.collections):
            if then.our_names[own] in self._live and then.our_names[own] not in self._called:
                # The name has passed to another collection, and the path does not select its former owner.
                paired = {name: each for name, each in paired.items() if each != own} | {own: own}
            elif then.our_names[own] != own:
                self._called.setdefault(then.our_names[own], []).append(own)
        self._then = Side(repository, target, paired)
        self._unsteady = identities.unsteady(target, matching.state.head)

    def _is_selected(self, node: str) -> bool:
        return any(
            self._scope.contains(names.moved_to(own, node)) for own in self._called.get(names.collection_of(node), ())
        )

    def _written(self, after: int, collections: list[str]) -> Iterator[str]:
        if self._scope.ids is not None:
            listed = [names.moved_to(name, node) for name in collections for node in self._scope.ids]
            return filter(self._is_selected, listed)
        head = self._repository.store.state().head
        found = self._repository.changed_ids(Scope(names.in_id_order(collections)), after, head) if collections else ()
        return filter(self._is_selected, found)

    def _ids(self) -> Spool:
        then, store = self._then, self._repository.store
        moved = [name for name in self._called if {name, then.names.get(name)} & self._unsteady]
        ids = Spool(self._written(then.commit, [name for name in self._called if name not in moved]))
        ids.add(self._written(0, moved))
        if self._scope.ids is None:
            edited = chain.from_iterable(store.edited(name) for name in self._called if names.is_user_collection(name))
            ids.add(filter(self._is_selected, chain(then.known_ids(moved), edited)))
        return ids

    def changes(self) -> ChangeSet:
        repository, then, live, state = self._repository, self._then, self._tree.live, self._matching.state
        existing = [name for name in self._called if name in self._live]
        changes = ChangeSet("rewind", self._ids(), lambda ids, *_: then.documents(ids), then.catalog.collections)
        changes.matching, changes.late_collections = self._matching, existing
        changes.late_ids = lambda: self._written(state.head, existing)
        changes.joined = [name for name in then.names if name not in self._matching.ours]
        for name in self._scope.graphs:
            changes.entries[catalog.graph_entry(name)] = live.graphs.get(name), then.catalog.graphs.get(name)
        for name in then.names.keys() & self._called.keys():
            own, is_whole = then.names[name], self._scope.test is None
            if own != name and (name not in self._live or (is_whole and own in self._called[name])):
                changes.renames[name] = own
            if is_whole:
                found, old = self._live.get(name), then.catalog.collections[name]
                kept = _indexes_of_unknown_age(repository, state, name, found or {})
                changes.entries[catalog.collection_entry(name)] = (
                    found,
                    catalog.with_indexes(old, kept | old.get("indexes", {})),
                )
        if self._scope.test is None:  # drop a newer collection that holds a name which the rewind gives back
            for name in (self._live.keys() & changes.renames.values()) - then.names.keys():
                changes.entries[catalog.collection_entry(name)] = self._live[name], None
        return changes


def rewind(repository: Repository, path: str, moment: str, signature: Signature, dry_run: bool) -> Changed:
    """Rewind a path to a moment. A collection that was created since is emptied, not dropped."""
    target = repository.resolve(moment, repository.store.state())
    signature = signature.with_meta(rewind={"path": path, "to": target})
    return changeset.run(repository, lambda: _Rewind(repository, path, target).changes(), signature, dry_run)
