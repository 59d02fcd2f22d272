"""Dependency edges whose target is not what it was when the edge was last written."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from civic.history.core.repository import Repository
from civic.history.core.views import LARGEST_BATCH, PastView
from civic.history.reading.earlier_ids import last_by_id
from civic.history.versioning.pruned import PINNED
from civic.model import names
from civic.model.hashes import change_digest
from civic.model.values import Doc, Json, batches, content, same_content
from civic.provenance.dependence import declaration, required_declaration
from civic.results import Stale
from civic.storage.port import Transaction


class _Check(NamedTuple):
    edge: Doc
    written: int
    seen: str | None  # the digest of the target as it was then
    now: str | None
    changed: int | None


def _last_written(repository: Repository, ids: list[str], upto: int, oldest: int) -> dict[str, tuple[str, int]]:
    """Map ids of one collection to the id and commit of their last write. A rename does not count as a write."""
    found = {node: (node, event.commit) for node, event in last_by_id(repository, ids, upto).items()}
    periods = repository.identities().periods(names.collection_of(ids[0]), upto) if ids else []
    if periods[1:] and (rename := periods[1].ended_by) and rename.first > oldest:
        moved = [node for node, (_, commit) in found.items() if commit <= rename.last]
        before = repository.documents_at([names.moved_to(rename.old, node) for node in moved], rename.first - 1)
        pairs = zip(before, repository.documents_at(moved, rename.last), strict=True)
        former = [old["_id"] for old, new in pairs if old and same_content(old, new)]
        earlier = _last_written(repository, former, rename.first - 1, oldest)
        found |= {names.moved_to(rename.new, node): each for node, each in earlier.items()}
    return found


def _checks(view: PastView, collections: Iterable[str]) -> Iterator[_Check]:
    repository, oldest = view.repository, view.state.oldest
    pinned = repository.store.notes(PINNED) if oldest else {}
    for name in sorted(view.catalog.collections.keys() & collections):
        for edges in batches((edge for edge in view.scan(name) if "_to" in edge), LARGEST_BATCH):
            last = _last_written(repository, [edge["_id"] for edge in edges], view.commit, oldest)
            edges = [edge for edge in edges if edge["_id"] in last]
            targets = [edge["_to"] for edge in edges]
            then = repository.rebuild(targets, [last[edge["_id"]][1] for edge in edges])
            now, changes = repository.documents_at(targets, view.commit), last_by_id(repository, targets, view.commit)
            heads = repository.store.heads(targets)
            for edge, target, old, new in zip(edges, targets, then, now, strict=True):
                (node, written), salt = last[edge["_id"]], heads[target].salt if target in heads else b""
                check: Doc = {"written": written, "seen": _digest(salt, old), "changed": None}
                check = pinned.get(f"{node} {written}", check) if written <= oldest else check
                changed = changes[target].commit if target in changes else check["changed"]
                yield _Check(edge, check["written"], check["seen"], _digest(salt, new), changed)


def _digest(salt: bytes, document: Doc | None) -> str | None:
    """A salted digest of the content. A purge erases the salt, so a digest that outlives it reveals nothing."""
    return None if document is None else change_digest(salt, 0, "", whole_numbers(content(document)))


def whole_numbers(value: Json) -> Json:
    """Turn whole floats into integers, at any depth, so that 1.0 equals 1."""
    if type(value) is dict:
        return {name: whole_numbers(item) for name, item in value.items()}
    if type(value) is list:
        return list(map(whole_numbers, value))
    return int(value) if type(value) is float and value.is_integer() else value


def stale(view: PastView) -> Iterator[Stale]:
    for edge, written, seen, now, changed in _checks(view, required_declaration(view.repository)):
        if now is None or now != seen:
            yield {
                "edge": edge["_id"],
                "from": edge["_from"],
                "to": edge["_to"],
                "written": written,
                "reason": "changed" if now else "vanished",
                "changed": changed,
            }


def before_prune(repository: Repository, oldest: int) -> None:
    """Pin the facts that `stale` needs for moments from `oldest` on, and that the prune will forget."""
    state, store = repository.store.state(), repository.store
    for some in batches(store.notes(PINNED), LARGEST_BATCH):
        last = last_by_id(repository, [name.rpartition(" ")[0] for name in some], state.oldest)
        in_use = {f"{node} {event.commit}" for node, event in last.items()}
        store.transact(partial(_pin, dict.fromkeys(set(some) - in_use)))
    for checks in batches(_checks(PastView(repository, state, oldest), declaration(repository)), LARGEST_BATCH):
        kept = last_by_id(repository, [each.edge["_id"] for each in checks], oldest)
        pins: dict[str, Doc | None] = {
            f"{edge['_id']} {base}": {"written": written, "seen": seen, "changed": changed}
            for edge, written, seen, now, changed in checks
            if (base := kept[edge["_id"]].commit) != written or (changed and (changed > written or now is None))
        }
        store.transact(partial(_pin, pins))


def _pin(pins: dict[str, Doc | None], transaction: Transaction) -> None:
    for name, pin in pins.items():
        transaction.put_note(PINNED, name, pin)
