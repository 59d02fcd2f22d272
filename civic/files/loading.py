"""Reading a dump, and replaying it piece by piece."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import IO, Annotated

import msgspec
from msgspec import Meta, Struct

from civic.files.replaying import DumpedCommit, DumpedEvent, Replayed
from civic.files.text import bad_file
from civic.files.uploads import Uploads
from civic.history.core.databases import Databases
from civic.history.core.identities import STATED
from civic.history.core.repository import ANCESTRY, LOADING, Repository
from civic.history.versioning import prune, tags
from civic.history.versioning.erasure import Erased, store_erased
from civic.history.versioning.pruned import PINNED
from civic.history.versioning.tips import BRANCH_POINTS, BranchPoint, Tip, note_ancestry
from civic.history.writing import edits
from civic.history.writing.altering import adopt_definitions
from civic.model import generators
from civic.model.changes.patching import check_patch
from civic.model.errors import CivicError, Fault
from civic.model.moments import parse_time
from civic.model.records import FORMAT
from civic.model.values import Doc, batches, decode
from civic.results import Loaded
from civic.storage.port import Transaction

RESTORING = "restoring"  # names a record and its note, which mark the load as part of restoring a backup
_PIECE_BYTES, _LARGEST_PIECE_BYTES, _SHARING_ONE_SYNC = 1 << 20, 4 << 20, 500
_MORE = {"more": True}  # ends a piece whose last commit goes on in the next


class _Tag(Struct):
    tag: str
    commit: int
    message: str | None = None


class _Counter(Struct):
    counter: str  # a collection
    last: Annotated[str, Meta(pattern="^[0-9]{1,19}$")]


class _Note(Struct):
    note: str
    name: str
    value: Doc

    def __post_init__(self) -> None:
        if self.note not in _NOTES or not (self.note == PINNED or self.name.isdecimal()):
            raise ValueError("no dump has such a note")
        msgspec.convert(self.value, _NOTES[self.note])

    def store(self, transaction: Transaction) -> None:
        if self.note == ANCESTRY:
            note_ancestry(transaction, int(self.name), self.value)
        else:
            transaction.put_note(self.note, self.name, self.value)


_NOTES = {
    BRANCH_POINTS: BranchPoint,
    ANCESTRY: msgspec.defstruct("Ancestry", [("tips", list[Tip])]),
    STATED: msgspec.defstruct("Stated", [("collections", dict[str, Annotated[list[str], Meta(min_length=1)]])]),
    PINNED: msgspec.defstruct("Pinned", [("written", int), ("seen", str | None), ("changed", int | None)]),
}


def check(stream: IO[bytes]) -> tuple[Doc, str]:
    """Verify that a dump is complete and undamaged, and return its header and checksum."""
    digest, previous, header = hashlib.sha256(), b"", {}
    for line in _lines(stream):
        if not previous:
            header = _object(line)
            if header.get("civic") != "dump":
                raise bad_file("this is not a Civic dump: make one with `civic dump`")
            if header.get("format") not in range(1, FORMAT + 1):
                raise CivicError(Fault.NEWER_FORMAT, f"the dump has format {header.get('format')}: upgrade Civic")
        digest.update(previous)
        previous = line
    if not (trailer := _object(previous)).get("end"):
        raise bad_file("the dump is truncated: its last line is missing, and nothing was loaded")
    if trailer.get("sha256") != digest.hexdigest():
        raise bad_file("the dump is damaged: its checksum does not match, and nothing was loaded")
    return header, digest.hexdigest()


def _lines(stream: IO[bytes]) -> Iterator[bytes]:
    stream.seek(0)
    return filter(None, (line.removeprefix(b"\xef\xbb\xbf").strip() for line in stream))


def _object(line: bytes) -> Doc:
    try:
        return value if type(value := decode(line)) is dict else {}
    except (ValueError, RecursionError):
        return {}


def load(stream: IO[bytes], send: Callable[[str, list[Doc]], int], progress: Callable[[int, int], None]) -> Loaded:
    """Check a dump, then hand it to `send` in pieces."""
    header, checksum = check(stream)
    lines, head = _lines(stream), 0
    next(lines)
    for piece in pieces(lines):
        progress(head := send(checksum, piece), header["head"])
    return {"commit": head}


def pieces(lines: Iterable[bytes]) -> Iterator[list[Doc]]:
    """The lines after a dump's header, in pieces that are small enough to send."""
    piece: list[Doc] = []
    size = 0
    for line in lines:
        is_event = "node" in (record := _object(line))
        if size > (_LARGEST_PIECE_BYTES if is_event else _PIECE_BYTES):
            yield [*piece, _MORE] if is_event else piece
            piece, size = [], 0
        piece.append(record)
        size += len(line)
    yield piece


