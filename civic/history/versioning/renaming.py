"""Renaming a collection: one commit that moves its documents, its definition and its place in graphs."""

from collections.abc import Iterator
from contextlib import closing

from msgspec.structs import replace

from civic.history.core.editor import readable
from civic.history.core.repository import Repository
from civic.history.versioning import changeset
from civic.history.versioning.planning import ChangeSet
from civic.history.writing.altering import live_definition
from civic.history.writing.definitions import live_catalog
from civic.model import catalog, names
from civic.model.errors import CivicError, Fault, quote
from civic.model.records import Signature
from civic.model.values import Doc
from civic.results import Changed
from civic.storage.spool import Spool


def _renamed_in(graph: Doc, old: str, new: str) -> Doc:
    def swapped(listed: list[str]) -> list[str]:
        return [new if name == old else name for name in listed]

    relations = [
        {"collection": swapped([each["collection"]])[0], "from": swapped(each["from"]), "to": swapped(each["to"])}
        for each in graph["edgeDefinitions"]
    ]
    return graph | catalog.graph_definition(relations, swapped(graph["orphanCollections"]))


def rename(repository: Repository, old: str, new: str, signature: Signature) -> Changed:
    """As in ArangoDB, edges keep the ends that they have."""
    definition, live, store = live_definition(repository, old), live_catalog(repository), repository.store
    if new == old:
        return {"commit": None, "changes": 0}
    if names.check_collection_name(new, old.startswith("_")) in live.collections:
        raise CivicError(Fault.DUPLICATE_NAME, f"duplicate name: the collection {quote(new)} exists")
    store.look_for_edits()
    with closing(store.tree()) as tree:
        keys = Spool(tree.all_keys(old))
    keys.add(map(names.key_of, store.edited(old)))
    takes_keys = not store.enforces_rules or definition.get("keyOptions", {}).get("allowUserKeys", True)
    if not takes_keys and any(keys):
        message = f"{quote(old)} takes only keys that ArangoDB makes, so its documents cannot be moved to a new name"
        raise CivicError(Fault.UNEXPECTED_KEY, message)

    def ids() -> Iterator[str]:
        # The old ones come first, so that a document which changes before it is copied is seen to have changed.
        return (f"{name}/{key}" for name in (old, new) for key in keys)

    def resolve(some: list[str], documents: list[Doc | None], conflicts: list[Doc]) -> list[Doc | None]:
        with closing(store.tree()) as tree:
            moving = {node: f"{old}/{names.key_of(node)}" for node in some if names.collection_of(node) == new}
            copies = dict(zip(moving, readable(tree.get(list(moving.values()))), strict=True))
        return list(map(copies.get, some))

    entries: dict[str, tuple[Doc | None, Doc | None]] = {
        catalog.graph_entry(name): (graph, _renamed_in(graph, old, new)) for name, graph in live.graphs.items()
    }
    entries |= {catalog.collection_entry(old): (definition, None), catalog.collection_entry(new): (None, definition)}
    changes = ChangeSet("rename", ids(), resolve, {new: definition}, entries, is_move=True)
    signature = replace(signature, message=signature.message or f"Rename {old} to {new}")
    last_key = store.last_key(old) if catalog.counts_keys(definition) else 0
    renamed = changeset.run(repository, changes, signature.with_meta(rename={"from": old, "to": new}))
    if last_key:  # or the keys of deleted documents would be given out again
        store.set_last_key(new, max(last_key, store.last_key(new)))
    return renamed
