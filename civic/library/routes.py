"""The `route` decorator. The service's handler, the remote client and OpenAPI are all derived from it.

The verb's parameters become the route's options, in camel case, except those that appear in the URL path.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import reduce
from operator import or_
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    NotRequired,
    TypeAlias,
    TypedDict,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

from msgspec import Meta

from civic.library.arguments import field_types
from civic.model.options import Signed
from civic.model.work.lazy import lazy

F = TypeVar("F", bound=Callable[..., Any])
# `anyone` needs no login; `user` needs a login but no role; `server` is the admin role on every database.
Access: TypeAlias = Literal["anyone", "user", "read", "write", "admin", "server"]
LISTING: dict[str, Any] = {"in_body": ("path", "post_filter"), "pool": "query"}  # as RecallGraph's routes have it
_ABOUT = {
    "dry_run": "Say what would change, or what conflicts, and write nothing.",
    "path": "`/`, `/g/<glob>`, `/c/<glob>`, `/ng/<glob>` or `/n/<ids>`.",
    "query": "AQL that only reads, and depends neither on the clock nor on chance.",
    "time": "Date the commit back, to no earlier than the newest one.",
    "upload": "Add the documents of this upload, and end it.",
}


def _on_the_wire(kind: Any) -> Any:
    """A parameter's type over HTTP: a time is sent as text, and None by leaving the option out."""
    if get_origin(kind) not in (Union, UnionType):
        return kind
    return reduce(or_, (each for each in get_args(kind) if each not in (NoneType, datetime)))


@dataclass
class Declaration:
    verb: Callable[..., Any]
    tag: str
    methods: list[str]  # HTTP methods; the client uses the last
    path: str
    access: Access
    renamed: Mapping[str, str]  # the option's name, for each parameter that is named differently over HTTP
    about: Mapping[str, str]  # descriptions of parameters
    reports: bool  # the response names the commit found in the result, as it does for every signed verb
    details: Mapping[str, Any]  # further fields of the `Route`

    @lazy
    def signature(self) -> inspect.Signature:
        return inspect.signature(self.verb)

    @lazy
    def hints(self) -> dict[str, Any]:
        return get_type_hints(self.verb, include_extras=True)

    @lazy
    def keywords(self) -> Any:
        """The TypedDict of the verb's `**options`, if it has any."""
        rest = (name for name, each in self.signature.parameters.items() if each.kind is each.VAR_KEYWORD)
        return next((get_args(self.hints[name])[0] for name in rest), None)

    @lazy
    def is_signed(self) -> bool:
        return bool(self.keywords) and "if_head" in field_types(self.keywords)

    def is_in_the_path(self, name: str) -> bool:
        return f"{{{self.renamed.get(name, name)}}}" in self.path

    @property
    def is_of_a_view(self) -> bool:
        return self.verb.__qualname__.startswith("View.")

    @lazy
    def options(self) -> type:
        return self.options_with(None)

    def options_with(self, more: type | None) -> type:
        fields = {}
        for name, parameter in list(self.signature.parameters.items())[1:]:
            if parameter.kind is not parameter.VAR_KEYWORD and name != "streamed" and not self.is_in_the_path(name):
                kind = _on_the_wire(self.hints[name])
                if about := self.about.get(name) or _ABOUT.get(name):
                    kind = Annotated[kind, Meta(description=about)]
                fields[self.renamed.get(name, name)] = (
                    kind if parameter.default is parameter.empty else NotRequired[kind]
                )
        optional = (pair for each in (self.keywords, more) if each for pair in field_types(each).items())
        in_headers = field_types(Signed) if self.is_signed else {}
        fields |= {name: NotRequired[kind] for name, kind in optional if name not in in_headers}
        return cast(type, cast(Any, TypedDict)("Options", fields))


DECLARED: list[Declaration] = []


def route(
    tag: str,
    request: str,
    access: Access,
    renamed: Mapping[str, str] | None = None,
    about: Mapping[str, str] | None = None,
    reports: bool = False,
    **details: Any,
) -> Callable[[F], F]:
    """`request` is one or more methods and a path. `tag` is the group in the API's description."""

    def declare(verb: F) -> F:
        *methods, path = request.split()
        DECLARED.append(Declaration(verb, tag, methods, path, access, renamed or {}, about or {}, reports, details))
        return verb

    return declare