class _Piece:
    def __init__(self, records: list[Doc], unfinished: Replayed | None) -> None:
        self.commits = [unfinished] if unfinished else []
        self.tags: list[_Tag] = []
        self.counters: list[_Counter] = []
        self.erased: list[Erased] = []
        self.notes: list[_Note] = []
        self.is_restoring = False
        try:
            for record in records:
                self._add(record)
        except (msgspec.ValidationError, IndexError) as error:
            raise bad_file(f"a record of the dump is malformed: {error}") from None

    def _add(self, record: Doc) -> None:
        if "node" in record:
            self.commits[-1].add(msgspec.convert(record, DumpedEvent))
            check_patch(record["patch"])
        elif "tag" in record:
            self.tags.append(msgspec.convert(record, _Tag))
        elif "counter" in record:
            self.counters.append(msgspec.convert(record, _Counter))
        elif "erased" in record:
            self.erased.append(msgspec.convert(record, Erased))
        elif "note" in record:
            self.notes.append(msgspec.convert(record, _Note))
        elif RESTORING in record:
            self.is_restoring = True
        elif "end" not in record and record != _MORE:
            self.commits.append(Replayed(msgspec.convert(record, DumpedCommit)))


def load_piece(
    databases: Databases,
    repository: Repository,
    unfinished: Uploads[Replayed],
    checksum: str,
    records: list[Doc],
    record_act: Callable[[Transaction], None],
) -> int:
    """Replay a piece of a dump, and end the load if it is the last."""
    replay(repository, unfinished, checksum, records)
    if records and "end" in records[-1]:
        _finish(databases, repository, record_act)
    return repository.store.state().head


def replay(repository: Repository, unfinished: Uploads[Replayed], checksum: str, records: list[Doc]) -> None:
    """Replay commits under their own numbers. A load that was interrupted goes on where it stopped."""
    store = repository.store
    head = store.state().head
    if store.note(LOADING, "") != {"dump": checksum}:
        if head or any(edits.status(repository, "/")):
            raise CivicError(
                Fault.DUPLICATE_NAME, f"{repository.name} is not empty: load into a new database with --database"
            )
        store.transact(lambda transaction: transaction.put_note(LOADING, "", {"dump": checksum}))
    goes_on = bool(records) and "node" in records[0]
    piece = _Piece(records, unfinished.take(repository.name, checksum) if goes_on else None)
    if piece.is_restoring:
        store.transact(lambda transaction: transaction.put_note(LOADING, RESTORING, {}))
    if records[-1:] == [_MORE] and piece.commits:
        piece.commits[-1].spill()
        unfinished.keep(repository.name, checksum, piece.commits.pop())
    for record in (replayed.record for replayed in piece.commits):
        if record.commit == head and store.commits([head])[0].time != parse_time(record.time):
            raise CivicError(
                Fault.HEAD_MOVED, f"{repository.name} was written to during the load: load into a new database"
            )
    for group in batches((replayed for replayed in piece.commits if replayed.record.commit > head), _SHARING_ONE_SYNC):
        with store.files.shared_sync():
            for replayed in group:
                replayed.commit(repository)
    for erased in piece.erased:
        store.transact(partial(store_erased, erased=erased))
    for notes in batches(piece.notes, _SHARING_ONE_SYNC):
        store.transact(partial(_store_notes, notes))
    for each in piece.counters:
        state = store.state()
        repository.catalog(state.head, state).collection(each.counter)  # fails if there is none
        if generators.is_in_range(int(each.last), repository.key_range):  # a fork's copy counts in another range
            store.set_last_key(each.counter, int(each.last))
    for tag in piece.tags:
        tags.put_tag(repository, tag.tag, str(tag.commit), force=True, message=tag.message)


def _store_notes(notes: list[_Note], transaction: Transaction) -> None:
    for note in notes:
        note.store(transaction)


def _finish(databases: Databases, repository: Repository, record_act: Callable[[Transaction], None]) -> None:
    def end(transaction: Transaction) -> None:
        transaction.put_note(LOADING, "", None)
        record_act(transaction)

    adopt_definitions(repository)
    prune.finish(repository)
    if repository.store.note(LOADING, RESTORING) is None:  # a restore converts all its databases together
        databases.convert([repository], are_loaded=True)
    repository.store.transact(end)
