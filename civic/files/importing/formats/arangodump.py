"""A folder that arangodump wrote."""

import re
from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from civic.files.importing.formats.objects import object_source, without_envelopes
from civic.files.importing.reading import Notice, Reading, Source
from civic.files.jsonstream import JsonStream
from civic.files.text import as_text, bad_file, open_bytes
from civic.model import names
from civic.model.definitions import catalog
from civic.model.errors import quote
from civic.model.values import Json

_STRUCTURE = ".structure.json"


def _values(files: list[Path], longest: int) -> Iterator[tuple[int, Json]]:
    for file in files:
        with open_bytes(str(file)) as raw:
            yield from without_envelopes(JsonStream(as_text(raw, "utf-8").read, longest))


def _data_files(structure: Path) -> list[Path]:
    """A structure file's data files: same name, with or without a hash, and numbered if there are several."""
    stem = re.sub(r"_[0-9a-f]{32}$", "", structure.name.removesuffix(_STRUCTURE))
    own = re.compile(re.escape(stem) + r"(_[0-9a-f]{32})?(\.\d+)?\.data\.(json|vpack)(\.gz)?")
    files = sorted(file for file in structure.parent.iterdir() if own.fullmatch(file.name))
    if any(".data.vpack" in file.name for file in files):
        raise bad_file("this dump is in VelocyPack: make it again with --dump-vpack false")
    return files


def read_arangodump(
    folder: Path, collection: str | None, reading: Reading, longest: int, notice: Notice
) -> Iterator[Source]:
    if not (structures := sorted(folder.glob("*" + _STRUCTURE))):
        raise bad_file(f"{folder} is a folder, but not that of one database from arangodump: name a file or a plan")
    if (mark := folder / "ENCRYPTION").is_file() and mark.read_bytes().strip() != b"none":
        raise bad_file("this dump is encrypted: make it again without a key")
    found: list[tuple[bool, str, list[Path]]] = []
    for structure in structures:
        try:
            ((_, described),) = _values([structure], longest)
            name, is_edge = described["parameters"]["name"], described["parameters"]["type"] == catalog.EDGE
        except (LookupError, TypeError, ValueError):
            raise bad_file(f"{structure} does not describe a collection") from None
        if names.is_user_collection(name) and not name.startswith("_") and collection in (None, name):
            found.append((is_edge, name, _data_files(structure)))
    if not found:
        raise bad_file(f"the dump has no collection{' ' + quote(collection) if collection else 's'}")
    if reading.sync and not any(files for _, _, files in found):
        raise bad_file("the dump has no data, so --sync would delete everything")
    notice("documents are imported, but not the dump's indexes, rules, graph definitions or system collections")
    for is_edge, name, files in sorted(found):
        yield replace(object_source(name, reading, _values(files, longest)), is_edge=is_edge)
