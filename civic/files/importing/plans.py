"""A plan: several files that go in as one commit."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from civic.files.importing.checking import CheckedImport
from civic.files.importing.reading import Reading
from civic.files.importing.sources import read_file
from civic.files.text import as_text, bad_file, open_bytes
from civic.model.errors import CivicError, quote
from civic.model.options import ImportOptions

_FLAGS = {
    "from": "source",
    "to": "target",
    "from_collection": "source_collection",
    "to_collection": "target_collection",
    "type": "types",
}
_LISTS = ("text", "null", "ignore", "columns")
_EXAMPLE = (
    'a plan has a [[files]] table for each file, with file = "people.csv", its collection and the flags of import'
)


def is_plan(path: str) -> bool:
    return path.lower().endswith(".toml")


def _options(table: Mapping[str, Any]) -> dict[str, Any]:
    """Convert a plan's settings, which are spelt like the command's flags, to import options."""
    options = {_FLAGS.get(plain := name.replace("-", "_"), plain): value for name, value in table.items()}
    options |= {name: [options[name]] for name in _LISTS if isinstance(options.get(name), str)}
    if options.get("delimiter") == "tab":
        options["delimiter"] = "\t"
    if unknown := options.keys() - ImportOptions.__annotations__.keys():
        raise bad_file(f"the plan has the unknown setting {quote(min(unknown))}: {_EXAMPLE}")
    try:
        return dict(msgspec.convert(options, ImportOptions))
    except msgspec.ValidationError as error:
        raise bad_file(f"the plan has a bad setting: {error}") from None


def _entries(path: str, given: Mapping[str, Any]) -> list[tuple[str, str | None, Reading]]:
    with open_bytes(path) as raw:
        try:
            plan = tomllib.loads(as_text(raw).read())
        except tomllib.TOMLDecodeError as error:
            raise bad_file(f"the plan is not valid TOML: {error}") from None
    files = plan.pop("files", None)
    if not (files and type(files) is list and all(type(each) is dict for each in files)):
        raise bad_file(_EXAMPLE)
    entries = []
    for table in files:
        file, collection = table.pop("file", None), table.pop("collection", None)
        if type(file) is not str or not isinstance(collection, str | None):
            raise bad_file(_EXAMPLE)
        entries.append((file, collection, Reading(**_options(plan) | dict(given) | _options(table))))
    return entries


def read_plan(path: str, given: Mapping[str, Any], whole: CheckedImport) -> None:
    """Read a plan's files. A file's own settings override `given`, which overrides the plan's top-level settings."""
    vertices_first = sorted(_entries(path, given), key=lambda entry: bool(entry[2].source or entry[2].target))
    notice = whole.notice
    for file, collection, reading in vertices_first:
        whole.notice = lambda text, file=file: notice(f"{file}: {text}")  # type: ignore[misc]
        try:
            read_file(str(Path(path).parent / file), collection, reading, whole)
        except CivicError as error:
            raise CivicError((error.number, error.status), f"{file}: {error.message}") from None
    whole.notice = notice
