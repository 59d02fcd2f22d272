"""The shapes of replies, as the OpenAPI description gives them."""

from typing import Annotated, Any, Literal, NotRequired, TypeAlias, TypedDict

from msgspec import Meta

from civic.model.records import EventKind

Object: TypeAlias = dict[str, Any]
Document: TypeAlias = Annotated[Object, Meta(description="A JSON object; an edge has `_from` and `_to`.")]
Operations: TypeAlias = Annotated[list[Object], Meta(description="An RFC 6902 JSON Patch.")]


class Conflict(TypedDict):
    node: str
    path: str
    expected: Any
    found: Any
    wanted: NotRequired[Annotated[Any, Meta(description="Of a merge or a revert: the value that it would write.")]]


class Error(TypedDict):
    error: bool
    code: int
    errorNum: int
    errorMessage: str
    conflicts: NotRequired[list[Conflict]]


class WriteResult(TypedDict, total=False):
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


class Envelope(TypedDict):
    error: bool
    code: int


class Result(Envelope):
    result: Any


class CollectionInfo(Envelope):
    id: str
    name: NotRequired[str]
    type: NotRequired[Annotated[Literal[2, 3], Meta(description="2 for documents, 3 for edges.")]]
    count: NotRequired[int]


EdgeDefinition = TypedDict("EdgeDefinition", {"collection": str, "from": list[str], "to": list[str]})


class GraphDefinition(TypedDict):
    name: str
    edgeDefinitions: NotRequired[list[EdgeDefinition]]
    orphanCollections: NotRequired[list[str]]


class GraphInfo(Envelope):
    graph: GraphDefinition


class GraphList(Envelope):
    graphs: list[GraphDefinition]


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
    },
)


class LogItem(TypedDict, total=False):
    """An event; or with `groupBy` a group's key and its `events`; or with `countsOnly` a `total`."""

    event: EventKind
    commit: int
    ctime: float
    collection: str
    meta: dict[str, str]
    author: str | None
    message: str | None
    external: bool
    node: str
    type: Literal["vertex", "edge"]
    events: list[Event]
    total: int


class Commit(TypedDict):
    commit: int
    time: str
    author: str | None
    committer: str | None
    message: str | None
    kind: str
    meta: Object
    changes: int


class CommitDetail(Commit):
    events: list[Event]
    catalog: list[Object]


class Transacted(TypedDict):
    commit: int | None
    results: list[WriteResult]


class Diff(TypedDict):
    node: str
    commandsAreReversed: bool
    events: list[Object]
    commands: list[Operations]


class Path(TypedDict):
    vertices: list[Document]
    edges: list[Document]
    cost: NotRequired[float]


class Traversal(TypedDict, total=False):
    vertices: list[Document]
    edges: list[Document]
    paths: list[Path]


class Edit(TypedDict):
    node: str
    event: Literal["created", "updated", "deleted", "restored", "unreadable"]
    command: Operations
    error: NotRequired[str]


class Changed(TypedDict):
    commit: Annotated[int | None, Meta(description="The commit made; null if there was nothing to store.")]
    changes: int
    commits: NotRequired[Annotated[int, Meta(description="Present if the work took several commits.")]]
    preview: NotRequired[Annotated[list[Edit], Meta(description="Of a dry run: the first 1,000 changes.")]]
    dangling: NotRequired[
        Annotated[list[str], Meta(description="The first 1,000 edges that this leaves without an end.")]
    ]


class Adopted(TypedDict):
    created: int
    updated: int
    deleted: int
    restored: int
    commit: int | None
    commits: NotRequired[int]
    problems: NotRequired[list[Object]]


class Origin(TypedDict):
    database: str
    commit: int
    path: str


class Forked(Changed):
    name: str
    origin: Origin


class Purged(TypedDict, total=False):
    evt: int
    cmd: int
    ss: int
    sv: int
    seh: int
    user: dict[str, int]
    commit: int | None
    forks: Annotated[list[str], Meta(description="Separate copies, which need a purge of their own.")]
    origin: Origin | None
    scrubbed: Annotated[bool, Meta(description="Whether the erased bytes are gone from the files.")]


class Blamed(TypedDict):
    commit: int
    time: str
    author: str | None
    message: str | None
    kind: str


class Tag(TypedDict):
    name: str
    commit: int


class Job(TypedDict):
    name: str
    lastRun: Object | None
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
    events: int
