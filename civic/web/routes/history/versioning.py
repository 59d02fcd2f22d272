"""The verbs of version control."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeAlias, TypedDict

from msgspec import Meta

from civic import results
from civic.library.database import Database
from civic.model.errors import CivicError, Fault
from civic.model.options import DiffItem, MomentText, Paging
from civic.model.values import page
from civic.web.http.call import Call
from civic.web.http.route import Reply, reported
from civic.web.http.router import Router
from civic.web.http.verbs import amend
from civic.web.routes.arango.replies import BatchItem

route = Router("version control", "Commit direct edits, patch, restore, revert, fork, merge, purge and prune.")
commits = Router("commits", "Commits, and tags that name them.")
Path: TypeAlias = Annotated[str, Meta(description="`/`, `/g/<glob>`, `/c/<glob>`, `/ng/<glob>` or `/n/<ids>`.")]


class Scoped(TypedDict, total=False):
    path: Path


class Trial(TypedDict, total=False):
    dry_run: Annotated[bool, Meta(description="Say what would change, or what conflicts, and write nothing.")]


class CommitEdits(Scoped, total=False):
    types: Annotated[list[Literal["existing", "deleted"]], Meta(description="Which edits to record; both by default.")]


class Patch(Scoped, Trial, total=False):
    diffs: Annotated[list[DiffItem], Meta(description="Items of `/event/diff`, from this database or another.")]
    to: Annotated[MomentText, Meta(description="In place of `diffs`: the moment to bring `path` to.")]


class Restore(Scoped, Trial, total=False):
    edges: Annotated[bool, Meta(description="Also restore the edges that were deleted in the same commit.")]
    return_new: bool
    silent: bool


class Silence(TypedDict):
    """With `silent`, the reply is empty."""


@route("PUT", "/event/commit", "write", options=CommitEdits, in_body=("path", "types"), returns=results.Adopted)
def commit_edits(call: Call) -> Reply:
    """Record the edits made directly in the database."""
    path, types = call.options.get("path", "/"), call.options.get("types", ("existing", "deleted"))
    return reported(call.db.commit(path, existing="existing" in types, deleted="deleted" in types, **call.signed))


@route(
    "POST", "/event/patch", "write", options=Patch, in_body=("diffs", "path", "to", "dry_run"), returns=results.Changed
)
def apply_patch(call: Call) -> Reply:
    """Apply diffs, or bring a path to a moment. A conflict gives 409 and writes nothing."""
    options, dry_run = call.options, call.options.get("dry_run", False)
    if ("diffs" in options) == ("to" in options) or {"diffs", "path"} <= options.keys():
        raise CivicError(Fault.BAD_PARAMETER, "give either diffs, or a moment in `to` with an optional path")
    if "diffs" in options:
        return reported(call.db.patch(options["diffs"], dry_run, **call.signed))
    return reported(call.db.rewind(options["to"], options.get("path", "/"), dry_run, **call.signed))


@route(
    "POST",
    "/document/_restore",
    "write",
    options=Restore,
    in_body=("path",),
    returns=list[BatchItem],
    status=201,
)
def restore(call: Call) -> Reply:
    """Bring back deleted documents with their last content."""
    options = call.options
    path, edges, return_new = options.get("path", "/"), options.get("edges", False), options.get("return_new", False)
    done = call.db.restore(path, edges, return_new=return_new, dry_run=options.get("dry_run", False), **call.signed)
    headers = {"X-Civic-Commits": str(done.commits)} if done.commits > 1 else {}
    return Reply(({} if options.get("silent") else item for item in done), commit=done.commit, headers=headers)


class Silent(TypedDict):
    silent: bool


@amend(Database.status, more_options=Paging)
def list_edits(call: Call, usual: Callable[[], Reply]) -> Reply:
    if call.is_historical:
        raise CivicError(Fault.BAD_MOMENT, "the past has no uncommitted edits: ask without a moment")
    reply = usual()
    return Reply(page(reply.body, call.options.get("skip", 0), call.options.get("limit", 0)), commit=reply.commit)


@amend(Database.purge, more_options=Silent, returns=(results.Purged, Silence))
def purge_history(call: Call, usual: Callable[[], Reply]) -> Reply:
    if not call.options.get("dry_run"):
        call.service.cursors.close_all(call.database)  # a cursor on live data would keep old pages in the file
    reply = usual()
    return Reply({}, commit=reply.commit) if call.options.get("silent") else reply


class Transact(TypedDict):
    operations: Annotated[
        list[Any],
        Meta(
            description="Each is `{op, collection, document}` with any options of the document API; "
            "`op` is `create`, `replace`, `update` or `delete`.",
            examples=[[{"op": "create", "collection": "people", "document": {"_key": "ada"}}]],
        ),
    ]


@commits(
    "POST",
    "/commits",
    "write",
    options=Transact,
    in_body=("operations",),
    returns=results.Transacted,
    status=201,
    pool="document",
    joins=True,
)
def transact(call: Call) -> Reply:
    """Run operations across collections as one commit, all or nothing."""
    return reported(call.target.transact(call.options["operations"], **call.signed))
