"""One import as a whole, which may be for several collections: what is staged, and what that will change."""

from collections.abc import Iterable, Iterator
from itertools import groupby, islice

from civic.files.importing.comparing import MOST_PREVIEWED, Comparison
from civic.files.importing.existing import Existing, Live, existing_keys
from civic.history.core.stage import BATCH_BYTES, BATCH_ROWS, Stage, row_of
from civic.model import names
from civic.model.errors import quote
from civic.model.limits import Limits
from civic.model.options import Filling
from civic.model.values import Doc, batches, content, decode
from civic.model.work.progress import Listener
from civic.results import FileImported

_PIECE_ROWS, _KEY_BYTES = 10_000, 12


class Destination:
    """A collection that an import fills."""

    def __init__(self, existing: Existing, previews: bool) -> None:
        self.existing = existing
        self.comparison = Comparison(existing, previews)
        self.is_edge = existing.is_edge
        self.sync = False
        self.may_delete = True
        self.spared: list[str] = []  # the ids of rows that were skipped
        self.kept: list[str] = []  # the keys of stored documents whose only row was skipped
        self.deleted = 0


class CheckedImport:
    def __init__(self, live: Live, limits: Limits, listener: Listener, previews: bool = False) -> None:
        self.live, self.limits, self.listener, self.notice = live, limits, listener, listener.notice
        self._previews = previews
        self._destinations: dict[str, Destination] = {}
        self._earlier_ends = Stage()
        self.ends: set[str] = set()
        self.stage = Stage()
        self.rows = 0

    def destination(self, collection: str) -> Destination:
        if collection not in self._destinations:
            self._destinations[collection] = Destination(Existing(self.live, collection, self.limits), self._previews)
        return self._destinations[collection]

    def existing(self, collection: str) -> Existing:
        return self.destination(collection).existing

    def shelve_ends(self) -> None:
        self._earlier_ends.add(map(row_of, self.ends))
        self.ends.clear()

    def missing(self, ids: Iterable[str]) -> Iterator[str]:
        """Filter sorted `ids` down to those whose document will not exist after this import."""
        for collection, group in groupby(self.stage.lacking(ids), names.collection_of):
            is_replaced = collection in self._destinations and self._deletes(self._destinations[collection])
            for some in batches(group, _PIECE_ROWS):
                found = set() if is_replaced else set(existing_keys(self.live, collection, map(names.key_of, some)))
                yield from (end for end in some if names.key_of(end) not in found)

    @staticmethod
    def _deletes(destination: Destination) -> bool:
        return destination.sync and destination.may_delete

    def finish(self) -> None:
        for destination in self._destinations.values():
            self._finish(destination)
        if len(self._earlier_ends):
            self.shelve_ends()
        missing = self.missing(sorted(self.ends) or (row[0] for row in self._earlier_ends.rows()))
        if first := list(islice(missing, 3)):
            count = len(first) + sum(1 for _ in missing)
            self.notice(f"the edges lead from or to vertices that do not exist, {count:,} in all: {', '.join(first)}")

    def _finish(self, destination: Destination) -> None:
        existing, comparison = destination.existing, destination.comparison
        if not existing.count:
            return
        if destination.sync:
            comparison.refuse_another_table(self.notice)
            comparison.refuse_unrelated_lines()
        for some in batches(self.stage.lacking(dict.fromkeys(destination.spared)), BATCH_ROWS):
            found = list(filter(None, existing.get(some)))
            self.stage.add(row_of(each["_id"], content(each)) for each in found)  # so that they count as present
            destination.kept += [each["_key"] for each in found]
        unmatched = self.stage.lacking(f"{existing.collection}/{key}" for key in existing.some_keys)
        for notice in comparison.notices(map(names.key_of, unmatched), self._deletes(destination)):
            self.notice(notice)
        name = quote(existing.collection)
        if not self._deletes(destination):
            if destination.sync:
                self.notice(f"nothing is deleted from {name}, since a skipped row's key could not be told")
            return
        destination.deleted = existing.count - comparison.matched - len(destination.kept)
        if 2 * destination.deleted > existing.count and destination.deleted > comparison.created:
            self.notice(f"the file lacks {destination.deleted:,} of the {existing.count:,} documents in {name}")
        if self._previews:
            comparison.show_deleted(islice(self.stage.lacking(existing.ids()), MOST_PREVIEWED))

    def fillings(self) -> list[Filling]:
        return [
            {"collection": name, "edge": bool(each.is_edge), "sync": self._deletes(each), "keep": each.kept}
            for name, each in self._destinations.items()
        ]

    def trial(self) -> FileImported:
        comparisons = [destination.comparison for destination in self._destinations.values()]
        return {
            "rows": self.rows,
            "created": sum(comparison.created for comparison in comparisons),
            "updated": sum(comparison.updated for comparison in comparisons),
            "deleted": sum(destination.deleted for destination in self._destinations.values()),
            "commit": None,
            "commits": 0,
            "dryRun": True,
            "preview": [edit for comparison in comparisons for edit in comparison.preview][:MOST_PREVIEWED],
        }

    def pieces(self) -> Iterator[tuple[str, list[Doc]]]:
        """The documents with their keys, in lists that are each of one collection and fit in a request."""
        most = min(_PIECE_ROWS, self.limits.max_changes), min(BATCH_BYTES, self.limits.max_body // 2)
        for batch in self.stage.batches(lambda ids: [len(item) + _KEY_BYTES for item in ids], *most):
            for collection, rows in groupby(batch.rows, lambda row: names.collection_of(row[0]) or row[1]):
                yield collection, [decode(body) | ({"_key": names.key_of(id_)} if id_ else {}) for id_, _, body in rows]
