"""Writing down what later merges need, before a prune or a drop takes away what it follows from."""

from functools import partial

from civic.history.core.databases import Databases
from civic.history.core.repository import ORIGIN, Repository
from civic.history.versioning import tipless
from civic.history.versioning.ancestry import Family
from civic.history.versioning.tips import ANCESTRY, FORKS, PRUNED_HASHES
from civic.model.values import Doc, decode, encode
from civic.storage.port import Transaction


def _put_note(kind: str, note: Doc, transaction: Transaction) -> None:
    transaction.put_note(kind, "", note)


def _keep_tips_of_format_1(family: Family, everyone: list[Repository]) -> None:
    for repository in [each for each in everyone if tipless.kept_tips(each) is None]:
        if (kept := family.worked_out(repository)).commits or kept.last_taken:
            repository.store.transact(partial(_put_note, tipless.KEPT, decode(encode(kept))))


def before_drop(databases: Databases, repository: Repository) -> None:
    store = repository.store
    origin = store.note(ORIGIN, "")
    if store.notes(FORKS) or (origin and store.note(ANCESTRY, str(origin.get("copied"))) is None):
        _keep_tips_of_format_1(Family(databases, repository), databases.tracked())


def before_prune(databases: Databases, repository: Repository, oldest: int) -> None:
    """Only its hash can show that a commit which a relative has taken is one of this database's."""
    family, everyone = Family(databases, repository), databases.tracked()
    _keep_tips_of_format_1(family, everyone)
    tips = {tip for each in everyone for tip in family.tips(each, each.store.state().head) if tip.commit < oldest}
    hashes = {str(tip.commit): tip.hash for tip in tips if family.hash_of(repository, tip.commit) == tip.hash}
    repository.store.transact(partial(_put_note, PRUNED_HASHES, hashes))
