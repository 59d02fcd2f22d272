"""Renaming a collection: one commit that moves its documents, its definition and its place in graphs."""

from msgspec.structs import replace

from civic.history.core.repository import Repository
from civic.history.versioning import changeset
from civic.history.versioning.planning import ChangeSet
from civic.history.writing.altering import live_definition
from civic.history.writing.definitions import live_catalog
from civic.model import names
from civic.model.records import Signature
from civic.results import Changed


def rename(repository: Repository, old: str, new: str, signature: Signature) -> Changed:
    """Rename a collection. As in ArangoDB, the `_from` and `_to` of edges are not updated."""

    def changes() -> ChangeSet:
        live_definition(repository, old)  # fails if the collection does not exist
        if new != old and names.check_collection_name(new, old.startswith("_")) in live_catalog(repository).collections:
            raise names.collection_exists(new)
        return ChangeSet("rename", (), lambda ids, live, _: live, renames={old: new} if new != old else {})

    signature = replace(signature, message=signature.message or f"Rename {old} to {new}")
    return changeset.run(repository, changes, signature.with_meta(rename={"from": old, "to": new}))
