"""Checking the rows that one file has for one collection, and staging them as documents."""

import re
from collections import Counter
from contextlib import suppress
from typing import Any

from civic.files.importing.checking import CheckedImport
from civic.files.importing.identity import end_of, key_of_edge, own_key
from civic.files.importing.reading import Misfit, Source
from civic.files.text import bad_file
from civic.history.core.stage import BATCH_BYTES, BATCH_ROWS, Row, row_of
from civic.model import names
from civic.model.errors import CivicError, quote
from civic.model.values import Doc, admit, content
from civic.model.work.progress import Counted
from civic.model.writes import check_ends

_MOST_REPORTED, _ENDS_IN_MEMORY = 5, 100_000
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d\d")
_SIDES = ("_from", "_to")


class SourceCheck:
    def __init__(self, whole: CheckedImport, source: Source) -> None:
        self._whole, self._destination, self._source = whole, whole.destination(source.collection), source
        self._reading = reading = source.reading
        self._keys = reading.keys
        self._prefix = source.collection + "/"
        self._is_edge = True if reading.source or reading.target else source.is_edge
        self._waiting: list[tuple[Row, Doc, Any]] = []
        self._waiting_bytes = 0
        self._problems: list[tuple[int, str]] = []
        self._bad = 0
        self._parallel: Counter[str] = Counter()
        self._said: set[str] = set()

    def run(self) -> None:
        destination, source = self._destination, self._source
        destination.sync |= self._reading.sync
        destination.comparison.begin(source)
        before = self._whole.rows
        for line, row, spelt in Counted(source.rows, "Checking", self._whole.listener):
            self._add(line, row, spelt)
        self._stage_waiting()
        self._report_problems(self._whole.rows > before)
        if self._is_edge is not None:
            if destination.is_edge not in (None, self._is_edge) and self._whole.rows > before:
                raise names.other_type(source.collection, self._is_edge)
            destination.is_edge = self._is_edge

    def _report_problems(self, has_good_rows: bool) -> None:
        if not self._bad:
            return
        listed = "; ".join(f"{self._source.unit} {line}: {message}" for line, message in self._problems)
        more = f"; and {self._bad - len(self._problems):,} more" if self._bad > len(self._problems) else ""
        if not (self._reading.skip_bad_rows and has_good_rows):
            advice = "; --skip-bad-rows imports the other rows" if has_good_rows else ""
            raise bad_file(f"nothing was imported: {listed}{more}{advice}")
        self._whole.notice(f"skipped {self._bad:,} of the rows: {listed}{more}")

    def _add(self, line: int, row: Any, spelt: Any) -> None:
        if type(row) is Misfit:
            self._refuse(line, row.reason)
            self._spare(row.values, row.is_shifted)
            return
        try:
            key, document = self._document(row)
        except CivicError as error:
            self._refuse(line, error.message)
            self._spare(row if type(row) is dict else {})
            return
        if "+" in key and _ROUNDED.fullmatch(key):
            self._say_once(
                "rounded", f"the key {quote(key)} looks like a long number that has been rounded or shortened"
            )
        staged = row_of(self._prefix + key, document, line) if key else row_of("", document, self._source.collection)
        self._waiting.append((staged, document, spelt))
        self._waiting_bytes += len(staged[2])
        if len(self._waiting) == BATCH_ROWS or self._waiting_bytes > BATCH_BYTES:
            self._stage_waiting()

    def _say_once(self, topic: str, notice: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            self._whole.notice(notice)

    def _document(self, row: Any) -> tuple[str, Doc]:
        """The row's key, or "" if it has none, and its content."""
        if type(row) is not dict:
            raise bad_file(f"expected an object, not {quote(row, 30)}")
        reading, row = self._reading, admit(row, self._whole.limits)
        document = content(row)
        if self._is_edge is None:
            self._is_edge = "_from" in row or "_to" in row
        if self._is_edge:
            document["_from"], document["_to"] = end_of(row, "_from", reading), end_of(row, "_to", reading)
            check_ends(document)
            self._whole.ends.update((document["_from"], document["_to"]))
        elif "_from" in row or "_to" in row:
            raise bad_file("this row has _from or _to, but the first row is no edge")
        if "_id" in row and not names.is_id(row["_id"]) and (self._keys or "_key" in row):
            self._say_once("_id", "the file's _id is not kept, since a document's id is its collection and its key")
        if key := own_key(row, reading, self._keys):
            return key, document
        if self._is_edge and (reading.sync or self._source.is_graph):
            return key_of_edge(document, self._source), document
        if reading.sync:
            raise bad_file("--sync needs a key in every row: name its column with --key")
        return "", document

    def _refuse(self, line: int, message: str) -> None:
        self._bad += 1
        self._problems = sorted([*self._problems, (line, message)])[:_MOST_REPORTED]

    def _spare(self, values: Doc, is_shifted: bool = False) -> None:
        """Keep --sync from deleting a skipped row's document. If the document cannot be identified, delete nothing."""
        destination = self._destination
        if not (self._reading.skip_bad_rows and self._reading.sync and destination.may_delete):
            return
        ids: list[str] = []
        with suppress(CivicError):
            if key := own_key(values, self._reading, self._keys):
                ids = [self._prefix + key]
            elif self._is_edge and not is_shifted:
                destination.spared += self._edges_with_the_ends_of(values)
                return
        if ids and (not is_shifted or any(destination.existing.get(ids))):
            destination.spared += ids
        else:
            destination.may_delete = False

    def _edges_with_the_ends_of(self, values: Doc) -> list[str]:
        known: dict[str, str] = {}
        for side in _SIDES:
            with suppress(CivicError):
                known[side] = names.check_id(end_of(values, side, self._reading))
        if not known:
            raise bad_file("the row has neither end")
        edges = self._destination.existing.edges_at(next(iter(known.values())))
        return [edge["_id"] for edge in edges if all(edge[side] == end for side, end in known.items())]

    def _stage_waiting(self) -> None:
        waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
        whole, comparison = self._whole, self._destination.comparison
        if whole.stage.add(row for row, _, _ in waiting) < len(waiting):
            waiting = self._without_repeats(waiting)
        whole.rows += len(waiting)
        if len(whole.ends) > _ENDS_IN_MEMORY:
            whole.shelve_ends()
        existing = self._destination.existing
        ids = [row[0] for row, _, _ in waiting if row[0]] if existing.count else []
        found = dict(zip(ids, existing.get(ids), strict=True)) if ids else {}
        settled = []
        for row, document, spelt in waiting:
            if stored := found.get(row[0]):
                comparison.settle(document, spelt, stored, self._source)
                if (again := row_of(row[0], document, row[1])) != row:
                    settled.append(again)
            else:
                comparison.add_new(row[0], document)
        whole.stage.put(settled)

    def _without_repeats(self, waiting: list[tuple[Row, Doc, Any]]) -> list[tuple[Row, Doc, Any]]:
        """Leaves out the rows whose key was taken, except that parallel edges of a graph are numbered."""
        staged = self._whole.stage.find([row[0] for row, _, _ in waiting if row[0]])
        kept, met = [], set()
        for row, document, spelt in waiting:
            document_id, line, body = row
            key = names.key_of(document_id)
            if not document_id or (document_id not in met and staged[document_id] == row):
                kept.append((row, document, spelt))
                met.add(document_id)
            elif not self._is_edge or key != key_of_edge(document, self._source):
                self._refuse(line, f"the key {quote(key)} is also on {self._source.unit} {staged[document_id][1]}")
            elif self._source.is_graph:
                self._parallel[key] += 1
                self._whole.stage.put([row := (f"{document_id}-{self._parallel[key] + 1}", line, body)])
                kept.append((row, document, spelt))
            else:
                advice = "tell parallel edges apart with --key, which may be repeated for a key of several columns"
                self._refuse(line, f"{self._source.unit} {staged[document_id][1]} has the same ends: {advice}")
        return kept
