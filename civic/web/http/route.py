"""What a route declares: its access rule, its options and its OpenAPI entry; and the reply that it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, TypedDict

from civic.library.routes import Access
from civic.model.values import Json
from civic.results import Rows

# Each kind of work has its own threads, so it cannot hold up another kind. `document` writes also share transactions.
Pool: TypeAlias = Literal["read", "query", "write", "document", "login", "gate", "feed"]
JSON = "application/json; charset=utf-8"


class NoOptions(TypedDict):
    pass


@dataclass(slots=True)
class Reply:
    """`body` is a JSON value, or bytes if there is a `media_type`. Iterators in it are streamed."""

    body: Json = None
    status: int | None = None
    commit: int | None = None
    headers: dict[str, str] = field(default_factory=dict)
    media_type: str | None = None


def streamed(rows: Rows[Any], media_type: str | None = None) -> Reply:
    return Reply(rows, commit=rows.commit, media_type=media_type)


def reported(report: Mapping[str, Any]) -> Reply:
    """The reply to a verb whose result names its commit."""
    return Reply(report, commit=report["commit"])


@dataclass(slots=True, kw_only=True)
class Route:
    method: str
    path: str
    access: Access
    tag: str
    returns: Any = Any  # a type, or a tuple of types of which the reply is one
    fails: Any = None  # the type of an error reply, if it is not the usual one
    status: int = 200
    other_statuses: tuple[int, ...] = ()
    options: type = NoOptions
    in_body: tuple[str, ...] = ()  # options documented in the JSON body; either place is accepted
    body: Any = None  # the type of a body that is not made of options
    media_types: tuple[str, ...] = ()  # of replies that are not JSON
    body_media_types: tuple[str, ...] = ()
    pool: Pool = "read"
    historical: bool = False
    lenient: bool = False  # unknown parameters are ignored, as other people's protocols demand
    commits: bool = False
    takes_dumps: bool = False  # its body may be as large as a piece of a dump can get
    joins: bool = False  # the route runs in the stream transaction that a request names
    admits_owners: bool = False  # whoever made a branch may use the route on it, without the role `access`
    names_a_version: bool = False  # every reply names a version, as in jena-es

    @property
    def writes(self) -> bool:
        return self.access in ("write", "admin", "server")

    @property
    def is_arango(self) -> bool:
        return self.path.startswith(("/_api", "/_open", "/_admin"))
