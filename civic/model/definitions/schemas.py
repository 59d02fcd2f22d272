"""A collection's `schema` and `computedValues`, as definitions."""

from functools import lru_cache
from typing import Any, NoReturn

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc, Json, decode, encode

SYSTEM_ATTRIBUTES = ("_key", "_id", "_rev", "_from", "_to")
SCHEMA_DEFAULTS: Doc = {"message": "", "level": "strict", "type": "json"}
COMPUTED_DEFAULTS: Doc = {"computeOn": ["insert", "update", "replace"], "failOnWarning": False, "keepNull": True}
_LEVELS = ("none", "new", "moderate", "strict")


def _no_fetching(address: str) -> NoReturn:
    raise ValueError("a rule cannot refer to another file or address")


@lru_cache(maxsize=256)
def _validator(rule: bytes) -> Any:
    import jsonschema_rs

    try:
        return jsonschema_rs.Draft4Validator(decode(rule), validate_formats=False, retriever=_no_fetching)
    except (ValueError, jsonschema_rs.ReferencingError) as error:
        raise CivicError(Fault.BAD_SCHEMA, f"invalid schema: {str(error).splitlines()[0][:200]}") from None


class Schema:
    """JSON Schema, draft 4."""

    def __init__(self, given: Json) -> None:
        if type(given) is not dict or type(given.get("rule")) is not dict:
            raise CivicError(Fault.BAD_SCHEMA, "invalid schema: give an object with a JSON Schema as its rule")
        schema = SCHEMA_DEFAULTS | given
        if schema["level"] not in _LEVELS or schema["type"] != "json" or type(schema["message"]) is not str:
            raise CivicError(Fault.BAD_SCHEMA, f"invalid schema: level is one of {_LEVELS}, and message is text")
        self._level, self._message = schema["level"], schema["message"]
        self._validator = _validator(encode(schema["rule"]))

    def _fault(self, document: Doc) -> str | None:
        own = {name: value for name, value in document.items() if name not in SYSTEM_ATTRIBUTES}
        try:
            self._validator.validate(own)
        except ValueError as error:
            place = "/".join(map(str, getattr(error, "instance_path", ())))
            return f"{str(error).splitlines()[0][:200]}{f' at /{place}' if place else ''}"
        return None

    def violation(self, document_id: str, old: Doc | None, new: Doc) -> CivicError | None:
        if self._level == "none" or (old is not None and self._level == "new") or not (fault := self._fault(new)):
            return None
        if old is not None and self._level == "moderate" and self._fault(old):
            return None
        message = self._message or f"schema validation failed for {quote(document_id, 300)}: {fault}"
        return CivicError(Fault.SCHEMA_VIOLATED, message, node=document_id)


def checked_computed_values(given: Json) -> list[Doc]:
    """Validate a collection's `computedValues`, and return them with their defaults filled in."""
    if type(given) is not list or not all(type(value) is dict for value in given):
        raise CivicError(Fault.BAD_PARAMETER, "computedValues must be a list of {name, expression, overwrite}")
    values = [COMPUTED_DEFAULTS | value for value in given]
    kinds = {
        "name": str,
        "expression": str,
        "overwrite": bool,
        "computeOn": list,
        "keepNull": bool,
        "failOnWarning": bool,
    }
    for value in values:
        for option, kind in kinds.items():
            if type(value.get(option)) is not kind or value[option] in ("", []):
                raise CivicError(Fault.BAD_PARAMETER, f"computedValues: {option} cannot be {quote(value.get(option))}")
        if value["name"] in SYSTEM_ATTRIBUTES or [other["name"] for other in values].count(value["name"]) > 1:
            raise CivicError(Fault.BAD_PARAMETER, f"computedValues: {quote(value['name'])} is reserved or repeated")
        if not all(event in COMPUTED_DEFAULTS["computeOn"] for event in value["computeOn"]):
            raise CivicError(Fault.BAD_PARAMETER, "computedValues: computeOn may hold insert, update and replace")
    return values
