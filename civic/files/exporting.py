"""Writing documents as JSON Lines, JSON, CSV or GraphML."""

import csv
import io
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Literal, TypeAlias
from xml.sax.saxutils import escape, quoteattr

from civic.files.saving import saving
from civic.model.errors import CivicError, Fault
from civic.model.values import Doc, Json, decode, encode
from civic.model.work.progress import Counted, Listener

ExportFormat: TypeAlias = Literal["jsonl", "json", "csv", "graphml"]
# Text that has apostrophes before a formula gets one more, so that the guard can always be taken off again.
_FORMULA = re.compile(r"'*(?:[\s\x00-\x1f\ufeff\u200b]*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r])")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_NOT_WRITTEN = {"xls", "xlsx", "xlsm", "ods", "tsv", "xml", "parquet", "arrow", "avro", "orc", "yaml", "yml", "toml"}
_NOT_WRITTEN |= {"gexf", "gml", "dot", "gv", "net", "edgelist", "cypher", "sql", "sqlite", "db", "html", "md", "pdf"}
_NOT_WRITTEN |= {"ttl", "nt", "nq", "n3", "trig", "rdf", "jsonld", "png", "svg", "zip", "bz2", "xz", "zst"}
_STRUCTURE = ("_id", "_from", "_to")


def _text(value: Json) -> str:
    return value if type(value) is str else encode(value).decode()


@contextmanager
def _twice(documents: Iterable[Doc], watch: Callable[[Doc], None]) -> Iterator[Iterator[Doc]]:
    """Show each document to `watch`, then replay all from a temporary file: CSV and GraphML list attributes first."""
    with tempfile.TemporaryFile() as spool:
        for document in documents:
            watch(document)
            spool.write(encode(document) + b"\n")
        spool.seek(0)
        yield map(decode, spool)


def write_jsonl(documents: Iterable[Doc], out: IO[str]) -> None:
    out.writelines(encode(document).decode() + "\n" for document in documents)


def write_json(documents: Iterable[Doc], out: IO[str]) -> None:
    out.write("[")
    out.writelines(f"{',' if place else ''}\n{encode(document).decode()}" for place, document in enumerate(documents))
    out.write("\n]\n")


def unguarded(cell: str) -> str:
    """Remove the apostrophe that `write_csv` puts before a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell


def write_csv(documents: Iterable[Doc], out: IO[str]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    columns, is_ascii = {"_key": None, "_id": None}, True

    def watch(document: Doc) -> None:
        nonlocal is_ascii
        columns.update(dict.fromkeys(document))
        is_ascii = is_ascii and encode(document).isascii()

    def cell(value: Json) -> str:
        if type(value) is str and _FORMULA.match(value):
            return "'" + value
        return "" if value is None else _text(value)

    with _twice(documents, watch) as again:
        out.write("" if is_ascii else "\ufeff")  # without the mark, Excel takes UTF-8 for a code page
        # Quoting every cell keeps a semicolon in one from starting a new cell where that is the local delimiter.
        writer = csv.writer(out, quoting=csv.QUOTE_ALL)
        writer.writerow(map(cell, columns))
        writer.writerows([cell(document.get(name)) for name in columns] for document in again)


def write_graphml(documents: Iterable[Doc], out: IO[str]) -> None:
    types: dict[tuple[str, str], set[str]] = {}
    vertices: set[str] = set()
    ends: set[str] = set()

    def watch(document: Doc) -> None:
        if "_from" in document:
            ends.update((document["_from"], document["_to"]))
        else:
            vertices.add(document["_id"])
        for name, value in _data(document):
            types.setdefault((_element(document), name), set()).add(_graphml_type(value))

    with _twice(documents, watch) as again:
        out.write('<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        keys = {attribute: f"d{number}" for number, attribute in enumerate(types)}
        for (element, name), seen in types.items():
            label = _attribute(name)
            kind = _common_type(seen)
            out.write(f'<key id="{keys[element, name]}" for="{element}" attr.name={label} attr.type="{kind}"/>\n')
        out.write('<graph edgedefault="directed">\n')
        for document in again:
            element = _element(document)
            joins = (
                f" source={_attribute(document['_from'])} target={_attribute(document['_to'])}"
                if element == "edge"
                else ""
            )
            data = "".join(
                f'<data key="{keys[element, name]}">{escape(xml_text(_text(value)), {chr(13): "&#13;"})}</data>'
                for name, value in _data(document)
            )
            out.write(f"<{element} id={_attribute(document['_id'])}{joins}>{data}</{element}>\n")
        # GraphML has no dangling edges, so each missing vertex gets an empty node.
        out.writelines(f"<node id={_attribute(end)}/>\n" for end in sorted(ends - vertices))
        out.write("</graph>\n</graphml>\n")


def _element(document: Doc) -> str:
    return "edge" if "_from" in document else "node"


def _data(document: Doc) -> Iterator[tuple[str, Json]]:
    return ((name, value) for name, value in document.items() if name not in _STRUCTURE and value is not None)


def _graphml_type(value: Json) -> str:
    if type(value) is int:
        return "long" if value < 2**63 else "double"
    return {bool: "boolean", float: "double"}.get(type(value), "string")


def _common_type(seen: set[str]) -> str:
    if len(seen) == 1:
        return next(iter(seen))
    return "double" if seen == {"long", "double"} else "string"


def _attribute(text: str) -> str:
    return quoteattr(xml_text(text))


def xml_text(text: str) -> str:
    """XML cannot hold most control characters even as references, so they are spelt out."""
    return _NOT_XML.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def format_of(file: str) -> ExportFormat:
    ending = file.lower().removesuffix(".gz").rpartition(".")[2]
    if "." in file and ending in _NOT_WRITTEN:
        advice = "name the file .jsonl, .json, .csv or .graphml"
        raise CivicError(Fault.BAD_PARAMETER, f"Civic does not write .{ending}: {advice}")
    written: dict[str, ExportFormat] = {"json": "json", "csv": "csv", "graphml": "graphml"}
    return written.get(ending, "jsonl")


def export_file(documents: Iterable[Doc], file: str, kind: ExportFormat, listener: Listener) -> int:
    write = {"jsonl": write_jsonl, "json": write_json, "csv": write_csv, "graphml": write_graphml}[kind]
    counted = Counted(documents, "Exporting", listener)
    with saving(file) as raw:
        text = io.TextIOWrapper(raw, "utf-8", newline="")
        try:
            write(counted, text)
        finally:
            text.detach()
    return counted.count
