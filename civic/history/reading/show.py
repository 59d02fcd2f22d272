"""The documents of a moment or a slice."""

from collections import Counter
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from civic.history.core.views import CommittedView, growing_batches
from civic.history.reading.listing import Filter, gathered, paged, totals
from civic.model import names
from civic.model.options import ShowOptions
from civic.model.paths import Scope, resolve_path
from civic.model.values import Doc, page
from civic.results import Rows


def scope_in(view: CommittedView, path: str) -> Scope:
    """What a path selects, using the definitions at the view's moment."""
    return resolve_path(path, view.catalog.collections, view.catalog.graphs.items(), view.repository.limits)


def list_documents(view: CommittedView, options: ShowOptions, keep: Filter) -> Rows[Doc]:
    scope = scope_in(view, options.get("path", "/"))
    descending = options.get("sort") == "desc"
    group_by = options.get("group_by")

    def group_of(collection: str) -> str:
        if group_by != "type":
            return collection
        return "edge" if view.catalog.is_edge(collection) else "vertex"

    def groups() -> Iterator[Doc]:
        for key in sorted(set(map(group_of, scope.collections)), reverse=descending):
            collections = [name for name in scope.collections if group_of(name) == key]
            ids = scope.ids and [item for item in scope.ids if names.collection_of(item) in collections]
            part = replace(scope, collections=collections, ids=ids)
            members = _documents(view, part, options.get("group_sort") == "desc")
            chosen = page(members, options.get("group_skip", 0), options.get("group_limit", 0))
            if (nodes := gathered(chosen, view.repository.limits)) or any(view.ids(part)):
                yield {str(group_by): key, "nodes": nodes}

    items: Iterable[Doc]
    if options.get("counts_only"):
        counts = Counter(group_of(names.collection_of(document_id)) for document_id in view.ids(scope))
        items = totals(group_by, counts, descending) if group_by else [{"total": counts.total()}]
    else:
        items = groups() if group_by else _documents(view, scope, descending)
    return Rows(view.commit, paged(items, keep, options))


def _documents(view: CommittedView, scope: Scope, descending: bool) -> Iterator[Doc]:
    if not descending:
        yield from view.select(scope)
        return
    for batch in growing_batches(reversed(list(view.repository.known_ids(scope, view.commit)))):
        yield from reversed(view.find(batch[::-1]))
