"""What the verbs return. At run time these are plain dicts; the OpenAPI description is made from the same types.

The sections are queries, writes, history, version control, files, questions and the feed, linked data, and upkeep.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Annotated, Any, Generic, Literal, NotRequired, TypeAlias, TypedDict, TypeVar
from warnings import warn

from msgspec import Meta

from civic.model.options import Role
from civic.model.records import EventKind
from civic.model.work.progress import Finding

T = TypeVar("T")
Object: TypeAlias = dict[str, Any]
Document: TypeAlias = Annotated[Object, Meta(description="A JSON object; an edge has `_from` and `_to`.")]
Operations: TypeAlias = Annotated[list[Object], Meta(description="An RFC 6902 JSON Patch.")]
CommitMade: TypeAlias = Annotated[int | None, Meta(description="The commit made; null if there was nothing to store.")]
CommitCount: TypeAlias = Annotated[int, Meta(description="Present if the work took several commits.")]


# Queries


class QueryWarning(TypedDict):
    code: int
    message: str


class Rows(Iterator[T], Generic[T]):
    """A stream of results, all read at one commit. It can be read once."""

    def __init__(self, commit: int, items: Iterable[T]) -> None:
        self.commit = commit
        self.warnings: list[QueryWarning] = []  # of an AQL query, as far as it has been read
        self._items = iter(items)
        self._passes = 0
        self._is_used_up = False

    def __iter__(self) -> Iterator[T]:
        if self._is_used_up:
            warn("these rows have been read already, and there are no more: keep them in a list", stacklevel=2)
        self._passes += 1
        return chain(self._items, self._end())

    def _end(self) -> Iterator[T]:
        self._is_used_up = self._passes == 1  # whoever reads a page at a time expects an empty one
        yield from ()

    def __next__(self) -> T:
        return next(self._items)


class Profile(TypedDict, total=False):
    phases: Annotated[dict[str, float], Meta(description="Seconds.")]
    plan: Object
    nodes: Annotated[list[Object], Meta(description="For each node of the plan, its `calls`, `items` and `runtime`.")]


class Answers(Rows[Any]):
    """The rows of an AQL query. If it wrote something, `commit` is the commit that it made."""

    def __init__(self, commit: int, items: Iterable[Any]) -> None:
        super().__init__(commit, items)
        self.stats: Mapping[str, float] = {}  # ArangoDB's, such as `writesExecuted`, as far as it has been read
        self.changes = 0  # the documents that it changed, or would change
        self.preview: list[Edit] | None = None  # of a dry run: the first 1,000 changes
        self._profile: Profile = {}

    def profile(self) -> Profile:
        """What the option `profile` asked for. It is complete once the rows have been read."""
        return self._profile


class Explained(TypedDict):
    plan: Annotated[Object, Meta(description="In ArangoDB's shape.")]
    warnings: list[QueryWarning]
    stats: dict[str, float]


class TrackedQuery(TypedDict):
    id: str
    database: str
    user: str
    query: str
    bindVars: Object
    started: str
    runTime: float
    peakMemoryUsage: int
    state: str
    stream: bool
    modificationQuery: bool
    warnings: int
    exitCode: NotRequired[Annotated[int, Meta(description="Of one that has ended: its error's number, or 0.")]]


class QueryTracking(TypedDict, total=False):
    enabled: bool
    trackSlowQueries: bool
    trackBindVars: bool
    maxSlowQueries: Annotated[int, Meta(ge=0, le=1000)]
    slowQueryThreshold: Annotated[float, Meta(ge=0, description="Seconds.")]
    slowStreamingQueryThreshold: Annotated[float, Meta(ge=0)]
    maxQueryStringLength: Annotated[int, Meta(ge=0, le=65_536)]


class Parsed(TypedDict):
    parsed: bool
    collections: list[str]
    bindVars: list[str]
    ast: list[Object]


# Writes


class Written(list[T]):
    """A result for each document, with the last commit made and how many it took."""

    def __init__(self, items: Iterable[T], commit: int | None, commits: int = 1, wait_for_sync: bool = False) -> None:
        super().__init__(items)
        self.commit = commit
        self.commits = commits
        self.wait_for_sync = wait_for_sync  # the collection has that property


class WriteResult(TypedDict):
    _id: str
    _key: str
    _rev: str
    _oldRev: NotRequired[str]
    old: NotRequired[Document]
    new: NotRequired[Document]


class Transacted(TypedDict):
    commit: CommitMade
    results: list[WriteResult]


TransactionStatus: TypeAlias = Literal["running", "committed", "aborted"]


class Defined(TypedDict):
    commit: CommitMade
    definition: Object


class Indexed(TypedDict):
    commit: CommitMade
    index: Annotated[Object, Meta(description="As ArangoDB describes an index.")]
    created: Annotated[bool, Meta(description="False if it was there already.")]


class Dropped(TypedDict):
    commit: CommitMade
    id: str


class _Counted(TypedDict):
    commit: CommitMade
    created: int
    updated: int
    deleted: int


class Stored(_Counted):
    commits: NotRequired[CommitCount]


# History


class Blamed(TypedDict):
    database: NotRequired[Annotated[str, Meta(description="Whose commit it is, if it came by a fork or a merge.")]]
    commit: int
    hash: NotRequired[Annotated[str, Meta(description="Present with `database`.")]]
    time: str
    recorded: NotRequired[Annotated[str, Meta(description="When it was really made, if `time` was set back.")]]
    author: str | None
    committer: NotRequired[Annotated[str, Meta(description="Who had logged in, if that is not the author.")]]
    message: str | None
    kind: str


class Credit(Blamed):
    """A commit that a merge took a change from."""

    paths: Annotated[list[str], Meta(description="JSON Pointers. The longest that leads to a value counts for it.")]


Event = TypedDict(
    "Event",
    {
        "_id": str,
        "_key": str,
        "_rev": str,
        "event": EventKind,
        "ctime": float,
        "collection": str,
        "meta": dict[str, str],
        "hops-from-origin": int,
        "commit": int,
        "author": str | None,
        "message": str | None,
        "external": bool,
        "committer": NotRequired[str | None],  # if that is not the author
        "credit": NotRequired[list[Credit]],  # in the log, of a merge's event
        "database": NotRequired[str],  # whose event it is, if it came by a fork or a merge
    },
)


class LogGroup(TypedDict, total=False):
    """With `groupBy`, a group's key and its `events`; with `countsOnly`, a `total`."""

    node: str
    collection: str
    event: EventKind
    type: Literal["vertex", "edge"]
    events: list[Event]
    total: int


