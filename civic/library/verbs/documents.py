"""Writing documents."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack, overload

from civic.history.writing import bulk, graph_documents
from civic.history.writing.documents import write, write_atomically
from civic.library import arguments
from civic.library.arguments import one_of, report_of, split_signed, write_of
from civic.library.verbs.base import Verbs
from civic.model.definitions.catalog import ElementKind
from civic.model.errors import CivicError
from civic.model.options import OnDuplicate, Signed, SignedWrite, WriteOptions
from civic.model.values import Doc, Json
from civic.model.writes import Operation, addressed
from civic.results import DocumentsImported, Transacted, WriteResult, Written


class DocumentVerbs(Verbs):
    @overload
    def insert(self, collection: str, documents: Doc, **options: Unpack[SignedWrite]) -> WriteResult: ...
    @overload
    def insert(self, collection: str, documents: list[Doc], **options: Unpack[SignedWrite]) -> list[WriteResult]: ...
    def insert(self, collection: str, documents: Doc | list[Doc], **options: Unpack[SignedWrite]) -> Json:
        """Create a document, or a list of documents. If any document fails, none is stored."""
        return self._write("create", collection, documents, options)

    @overload
    def replace(self, collection: str, documents: Doc, **options: Unpack[SignedWrite]) -> WriteResult: ...
    @overload
    def replace(self, collection: str, documents: list[Doc], **options: Unpack[SignedWrite]) -> list[WriteResult]: ...
    def replace(self, collection: str, documents: Doc | list[Doc], **options: Unpack[SignedWrite]) -> Json:
        """Replace the documents that have these keys."""
        return self._write("replace", collection, documents, options)

    @overload
    def update(self, collection: str, documents: Doc, **options: Unpack[SignedWrite]) -> WriteResult: ...
    @overload
    def update(self, collection: str, documents: list[Doc], **options: Unpack[SignedWrite]) -> list[WriteResult]: ...
    def update(self, collection: str, documents: Doc | list[Doc], **options: Unpack[SignedWrite]) -> Json:
        """Merge attributes into the documents that have these keys."""
        return self._write("update", collection, documents, options)

    @overload
    def delete(self, collection: str, documents: Doc | str, **options: Unpack[SignedWrite]) -> WriteResult: ...
    @overload
    def delete(self, collection: str, documents: list[Any], **options: Unpack[SignedWrite]) -> list[WriteResult]: ...
    def delete(self, collection: str, documents: Doc | str | list[Any], **options: Unpack[SignedWrite]) -> Json:
        """Delete documents, given as keys or as objects with a `_key`."""
        return self._write("delete", collection, documents, options)

    def _write(self, op: Operation, collection: str, documents: Json, given: Mapping[str, Any]) -> Json:
        options, signed = split_signed(given, WriteOptions)
        many = isinstance(documents, list | tuple)
        items = [addressed(op, collection, item) for item in (documents if many else [documents])]
        reports = self._write_all(op, collection, items, options, signed)
        return reports if many else reports[0]

    def _write_all(
        self, op: Operation, collection: str, items: list[Json], options: WriteOptions, signed: Mapping[str, Any]
    ) -> list[WriteResult]:
        done = write_atomically(self._workspace, [write_of(op, collection, items, options)], self._sign(signed))
        return [report_of(outcome, options) for outcome in done.value]

    def transact(self, operations: Sequence[Doc], **signed: Unpack[Signed]) -> Transacted:
        """Run `{op, collection, document}` operations across collections, all or nothing."""
        self._limits.check_changes(len(operations))
        items = arguments.operation_items(operations)
        writes = []
        for item in items:
            op, collection = item["op"], item["collection"]
            writes.append(write_of(op, collection, [addressed(op, collection, item["document"])], item))
        done = write_atomically(self._workspace, writes, self._sign(signed))
        return {"commit": done.number, "results": list(map(report_of, done.value, items))}

    def write_each(
        self, op: Operation, collection: str, documents: Sequence[Json], **options: Unpack[SignedWrite]
    ) -> Written[WriteResult | CivicError]:
        """Write as ArangoDB does: a document that fails gets an error in the result, and the others are stored."""
        one_of("op", op, Operation)
        chosen, signed = split_signed(options, WriteOptions)
        done = write(self._workspace, write_of(op, collection, list(documents), chosen), self._sign(signed))
        reports = [item if isinstance(item, CivicError) else report_of(item, chosen) for item in done.value]
        return Written(reports, done.number, wait_for_sync=done.wait_for_sync)

    def write_in_graph(
        self,
        graph: str,
        kind: ElementKind,
        op: Operation,
        collection: str,
        document: Doc,
        **options: Unpack[SignedWrite],
    ) -> Written[WriteResult]:
        """Write one `vertex` or `edge` through a graph, which checks an edge's ends and deletes a vertex's edges."""
        one_of("kind", kind, ElementKind)
        one_of("op", op, Operation)
        chosen, signed = split_signed(options, WriteOptions)
        batch = write_of(op, collection, [document], chosen)
        done = graph_documents.write(self._workspace, graph, kind, batch, self._sign(signed))
        return Written([report_of(done.value, chosen)], done.number, wait_for_sync=done.wait_for_sync)

    def import_documents(
        self,
        collection: str,
        documents: Sequence[Json],
        on_duplicate: OnDuplicate = "error",
        overwrite: bool = False,
        complete: bool = False,
        **signed: Unpack[Signed],
    ) -> DocumentsImported:
        """Import documents as ArangoDB does, in one commit.

        `overwrite` empties the collection first. With `complete`, nothing is stored if any document fails.
        """
        one_of("on_duplicate", on_duplicate, OnDuplicate)
        return bulk.import_documents(
            self._workspace,
            collection,
            list(documents),
            self._sign(signed),
            on_duplicate=on_duplicate,
            overwrite=overwrite,
            complete=complete,
        )
