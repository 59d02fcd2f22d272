"""Reading a file, whatever its kind, into an import."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

from msgspec.structs import replace

from civic.files.importing.checking import CheckedImport
from civic.files.importing.formats import graphs, kinds, objects
from civic.files.importing.formats.arangodump import read_arangodump
from civic.files.importing.formats.edge_lists import EdgeList
from civic.files.importing.formats.graphml import is_graphml, read_graphml
from civic.files.importing.formats.parquet import read_parquet
from civic.files.importing.formats.workbooks import write_sheet
from civic.files.importing.reading import Reading, Shelf, Source, several_collections
from civic.files.importing.rows import SourceCheck
from civic.files.importing.tables.table import Table
from civic.files.importing.tables.typed import TypedTable
from civic.files.jsonstream import JsonStream
from civic.files.text import as_text, bad_file, open_bytes
from civic.model import names
from civic.model.values import Doc

Rows = Iterable[tuple[int, Any]]
_START, _MOST_COLLECTIONS = 4096, 200


def read_file(path: str, collection: str | None, reading: Reading, whole: CheckedImport) -> None:
    for source in sources_in(path, collection, reading, whole):
        SourceCheck(whole, source).run()


def sources_in(path: str, collection: str | None, reading: Reading, whole: CheckedImport) -> Iterator[Source]:
    """A file's sources. Read all the rows of one source before asking for the next."""
    return _FileReader(path, collection, reading, whole).sources()


def _own_collection(document_id: object) -> str | None:
    return names.collection_of(document_id) if names.is_id(document_id) else None


