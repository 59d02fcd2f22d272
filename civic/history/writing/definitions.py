"""Creating, emptying and dropping collections. Each is a commit."""

from contextlib import closing

from civic.history.core.draft import Draft, commit
from civic.history.core.repository import Repository
from civic.history.core.series import Series
from civic.history.writing.altering import check_rules
from civic.history.writing.documents import check_collection
from civic.history.writing.emptying import empty
from civic.model import names
from civic.model.definitions import catalog
from civic.model.definitions.catalog import Catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.records import Signature
from civic.model.values import Doc
from civic.results import Defined


def live_catalog(repository: Repository) -> Catalog:
    with closing(repository.store.tree()) as tree:
        return Catalog.of(tree.entries())


def create_collection(repository: Repository, name: str, options: Doc, signature: Signature) -> Defined:
    names.check_collection_name(name, system=options.get("isSystem") is True and name.startswith("_"))
    definition = catalog.collection_definition(options)
    check_rules(repository, definition)

    def work(draft: Draft) -> None:
        if draft.ensure_collection(name, definition) is not definition:
            raise names.collection_exists(name)

    done = commit(repository, work, signature, "catalog", creating={name: definition})
    return {"commit": done.number, "definition": definition}


def truncate(repository: Repository, name: str, signature: Signature) -> Series:
    return empty(repository, [check_collection(name)], Series(repository, signature, "truncate"))


def drop_collection(repository: Repository, name: str, signature: Signature) -> Series:
    def check(draft: Draft) -> None:
        for graph, definition in Catalog.of(draft.transaction.entries()).graphs.items():
            if name in catalog.member_collections([definition]):
                raise CivicError(
                    Fault.COLLECTION_IN_GRAPH,
                    f"{quote(name)} is part of the graph {quote(graph)}: remove it from the graph first",
                )

    series = Series(repository, signature, "drop")
    return empty(repository, [check_collection(name)], series, check, lambda draft: drop_empty(draft, [name]))


def drop_empty(draft: Draft, collections: list[str]) -> None:
    for name in collections:
        draft.define(catalog.collection_entry(name), draft.transaction.definition(name), None)
