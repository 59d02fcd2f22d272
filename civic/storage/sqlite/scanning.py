"""Going through a collection at a commit, and decoding only some attributes of each document."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, TypedDict

import msgspec

from civic.model.changes import recipes
from civic.model.errors import CivicError, Fault
from civic.model.records import Node
from civic.model.values import Doc
from civic.storage.sqlite import rows

_FIRST_PAGE, _LARGEST_PAGE, _PAGE_BYTES = 32, 4096, 1 << 20
_NODES = f"FROM nodes WHERE collection = {rows.COLLECTION_NUMBER.format('?1')} AND key > ?2"
_LAST_KEY = f"SELECT key {_NODES} ORDER BY key LIMIT 1 OFFSET ?3 - 1"
_ABOVE_EVERY_KEY = "\x7f"
# Each item is a document's content; or its node, if it has to be rebuilt; or null, if it did not exist.
_PAGE = f"""SELECT {{keys}}, CAST('[' || group_concat(coalesce((
        SELECT coalesce(body, iif(kind = {rows.DELETED}, 'null', node)) FROM events
        WHERE id {rows.events_of("node", "?4")} ORDER BY id DESC LIMIT 1
    ), 'null')) || ']' AS BLOB) {_NODES} AND key <= ?3"""
_PAGES = {False: _PAGE.format(keys="NULL"), True: _PAGE.format(keys="group_concat(key, '/')")}  # no key has a slash


@lru_cache(maxsize=128)
def _decoder(attributes: frozenset[str]) -> Callable[[bytes], list[Any]]:
    if not all(name.isprintable() and not {'"', "\\"} & {*name} for name in attributes):  # msgspec's rule for fields
        return msgspec.json.Decoder(list[dict[str, Any] | int | None]).decode
    some: Any = TypedDict("Some", dict.fromkeys(attributes, Any), total=False)  # type: ignore[misc]
    return msgspec.json.Decoder(list[some | int | None]).decode


def pages(
    read: Callable[[str, Sequence[Any]], list[Any]],
    read_recipes: Callable[[Sequence[Node], Sequence[int]], bytes],
    collection: str,
    commit: int,
    attributes: frozenset[str],
) -> Iterator[list[Doc]]:
    sql, decode = _PAGES[not attributes.isdisjoint(("_key", "_id"))], _decoder(attributes)
    after, size = "", _FIRST_PAGE
    while True:
        try:
            ((last,),) = read(_LAST_KEY, (collection, after, size)) or [(_ABOVE_EVERY_KEY,)]
            ((keys, text),) = read(sql, (collection, after, last, commit))
            items = decode(text) if text else []
        except ValueError as error:
            raise CivicError(Fault.DAMAGED, f"a history record is unreadable ({error}): run verify") from None
        except CivicError as error:
            if size == 1 or not error.is_a(Fault.DOCUMENT_TOO_LARGE):
                raise
            size = max(size // 16, 1)  # the page exceeded SQLite's maximum string length
            continue
        length = len(text or b"[]")
        if (kinds := set(map(type, items))) & {int}:
            nodes = [item for item in items if type(item) is int]
            length += len(patched := read_recipes(nodes, [commit] * len(nodes)))
            rebuilt = iter(recipes.follow(patched, len(nodes)))
            items = [next(rebuilt) if type(item) is int else item for item in items]
        if keys:
            _name(items, keys.split("/"), collection + "/" if "_id" in attributes else None)
        yield items if kinds == {dict} else [item for item in items if item is not None]
        if last == _ABOVE_EVERY_KEY:
            return
        after, size = last, max(min(size * 4, _LARGEST_PAGE, size * _PAGE_BYTES // length), 1)


def _name(items: list[Doc | None], keys: list[str], prefix: str | None) -> None:
    for item, key in zip(items, keys, strict=True):
        if item is not None:
            item["_key"] = key
    for item in filter(None, items) if prefix else ():
        item["_id"] = f"{prefix}{item['_key']}"