class Part(TypedDict):
    series: Annotated[int, Meta(description="The commit that is the first part.")]
    number: int
    last: bool


class Commit(TypedDict):
    commit: int
    hash: Annotated[
        str | None, Meta(description="Covers its content, its signature and the commit before. Commit 0 has none.")
    ]
    time: str
    recorded: Annotated[str | None, Meta(description="When it was really made, if `time` was set back.")]
    author: str | None
    committer: str | None
    message: str | None
    kind: str
    meta: Object
    changes: int
    part: NotRequired[Annotated[Part, Meta(description="Present if one verb had to make several commits.")]]


class DefinitionChange(TypedDict):
    collection: NotRequired[str]
    graph: NotRequired[str]
    definition: Object | None


class CommitDetail(Commit):
    events: list[Event]
    catalog: list[DefinitionChange]


class DiffEvent(TypedDict):
    _id: str
    _key: str
    ctime: float
    event: EventKind
    commit: int
    author: str | None
    message: str | None
    external: bool
    meta: dict[str, str]
    arrays: NotRequired[dict[str, str]]


class Diff(TypedDict):
    node: str
    commandsAreReversed: bool
    events: list[DiffEvent]
    commands: list[Operations]


class Hit(TypedDict):
    node: str
    score: Annotated[float, Meta(description="Higher for a shorter text, and for words that occur more often in it.")]
    document: Document


class Path(TypedDict):
    vertices: list[Document]
    edges: list[Document]


class WeightedPath(Path):
    cost: float


class Traversal(TypedDict, total=False):
    vertices: list[Document]
    edges: list[Document]
    paths: list[Path]


# Version control


class Edit(TypedDict):
    node: str
    event: Literal["created", "updated", "deleted", "restored", "unreadable"]
    command: Operations
    error: NotRequired[str]
    collection: NotRequired[str]
    graph: NotRequired[str]
    definition: NotRequired[Object | None]


class Conflict(TypedDict):
    node: str
    path: str
    expected: Any
    found: Any
    wanted: NotRequired[Annotated[Any, Meta(description="Of a merge or a revert: the value that it would write.")]]
    absent: NotRequired[
        Annotated[list[str], Meta(description="Those of the three that are null as there is no value.")]
    ]
    unknown: NotRequired[Annotated[list[str], Meta(description="`expected`, if the base cannot be read.")]]


