"""How a fork or a merge records what it took in.

A database's log is a line, which the hash of its first commit names. A commit includes the earlier ones of its line,
and whatever its forks and merges took in. Each of those records the newest commits that it took: its tips.
"""

from collections.abc import Iterable, Mapping

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from civic.history.core.identities import Identity
from civic.history.core.repository import ANCESTRY, ORIGIN, Repository, add_to_list
from civic.model.errors import CivicError, Fault
from civic.model.paths import Scope
from civic.model.values import Doc
from civic.storage.port import Transaction

# Notes. A fork and its origin share a `link`, a random token that tells them from later databases of the same names.
FORKS = "fork"
PRUNED_HASHES = "pruned hash"  # by number, of the pruned commits that related databases have among their tips


class Part(Struct, frozen=True, omit_defaults=True):
    """What a path selected when it was taken. The path is kept only if it picks documents within the collections."""

    collections: tuple[str, ...]
    graphs: tuple[str, ...]
    path: str | None = None
    identities: tuple[tuple[str, str], ...] = ()  # names, each with a token of the collection that it meant


class Tip(Struct, frozen=True, omit_defaults=True):
    line: str
    commit: int
    hash: str
    database: str  # where to look for it first
    parts: tuple[Part, ...] = ()  # it holds only for what lies in all of these

    def holds_wherever(self, other: "Tip") -> bool:
        return not self.parts or set(self.parts) <= set(other.parts)


def parts_of(scope: Scope, path: str, meant: Iterable[tuple[str, Identity]] = ()) -> tuple[Part, ...]:
    """`meant` has the collections that names stand for."""
    if scope.everything:
        return ()
    identities = sorted({(name, token) for name, tokens in meant if name in scope.collections for token in tokens})
    selected = tuple(scope.collections), tuple(sorted(scope.graphs))
    return (Part(*selected, path if scope.test else None, tuple(identities)),)


def overlap(parts: tuple[Part, ...]) -> bool:
    """Whether anything may lie in all of them."""
    held = ({*part.collections, *part.graphs, *(token for _, token in part.identities)} for part in parts)
    return not parts or bool(set.intersection(*held))


def narrowed(tips: Iterable[Tip], parts: tuple[Part, ...]) -> list[Tip]:
    return [replace(tip, parts=tuple(dict.fromkeys(tip.parts + parts))) if parts else tip for tip in tips]


def by_line(tips: Iterable[Tip]) -> Mapping[str, list[Tip]]:
    lines: dict[str, list[Tip]] = {}
    for tip in tips:
        lines.setdefault(tip.line, []).append(tip)
    return lines


def as_record(tips: list[Tip]) -> list[Doc]:
    record: list[Doc] = msgspec.json.decode(msgspec.json.encode(tips))
    return record


def note_ancestry(transaction: Transaction, number: int, note: Doc) -> None:
    transaction.put_note(ANCESTRY, str(number), note)
    add_to_list(transaction, ANCESTRY, number)


def recorded_tips(repository: Repository, number: int) -> list[Tip]:
    """Those of a fork or a merge."""
    try:
        return msgspec.convert((repository.store.note(ANCESTRY, str(number)) or {}).get("tips"), list[Tip])
    except msgspec.ValidationError as error:
        raise CivicError(Fault.DAMAGED, f"the ancestry of commit {number} is malformed: {error}") from None


def linked(child: Repository, parent: Repository) -> Doc | None:
    """The fork's note about its origin, if the one is a fork of the other."""
    origin = child.store.note(ORIGIN, "")
    return origin if origin and parent.store.note(FORKS, child.name) == {"link": origin["link"]} else None
