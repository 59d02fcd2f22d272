"""A collection's computed values, as far as they decide whether a row changes its document."""

from collections.abc import Callable, Collection
from contextlib import suppress

from civic.model.errors import CivicError
from civic.model.limits import Limits
from civic.model.options import DEFAULT_COLLATION
from civic.model.schemas import COMPUTED_DEFAULTS
from civic.model.values import Doc, Json, same
from civic.query.computed import ComputedCompiler


class Computed:
    def __init__(self, definition: Doc, limits: Limits) -> None:
        self._values = {value["name"]: COMPUTED_DEFAULTS | value for value in definition.get("computedValues") or ()}
        # A replacement would lose these, and no later change makes them stale.
        self.on_insert_alone = {name for name, value in self._values.items() if value["computeOn"] == ["insert"]}
        self._on_replace: dict[str, Callable[[Doc], Json]] = {}
        compiler = ComputedCompiler(limits, DEFAULT_COLLATION)
        for name, value in self._values.items():
            with suppress(CivicError):  # only a server knows its functions
                if "replace" in value["computeOn"]:
                    self._on_replace[name] = compiler(value["expression"], False)

    def unchanged(self, document: Doc, stored: Doc, columns: Collection[str]) -> set[str]:
        """The attributes that the file says nothing about, and those that would come out as they are stored."""
        return {
            name
            for name in self._values
            if not (name in document or name in columns) or self._comes_out_as_stored(name, document, stored)
        }

    def _comes_out_as_stored(self, name: str, document: Doc, stored: Doc) -> bool:
        if name not in self._on_replace or (name in document and not self._values[name]["overwrite"]):
            return False
        try:
            value = self._on_replace[name]({"_key": stored["_key"], "_id": stored["_id"], **document})
        except CivicError:
            return False
        return same(value, stored.get(name))