class Changed(TypedDict):
    commit: CommitMade
    changes: int
    commits: NotRequired[CommitCount]
    dryRun: NotRequired[bool]
    preview: NotRequired[Annotated[list[Edit], Meta(description="Of a dry run: the first 1,000 changes.")]]
    catalog: NotRequired[Annotated[list[DefinitionChange], Meta(description="Of a dry run: the definitions.")]]
    dangling: NotRequired[
        Annotated[list[str], Meta(description="The first 1,000 edges that this leaves without an end.")]
    ]


class UnreadableRow(TypedDict):
    node: str
    error: str


class Adopted(TypedDict):
    created: int
    updated: int
    deleted: int
    restored: int
    commit: CommitMade
    commits: NotRequired[CommitCount]
    problems: NotRequired[Annotated[list[UnreadableRow], Meta(description="The first 1,000 rows left out.")]]
    skipped: NotRequired[int]


class Tag(TypedDict):
    name: str
    commit: int
    message: NotRequired[str]


class Origin(TypedDict):
    database: str
    commit: int
    path: str
    isBranch: NotRequired[Annotated[bool, Meta(description="It shares its origin's log, which a fork does not.")]]


class Relative(TypedDict):
    name: str
    origin: Origin | None
    ahead: Annotated[int, Meta(description="Its own commits that this database has not merged.")]
    behind: Annotated[int, Meta(description="This database's own commits that it has not merged.")]


class Forked(Changed):
    name: str
    origin: Origin


class Branched(TypedDict):
    name: str
    origin: Origin


class Purged(TypedDict):
    """The short names count what was erased, as RecallGraph does: `evt` is events and `ss` snapshots."""

    evt: int
    cmd: int
    ss: int
    sv: int
    seh: int
    ssl: int
    essl: int
    ses: int
    commit: CommitMade
    commits: NotRequired[CommitCount]
    user: NotRequired[Annotated[dict[str, int], Meta(description="Live documents deleted, by collection.")]]
    forks: Annotated[list[str], Meta(description="Separate copies, which need a purge of their own.")]
    origin: Origin | None
    scrubbed: Annotated[bool, Meta(description="Whether the erased bytes are gone from the files.")]
    warning: NotRequired[str]
    dryRun: NotRequired[bool]


class Pruned(TypedDict):
    commit: CommitMade
    oldest: Annotated[int, Meta(description="The first commit that can still be read.")]
    events: Annotated[int, Meta(description="Versions and deletions forgotten.")]
    commits: Annotated[int, Meta(description="Commits whose author and message were forgotten.")]
    cutOff: Annotated[list[str], Meta(description="The tags, forks and subscriptions that needed an earlier commit.")]
    scrubbed: Annotated[bool, Meta(description="Whether the space has been given back.")]
    warning: NotRequired[str]
    dryRun: NotRequired[bool]


# Files


class CaptureChange(TypedDict):
    node: str
    event: Literal["created", "updated", "deleted"]


class Captured(_Counted):
    name: str
    dryRun: bool
    found: Annotated[dict[str, int], Meta(description="How many documents the source has in each collection.")]
    changes: list[CaptureChange]
    notices: list[str]


class FileImported(_Counted):
    rows: int
    commits: int
    dryRun: NotRequired[bool]
    preview: NotRequired[Annotated[list[Edit], Meta(description="Of a dry run: the first 1,000 changes.")]]


class Uploaded(TypedDict):
    upload: Annotated[str, Meta(description="Names the upload in later pieces, and in the request that commits it.")]


class DocumentsImported(TypedDict):
    commit: CommitMade
    created: int
    errors: int
    updated: int
    ignored: int
    details: list[str]


class Loaded(TypedDict):
    commit: int


# Questions over time, and the feed


class AnswerChange(TypedDict):
    result: list[Any]
    added: list[Any]
    removed: list[Any]


class Touched(TypedDict):
    node: str
    event: EventKind


class TimelineEntry(AnswerChange):
    commit: int
    time: str
    author: str | None
    message: str | None
    documents: Annotated[list[Touched], Meta(description="The first 1,000 changed documents that the query reads.")]
    truncated: NotRequired[Annotated[bool, Meta(description="More changed documents were read than are listed.")]]
    absent: NotRequired[Annotated[str, Meta(description="What the query names that is not there at this commit.")]]
    period: NotRequired[Annotated[str, Meta(description="With `every`, such as `2026-03`.")]]


class ChangedRow(TypedDict):
    before: Any
    after: Any


class Compared(TypedDict):
    added: list[Any]
    removed: list[Any]
    changed: list[ChangedRow]


