"""Replaying one commit of a dump."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from civic.files.text import bad_file
from civic.history.core.draft import Draft, commit
from civic.history.core.recorder import Recorder, Recording
from civic.history.core.repository import Repository
from civic.history.core.stage import Row, Stage
from civic.history.versioning.commit_notes import seal_with_notes
from civic.model import names
from civic.model.changes import deltas
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault
from civic.model.moments import parse_time
from civic.model.records import EMPTY, Commit, EventKind, Head, Signature
from civic.model.values import Doc, clone, content, encode
from civic.results import Part


class DumpedEvent(Struct):
    node: str
    event: EventKind
    patch: list[dict[str, Any]]
    order: list[list[Any]] | None = None
    salt: Annotated[str, Meta(pattern="^([0-9a-f]{32})?$")] = ""
    version: Annotated[int, Meta(ge=1, le=2**32)] = 1
    credit: list[dict[str, Any]] | None = None
    rev: Annotated[str, Meta(pattern=r"^[0-9A-Za-z_-]{0,32}\Z")] = ""

    def __post_init__(self) -> None:
        msgspec.convert(self.credit or [], list[_Source])


class _Source(Struct):
    """What readers rely on in a change's credit."""

    database: str
    commit: int
    hash: str
    time: str
    author: str | None
    message: str | None
    kind: str
    paths: list[str]


class DumpedCommit(Struct):
    commit: Annotated[int, Meta(ge=1, lt=2**31)]
    time: str
    kind: str
    author: str | None
    committer: str | None
    message: str | None
    meta: dict[str, Any]
    changes: int
    # A dump of format 1 lacks these.
    hash: Annotated[str, Meta(pattern="^([0-9a-f]{64})?$")] = ""
    recorded: str | None = None
    part: Part | None = None
    after: int | None = None  # the commit before it, if those between were pruned


class _Prune(Struct):
    before: Annotated[int, Meta(ge=1)]


class Replayed:
    def __init__(self, record: DumpedCommit) -> None:
        if record.kind == "prune" and msgspec.convert(record.meta.get("prune"), _Prune).before >= record.commit:
            raise bad_file(f"commit {record.commit} of the dump prunes what comes after it")
        self.record = record
        self._entries: list[DumpedEvent] = []
        self._documents: list[DumpedEvent] = []
        self._collections: set[str] = set()
        self._stage: Stage | None = None
        self._beginnings: dict[str, Head] = {}

    def add(self, event: DumpedEvent) -> None:
        if event.node.startswith(":"):
            self._entries.append(event)
            self._collections |= {catalog.GRAPHS} if event.node.startswith(catalog.GRAPHS) else set()
        else:
            name = names.collection_of(names.check_id(event.node))
            self._collections.add(names.check_collection_name(name, name.startswith("_")))
            self._documents.append(event)

    def spill(self) -> None:
        """Move the events so far out of memory."""
        if self._stage is None:
            self._stage = Stage()
        self._stage.put(list(map(_row, self._documents)))
        self._documents = []

    def commit(self, repository: Repository) -> None:
        if self._stage is not None:
            self.spill()
        creating = {
            names.check_collection_name(name := names.key_of(event.node), name.startswith("_")): catalog.for_copies(
                catalog.collection_definition(_applied(event, None) or {})
            )
            for event in self._entries
            if event.node.startswith(catalog.COLLECTIONS) and event.event in ("created", "restored")
        }
        signature, is_large = Signature(if_head=self.record.after or self.record.commit - 1), self._stage is not None
        commit(
            repository,
            partial(self._redo, repository),
            signature,
            self.record.kind,
            self._collections,
            creating,
            is_large,
            partial(_Replay, self._original(), self._beginnings),
        )

    def _original(self) -> Commit:
        record = self.record
        said = record.author, record.committer, record.message, record.meta or None
        recorded = None if record.recorded is None else parse_time(record.recorded)
        part = dict(record.part) if record.part else None
        return Commit(
            record.commit, parse_time(record.time), record.kind, *said, record.changes, recorded, part, record.hash
        )

    def _batches(self, repository: Repository) -> Iterator[list[DumpedEvent]]:
        if self._stage is None:
            yield self._documents
            return
        for batch in self._stage.batches(repository.store.sizes):
            yield [msgspec.json.decode(body or mark, type=DumpedEvent) for _, mark, body in batch.rows]

    def _redo(self, repository: Repository, draft: Draft) -> None:
        draft.treatment = "copied"
        heads = draft.transaction.heads([event.node for event in self._entries])[1] if self._entries else {}
        before = {event.node: heads[event.node].content if event.node in heads else None for event in self._entries}
        self._announce(draft, self._entries)
        for event in self._entries:
            if event.event != "deleted":
                draft.define(event.node, before[event.node], _applied(event, before[event.node]))
        for index, events in enumerate(self._batches(repository)):
            if index:
                draft.flush()
            self._announce(draft, events)
            live = draft.current([event.node for event in events])
            moves = [(e.node, old, _applied(e, old and content(old))) for e, old in zip(events, live, strict=True)]
            revisions = {event.node: event.rev for event in events if event.rev}
            draft.put(moves, always=True, revisions=revisions if len(revisions) == len(events) else None)
        for event in self._entries:
            if event.event == "deleted":
                self._announce(draft, [event])  # again, since the batches have been flushed
                draft.define(event.node, before[event.node], None)
        seal_with_notes(draft, even_if_empty=True)

    def _announce(self, draft: Draft, events: list[DumpedEvent]) -> None:
        draft.recording.restored.update(event.node for event in events if event.event == "restored")
        draft.recording.credits.update((event.node, event.credit) for event in events if event.credit)
        for event in events:
            if event.salt:
                self._beginnings[event.node] = Head(
                    event.node, 0, event.version - 1, "", None, bytes.fromhex(event.salt)
                )


class _Replay(Recording):
    """Records a dump's commit as it was. `beginnings` holds each new document's salt and count of pruned versions."""

    def __init__(self, original: Commit, beginnings: dict[str, Head], *recording: Any) -> None:
        super().__init__(*recording)
        self._original, self._beginnings = original, beginnings

    def record(self, changed: dict[str, Doc | None], heads: dict[str, Head]) -> None:
        for node in changed.keys() & self._beginnings.keys():
            heads.setdefault(node, self._beginnings.pop(node))
        super().record(changed, heads)

    def _begin(self, kind: str, signature: Signature) -> Recorder:
        last, original = self.last or EMPTY, self._original
        if last.number >= original.number or last.time >= original.time:
            raise CivicError(Fault.HEAD_MOVED, f"commit {original.number} does not follow on the database's newest")
        return Recorder(self._transaction, last, replace(original))


def _row(event: DumpedEvent) -> Row:
    text = encode(event).decode()
    return (event.node, text, "") if event.event == "deleted" else (event.node, "", text)


def _applied(event: DumpedEvent, old: Doc | None) -> Doc | None:
    try:
        delta = clone(deltas.from_patch(event.patch)) + ([[deltas.REORDER, event.order]] if event.order else [])
        return deltas.apply(clone(old), delta, check=True)
    except (LookupError, TypeError, ValueError):
        raise bad_file(
            f"a patch of {event.node} in the dump does not apply: run `civic verify` on its source"
        ) from None
