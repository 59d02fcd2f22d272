"""Notes that index rare commits. The notes are derived from the commits, so the commits' hashes cover their content."""

import msgspec

from civic.history.core.draft import Draft
from civic.history.core.identities import STATED
from civic.history.core.repository import add_to_list
from civic.history.reading.purges import PURGES
from civic.history.versioning.pruned import note_horizon
from civic.history.versioning.tips import note_ancestry
from civic.model.records import Commit
from civic.model.values import Doc
from civic.storage.port import Transaction

# In other kinds of commit, `identities` in `meta` is the client's own data.
_STATING_IDENTITIES = ("fork", "merge", "revert", "rewind", "cherry-pick")


def taken_by(commit: Commit) -> Doc | None:
    """What a fork or merge commit's `meta` says about its source. In a series, only the last part counts."""
    about = (commit.meta or {}).get(commit.kind) if commit.kind in ("fork", "merge") else None
    return about if type(about) is dict and (commit.part is None or commit.part["last"]) else None


def seal_with_notes(draft: Draft, even_if_empty: bool = False) -> None:
    if commit := draft.seal(even_if_empty):
        note_commit(draft.transaction, commit)


def note_commit(transaction: Transaction, commit: Commit) -> None:
    note_horizon(transaction, commit)
    if commit.kind == "purge":
        add_to_list(transaction, PURGES, commit.number)
    if "ancestry" in (about := taken_by(commit) or {}):
        note_ancestry(transaction, commit.number, {"tips": about["ancestry"]})
    if commit.kind in _STATING_IDENTITIES and (commit.part is None or commit.part["last"]):
        try:
            stated = msgspec.convert((commit.meta or {}).get(STATED, {}), dict[str, list[str]])
        except msgspec.ValidationError:  # before format 3, a client could use this `meta` key in these commits too
            return
        if stated and all(stated.values()):
            transaction.put_note(STATED, str(commit.number), {"collections": stated})
