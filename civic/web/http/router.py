"""Joining each route's declaration to its handler."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from civic.library.routes import Access
from civic.web.http.call import Call
from civic.web.http.route import Reply, Route

Handler: TypeAlias = Callable[[Call], Reply]


@dataclass(slots=True, kw_only=True)
class Endpoint(Route):
    handler: Handler
    # Another endpoint that takes over when this query parameter is present.
    variant: "tuple[str, Endpoint] | None" = None

    def for_query(self, query: Mapping[str, str]) -> "Endpoint":
        if self.variant is None:
            return self
        parameter, other = self.variant
        return other if parameter in query else self


class Router:
    def __init__(self, tag: str, description: str, **shared: Any) -> None:
        self.tag = tag
        self.description = description
        self._shared = shared  # settings shared by all of this router's routes
        self.routes: list[Endpoint] = []

    def __call__(self, methods: str, path: str, access: Access, **details: Any) -> Callable[[Handler], Handler]:
        writes = access in ("write", "admin", "server")
        defaults: Mapping[str, Any] = {"pool": "write" if writes else "read", "commits": access == "write"}

        def declare(handler: Handler) -> Handler:
            for method in methods.split():
                settings = {**defaults, **self._shared, **details}
                self.routes.append(
                    Endpoint(method=method, path=path, access=access, handler=handler, tag=self.tag, **settings)
                )
            return handler

        return declare

    def __iter__(self) -> Iterator[Endpoint]:
        return iter(self.routes)
