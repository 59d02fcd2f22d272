"""Computing each commit's content digest from changes that arrive grouped by document, not by commit."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

from civic.model import hashes
from civic.model.changes import deltas
from civic.model.records import Commit, Event, Head
from civic.model.values import Doc
from civic.storage.spool import Spool

_DIGITS = 10


def replayed(events: Iterable[Event], heads: Mapping[str, Head]) -> Iterator[tuple[int, str, str]]:
    """The commit, id and digest of each event, given all the events of some documents, oldest first."""
    contents: dict[str, Doc | None] = {}
    for event in events:
        try:
            content = contents[event.id] = deltas.apply(contents.get(event.id), event.delta)
            digest = hashes.change_digest(heads[event.id].salt, event.commit, event.kind, content, event.credit)
        except (LookupError, TypeError, ValueError, AttributeError):
            digest = hashes.UNKNOWN_DIGEST
        yield event.commit, event.id, digest


class Digests:
    def __init__(self) -> None:
        self._lines = Spool()

    def add(self, commit: int, record_id: str, digest: str) -> None:
        self._lines.add([f"{commit:0{_DIGITS}d}{hashes.change_line(record_id, digest)}"])

    def beside(self, commits: Iterable[Commit]) -> Iterator[tuple[Commit, str]]:
        """Each of the commits, which must be in order, with its content digest."""
        groups = groupby(self._lines, key=lambda line: int(line[:_DIGITS]))
        group = next(groups, None)
        for commit in commits:
            while group and group[0] < commit.number:
                group = next(groups, None)
            lines = group[1] if group and group[0] == commit.number else iter(())
            yield commit, hashes.content_digest(line[_DIGITS:] for line in lines)

    def chained(self, commits: Iterable[Commit]) -> Iterator[Commit]:
        """Give hashes to a whole history that has none."""
        previous = ""
        for commit, content in self.beside(commits):
            commit.hash = previous = hashes.commit_hash(commit, content, previous)
            yield commit
