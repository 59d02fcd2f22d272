"""What purges have erased."""

from collections.abc import Iterator

from civic.history.core.repository import Repository
from civic.model import names
from civic.model.records import OPEN

PURGES = "purge"  # the name of the list of purge commits


def last_purge(repository: Repository) -> int:
    return max(repository.listed(PURGES), default=0)


def purges(repository: Repository, after: int = 0, upto: int = OPEN) -> Iterator[tuple[int, list[str]]]:
    """Each purge in a range, with the ids that it erased."""
    for number in repository.listed(PURGES):
        for commit in repository.store.commits([number]) if after < number <= upto else ():
            yield number, (commit.meta or {}).get("purge", {}).get("ids", [])


def purged_ids(repository: Repository, commit: int) -> set[str]:
    """The ids that any purge has erased. Ids from purges before `commit` use the collection names at `commit`."""
    identities, found = repository.identities(), set[str]()
    for number, ids in purges(repository):
        later = {name: identities.later_name(name, number, commit) for name in set(map(names.collection_of, ids))}
        found.update(names.moved_to(later[names.collection_of(node)], node) for node in ids)
    return found
