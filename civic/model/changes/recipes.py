"""Past versions as one JSON text, which a backend puts together and which is decoded once.

The text is a flat array. Each version is null, or an earlier version's number, that version as a whole document, and
then `[number, revision, step, ...]` for each version after it. A document that needs no patch may go without a number.
"""

from civic.model.changes import deltas
from civic.model.errors import CivicError, Fault
from civic.model.values import Doc, Json, content, decode, identified


def follow(recipes: bytes, count: int) -> list[Doc | None]:
    """Rebuild `count` documents from their recipes. The caller may modify them."""
    documents: list[Json] = []
    version = 0
    try:
        for item in decode(recipes):
            if type(item) is int:
                version = item
            elif type(item) is not list:
                documents.append(item)
            elif item[0] != (version := version + 1):
                raise CivicError(Fault.DAMAGED, f"an event of {documents[-1]['_id']} is missing: run verify")
            elif len(item) > 2 and item[-1][0] == deltas.REORDER:  # its indexes exclude _key, _id and _rev
                document = documents[-1]
                documents[-1] = identified(document["_id"], item[1], deltas.apply(content(document), item[2:]) or {})
            else:
                documents[-1]["_rev"] = item[1]
                deltas.apply(documents[-1], item[2:])
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        last = documents[-1] if documents else None
        what = f"a patch of {last['_id']} does not apply" if last else "a history record is unreadable"
        raise CivicError(Fault.DAMAGED, f"{what}: run verify") from error
    if len(documents) != count:
        raise CivicError(Fault.DAMAGED, "a history record is malformed: run verify")
    return documents
