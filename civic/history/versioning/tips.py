"""How a fork or a merge records its ancestry.

A database's log is a line, named by the hash of its first commit. In a branch, a new line begins after the branch
point. A commit includes the earlier commits of its log, and whatever its forks and merges took in. Each fork or merge
records the newest commits that it took: its tips.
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

# Kinds of note. A fork and its origin share a `link`, a random token that tells them from later namesakes.
FORKS = "fork"
PRUNED_HASHES = "pruned hash"  # hashes, by number, of the pruned commits that are tips in related databases
BRANCH_POINTS = "branch point"  # by number, each commit after which a branch's own commits begin


class BranchPoint(Struct, frozen=True):
    hash: str  # kept here, since the commit may be pruned
    origin: str  # the database that made the commit
    line: str  # a random name for the line that follows


def branch_points(repository: Repository) -> dict[int, BranchPoint]:
    """Oldest first."""
    notes = repository.store.notes(BRANCH_POINTS)
    return {int(number): msgspec.convert(notes[number], BranchPoint) for number in sorted(notes, key=int)}


def inherited_from(points: Mapping[int, BranchPoint], number: int) -> str | None:
    """The database that made a commit which a branch inherited, or None if the commit is the branch's own."""
    return next((point.origin for commit, point in points.items() if commit >= number), None)


class Part(Struct, frozen=True, omit_defaults=True):
    """What a path selected at a fork or a merge. `path` is kept only if it picks documents within the collections."""

    collections: tuple[str, ...]
    graphs: tuple[str, ...]
    path: str | None = None
    identities: tuple[tuple[str, str], ...] = ()  # pairs of a name and an identity token of the collection so named


class Tip(Struct, frozen=True, omit_defaults=True):
    line: str
    commit: int
    hash: str
    database: str  # where to look for the commit first
    parts: tuple[Part, ...] = ()  # the tip covers only what lies in all of these parts

    def holds_wherever(self, other: "Tip") -> bool:
        return not self.parts or set(self.parts) <= set(other.parts)


def parts_of(scope: Scope, path: str, meant: Iterable[tuple[str, Identity]] = ()) -> tuple[Part, ...]:
    """The parts for a path, or none if it selects everything. `meant` pairs collection names with identities."""
    if scope.everything:
        return ()
    identities = sorted({(name, token) for name, tokens in meant if name in scope.collections for token in tokens})
    selected = tuple(scope.collections), tuple(sorted(scope.graphs))
    return (Part(*selected, path if scope.test else None, tuple(identities)),)


def overlap(parts: tuple[Part, ...]) -> bool:
    """Whether any record may lie in all of the parts."""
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
    """The tips that a fork or a merge commit recorded."""
    try:
        return msgspec.convert((repository.store.note(ANCESTRY, str(number)) or {}).get("tips"), list[Tip])
    except msgspec.ValidationError as error:
        raise CivicError(Fault.DAMAGED, f"the ancestry of commit {number} is malformed: {error}") from None


def linked(child: Repository, parent: Repository) -> Doc | None:
    """The child's origin note, if `child` is a fork or a branch of `parent`."""
    origin = child.store.note(ORIGIN, "")
    return origin if origin and parent.store.note(FORKS, child.name) == {"link": origin["link"]} else None
