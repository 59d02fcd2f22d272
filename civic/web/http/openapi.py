"""The OpenAPI 3.1 description, made from the routes' declarations."""

import inspect
import re
from collections.abc import Iterable
from http import HTTPStatus
from typing import Any

import msgspec

from civic import __version__
from civic.library.arguments import camel, field_types
from civic.model.values import Doc
from civic.web.http.rendering import Error
from civic.web.http.router import Endpoint, Router

_DESCRIPTION = """Git for a graph database. Every data route also answers under `/_db/{database}`, and reads
under `/_db/{database}@{moment}`. A moment is a commit number, `HEAD`, a tag or a time such as
`2026-03-01T12:00:00Z` or `2 hours ago`, with an optional `~N`."""
_TEXT = {"type": "string"}
_SHARED_PARAMETERS = {
    "asOf": ("query", _TEXT, "Read at this moment or slice."),
    "X-Civic-As-Of": ("header", _TEXT, "The same as `asOf`."),
    "Accept-Datetime": ("header", _TEXT, "Read at this HTTP date; the reply has `Memento-Datetime`."),
    "X-Civic-Author": ("header", _TEXT, "The commit's author: UTF-8, raw or percent-encoded."),
    "X-Civic-Message": ("header", _TEXT, "The commit's message: UTF-8, raw or percent-encoded."),
    "X-Civic-Meta": ("header", _TEXT, "A JSON object stored with the commit."),
    "X-Civic-If-Head": ("header", {"type": "integer", "minimum": 0}, "409 unless this is the newest commit."),
    "X-Accept-EventSource-Version": ("header", _TEXT, "For a read `X-Civic-As-Of`, and for a write `X-Civic-If-Head`."),
    "X-EventSource-Creator": ("header", _TEXT, "The same as `X-Civic-Author`."),
    "X-EventSource-Title": ("header", _TEXT, "The first paragraph of the commit's message, in base 64."),
    "X-EventSource-Description": ("header", _TEXT, "The rest of the commit's message, in base 64."),
    "If-Match": ("header", _TEXT, "412 unless the document has this revision."),
    "If-None-Match": ("header", _TEXT, "304 if the document has this revision."),
}
_COMMIT_HEADER = {"X-Civic-Commit": {"description": "The commit made, or read at.", "schema": {"type": "integer"}}}


class _Schemas:
    def __init__(self) -> None:
        self.components: Doc = {}

    def __call__(self, kind: Any) -> Doc:
        if isinstance(kind, tuple):
            return {"anyOf": list(map(self, kind))}
        (schema,), components = msgspec.json.schema_components([kind], ref_template="#/components/schemas/{name}")
        for name, component in components.items():
            if self.components.setdefault(name, component) != component:
                raise TypeError(f"two types of the API are both named {name}")
        return schema


def specification(routers: Iterable[Router]) -> Doc:
    schemas = _Schemas()
    paths: dict[str, Doc] = {}
    tags = []
    for router in routers:
        tags.append({"name": router.tag, "description": router.description})
        for route in router:
            paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, schemas)
    parameters = {
        name: {"name": name, "in": place, "schema": schema, "description": description}
        for name, (place, schema, description) in _SHARED_PARAMETERS.items()
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "Civic", "version": __version__, "description": _DESCRIPTION},
        "servers": [{"url": "/"}, {"url": "/_db/{database}", "variables": {"database": {"default": "_system"}}}],
        "security": [{}, {"basic": []}, {"bearer": []}],
        "tags": tags,
        "paths": paths,
        "components": {
            "schemas": dict(sorted(schemas.components.items())),
            "parameters": parameters,
            "securitySchemes": {scheme: {"type": "http", "scheme": scheme} for scheme in ("basic", "bearer")},
        },
    }


def _operation(route: Endpoint, schemas: _Schemas) -> Doc:
    summary, _, description = (inspect.getdoc(route.handler) or "").partition("\n")
    required: frozenset[str] = route.options.__required_keys__  # type: ignore[attr-defined]
    in_body = route.in_body if route.method != "GET" else ()
    parameters: list[Doc] = [
        {"name": name, "in": "path", "required": True, "schema": _TEXT} for name in re.findall(r"\{(\w+)\}", route.path)
    ]
    fields = {name: schemas(kind) for name, kind in field_types(route.options).items()}
    for name in [name for name in fields if name not in in_body]:
        schema = dict(fields[name])
        about = {"description": schema.pop("description")} if "description" in schema else {}
        parameters.append({"name": camel(name), "in": "query", "required": name in required, "schema": schema} | about)
    shared = []
    if route.historical:
        shared += ["asOf", "X-Civic-As-Of", "Accept-Datetime"]
    if route.commits:
        shared += ["X-Civic-Author", "X-Civic-Message", "X-Civic-Meta", "X-Civic-If-Head"]
    if route.names_a_version:
        shared += ["X-Accept-EventSource-Version"]
        shared += ["X-EventSource-" + name for name in ("Creator", "Title", "Description") if route.commits]
    if route.path.endswith("{key}"):
        shared += ["If-Match", "If-None-Match"] if route.access == "read" else ["If-Match"]
    operation: Doc = {
        "operationId": route.method.lower() + (re.sub(r"[\W_]+", "_", route.path).rstrip("_") or "_explorer"),
        "tags": [route.tag],
        "summary": summary,
        "description": f"{description.strip()}\n\nAccess: `{route.access}`.".strip(),
        "parameters": parameters + [{"$ref": f"#/components/parameters/{name}"} for name in shared],
        "responses": _responses(route, schemas),
    }
    if in_body:
        needed = sorted(map(camel, required.intersection(in_body)))
        schema = {"type": "object", "properties": {camel(name): fields[name] for name in in_body}, "required": needed}
        operation["requestBody"] = {"required": bool(needed), "content": {"application/json": {"schema": schema}}}
    elif route.body is not None:
        content = {kind: {"schema": _TEXT} for kind in route.body_media_types}
        operation["requestBody"] = {
            "required": True,
            "content": content or {"application/json": {"schema": schemas(route.body)}},
        }
    return operation


def _responses(route: Endpoint, schemas: _Schemas) -> Doc:
    content: Doc = {kind: {"schema": {}} for kind in route.media_types}
    if route.returns is not None:
        content["application/json"] = {"schema": schemas(route.returns)}
    responses: Doc = {}
    for status in (route.status, *route.other_statuses):
        response: Doc = {"description": HTTPStatus(status).phrase}
        if route.historical or route.commits:
            response["headers"] = _COMMIT_HEADER
        responses[str(status)] = response | (
            {"content": content} if route.method != "HEAD" and status not in (204, 304) else {}
        )
    failure = (
        {"content": {"application/json": {"schema": schemas(route.fails or Error)}}} if route.method != "HEAD" else {}
    )
    return responses | {"default": {"description": "An error that names its cause."} | failure}
