"""The replies that ArangoDB's routes share, and their shapes."""

from typing import Any, TypedDict
from urllib.parse import quote

from civic.library.view import View
from civic.model.definitions.catalog import Catalog
from civic.model.errors import CivicError
from civic.model.values import Json
from civic.results import Changed, Document, WriteResult
from civic.web.http.call import Call
from civic.web.http.route import Reply


class Envelope(TypedDict):
    error: bool
    code: int


class Result(Envelope):
    result: Any


class BatchItem(TypedDict, total=False):
    """What was written; in a batch, a failed item has `error`, `errorNum` and `errorMessage` instead."""

    _id: str
    _key: str
    _rev: str
    _oldRev: str
    old: Document
    new: Document
    error: bool
    errorNum: int
    errorMessage: str
    advice: str


def batch_item(item: WriteResult | CivicError) -> Json:
    return item.as_item() if isinstance(item, CivicError) else item


def location(call: Call, path: str) -> dict[str, str]:
    return {"Location": quote(f"/_db/{call.database}{path}", safe="/:@!$'()*,;=")}


def success(status: int = 200, /, commit: int | None = None, **fields: Json) -> Reply:
    return Reply({"error": False, "code": status, **fields}, status, commit)


def success_of(report: Changed, status: int = 200, /, **fields: Json) -> Reply:
    """ArangoDB's reply has no place for the number of documents changed, so a header gives it."""
    reply = success(status, report["commit"], **fields)
    reply.headers["X-Civic-Changes"] = str(report["changes"])
    if "commits" in report:
        reply.body["commits"] = report["commits"]
        reply.headers["X-Civic-Commits"] = str(report["commits"])
    return reply


def catalog_of(view: View) -> Catalog:
    """The view's catalog, with only the type of each collection."""
    return Catalog({name: {"type": kind} for name, kind in view.collection_types().items()}, view.graphs())