class FeedCommit(Commit):
    events: list[Event]
    result: NotRequired[Annotated[list[Any], Meta(description="Of a standing query: its answer at this commit.")]]
    added: NotRequired[list[Any]]
    removed: NotRequired[list[Any]]
    truncated: NotRequired[Annotated[bool, Meta(description="Of a standing query: `events` has the first 1,000.")]]
    reset: NotRequired[Annotated[bool, Meta(description="Earlier answers may have changed: keep only `result`.")]]


class FeedPage(TypedDict):
    commits: list[FeedCommit]
    next: Annotated[int, Meta(description="The `after` of the next call. It advances even if nothing matched.")]


class Subscription(TypedDict):
    id: str
    url: str
    path: str
    filter: str | None
    dependenciesOf: str | None
    query: NotRequired[str]
    bindVars: NotRequired[Object]
    cursor: Annotated[int, Meta(description="The last commit that was delivered or did not match.")]
    failures: int
    lastError: Object | None
    secret: NotRequired[str]


# Provenance and linked data


class Dependent(TypedDict):
    node: str
    hard: bool
    path: list[str]
    edges: list[str]


Stale = TypedDict(
    "Stale",
    {
        "edge": str,
        "from": str,
        "to": str,
        "written": int,
        "reason": Literal["changed", "vanished"],
        "changed": int | None,
    },
)


class Deleted(TypedDict):
    commit: CommitMade
    deleted: list[str]


class ProvImported(TypedDict):
    commit: CommitMade
    changes: int
    notices: NotRequired[Annotated[list[str], Meta(description="What was left out or guessed, if anything.")]]


class Trace(TypedDict):
    versions: list[Object]
    derivations: list[Object]


class AccountView(TypedDict):
    nodes: list[Document]
    relations: Annotated[list[Document], Meta(description="Each lists all of its `accounts`.")]
    inferred: NotRequired[Annotated[list[Object], Meta(description="On request: the edges that follow from those.")]]


class AccountCheck(TypedDict):
    ok: bool
    problems: list[Object]


class RdfWritten(TypedDict):
    commit: CommitMade
    created: NotRequired[bool]  # of a put or a copy: whether it gave a named graph its first triples


class GraphRevision(TypedDict):
    graph: Annotated[str, Meta(description="An IRI, or `default`.")]
    commit: int
    time: str
    author: str | None
    message: str | None
    asserted: Annotated[list[str], Meta(description="Triples, as N-Triples.")]
    retracted: list[str]


class SparqlAnswer(TypedDict):
    mediaType: str
    body: bytes


# Upkeep


class JobRun(TypedDict):
    time: str
    records: int
    error: str | None
    seconds: float


class Job(TypedDict):
    name: str
    lastRun: JobRun | None
    watermark: NotRequired[int]
    head: NotRequired[int]
    lag: NotRequired[int]


class Problem(TypedDict):
    record: str
    node: str | None
    message: str


class Verdict(TypedDict):
    ok: bool
    problems: list[Problem]
    commit: int
    hash: Annotated[str | None, Meta(description="Of that commit. Keep it elsewhere, and give it as `expect` later.")]
    events: int
    more: NotRequired[Annotated[bool, Meta(description="There are more problems than the 1,000 listed.")]]


class User(TypedDict):
    name: str
    roles: dict[str, Role]
    active: NotRequired[bool]
    extra: NotRequired[Object]


class Act(TypedDict):
    time: str
    act: str
    by: Annotated[str | None, Meta(description="The user; `local:NAME` outside a service; null without a login.")]
    database: str | None
    details: Object


class BranchRights(TypedDict):
    origin: Annotated[str, Meta(description="The database whose roles also hold in the branch.")]
    owner: str | None


class Installation(TypedDict):
    """All but the histories. It holds password hashes and the keys of tokens and webhooks."""

    databases: Annotated[dict[str, dict[str, dict[str, Object]]], Meta(description="Each one's notes, by kind.")]
    users: dict[str, Object]
    origins: dict[str, list[str]]
    branches: NotRequired[dict[str, BranchRights]]
    heads: NotRequired[
        Annotated[dict[str, str], Meta(description="For each database a moment. None has merged more than these.")]
    ]


class BackedUp(TypedDict):
    databases: Annotated[dict[str, int], Meta(description="The newest commit of each.")]
    users: int
    notRestored: NotRequired[Annotated[dict[str, list[str]], Meta(description="Uncommitted edits, by database.")]]


class Diagnosis(TypedDict):
    ok: Annotated[bool, Meta(description="No check has failed.")]
    versions: dict[str, str]
    checks: list[Finding]
