"""Changing the indexes and rules of a collection that exists. Each change is a commit."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import chain

from civic.history.core import derived
from civic.history.core.draft import Draft, commit
from civic.history.core.live import LiveView
from civic.history.core.repository import Policy, Repository
from civic.history.core.rules import duplicates, unique_indexes
from civic.history.core.views import LARGEST_BATCH
from civic.history.reading.collections import describe_indexes
from civic.model import names
from civic.model.definitions import catalog, indexes, schemas
from civic.model.definitions.entries import indexes_of
from civic.model.definitions.schemas import Schema
from civic.model.errors import CivicError, Fault, quote
from civic.model.paths import Scope
from civic.model.records import Signature
from civic.model.values import Doc, Json, batches, same
from civic.results import Defined, Dropped, Indexed


def check_rules(repository: Repository, definition: Doc) -> None:
    """Validate the schema and computed values. A server validates its own, and knows more functions."""
    if repository.store.server.enforces_rules:
        return
    if "schema" in definition:
        Schema(definition["schema"])
    for value in schemas.checked_computed_values(definition.get("computedValues", [])):
        repository.policy.new_compiler()(value["expression"], False)


def live_definition(repository: Repository, name: str) -> Doc:
    with closing(repository.store.tree()) as tree:
        if not names.is_user_collection(name) or (definition := tree.definition(name)) is None:
            raise names.no_such_collection(name)
    return definition


@contextmanager
def altered(repository: Repository, changes: Mapping[str, tuple[Doc, Doc]]) -> Iterator[None]:
    """Change the backend's own definitions, if it keeps any, before the block, and change them back if it fails."""
    store, begun = repository.store, []
    try:
        for name, (old, new) in changes.items():
            begun.append((name, new, old))
            store.server.alter(name, old, new)
        yield
    except BaseException as error:
        if not (isinstance(error, CivicError) and error.details.keys() & {"inDoubt", "commit"}):
            for change in begun:
                with suppress(CivicError):  # a change that cannot be undone shows as an uncommitted edit
                    store.server.alter(*change)
        raise


def gained_unique(collection: str, old: Doc, new: Doc, policy: Policy) -> bool:
    before = [index.definition for index in unique_indexes(collection, old, policy)]
    return any(index.definition not in before for index in unique_indexes(collection, new, policy))


def check_late_writes(repository: Repository, draft: Draft, collection: str, checked_at: int) -> None:
    """Check a unique index that this draft adds against what others have written since the data was checked."""
    store = repository.store
    written = repository.changed_ids(Scope([collection]), checked_at, store.state().head)
    if rules := draft.rules_of(collection):
        for ids in batches(chain(written, store.edited(collection)), LARGEST_BATCH):
            for document in draft.transaction.get(ids):
                if isinstance(document, dict):
                    rules.check_unique(None, document)


def _redefine(
    repository: Repository,
    name: str,
    old: Doc,
    change: Callable[[Doc], Doc],
    signature: Signature,
    checked_at: int | None = None,
) -> Defined:
    store = repository.store

    def work(draft: Draft) -> Doc:
        if (live := draft.transaction.definition(name)) is None:
            raise names.no_such_collection(name)
        # A server has applied the change already, and reports it in its own normalised form.
        found, target = (
            (catalog.before(live, old, change(old)), live) if store.server.enforces_rules else (live, change(live))
        )
        draft.define(catalog.collection_entry(name), found, target)
        if checked_at is not None:
            check_late_writes(repository, draft, name, checked_at)
        return target

    signature.check_head(store.state().head)
    with altered(repository, {name: (old, change(old))}):
        done = commit(repository, work, signature, "catalog", lasting=True)
    repository.cache.state()  # refresh the state, so that the next read of the past sees the change
    return {"commit": done.number, "definition": done.value}


def change_properties(repository: Repository, name: str, given: Doc, signature: Signature) -> Defined:
    """Change a collection's properties. Existing documents stay as they are."""
    wanted = {option: given[option] for option in catalog.CHANGEABLE if option in given}

    def change(definition: Doc) -> Doc:
        return catalog.with_indexes(catalog.collection_definition(definition | wanted), definition.get("indexes", {}))

    check_rules(repository, catalog.collection_definition(wanted))
    return _redefine(repository, name, live_definition(repository, name), change, signature)


