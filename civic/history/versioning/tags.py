"""Names for commits."""

from collections.abc import Callable

from civic.history.core.repository import TAGS, Repository
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc
from civic.results import Tag
from civic.storage.port import Transaction


def _described(name: str, note: Doc) -> Tag:
    tag = Tag(name=name, commit=note["commit"])
    return {**tag, "message": note["message"]} if "message" in note else tag


def list_tags(repository: Repository) -> list[Tag]:
    tags = [_described(name, note) for name, note in repository.store.notes(TAGS).items()]
    return sorted(tags, key=lambda tag: (tag["commit"], tag["name"]))


def get_tag(repository: Repository, name: str) -> Tag:
    if not names.is_tag(name) or (tag := repository.store.note(TAGS, name)) is None:
        raise names.no_such_tag(name)
    return _described(name, tag)


def put_tag(
    repository: Repository,
    name: str,
    moment: str,
    force: bool,
    message: str | None = None,
    record: Callable[[Transaction, int, int | None], None] = lambda transaction, commit, was: None,
) -> Tag:
    """Set a tag. If the tag changes, `record` receives its new commit and its previous commit."""
    names.check_tag(name)
    commit = repository.resolve(moment, repository.store.state())

    def work(transaction: Transaction) -> Doc:
        old = transaction.note(TAGS, name) or {}
        new = (old if old.get("commit") == commit else {"commit": commit}) | ({"message": message} if message else {})
        if old and old["commit"] != commit and not force:
            raise CivicError(
                Fault.TAG_EXISTS, f"the tag {quote(name)} is on commit {old['commit']}: move it with force"
            )
        if "message" in old and new != old and not force:
            raise CivicError(Fault.TAG_EXISTS, f"the tag {quote(name)} has another message: replace it with force")
        repository.check_kept(commit, repository.store.state())  # a prune may have run meanwhile
        if new != old:
            transaction.put_note(TAGS, name, new)
            record(transaction, commit, old.get("commit"))
        return new

    return _described(name, repository.store.transact(work))


def delete_tag(repository: Repository, name: str, record: Callable[[Transaction, int], None]) -> Tag:
    tag = get_tag(repository, name)

    def work(transaction: Transaction) -> None:
        transaction.put_note(TAGS, name, None)
        record(transaction, tag["commit"])

    repository.store.transact(work)
    return tag