class _FileReader:
    def __init__(self, path: str, collection: str | None, reading: Reading, whole: CheckedImport) -> None:
        self._path, self._collection, self._reading, self._whole = path, collection, reading, whole
        self._notice = whole.notice
        self._longest = 8 * whole.limits.max_document

    def sources(self) -> Iterator[Source]:
        reading = self._reading
        if Path(self._path).is_dir():
            yield from read_arangodump(Path(self._path), self._collection, reading, self._longest, self._notice)
            return
        with open_bytes(self._path) as raw:
            kind = kinds.binary_format(raw) or reading.format
            raw.seek(0)
            if kind == "parquet":
                yield from self._objects(read_parquet(raw), "row", is_loose=True)
            elif kind == "xlsx":
                yield from self._workbook(raw)
            elif kind == "graphml" or (kind is None and is_graphml(raw)):
                yield from read_graphml(raw, self._collection, reading, self._notice)
            else:
                yield from self._text(as_text(raw, reading.encoding, self._notice))

    def _text(self, text: IO[str]) -> Iterable[Source]:
        start = _start_of(text)
        if not start and self._reading.sync:  # more likely a failed export than a wish to delete everything
            raise bad_file("the file is empty; to empty the collection, import [] or a header alone")
        kind = self._reading.format or kinds.text_format(self._path, start)
        if kind == "json":
            return self._json(text, start)
        columns = self._reading.columns
        is_a_table = self._reading.source or (columns and self._reading.keys) or {"_key", "_from"}.intersection(columns)
        if kind == "edgelist" and (self._reading.format or not is_a_table):
            return self._edge_list(text)
        return self._table(Table(text, self._reading, self._whole.limits.max_document, self._notice), self._reading)

    def _workbook(self, raw: IO[bytes]) -> Iterator[Source]:
        reading = replace(self._reading, delimiter=",", decimal=".")
        with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as text:
            write_sheet(raw, reading.sheet, text, self._notice)
            table = Table(text, reading, self._whole.limits.max_document, self._notice, is_typed=True)
            yield from self._table(table, reading)

    def _table(self, table: Table, reading: Reading) -> Iterator[Source]:
        place = table.header.index("_id") if "_id" in table.header else None
        if place is None:
            parts: dict[str, Rows] = {self._named_collection(): table}
        elif self._collection:
            parts = {self._collection: table}
            for _ in self._of_one_collection(table, lambda cells: "".join(cells[place : place + 1])):
                pass
        else:
            parts = self._by_collection(table, lambda cells: "".join(cells[place : place + 1]))
        for collection, rows in parts.items():
            yield TypedTable(table, rows, collection, reading, self._whole).source()

    def _json(self, text: IO[str], start: str) -> Iterable[Source]:
        is_one_to_a_line = kinds.ending_of(self._path) in ("jsonl", "ndjson")
        if start.startswith("{") and not is_one_to_a_line:
            values = list(islice(JsonStream(text.read, self._longest), 2))
            text.seek(0)
            if len(values) == 1 and "_key" not in (whole := values[0][1]):
                if not objects.has_own_key(whole, self._reading):
                    if graph := graphs.as_node_link(whole):
                        return graphs.read_node_link(graph, self._graph_file())
                    graphs.refuse_other_graphs(whole)
                if rows := objects.rows_within(whole, self._reading, self._notice):
                    return self._objects(enumerate(rows, 1), "row")
        elif start.startswith("[") and (graph := self._elements(text)):
            return graphs.read_node_link(graph, self._graph_file())
        return self._objects(objects.without_envelopes(JsonStream(text.read, self._longest)))

    def _elements(self, text: IO[str]) -> Doc | None:
        """The graph in Cytoscape's flat list of elements, or None if the file is no such list or has no edge."""
        elements: list[Doc] = []
        for _, item in JsonStream(text.read, self._longest):
            if not graphs.is_element(item):
                elements = []
                break
            elements.append(item)
        text.seek(0)
        graph = graphs.of_elements(elements)
        return graph if graph and graph["edges"] else None

    def _objects(self, rows: Rows, unit: str = "line", is_loose: bool = False) -> Iterator[Source]:
        def id_of(row: Any) -> object:
            return row.get("_id") if type(row) is dict else None

        if self._collection:
            parts: dict[str, Rows] = {self._collection: self._of_one_collection(rows, id_of)}
        else:
            parts = self._by_collection(rows, id_of)
        for collection, own in parts.items():
            yield objects.object_source(collection, self._reading, own, unit, is_loose)

    def _edge_list(self, text: IO[str]) -> Iterable[Source]:
        reading, edges = self._reading, EdgeList(text, self._reading, self._notice)
        if vertices := reading.source_collection or reading.target_collection:
            sides = reading.source_collection or vertices, reading.target_collection or vertices
            if edges.is_two_sided and sides[0] == sides[1]:
                self._notice("the file is marked as having two sides: give --from-collection and --to-collection")
            reading = replace(reading, source_collection=sides[0], target_collection=sides[1])
            source = graphs.edge_source(self._named_collection(), reading, edges)
            return [replace(source, unit="line", is_undirected=edges.is_undirected)]
        if edges.is_two_sided:
            return self._graph_file().two_sided(edges.vertices("_from"), edges.vertices("_to"), edges)
        return self._graph_file().sources(edges.vertices("_from", "_to"), edges, is_undirected=edges.is_undirected)

    def _graph_file(self) -> graphs.GraphFile:
        return graphs.GraphFile(self._collection, self._reading, self._notice)

    def _named_collection(self) -> str:
        if not self._collection:
            raise bad_file("the file does not say which collection it is for: name it with --collection")
        return self._collection

    def _of_one_collection(self, rows: Rows, id_of: Callable[[Any], object]) -> Iterator[tuple[int, Any]]:
        first = ""
        for line, row in rows:
            own = _own_collection(id_of(row))
            if own and own != (first := first or own):
                raise several_collections([first, own])
            yield line, row

    def _by_collection(self, rows: Rows, id_of: Callable[[Any], object]) -> dict[str, Rows]:
        shelves: defaultdict[str, Shelf] = defaultdict(Shelf)
        for line, row in rows:
            if not (own := _own_collection(id_of(row))):
                raise bad_file("this row has no _id to name its collection: name it with --collection", line)
            shelves[own].add(line, row)
            if len(shelves) > _MOST_COLLECTIONS:
                raise bad_file(f"one file may be for {_MOST_COLLECTIONS} collections at most: split it", line)
        return dict(shelves)


def _start_of(text: IO[str]) -> str:
    start = ""
    while len(start) < _START and (piece := text.read(_START)):
        start = (start + piece).lstrip()
    text.seek(0)
    return start
