"""Giving collections other names, in the same commit as the rest of a change. Each document moves to a new id."""

from collections.abc import Iterator
from itertools import chain

from msgspec.structs import replace

from civic.history.core.draft import Draft
from civic.history.core.editor import readable
from civic.history.core.repository import DEPENDENCIES, Repository, between
from civic.history.core.series import NOTHING_WRITTEN
from civic.history.core.stage import Stage, row_of
from civic.history.versioning.planning import ChangeSet, Plan, read_mark
from civic.history.versioning.resolution import Settling
from civic.model import names
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault, quote
from civic.model.paths import Scope
from civic.model.values import Doc, decode
from civic.storage.port import Tree
from civic.storage.spool import Spool


def written_meanwhile(kind: str) -> CivicError:
    return CivicError(Fault.HEAD_MOVED, f"documents were written during the {kind}: {NOTHING_WRITTEN}; try again")


class Move:
    """Turns a plan made under our current collection names into a change set under the new names."""

    def __init__(self, repository: Repository, changes: ChangeSet, plan: Plan, live: Tree, head: int) -> None:
        self._repository = repository
        self._changes = changes
        self._plan = plan
        self._live = live
        self._head = head
        self._renames = plan.renames
        self._existing = {
            name: own for name in {*plan.catalog.collections, *plan.retyping} if (own := live.definition(name))
        }
        # Maps each final collection name to that collection's current name.
        self._sources = {plan.renames.get(name, name): name for name in plan.collections()}
        self._involved = names.in_id_order(self._existing.keys() & {*plan.renames, *plan.renames.values()})

    def changes(self) -> ChangeSet:
        plan, existing = self._plan, self._existing
        definitions = {name: plan.creating.get(source) or plan.rules(source) for name, source in self._sources.items()}
        entries: dict[str, tuple[Doc | None, Doc | None]] = {
            catalog.collection_entry(name): (existing.get(name), definitions.get(name))
            for name in existing | definitions
        }
        for name, graph in (plan.catalog.graphs | plan.graphs).items():
            wanted = graph and catalog.renamed_in(graph, self._renames)
            entries[catalog.graph_entry(name)] = plan.catalog.graphs.get(name), wanted
        return replace(
            self._changes,
            ids=self._ids(),
            resolve=lambda ids, *_: self._targets(ids),
            theirs=self._targets,
            credit=self._changes.credit and self._credits,
            entry_credits={self._final_entry(entry): credit for entry, credit in self._changes.entry_credits.items()},
            collections=definitions,
            entries=entries,
            settling=Settling({"prefer": "theirs"}),  # all conflicts have been settled already
            renames={},
            finish=self._finish,
            is_overtaken=self._is_overtaken,
            is_move=True,
        )

    def _ids(self) -> Iterator[str]:
        store, present = self._repository.store, Stage()
        store.edits.refresh()
        for name in self._involved:
            self._check_takes_keys(name)
            present.add(map(row_of, chain((f"{name}/{key}" for key in self._live.all_keys(name)), store.edited(name))))
        final = Spool(self._final(row[0]) for row in chain(present.rows(), self._plan.stage.rows()))
        # Existing ids come first, so that a document which changes before it is copied is detected as changed.
        return chain((row[0] for row in present.rows()), present.lacking(final))

    def _final(self, node: str) -> str:
        collection = names.collection_of(node)
        return names.moved_to(self._renames.get(collection, collection), node)

    def _final_entry(self, entry: str) -> str:
        owner, _, name = entry.partition("/")
        return catalog.collection_entry(self._renames.get(name, name)) if owner == catalog.COLLECTIONS else entry

    def _check_takes_keys(self, name: str) -> None:
        is_free = self._existing[name].get("keyOptions", {}).get("allowUserKeys", True)
        if (
            name in self._renames
            and self._repository.store.server.enforces_rules
            and not is_free
            and self._live.keys(name, 1)
        ):
            message = (
                f"{quote(name)} takes only keys that ArangoDB makes, so its documents cannot be moved to a new name"
            )
            raise CivicError(Fault.UNEXPECTED_KEY, message)

    def _source_ids(self, ids: list[str]) -> dict[str, str]:
        sources = ((node, self._sources.get(names.collection_of(node))) for node in ids)
        return {node: names.moved_to(source, node) for node, source in sources if source}

    def _targets(self, ids: list[str]) -> list[Doc | None]:
        sources = self._source_ids(ids)
        staged = self._plan.stage.find(list(sources.values()))
        found = {source: decode(row[2] or "null") for source, row in staged.items()}
        unchanged = [source for source in sources.values() if source not in staged]
        found.update(zip(unchanged, readable(self._live.get(unchanged)), strict=True))
        return [found[sources[node]] if node in sources else None for node in ids]

    def _credits(self, ids: list[str], old: list[Doc | None], new: list[Doc | None]) -> list[list[Doc] | None]:
        sources = self._source_ids(ids)
        # A document that is deleted as its collection moves has its last event under the old name.
        staged = self._plan.stage.find([sources.get(node, node) for node in ids])
        rows = (staged.get(sources.get(node, node)) for node in ids)
        return [
            read_mark(row[1])[1] if row and bool(row[2]) == (target is not None) else None
            for row, target in zip(rows, new, strict=True)
        ]

    def _is_overtaken(self) -> bool:
        store = self._repository.store
        scope = Scope([*self._involved, catalog.GRAPHS, catalog.COLLECTIONS])
        for event in self._repository.events(between(self._head, store.state().head, scope)):
            if not catalog.is_entry(event.id):
                raise written_meanwhile(self._changes.kind)
            return True
        return self._changes.is_overtaken()

    def _finish(self, draft: Draft) -> None:
        """Copy dependency declarations to the new names. The old names keep theirs, for reads of the past."""
        declared = draft.transaction.note(DEPENDENCIES, "") or {}
        if following := {new: declared[old] for old, new in self._renames.items() if old in declared}:
            draft.transaction.put_note(DEPENDENCIES, "", declared | following)