def _as_the_server_has_it(
    repository: Repository, collection: str, wanted: Doc, name: Json, existing: dict[str, Doc]
) -> Doc:
    """Ask the server to create the index. It normalises some kinds, so only it can tell whether one already exists."""
    request = {**wanted, "name": indexes.place_among({}, wanted, name), "inBackground": True}
    answer = repository.store.server.forward("POST", "index", request, {"collection": collection}) or {}
    return wanted if answer["isNewlyCreated"] else existing.get(answer["name"], wanted)


def create_index(repository: Repository, collection: str, given: Doc, signature: Signature) -> Indexed:
    """Create an index. Unless `inBackground` is set, its entries are built before this returns."""
    store, wanted, old = repository.store, indexes.index_definition(given), live_definition(repository, collection)
    if wanted["type"] == "vector" and not store.server.enforces_rules:
        raise CivicError(Fault.NOT_IMPLEMENTED, "a vector index needs an ArangoDB server: sort by L2_DISTANCE() here")
    if not store.server.enforces_rules:
        indexes.check_built_in(wanted)
    if wanted["type"] in indexes.KEPT_AS_GIVEN and store.server.enforces_rules:
        signature.check_head(store.state().head)
        wanted = _as_the_server_has_it(repository, collection, wanted, given.get("name"), old.get("indexes", {}))
    name = indexes.place_among(old.get("indexes", {}), wanted, given.get("name"))

    def change(definition: Doc) -> Doc:
        existing = definition.get("indexes", {})
        is_there = indexes.place_among(existing, wanted, name) in existing
        return definition if is_there else catalog.with_indexes(definition, existing | {name: wanted})

    is_new = not same(change(old), old)
    built = indexes_of(collection, {"indexes": {name: wanted}}, repository.policy.order) if is_new else []
    checked_at = None
    if built and built[0].is_unique and not store.server.enforces_rules:
        with closing(store.tree()) as tree:
            checked_at = tree.state().head
            if violation := next(duplicates(built[0], tree.scan(collection)), None):
                raise violation
        derived.build(repository, built[0])  # build now, or the first write would have to
    done = _redefine(repository, collection, old, change, signature, checked_at)
    if built and not given.get("inBackground"):
        derived.build(repository, built[0])
    existing = done["definition"].get("indexes", {})
    name = name if name in existing else indexes.place_among(existing, wanted, name)
    with closing(LiveView(repository)) as view:
        listed = [index for index in describe_indexes(view, collection) if index["name"] == name]
    index = listed[0] if listed else indexes.described(collection, name, wanted)  # if dropped again meanwhile
    return {"commit": done["commit"], "index": index, "created": is_new}


def drop_index(repository: Repository, collection: str, name: str, signature: Signature) -> Dropped:
    """Drop an index, given its name or its number."""
    old = live_definition(repository, collection)
    name = name.removeprefix(collection + "/")
    for index in indexes.built_in(collection, old["type"] == catalog.EDGE):
        if name == index["name"] or f"{collection}/{name}" == index["id"]:
            raise CivicError(Fault.FORBIDDEN, f"the {quote(index['name'])} index is built in, and cannot be dropped")
    known = old.get("indexes", {})
    if (found := next((own for own in known if name in (own, indexes.index_number(own))), None)) is None:
        raise indexes.no_such_index(collection, name)

    def change(definition: Doc) -> Doc:
        return catalog.with_indexes(definition, {k: v for k, v in definition.get("indexes", {}).items() if k != found})

    done = _redefine(repository, collection, old, change, signature)
    return {"commit": done["commit"], "id": f"{collection}/{indexes.index_number(found)}"}


def adopt_definitions(repository: Repository) -> None:
    """After a copy, apply history's rules and indexes to a backend that keeps its own definitions."""
    if repository.store.server.enforces_rules:
        state = repository.store.state()
        for name, definition in repository.catalog(state.head, state).collections.items():
            repository.store.server.alter(name, live_definition(repository, name), definition)
