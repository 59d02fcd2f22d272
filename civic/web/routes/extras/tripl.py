"""Tripl entities, and pull queries."""

from typing import Annotated, Any, Literal, TypedDict

from msgspec import Meta

from civic.library.arguments import camel, checked
from civic.linked.tripl import schema
from civic.model.values import parse
from civic.results import Changed, Object
from civic.web.http.call import Call
from civic.web.http.route import Reply, reported
from civic.web.http.router import Router

route = Router("tripl", "Nested entities in and out, and pull queries over them or over any graph.")


class Facts(TypedDict, total=False):
    entities: Annotated[
        list[Any] | Object,
        Meta(description="A list of entities and triples, or an object of entities by ident."),
    ]
    files: Annotated[list[Any], Meta(description="Several of those, to be merged.")]
    id_attrs: Annotated[list[str], Meta(description="Attributes whose value identifies an entity.")]
    schema: Annotated[
        dict[str, Object] | list[Object],
        Meta(description="Each attribute's `db:cardinality`, `db:valueType` and `db:unique`: by name, or as entities."),
    ]
    default_cardinality: Literal["db.cardinality:one", "db.cardinality:many"]


class Identity(TypedDict, total=False):
    id_attrs: Annotated[str, Meta(description="Attributes whose value identifies an entity, separated by commas.")]


@route("POST", "/tripl/import", "write", options=Identity, body=Facts | list[Object | list[Any]], returns=Changed)
def import_entities(call: Call) -> Reply:
    """Assert nested entities, as one commit. The body is a Tripl file, or files with a schema."""
    body = parse(call.text.encode())
    is_wrapped = type(body) is dict and any(camel(name) in body for name in Facts.__annotations__)
    options = checked(body, Facts, wire=True) if is_wrapped else Facts(files=[body])
    files = [options.get("schema", {}), options.get("entities", []), *options.get("files", [])]
    if "default_cardinality" in options:
        files.append({schema.SCHEMA: {schema.DEFAULT: options["default_cardinality"]}})
    in_query = [name.strip() for key, value in call.pairs if key == "idAttrs" for name in value.split(",")]
    return reported(call.db.import_tripl(files, [*options.get("id_attrs", []), *in_query], **call.signed))
