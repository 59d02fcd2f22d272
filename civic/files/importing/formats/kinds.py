"""Recognising a file's format, so that an unsupported file is refused and not read as a table by default."""

import re
import zipfile
from contextlib import suppress
from typing import IO, NoReturn

from civic.files.text import bad_file
from civic.model.options import ImportFormat

_BINARY = {
    b"PK\x03\x04": "a zip file, or a damaged workbook: unpack it, or save it again",
    b"%PDF": "a PDF file",
    b"\x28\xb5\x2f\xfd": "a Zstandard file: unpack it",
    b"7z\xbc\xaf": "a 7z archive: unpack it",
    b"Rar!\x1a": "a RAR archive: unpack it",
    b"SQLite format 3": "a SQLite database: export its tables as CSV, or record its structure with `civic capture`",
    b"PGDMP": "a PostgreSQL dump",
    b"ARROW1": "an Arrow file: save it as Parquet",
    b"Obj\x01": "an Avro file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"GIF8": "a picture",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
}
_RDF = "RDF: use --format rdf without --collection, /sparql/data or put_rdf"
_TEXT = {
    r"(?is)(<\?xml.*?>\s*)?<(!doctype html|html|head>|body|h1>|title>)": "an HTML page, perhaps of an error",
    r"(?s)<.*<gexf\b|<gexf\b": "GEXF, a kind of XML: save it as GraphML",
    r"(?s)<.*<rdf:RDF\b|<rdf:RDF\b": _RDF,
    r"<\?xml|<!--|<([\w:]+)(\s[^<>]*)?>(?s:.*)</[\w:]+>": "XML, and not GraphML",
    r"(#.*\s+)*(@prefix |@base |PREFIX \S*: *<|(<\S*>|_:\S+) <\S+> \S.* \.\s)": _RDF,
    r"(?i)(--.*\s+|/\*.*\s+)*(create (table|database) |insert into |begin;\s|pragma \w+ *=|set \w+ *=.*;)": "SQL",
    r"(CREATE|MERGE) \(|:begin\s": "Cypher",
    r"(strict )?(di)?graph\b[^\n,;\t]*\{": "a Graphviz file",
    r"(Creator .*\s+)?graph\s*\[\s": "GML: save it as GraphML",
    r"(?i)\*(vertices|network) ": "a Pajek file: save it as GraphML",
    r"%%MatrixMarket": "a Matrix Market file",
    r"%YAML|---\r?\n(- |\w+:)": "YAML: save it as JSON",
    r"\|.*\|\s*\n\|[-:| ]+\|\s": "a Markdown table: save it as CSV",
    r"\+-[-+]+\+\s|.*\|.*\n-+\+[-+]+\s": "a table drawn for the screen: use `psql --csv` or `mysql --batch`",
    r"version https://git-lfs": "a pointer of Git LFS: fetch the file with `git lfs pull`",
    r'\{\s*"civic"\s*:\s*"dump"': "a dump of Civic: use `civic load`",
    r"\{\\rtf": "an RTF document",
}
_ENDINGS = {"yaml": "YAML", "yml": "YAML", "md": "Markdown", "sql": "SQL", "ini": "an INI file", "html": "HTML"}
_ENDINGS |= dict.fromkeys(("ttl", "nt", "nq", "trig", "n3"), _RDF)
_GRAPHML = re.compile(r"\s*<(?s:.*?)(?<=<)(\w+:)?graphml[\s>]")


def ending_of(path: str) -> str:
    return re.sub(r"\.(gz|bz2|xz)$", "", path.lower()).rpartition(".")[2]


def _refuse(kind: str) -> NoReturn:
    name, _, advice = kind.partition(": ")
    raise bad_file(f"this is {name}, which is not read as rows: {advice or 'save it as CSV or JSON'}")


def binary_format(raw: IO[bytes]) -> ImportFormat | None:
    """The binary format that the first bytes show, or None if the file may be text."""
    start = raw.read(512)
    raw.seek(0)
    if start.startswith(b"PAR1\x15"):
        return "parquet"
    if start.startswith(b"\xd0\xcf\x11\xe0") or (start.startswith(b"PK\x03\x04") and _is_workbook(raw)):
        return "xlsx"
    if start[257:262] == b"ustar" and b"\0" in start:
        _refuse("a tar archive: unpack it")
    for magic, kind in _BINARY.items():
        if start.startswith(magic):
            _refuse(kind)
    return None


def _is_workbook(raw: IO[bytes]) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(raw) as archive:
        return any(name.startswith("xl/workbook.") or name == "content.xml" for name in archive.namelist())
    return False


def begins_as_graphml(start: str) -> bool:
    return bool(_GRAPHML.match(start.lstrip("\ufeff")))


def text_format(path: str, start: str) -> ImportFormat:
    """The format of a text file, judged by its first characters and then by its extension."""
    ending = ending_of(path)
    if re.match(r"[^\r\n]*[\x00-\x08]", start) or start.count("\0") * 10 > len(start):
        _refuse("binary data")
    for pattern, kind in _TEXT.items():
        if re.match(pattern, start):
            _refuse(kind)
    if ending in _ENDINGS:
        _refuse(_ENDINGS[ending])
    if ending in ("edgelist", "edges"):
        return "edgelist"
    if ending in ("json", "jsonl", "ndjson") or re.match(r'\{\s*"|\[\s*[{\]]', start):
        return "json"
    return "json" if ending not in ("csv", "tsv") and start[:1] in "[{" else "csv"
