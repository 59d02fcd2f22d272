"""Dependence, lineage, W3C PROV and the Open Provenance Model."""

from typing import Annotated, Any, TypedDict

from msgspec import Meta

from civic.model.options import Combine, ProvFormat, ProvSource, Strength
from civic.provenance.formats import MEDIA_TYPES, media_type
from civic.results import AccountCheck, AccountView, Object, ProvImported
from civic.web.http.call import Call
from civic.web.http.route import Reply, reported
from civic.web.http.router import Router

route = Router("provenance", "What depends on a document, and where it came from.")
_READ: dict[str, Any] = {"historical": True, "pool": "query"}
_TEXTS = tuple(kind for kind in MEDIA_TYPES.values() if kind != "application/json")


class Declaration(TypedDict):
    edges: Annotated[dict[str, Strength], Meta(description="Edge collections in which `_from` depends on `_to`.")]


class Formatted(TypedDict, total=False):
    format: Annotated[
        ProvFormat, Meta(description="PROV-JSON (default), PROV-N, or PROV-O as `trig` (`rdf`) or `turtle`.")
    ]


class Export(Formatted, total=False):
    path: str
    source: Annotated[ProvSource, Meta(description="The database's history (default), or what was imported.")]


class Viewing(TypedDict, total=False):
    accounts: Annotated[
        str, Meta(description="Bundles, by URI or prefixed name, with commas. By default, what is in no bundle.")
    ]
    combine: Combine
    infer: Annotated[bool, Meta(description="Add the edges that follow within each account.")]


class Claims(TypedDict, total=False):
    overlaps: Annotated[str, Meta(description="Two accounts said to overlap.")]
    refines: Annotated[str, Meta(description="Two accounts, the first said to refine the second.")]


def _listed(text: str) -> list[str]:
    return text.replace(",", " ").split()


@route("GET", "/provenance/dependencies", "read", returns=Declaration)
def read_declaration(call: Call) -> Reply:
    """Read which edge collections mean "depends on"."""
    return Reply({"edges": call.db.dependencies()})


@route(
    "PUT",
    "/provenance/dependencies",
    "write",
    options=Declaration,
    in_body=("edges",),
    returns=Declaration,
    commits=False,
)
def declare(call: Call) -> Reply:
    """Declare which edge collections mean "depends on", and which of those are hard."""
    call.db.declare_dependencies(call.options["edges"])
    return Reply(call.options)


@route("GET", "/provenance/export", "read", options=Export, returns=Object, media_types=_TEXTS, **_READ)
def export(call: Call) -> Reply:
    """Give history, or the imported graph, as W3C PROV."""
    view = call.past()
    text = view.export_prov(**call.options)
    return Reply(text.encode(), commit=view.commit, media_type=media_type(call.options.get("format", "json")))


@route("POST", "/provenance/import", "write", options=Formatted, body=Object, returns=ProvImported)
def import_document(call: Call) -> Reply:
    """Store a PROV document in the graph `prov`. Importing it again adds nothing."""
    sent = (call.header("content-type") or "").partition(";")[0]
    kind: Any = call.options.get("format") or next((name for name in MEDIA_TYPES if MEDIA_TYPES[name] == sent), "json")
    return reported(call.db.import_prov(call.text, kind, **call.signed))


@route("GET", "/provenance/view", "read", options=Viewing, returns=AccountView, **_READ)
def account_view(call: Call) -> Reply:
    """An account's view of the imported graph, or the union or intersection of several."""
    view = call.past()
    accounts = (_listed(call.options["accounts"]) or [""]) if "accounts" in call.options else []
    return Reply(view.account_view(**call.options | {"accounts": accounts}), commit=view.commit)


@route("GET", "/provenance/check", "read", options=Claims, returns=AccountCheck, **_READ)
def check(call: Call) -> Reply:
    """Check that each account is legal, and that overlaps and refinements hold."""
    view = call.past()
    # An empty parameter is a mistake, not the absence of a claim.
    claims = {name: _listed(text) or [""] for name, text in call.options.items()}
    return Reply(view.check_accounts(**claims), commit=view.commit)
