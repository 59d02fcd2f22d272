"""The hashes that chain each commit to its content and to the one before. docs/hashes.md gives the format.

Stored hashes depend on every byte here, so nothing in this file may change what it computes.
"""

import hashlib
from collections.abc import Iterable

from civic.model.records import Commit
from civic.model.values import Doc, encode_sorted

SALT_BYTES = 16
UNKNOWN_DIGEST = "0" * 64  # stands for a version that damage has made unreadable


def change_digest(salt: bytes, commit: int, kind: str, content: Doc | None, credit: list[Doc] | None = None) -> str:
    """Hash one change. A purge keeps the digest but erases the salt, so guesses at the content cannot be checked."""
    change = b"%b %d %b %b" % (salt, commit, kind.encode(), encode_sorted(content))
    return hashlib.sha256(b"%b %b" % (change, encode_sorted(credit)) if credit else change).hexdigest()


def change_line(record_id: str, digest: str) -> str:
    return f"{record_id}\t{digest}\n"


def content_digest(sorted_lines: Iterable[str]) -> str:
    """Hash a commit's sorted change lines. Each item may hold several lines."""
    digest = hashlib.sha256()
    for lines in sorted_lines:
        digest.update(lines.encode())
    return digest.hexdigest()


def commit_hash(commit: Commit, content: str, previous: str) -> str:
    covered = {
        "author": commit.author,
        "changes": commit.changes,
        "commit": commit.number,
        "committer": commit.committer,
        "content": content,
        "kind": commit.kind,
        "message": commit.message,
        "meta": commit.meta or {},
        "part": commit.part,
        "previous": previous,
        "recorded": commit.recorded,
        "time": commit.time,
    }
    return hashlib.sha256(encode_sorted(covered)).hexdigest()
