"""Whether a document lies in the part that a fork or a merge of a path took."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

from civic.history.versioning.matching import Known
from civic.history.versioning.tips import Part, Tip
from civic.model import names
from civic.model.definitions import catalog
from civic.model.limits import Limits
from civic.model.paths import Scope, resolve_path


class Coverage:
    """A part identifies a collection by its identity or, if the part predates format 3, by one of its `aliases`."""

    def __init__(self, known: Mapping[str, Known], aliases: Mapping[str, set[str]], limits: Limits) -> None:
        self._known = known
        self._aliases = aliases
        self._limits = limits
        self._names, self._scope = cache(self._find_names), cache(self._find_scope)

    def _find_names(self, part: Part, collection: str) -> set[str]:
        """What the part calls a collection."""
        tokens = self._known[collection].tokens if collection in self._known else []
        unidentified = set(part.collections).difference(name for name, _ in part.identities)
        by_identity = {name for name, token in part.identities if token in tokens}
        return by_identity | (unidentified & self._aliases.get(collection, {collection}))

    def _find_scope(self, part: Part) -> Scope:
        return resolve_path(part.path or "/", part.collections, (), self._limits)

    def covers(self, parts: Iterable[Part], record_id: str) -> bool:
        """Whether a document, or an entry of the catalog, lies in all of the parts."""
        return all(self._covers(part, record_id) for part in parts)

    def _covers(self, part: Part, record_id: str) -> bool:
        owner, _, name = record_id.partition("/")
        if catalog.is_entry(record_id):
            return name in part.graphs if owner == catalog.GRAPHS else bool(self._names(part, name))
        if part.path is None:
            return bool(self._names(part, owner))
        return any(self._scope(part).contains(names.moved_to(own, record_id)) for own in self._names(part, owner))

    def holding_for(self, tips: Sequence[Tip], record_id: str) -> tuple[Tip, ...]:
        return tuple(tip for tip in tips if not tip.parts or self.covers(tip.parts, record_id))

    def collections(self, parts: Sequence[Part]) -> set[str]:
        """The collections that every part covers, wholly or partly."""
        return {name for name in self._known if all(self._names(part, name) for part in parts)}

    def listed_ids(self, parts: Sequence[Part]) -> list[str] | None:
        """The ids from the first part that lists its documents one by one, or None if no part does."""
        for part in parts:
            if (ids := self._scope(part).ids) is not None:
                called = [(name, own) for name in self._known for own in self._names(part, name)]
                return [
                    names.moved_to(name, node) for name, own in called for node in ids if node.startswith(own + "/")
                ]
        return None
