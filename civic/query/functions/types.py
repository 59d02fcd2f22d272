"""Checks and casts."""

from civic.model import names
from civic.model.values import Json
from civic.query import values
from civic.query.functions.registry import function

function("TO_BOOL")(lambda value: values.truthy(value))
function("TO_NUMBER")(lambda value: values.to_number(value))
function("TO_STRING")(lambda value: values.to_string(value))
function("TYPENAME")(lambda value: values.TYPE_NAMES[type(value)])
function("IS_NULL")(lambda value: value is None)
function("IS_BOOL")(lambda value: type(value) is bool)
function("IS_NUMBER")(lambda value: values.is_number(value))
function("IS_STRING")(lambda value: type(value) is str)
function("IS_ARRAY IS_LIST")(lambda value: type(value) is list)
function("IS_OBJECT IS_DOCUMENT")(lambda value: type(value) is dict)
function("IS_KEY")(lambda value: names.is_key(value))


@function("TO_ARRAY TO_LIST")
def to_array(value: Json) -> Json:
    if type(value) is dict:
        return list(value.values())
    return value if type(value) is list else [] if value is None else [value]
