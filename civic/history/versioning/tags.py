"""Names for commits."""

from collections.abc import Callable

from civic.history.core.repository import TAGS, Repository
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.results import Tag
from civic.storage.port import Transaction


def list_tags(repository: Repository) -> list[Tag]:
    tags = [Tag(name=name, commit=tag["commit"]) for name, tag in repository.store.notes(TAGS).items()]
    return sorted(tags, key=lambda tag: (tag["commit"], tag["name"]))


def get_tag(repository: Repository, name: str) -> Tag:
    if not names.is_tag(name) or (tag := repository.store.note(TAGS, name)) is None:
        raise names.no_such_tag(name)
    return Tag(name=name, commit=tag["commit"])


def put_tag(
    repository: Repository,
    name: str,
    moment: str,
    force: bool,
    record: Callable[[Transaction, int, int | None], None] = lambda transaction, commit, was: None,
) -> Tag:
    """Set a tag. If the tag changes, `record` receives its new commit and its previous commit."""
    names.check_tag(name)
    commit = repository.resolve(moment, repository.store.state())

    def work(transaction: Transaction) -> None:
        was = (transaction.note(TAGS, name) or {}).get("commit")
        if was not in (None, commit) and not force:
            raise CivicError(Fault.TAG_EXISTS, f"the tag {quote(name)} is on commit {was}: move it with force")
        repository.check_kept(commit, repository.store.state())  # a prune may have run meanwhile
        if was != commit:
            transaction.put_note(TAGS, name, {"commit": commit})
            record(transaction, commit, was)

    repository.store.transact(work)
    return Tag(name=name, commit=commit)


def delete_tag(repository: Repository, name: str, record: Callable[[Transaction, int], None]) -> Tag:
    tag = get_tag(repository, name)

    def work(transaction: Transaction) -> None:
        transaction.put_note(TAGS, name, None)
        record(transaction, tag["commit"])

    repository.store.transact(work)
    return tag
