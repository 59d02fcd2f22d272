"""JSON in pieces, from values that have iterators in place of long lists."""

from collections.abc import Iterator

from civic.model.values import Json, encode

PIECE = 256 * 1024


def streams(value: Json) -> bool:
    return isinstance(value, Iterator) or (type(value) is dict and any(isinstance(v, Iterator) for v in value.values()))


def _fragments(value: Json) -> Iterator[bytes]:
    if isinstance(value, Iterator):
        separator = b"["
        for item in value:
            try:
                yield separator + encode(item)
            except TypeError:  # the item contains an iterator, which is too rare to check for in every row
                yield separator
                yield from _fragments(item)
            separator = b","
        yield b"]" if separator == b"," else b"[]"
    elif streams(value):
        for index, (name, item) in enumerate(value.items()):
            yield (b"," if index else b"{") + encode(name) + b":"
            yield from _fragments(item)
        yield b"}"
    else:
        yield encode(value)


def joined(fragments: Iterator[bytes]) -> Iterator[bytes]:
    piece = bytearray()
    for fragment in fragments:
        piece += fragment
        if len(piece) >= PIECE:
            yield bytes(piece)
            piece.clear()
    if piece:
        yield bytes(piece)


def pieces_of(value: Json) -> Iterator[bytes]:
    return joined(_fragments(value))
