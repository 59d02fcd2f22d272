"""Options of the verbs. Python callers pass them as keywords, HTTP callers in camel case."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal, NotRequired, TypeAlias, TypedDict

from msgspec import Meta

from civic.model.changes.patching import Preference
from civic.model.records import EventKind
from civic.model.writes import Operation, OverwriteMode

Order: TypeAlias = Literal["asc", "desc"]
Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**53)]
Seconds: TypeAlias = Annotated[float, Meta(ge=0, le=253402300799)]
MomentText: TypeAlias = str | int
Moment: TypeAlias = str | int | datetime
ColumnType: TypeAlias = Literal["text", "number", "boolean", "json"]
Every: TypeAlias = Literal["hour", "day", "week", "month", "year"]
ImportFormat: TypeAlias = Literal["json", "csv", "tsv", "xlsx", "parquet", "graphml", "edgelist"]
Direction: TypeAlias = Literal["outbound", "inbound", "any"]
Role: TypeAlias = Literal["none", "read", "write", "admin"]
Strength: TypeAlias = Literal["hard", "soft"]
ProvFormat: TypeAlias = Literal["json", "provn", "trig", "turtle", "rdf"]
ProvSource: TypeAlias = Literal["history", "imported"]
LineageDirection: TypeAlias = Literal["back", "forward"]
Combine: TypeAlias = Literal["union", "intersection"]
OnDuplicate: TypeAlias = Literal["error", "update", "replace", "ignore"]


class Signed(TypedDict, total=False):
    author: str | None
    message: str | None
    meta: dict[str, Any] | None
    if_head: int | None


class WriteOptions(TypedDict, total=False):
    return_old: Annotated[bool, Meta(description="Add the previous document as `old`.")]
    return_new: Annotated[bool, Meta(description="Add the stored document as `new`.")]
    overwrite_mode: Annotated[OverwriteMode, Meta(description="What a create does when the key is taken.")]
    keep_null: Annotated[bool, Meta(description="If false, an update removes the attributes it sets to null.")]
    merge_objects: Annotated[bool, Meta(description="If false, an update replaces nested objects whole.")]
    ignore_revs: Annotated[bool, Meta(description="If false, a given `_rev` must be the current one.")]
    version_attribute: Annotated[str, Meta(description="Write only if this attribute's number has risen.")]


class SignedWrite(Signed, WriteOptions, total=False):
    pass


class OperationItem(WriteOptions):
    op: Operation
    collection: str
    document: dict[str, Any] | str


class Paging(TypedDict, total=False):
    skip: Annotated[Count, Meta(description="Items to pass over.")]
    limit: Annotated[Count, Meta(description="Most items to give; 0 means all.")]


class Selecting(Paging, total=False):
    path: Annotated[str, Meta(description="`/` (default), `/g/<glob>`, `/c/<glob>`, `/ng/<glob>` or `/n/<ids>`.")]
    post_filter: Annotated[str, Meta(description="An AQL expression on each item's attributes, applied before paging.")]
    sort: Annotated[Order, Meta(description="The order of the items.")]


class Grouped(Selecting, total=False):
    counts_only: Annotated[bool, Meta(description="Give totals in place of members.")]
    group_sort: Annotated[Order, Meta(description="The order within each group.")]
    group_skip: Annotated[Count, Meta(description="Members to pass over in each group.")]
    group_limit: Annotated[Count, Meta(description="Most members in each group; 0 means all.")]


class Period(TypedDict, total=False):
    from_: Annotated[MomentText, Meta(description="Only commits after this moment.")]
    to: Annotated[MomentText, Meta(description="Only commits up to and including this moment.")]
    since: Annotated[Seconds | str, Meta(description="Only commits at or after this time. A number is a Unix time.")]
    until: Annotated[Seconds | str, Meta(description="Only commits before this time. A number is a Unix time.")]


class TimelineOptions(TypedDict, total=False):
    from_: Annotated[MomentText, Meta(description="The moment of the first answer; by default the oldest.")]
    to: Annotated[MomentText, Meta(description="The last commit to look at; `HEAD` by default.")]
    every: Annotated[Every, Meta(description="Ask only at the last commit of each such period, in UTC.")]


class CompareOptions(TypedDict, total=False):
    from_: Annotated[
        MomentText, Meta(description="A moment, a slice or `name@moment`; by default the commit before `to`.")
    ]
    to: Annotated[MomentText, Meta(description="Likewise; `HEAD` by default.")]
    key: Annotated[str, Meta(description="The attribute that pairs the rows in `changed`; `_id` by default.")]


class EventOptions(Selecting, Period, total=False):
    author: Annotated[str, Meta(description="Only events by this author.")]
    event: Annotated[EventKind, Meta(description="Only events of this kind.")]
    related: Annotated[bool, Meta(description="Also the events behind each fork and merge, with their `database`.")]


class LogOptions(Grouped, EventOptions, total=False):
    group_by: Annotated[Literal["node", "collection", "event", "type"], Meta(description="Group the events.")]


class DiffOptions(Selecting, Period, total=False):
    reverse: Annotated[bool, Meta(description="Newest first, with each patch inverted.")]
    squash: Annotated[bool, Meta(description="One net patch for each changed document.")]


class ShowOptions(Grouped, total=False):
    group_by: Annotated[Literal["collection", "type"], Meta(description="Group the documents.")]


class CommitsOptions(Paging, Period, total=False):
    pass


class _Filters(TypedDict, total=False):
    v_filter: Annotated[str, Meta(description="An AQL expression on a vertex's attributes.")]
    e_filter: Annotated[str, Meta(description="An AQL expression on an edge's attributes.")]


class TraverseOptions(_Filters, total=False):
    min_depth: Annotated[Count, Meta(description="Fewest edges in a path; 0 by default.")]
    max_depth: Annotated[Count, Meta(description="Most edges in a path; `minDepth` by default.")]
    unique_vertices: Annotated[Literal["none", "path", "global"], Meta(description="`none` by default.")]
    unique_edges: Annotated[Literal["none", "path"], Meta(description="`path` by default.")]
    bfs: Annotated[bool, Meta(description="Walk breadth first, as `uniqueVertices=global` always does.")]
    return_vertices: Annotated[bool, Meta(description="True by default.")]
    return_edges: Annotated[bool, Meta(description="True by default.")]
    return_paths: Annotated[bool, Meta(description="True by default.")]
    p_filter: Annotated[str, Meta(description="An AQL expression on a path's `vertices` and `edges`.")]


class PathOptions(_Filters, total=False):
    depth: Annotated[int, Meta(ge=1, le=2**53, description="Most edges in a path; 1 by default.")]
    skip: Annotated[Count, Meta(description="Paths to pass over.")]
    limit: Annotated[int, Meta(ge=1, le=2**53, description="Most paths to give; 1 by default.")]
    weight_expr: Annotated[str, Meta(description="An AQL expression for an edge's weight; 1 where it is no number.")]


class QueryOptions(TypedDict, total=False):
    full_count: Annotated[bool, Meta(description="Also count the rows before the last LIMIT.")]
    fail_on_warning: bool
    max_warning_count: Annotated[int, Meta(ge=0, le=10_000)]
    max_runtime: Annotated[float, Meta(ge=0, description="Seconds; it can only lower the service's limit.")]
    memory_limit: Annotated[int, Meta(ge=0, description="Bytes; it can only lower the service's limit.")]
    profile: Annotated[bool | int, Meta(description="1 times each phase; 2 adds the plan, and each operation's rows.")]


class Resolution(TypedDict):
    """For the conflict at a `path` of a `node`: the side to `take`, or a `value`."""

    node: str
    path: NotRequired[str]
    take: NotRequired[Preference]
    value: NotRequired[Any]


class SettlingOptions(TypedDict, total=False):
    prefer: Annotated[Preference, Meta(description="The side that wins each conflict that is not settled otherwise.")]
    resolutions: list[Resolution]
    rules: Annotated[dict[str, Literal["ours", "theirs", "max"]], Meta(description="By JSON Pointer, in any document.")]
    dangling: Annotated[Literal["allow", "refuse"], Meta(description="Whether an edge may be left without an end.")]


class MergeOptions(SettlingOptions, total=False):
    path: Annotated[str, Meta(description="Take only these documents.")]


class SignedSettling(Signed, SettlingOptions, total=False):
    pass


class SignedMerge(Signed, total=False):
    resolutions: list[Resolution]
    rules: dict[str, Literal["ours", "theirs", "max"]]
    dangling: Literal["allow", "refuse"]
    path: str


class SearchOptions(TypedDict, total=False):
    path: Annotated[str, Meta(description="Only these documents.")]
    attribute: Annotated[str, Meta(description="Only this attribute, where the default is every text and the key.")]
    limit: Annotated[int, Meta(ge=0, le=2**53, description="100 by default; 0 is all.")]


class WritingQueryOptions(QueryOptions, total=False):
    dry_run: Annotated[bool, Meta(description="Show what the query would change, and write nothing.")]


class SignedQuery(Signed, WritingQueryOptions, total=False):
    pass


class TransactionOptions(TypedDict, total=False):
    write: Annotated[list[str], Meta(description="The collections that it may write to; by default any.")]
    exclusive: Annotated[list[str], Meta(description="More of those, which nobody else may change meanwhile.")]
    read: list[str]
    allow_implicit: Annotated[bool, Meta(description="If false, it may read only the collections named.")]
    max_transaction_size: Annotated[int, Meta(ge=0, description="Bytes; it can only lower the service's limit.")]


class SignedTransaction(Signed, TransactionOptions, total=False):
    pass


class PatchEvent(TypedDict, total=False):
    event: str
    arrays: Annotated[dict[str, str], Meta(description="Digests of the arrays that the patch edits by index.")]


class DiffItem(TypedDict):
    node: str
    commands: list[list[dict[str, Any]]]
    events: NotRequired[list[PatchEvent]]


class Interest(TypedDict, total=False):
    path: Annotated[str, Meta(description="Only events under this path.")]
    filter: Annotated[
        str, Meta(description="An AQL expression on the event's attributes and on `document` and `previous`.")
    ]
    dependencies_of: Annotated[str, Meta(description="Only events of what this document depends on.")]
    query: Annotated[str, Meta(description="In place of those: only commits that change this AQL query's answer.")]
    bind_vars: dict[str, Any]


class FeedOptions(Interest, total=False):
    after: Annotated[MomentText, Meta(description="The last commit seen: 0 by default, or `Last-Event-ID`.")]
    wait: Annotated[float, Meta(ge=0, description="Seconds to wait for a match, at most 300.")]
    limit: Annotated[int, Meta(ge=1, le=10_000, description="Most commits in one answer; 100 by default.")]


class SubscriptionOptions(Interest, total=False):
    after: Annotated[MomentText, Meta(description="Begin after this moment; `HEAD` by default.")]
    secret: Annotated[str, Meta(min_length=1, description="The signing key; a random one by default.")]


class Filling(TypedDict):
    """One collection of a `put_all`."""

    collection: str
    documents: NotRequired[Sequence[dict[str, Any]]]
    edge: NotRequired[Annotated[bool, Meta(description="Whether these are edges.")]]
    sync: NotRequired[Annotated[bool, Meta(description="Also delete every other document of the collection.")]]
    keep: NotRequired[Annotated[Sequence[str], Meta(description="Keys whose documents stay as they are.")]]


class ImportOptions(TypedDict, total=False):
    """How to read a file. These are the flags of `civic import`, with `source` and `target` for --from and --to."""

    key: str | Sequence[str] | None
    source: str | None
    target: str | None
    source_collection: str | None
    target_collection: str | None
    sync: bool
    format: ImportFormat | None
    encoding: str | None
    delimiter: Annotated[str, Meta(pattern='^[^"\\r\\n]$')] | None
    header_line: Annotated[int, Meta(ge=1)] | None
    decimal: Literal[".", ","] | None
    text: Sequence[str]
    columns: Sequence[str]
    escape_keys: bool
    types: Mapping[str, ColumnType]
    null: Sequence[str]
    ignore: Sequence[str]
    skip_bad_rows: bool
    sheet: str | None


class SignedImport(Signed, ImportOptions, total=False):
    pass
