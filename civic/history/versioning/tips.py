"""How a fork or a merge records what it took in.

A database's log is a line, which the hash of its first commit names. A commit includes the earlier ones of its line,
and whatever its forks and merges took in. Each of those records the newest commits that it took: its tips.
"""

from collections.abc import Iterable

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from civic.history.core.repository import ORIGIN, Repository
from civic.model.errors import CivicError, Fault
from civic.model.paths import Scope
from civic.model.records import Commit
from civic.model.values import Doc
from civic.storage.port import Transaction

# Notes. A fork and its origin share a `link`, a random token that tells them from later databases of the same names.
FORKS, ANCESTRY = "fork", "ancestry"
LOADED_WITHOUT_TIPS = "tipless"  # the database came from a dump with forks or merges of format 1
PRUNED_HASHES = "pruned hash"  # by number, of the pruned commits that related databases have among their tips


class Part(Struct, frozen=True):
    """What a path selected when it was taken. The path is kept only if it picks documents within the collections."""

    collections: tuple[str, ...]
    graphs: tuple[str, ...]
    path: str | None = None


class Tip(Struct, frozen=True, omit_defaults=True):
    line: str
    commit: int
    hash: str
    database: str  # where to look for it first
    parts: tuple[Part, ...] = ()  # it holds only for what lies in all of these

    def holds_wherever(self, other: "Tip") -> bool:
        return set(self.parts) <= set(other.parts)


def parts_of(scope: Scope, path: str) -> tuple[Part, ...]:
    if scope.everything:
        return ()
    return (Part(tuple(scope.collections), tuple(sorted(scope.graphs)), path if scope.test else None),)


def overlap(parts: tuple[Part, ...]) -> bool:
    """Whether anything may lie in all of them."""
    return not parts or bool(set.intersection(*({*part.collections, *part.graphs} for part in parts)))


def narrowed(tips: Iterable[Tip], parts: tuple[Part, ...]) -> list[Tip]:
    return [replace(tip, parts=tuple(dict.fromkeys(tip.parts + parts))) for tip in tips]


def as_record(tips: list[Tip]) -> list[Doc]:
    record: list[Doc] = msgspec.json.decode(msgspec.json.encode(tips))
    return record


def index_ancestry(transaction: Transaction, commit: Commit) -> None:
    """A commit's `meta` has its tips, so that its hash covers them and a dump carries them. A note finds it."""
    about = (commit.meta or {}).get(commit.kind) if commit.kind in ("fork", "merge") else None
    if type(about) is not dict:
        return
    if "ancestry" not in about:
        transaction.put_note(LOADED_WITHOUT_TIPS, "", {})
    elif commit.part is None or commit.part["last"]:
        transaction.put_note(ANCESTRY, str(commit.number), {"tips": about["ancestry"]})


def recorded_tips(repository: Repository) -> dict[int, list[Tip]]:
    """By the number of the fork or merge."""
    try:
        notes = repository.store.notes(ANCESTRY)
        return {int(number): msgspec.convert(note["tips"], list[Tip]) for number, note in notes.items()}
    except msgspec.ValidationError as error:
        raise CivicError(Fault.DAMAGED, f"the ancestry of a commit is malformed: {error}") from None


def linked(child: Repository, parent: Repository) -> Doc | None:
    """The fork's note about its origin, if the one is a fork of the other."""
    origin = child.store.note(ORIGIN, "")
    return origin if origin and parent.store.note(FORKS, child.name) == {"link": origin["link"]} else None
