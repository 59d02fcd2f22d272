"""Recording the structure of an outside system."""

import os
from collections import Counter
from collections.abc import Sequence
from typing import Unpack

from civic.files.capture.changes import changes_between, check_same_source
from civic.files.capture.sources import read_source
from civic.files.capture.structure import LAYOUTS, OWNER, SOURCES, Layout, Structure, source_id
from civic.library.arguments import checked
from civic.library.verbs.definitions import DefinitionVerbs
from civic.library.verbs.documents import DocumentVerbs
from civic.library.verbs.linked import LinkedVerbs
from civic.library.verbs.querying import QueryVerbs
from civic.model import names
from civic.model.options import Signed
from civic.model.values import Doc
from civic.results import Captured

_OWN_DOCUMENTS = f"FOR document IN @@collection FILTER document.{OWNER} == @name RETURN document"


class CaptureVerbs(DocumentVerbs, DefinitionVerbs, LinkedVerbs, QueryVerbs):
    """Uses only public verbs, so with `connect` the client reads the source and the service never sees it."""

    def capture(
        self,
        source: str | os.PathLike[str],
        name: str | None = None,
        schemas: Sequence[str] = (),
        dry_run: bool = False,
        **signed: Unpack[Signed],
    ) -> Captured:
        """Record the structure of a SQL database or an OpenAPI description. The changes become one commit."""
        signed = checked(signed, Signed)
        found = read_source(os.fspath(source), name, [schemas] if isinstance(schemas, str) else schemas)
        layout = LAYOUTS[found.kind]
        stored, has_graph = self._captured_before(found, layout)
        check_same_source(found, stored.get(source_id(found.name)), is_named=name is not None)
        changes = changes_between(stored, found, self._limits)
        commit = None
        if not dry_run:
            signed["message"] = signed.get("message") or f"Capture {found.name}"
            if not has_graph:
                signed = self._define_captured_graph(layout, signed)
            declared = self.dependencies()
            if layout.dependencies.keys() - declared.keys():
                self.declare_dependencies(layout.dependencies | declared)
            if changes:
                commit = self.transact([change.operation for change in changes], **signed)["commit"]
        events = Counter(change.report["event"] for change in changes)
        sizes = Counter(map(names.collection_of, found.documents))
        return {
            "name": found.name,
            "commit": commit,
            "dryRun": dry_run,
            "created": events["created"],
            "updated": events["updated"],
            "deleted": events["deleted"],
            "found": {collection: sizes[collection] for collection in layout.collections if collection != SOURCES},
            "changes": [change.report for change in changes],
            "notices": found.notices,
        }

    def _captured_before(self, found: Structure, layout: Layout) -> tuple[dict[str, Doc], bool]:
        """The source's stored documents by id, and whether their graph is defined."""
        with self.live() as view:
            existing, has_graph = view.collection_types(), layout.graph in view.graphs()
        stored: dict[str, Doc] = {}
        for collection in layout.collections:
            if collection in existing:
                documents = self.query(_OWN_DOCUMENTS, {"@collection": collection, "name": found.name})
                stored |= {document["_id"]: document for document in documents}
        return stored, has_graph

    def _define_captured_graph(self, layout: Layout, signed: Signed) -> Signed:
        """Define the graph, and return the signature for the next commit, with `if_head` moved past this commit."""
        definition = {"edgeDefinitions": layout.edge_definitions, "orphanCollections": [SOURCES]}
        own: Signed = {**signed, "message": f"Define the graph {layout.graph}"}
        commit = self.define_graph(layout.graph, definition, **own)["commit"]
        return signed if signed.get("if_head") is None else {**signed, "if_head": commit}
