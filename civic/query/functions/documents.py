"""Functions of objects."""

from civic.model.values import Doc, Json
from civic.query.functions.registry import Invalid, array, document, function, text
from civic.query.run import Run
from civic.query.values import equal, is_number, member, to_string, truthy

_NOTHING = object()

function("ENTRIES")(lambda value: [list(pair) for pair in document(value).items()])
function("HAS")(lambda value, name: type(value) is dict and to_string(name) in value)


@function("ATTRIBUTES KEYS")
def attributes(run: Run, value: Json, without_system: Json = False, sort: Json = False) -> list[str]:
    names = [name for name in document(value) if not (truthy(without_system) and name.startswith("_"))]
    return sorted(names, key=run.collation.key) if truthy(sort) else names


function("VALUES")(
    lambda run, value, without_system=False: [value[name] for name in attributes(run, value, without_system)]
)


def _select(value: Json, given: tuple[Json, ...], keep: bool, recursive: bool) -> Doc:
    listed = [name for item in given for name in (item if type(item) is list else [item])]
    names = {to_string(name) for name in listed if type(name) is str or is_number(name)}

    def selected(inner: Doc) -> Doc:
        chosen = {name: item for name, item in inner.items() if (name in names) == keep}
        return {name: selected(item) if recursive and type(item) is dict else item for name, item in chosen.items()}

    return selected(document(value))


function("KEEP")(lambda value, name, *names: _select(value, (name, *names), keep=True, recursive=False))
function("KEEP_RECURSIVE")(lambda value, name, *names: _select(value, (name, *names), keep=True, recursive=True))
function("UNSET")(lambda value, name, *names: _select(value, (name, *names), keep=False, recursive=False))
function("UNSET_RECURSIVE")(lambda value, name, *names: _select(value, (name, *names), keep=False, recursive=True))


def _merge(given: tuple[Json, ...], recursive: bool) -> Doc:
    result: Doc = {}
    for value in given[0] if len(given) == 1 and type(given[0]) is list else given:
        for name, item in document(value).items():
            both = recursive and type(item) is dict and type(result.get(name)) is dict
            result[name] = _merge((result[name], item), recursive) if both else item
    return result


function("MERGE")(lambda first, *rest: _merge((first, *rest), recursive=False))
function("MERGE_RECURSIVE")(lambda first, *rest: _merge((first, *rest), recursive=True))


@function("MATCHES")
def matches(value: Json, examples: Json, as_index: Json = False) -> Json:
    if type(value) is not dict:
        return False
    for index, example in enumerate(examples if type(examples) is list else [examples]):
        if type(example) is dict and all(equal(value.get(name), item) for name, item in example.items()):
            return index if truthy(as_index) else True
    return -1 if truthy(as_index) else False


@function("PARSE_IDENTIFIER")
def parse_identifier(value: Json) -> Doc:
    parts = text(value.get("_id") if type(value) is dict else value).split("/")
    if len(parts) != 2:
        raise Invalid
    return {"collection": parts[0], "key": parts[1]}


function("PARSE_COLLECTION")(lambda value: parse_identifier(value)["collection"])
function("PARSE_KEY")(lambda value: parse_identifier(value)["key"])
function("IS_SAME_COLLECTION")(lambda collection, value: parse_identifier(value)["collection"] == text(collection))


@function("TRANSLATE")
def translate(value: Json, table: Json, default: Json = _NOTHING) -> Json:
    return document(table).get(to_string(value), value if default is _NOTHING else default)


@function("VALUE")
def value_at(value: Json, path: Json) -> Json:
    value = document(value) if array(path) else None
    for step in path:
        fits = type(value) is dict if type(step) is str else type(value) is list and is_number(step) and step >= 0
        value = member(value, step) if fits else None
    return value


@function("ZIP")
def zipped(names: Json, values: Json) -> Doc:
    if len(array(names)) != len(array(values)):
        raise Invalid
    result: Doc = {}
    for name, value in zip(names, values, strict=True):
        result.setdefault(to_string(name), value)
    return result
