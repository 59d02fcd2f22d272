"""A view of a slice: set algebra on existence over ranges of commits."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from civic.history.core.repository import Repository
from civic.history.core.skeleton import BY_ID
from civic.history.core.views import CommittedView, PastView
from civic.model.definitions.catalog import Catalog
from civic.model.errors import CivicError, Fault
from civic.model.moments import Combination, ParsedMoment, Slice, parse_slice
from civic.model.records import EdgeSide, Link, Node, Span, State
from civic.model.values import Doc
from civic.model.work.lazy import lazy

Test: TypeAlias = Callable[[list[Span]], bool]


def view_at(repository: Repository, moment: str) -> CommittedView:
    """The view that a moment or a slice names."""
    parsed = parse_slice(moment)
    if not isinstance(parsed, ParsedMoment):
        return SliceView(repository, repository.cache.state(), parsed)
    state = repository.cache.state_with(parsed.number) if parsed.kind == "number" else repository.cache.state()
    return PastView(repository, state, repository.resolve(parsed, state))


class SliceView(CommittedView):
    """A view of a slice. An edge is a member once per pair of ends, so a moved edge can appear several times."""

    def __init__(self, repository: Repository, state: State, expression: Slice) -> None:
        super().__init__(repository, state, 0)
        self._ranges: list[tuple[int, int]] = []  # commit ranges of the terms that are not negated
        self._first = state.head
        self._holds = self._compile(expression, negated=False)

    def _compile(self, term: Slice, negated: bool) -> Test:
        if isinstance(term, Combination):
            left = self._compile(term.left, negated)
            right = self._compile(term.right, negated or term.operator == "and not")
            if term.operator == "or":
                return lambda spans: left(spans) or right(spans)
            wanted = term.operator == "and"
            return lambda spans: left(spans) and right(spans) == wanted
        bounds = [term] if isinstance(term, ParsedMoment) else [term.first, term.last]
        numbers = [self.repository.resolve(bound, self.state) for bound in bounds]
        first, last = numbers[0], numbers[-1]
        if first > last:
            raise CivicError(Fault.BAD_MOMENT, f"a range runs from commit {first} back to {last}: swap its ends")
        self._first, self.commit = min(self._first, first), max(self.commit, last)
        if not negated:
            self._ranges.append((first, last))
        if isinstance(term, ParsedMoment) or term.quantifier == "any":
            return lambda spans: any(span.since <= last and first < span.until for span in spans)
        # Two spans with the same ends never touch: a document has one event per commit.
        return lambda spans: any(span.since <= first and last < span.until for span in spans)

    def _latest(self, spans: Iterable[Span]) -> int:
        """The last commit of the terms that are not negated at which one of the spans exists, or 0."""
        overlaps = [
            min(last, span.until - 1)
            for span in spans
            for first, last in self._ranges
            if span.since <= last and first < span.until
        ]
        return max(overlaps, default=0)

    def _members(self, spans: Iterable[Span]) -> list[Span]:
        """The members in id order, then oldest first. A member's `since` is the commit to read its content at."""
        identities: dict[tuple[str, str | None, str | None], list[Span]] = {}
        for span in spans:
            identities.setdefault((span.id, span.source, span.target), []).append(span)
        members = [
            Span(document_id, at := self._latest(own), at + 1, source, target)
            for (document_id, source, target), own in identities.items()
            if self._holds(own)
        ]
        return sorted(members, key=lambda member: (member.id, member.since))

    def _members_among(self, ids: Sequence[str]) -> list[Span]:
        return self._members(span for spans in self._skeleton.spans(ids).values() for span in spans)

    @property
    def catalog(self) -> Catalog:
        return self._catalog

    @lazy
    def _catalog(self) -> Catalog:
        changes = {number for number, _, _ in self.repository.catalog_changes(self.state)}
        within = {number for first, last in self._ranges for number in (first, *changes) if first <= number <= last}
        entries: dict[str, Doc] = {}
        for number in sorted(within):
            entries |= self.repository.catalog(number, self.state).entries()
        return Catalog.of(entries)

    def members(self, ids: Sequence[str]) -> list[str]:
        return list(map(BY_ID, self._members_among(ids)))

    def find(self, ids: Sequence[str]) -> list[Doc]:
        members = self._members_among(ids)
        documents = self._kept(self.repository.rebuild(list(map(BY_ID, members)), [member.since for member in members]))
        return [document for document in documents if document is not None]

    def get(self, ids: Sequence[str]) -> list[Doc | None]:
        latest = {member.id: member.since for member in self._members_among(ids)}
        return self._kept(self.repository.rebuild(ids, [latest.get(document_id, 0) for document_id in ids]))

    def load(self, vertices: Sequence[Node], edges: Sequence[Link]) -> list[Doc | None]:
        # The slice selects edges; a vertex need only exist in a term that is not negated.
        ids = self.ids_of(vertices)
        spans = self._skeleton.spans(ids) if ids else {}
        commits = [self._latest(spans[vertex]) for vertex in ids] + [edge.since for edge in edges]
        return self._kept(self.repository.rebuild([*ids, *map(BY_ID, edges)], commits))

    def links(
        self, vertices: Sequence[Node], sides: Sequence[EdgeSide], hops: int = 1, limit: int = 0
    ) -> dict[Node, list[Link]]:
        stored = self._skeleton.links(self._skeleton.nodes(self.ids_of(vertices)), sides, self._first, hops)
        nodes = list({*stored, *(link.far for links in stored.values() for link in links)})
        ids = dict(zip(nodes, self.repository.store.shortcuts.ids_of(nodes), strict=True))
        found: dict[Node, list[Link]] = {vertex: [] for vertex in vertices}
        return found | {ids[vertex]: self._member_links(links, ids) for vertex, links in stored.items()}

    def _member_links(self, links: list[Link], ids: dict[Node, str]) -> list[Link]:
        members = []
        for side in ("_from", "_to"):
            spans = [Span(link.id, link.since, link.until, target=ids[link.far]) for link in links if link.side == side]
            members += [Link(m.id, m.id, m.target or "", side, m.since, m.until) for m in self._members(spans)]
        return sorted(members, key=lambda link: (link.id, link.since))
