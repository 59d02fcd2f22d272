"""What is sent to a server that refuses a kind of index, as 4.x does `hash`, `skiplist` and `fulltext`."""

from civic.model.values import Doc, decode, encode_sorted

_MARK = "civic_fulltext_"


def substitute_for(index: Doc) -> Doc | None:
    """A fulltext index becomes one that stays empty, on an attribute whose name holds the definition."""
    if index["type"] == "fulltext":
        return {"type": "persistent", "sparse": True, "fields": [_MARK + encode_sorted(index).hex()]}
    return index | {"type": "persistent"} if index["type"] in ("hash", "skiplist") else None


def as_asked_for(listed: Doc) -> Doc:
    field = next(iter(listed.get("fields", ())), "")
    if listed["type"] == "persistent" and field.startswith(_MARK):
        return {"name": listed["name"], **decode(bytes.fromhex(field.removeprefix(_MARK)))}
    return listed
