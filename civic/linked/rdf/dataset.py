"""The dataset as documents: one for each subject in each graph."""

import hashlib
import re
from collections.abc import Callable, Iterator
from itertools import takewhile

from civic.history.core.draft import Draft, commit
from civic.history.core.repository import Repository, between
from civic.history.core.slices import view_at
from civic.history.core.views import LARGEST_BATCH, CommittedView
from civic.linked.rdf.terms import Quad, malformed
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault
from civic.model.paths import Scope
from civic.model.records import Signature
from civic.model.values import Doc, batches

COLLECTION = "rdf_subjects"
_SCOPE, _DEFINITION = Scope([COLLECTION]), {"type": catalog.DOCUMENT}
_ATTEMPTS = 20
_IRI = r'<[A-Za-z][A-Za-z0-9+.-]*:[^<>"{}|^`\\\x00-\x20]*>'
_TERM = re.compile(rf'{_IRI}|"(?:[^"\\\n\r]++|\\.)*+"(?:@[a-z0-9-]+|\^\^{_IRI})?')


def _digest(term: str, length: int) -> str:
    return hashlib.sha256(term.encode()).hexdigest()[:length]


def _document_id(subject: str, graph: str) -> str:
    """A graph's documents share the start of their keys, so one graph is read without the others."""
    return f"{COLLECTION}/{_digest(graph, 20)}-{_digest(subject, 28)}"


def scope_of(graph: str | None) -> Scope:
    """The documents of one graph, or with None of the whole dataset."""
    prefix = f"{COLLECTION}/{'' if graph is None else _digest(graph, 20)}"
    return Scope([COLLECTION], test=lambda node: node.startswith(prefix))


def quads_of(document: Doc | None) -> set[Quad]:
    """A document's quads, validated: a user can edit the document, and its terms go into RDF and SPARQL text."""
    if document is None:
        return set()
    try:
        subject, graph = f"<{document['subject']}>", f"<{document['graph']}>" if document["graph"] else ""
        statements = document["statements"].items()
        quads = {(subject, f"<{predicate}>", term, graph) for predicate, terms in statements for term in terms}
        if document["_id"] == _document_id(subject, graph) and all(map(_TERM.fullmatch, set().union(*quads) - {""})):
            return quads
    except (KeyError, TypeError, AttributeError):
        pass
    raise malformed(document["_id"])


def _document(quads: set[Quad]) -> Doc | None:
    statements: dict[str, list[str]] = {}
    for _, predicate, term, _ in sorted(quads):
        statements.setdefault(predicate[1:-1], []).append(term)
    return next(
        ({"graph": quad[3][1:-1] or None, "subject": quad[0][1:-1], "statements": statements} for quad in quads), None
    )


def read(view: CommittedView, graph: str | None = None) -> Iterator[Quad]:
    """The quads of one graph, or of the whole dataset if `graph` is None."""
    prefix = "" if graph is None else _digest(graph, 20)
    after = prefix
    while ids := view.repository.store.known_ids(COLLECTION, after, LARGEST_BATCH, view.commit):
        own = list(takewhile(lambda node: node.startswith(f"{COLLECTION}/{prefix}"), ids))
        for document in view.find(own):
            yield from sorted(quads_of(document))
        if len(own) < LARGEST_BATCH:
            return
        after = own[-1].partition("/")[2]


def last_change(repository: Repository, upto: int) -> int:
    events = repository.store.events(between(0, upto, _SCOPE), 1, descending=True)
    return events[0].commit if events else 0


def changes(repository: Repository, first: int, last: int, graph: str | None = None) -> tuple[list[Quad], list[Quad]]:
    """What to retract and what to assert to get from one commit to another, in either direction."""
    retracted: list[Quad] = []
    asserted: list[Quad] = []
    for ids in batches(repository.changed_ids(scope_of(graph), min(first, last), max(first, last)), LARGEST_BATCH):
        for old, new in zip(*(map(quads_of, repository.documents_at(ids, n)) for n in (first, last)), strict=True):
            retracted += sorted(old - new)
            asserted += sorted(new - old)
    return retracted, asserted


class _Overtaken(Exception):
    pass


def write(
    repository: Repository, plan: Callable[[CommittedView], tuple[set[Quad], set[Quad]]], signature: Signature
) -> int | None:
    """One commit of what `plan` retracts and asserts at HEAD. It is planned again if the dataset changes meanwhile."""
    for _ in range(_ATTEMPTS):
        view = view_at(repository, "HEAD")
        signature.check_head(view.commit)
        edits: dict[str, tuple[set[Quad], set[Quad]]] = {}
        for side, quads in enumerate(plan(view)):
            for quad in quads:
                edits.setdefault(_document_id(quad[0], quad[3]), (set(), set()))[side].add(quad)
        repository.limits.check_changes(len(edits))
        if not any(new or COLLECTION in view.catalog.collections for _, new in edits.values()):
            return None

        def work(
            draft: Draft, planned_at: int = view.commit, edits: dict[str, tuple[set[Quad], set[Quad]]] = edits
        ) -> None:
            if last_change(repository, repository.store.state().head) > planned_at:
                raise _Overtaken
            draft.ensure_collection(COLLECTION, _DEFINITION)
            moves = zip(edits.items(), draft.current(list(edits)), strict=True)
            draft.put((node, old, _document(quads_of(old) - gone | new)) for (node, (gone, new)), old in moves)

        try:
            return commit(repository, work, signature, "rdf", creating={COLLECTION: _DEFINITION}).number
        except _Overtaken:
            continue
    raise CivicError(Fault.UNAVAILABLE, "the dataset kept changing during this update: try again")
