"""Changing live documents, and remembering the state of each before the change."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Literal, TypeAlias

from msgspec.structs import replace

from civic.history.core.repository import Compiler, Repository
from civic.history.core.rules import Claims, Rules, as_conflict, has_rules
from civic.model.errors import CivicError, Fault
from civic.model.names import Duplicate
from civic.model.values import Doc, Json, content, identified, same_content
from civic.model.work.lazy import lazy
from civic.model.writes import Operation, Outcome, Write, prepare
from civic.storage.port import Found, Writable

# How a collection's rules apply to a write: `new` content gets computed values and is checked; `restored` content is
# only checked, and a broken rule is a conflict; `settled` content need only be unique; `copied` content is unchecked.
Treatment: TypeAlias = Literal["new", "settled", "restored", "copied"]


def readable(found: Iterable[Found]) -> list[Doc | None]:
    """The live documents. Raises on a broken row, which could be neither recorded nor safely overwritten."""
    documents = []
    for document in found:
        if isinstance(document, CivicError):
            raise document
        documents.append(document)
    return documents


def _as_replacement(
    rules: Rules, check: Callable[..., Doc], replaced: Doc, event: str, old: Doc | None, new: Doc
) -> Doc:
    body = check("replace", replaced, new)
    return rules.kept_unique(event, old, identified(new["_id"], new["_rev"], body))


class Editor:
    def __init__(self, transaction: Writable, repository: Repository, claims: Claims | None = None) -> None:
        self.transaction = transaction
        self.treatment: Treatment = "new"
        self._repository = repository
        self._limits = repository.limits
        self._rules: dict[str, Rules] = {}
        self._claims: Claims = {} if claims is None else claims
        self._postponed: dict[str, Write] = {}
        # For each document or catalog entry touched: as it was found, and as it is now.
        self._found: dict[str, Doc | None] = {}
        self._now: dict[str, Doc | None] = {}
        self._to_settle: list[str] = []

    @property
    def touched(self) -> int:
        return len(self._now)

    def changes(self) -> Iterator[tuple[str, Doc | None, Doc | None]]:
        """In id order, each document that was written, as it was found and as it is now."""
        touched = ((record_id, self._found[record_id], self._now[record_id]) for record_id in sorted(self._now))
        return (change for change in touched if change[1] is not change[2])

    def current(self, ids: Sequence[str]) -> list[Doc | None]:
        return readable(self.transaction.get(ids))

    def apply(self, write: Write, replaced: Doc | None = None) -> list[Outcome | CivicError]:
        """Run a write on the live collection. Each item succeeds or fails on its own.

        The rules treat a creation as replacing `replaced`, which was deleted only to free its unique values.
        """
        items = write.documents if write.prepared else [self._prepared(write.op, item) for item in write.documents]
        accepted = [item for item in items if not isinstance(item, CivicError)]
        write = write.on(accepted)
        if any("_key" not in item for item in accepted):
            write = replace(write, key_range=self._repository.key_range)
        if write.op != "delete" and self.treatment != "copied" and (rules := self.rules_of(write.collection)):
            check = {"new": rules.applied, "restored": rules.checked, "settled": rules.kept_unique}[self.treatment]
            write = replace(write, rules=partial(_as_replacement, rules, check, replaced) if replaced else check)
        outcomes = self.transaction.apply(write)
        for outcome in outcomes:
            if not isinstance(outcome, CivicError) and outcome.stored:
                self._found.setdefault(outcome.id, outcome.old)
                self._now[outcome.id] = outcome.new
        if len(accepted) == len(items):
            return outcomes
        remaining = iter(outcomes)
        return [item if isinstance(item, CivicError) else next(remaining) for item in items]

    def rules_of(self, collection: str) -> Rules | None:
        """The collection's rules, or None if it has none or the backend enforces them itself."""
        if self._repository.store.server.enforces_rules or not has_rules(
            own := self.transaction.definition(collection) or {}
        ):
            return None
        if collection not in self._rules or self._rules[collection].definition is not own:
            policy = self._repository.policy
            self._rules[collection] = Rules(collection, own, policy, self.transaction, self._claims, self._compiler)
        return self._rules[collection]

    @lazy
    def _compiler(self) -> Compiler:
        return self._repository.policy.new_compiler()

    def _prepared(self, op: Operation, item: Json) -> Doc | CivicError:
        try:
            return prepare(op, item, self._limits)
        except CivicError as error:
            return error

    def apply_all(self, write: Write) -> list[Outcome]:
        """Run a write that fails as a whole if any item does."""
        outcomes = []
        for outcome in self.apply(write):
            if isinstance(outcome, CivicError):
                raise outcome
            outcomes.append(outcome)
        return outcomes

    def put(
        self,
        changes: Iterable[tuple[str, Doc | None, Doc | None]],
        always: bool = False,
        admitted: bool = False,
        revisions: Mapping[str, str] | None = None,
    ) -> list[Outcome]:
        """Bring each `(id, live document, target)` to its target. With `always`, write unchanged documents too."""
        groups: dict[tuple[Operation, str], list[Doc]] = {}
        for document_id, current, target in changes:
            self._postponed.pop(document_id, None)
            if same_content(current, target) and not (always and target is not None):
                self.notice(document_id, current)
                continue
            collection, _, key = document_id.partition("/")
            op: Operation = "delete" if target is None else "create" if current is None else "replace"
            groups.setdefault((op, collection), []).append({**content(target or {}), "_key": key})
        # Deletions go first, so that values under a unique index are free for whatever takes them over.
        order = sorted(groups, key=lambda group: ("delete", "replace", "create").index(group[0]))
        writes = [
            Write(*group, groups[group], given_keys=True, prepared=admitted, revisions=revisions) for group in order
        ]
        return [outcome for write in writes for outcome in self._put_or_postpone(write)]

    def _put_or_postpone(self, write: Write) -> Iterator[Outcome]:
        """Postpone a document that violates a unique index, since a later document may free the value."""
        for document, outcome in zip(write.documents, self.apply(write), strict=True):
            if not isinstance(outcome, CivicError):
                yield outcome
            elif isinstance(outcome, Duplicate) and outcome.index != "primary":
                self._postponed[f"{write.collection}/{document['_key']}"] = write.on([document])
            else:
                raise self._refusal(write, document, outcome)

    def put_postponed(self) -> None:
        """Write the postponed documents. All free their old unique values before any takes its new ones."""
        postponed, self._postponed = self._postponed, {}
        replaced = {
            document_id: self.apply_all(Write("delete", write.collection, [write.documents[0]["_key"]]))[0].old
            for document_id, write in postponed.items()
            if write.op == "replace"
        }
        for document_id, write in postponed.items():
            (outcome,) = self.apply(replace(write, op="create"), replaced.get(document_id))
            if isinstance(outcome, CivicError):
                raise self._refusal(write, write.documents[0], outcome)

    def _refusal(self, write: Write, document: Doc, error: CivicError) -> CivicError:
        if self.treatment != "restored" or not error.is_a(Fault.DUPLICATE_KEY, Fault.SCHEMA_VIOLATED):
            return error
        node = f"{write.collection}/{document['_key']}"
        message = f"1 conflict, in {node}: {error.message}; nothing was written; settle it and try again"
        return CivicError(Fault.CONFLICTS, message, conflicts=[as_conflict(node, error)])

    def notice(self, record_id: str, live: Doc | None) -> None:
        """Record a document or a definition as it is found, should it differ from its head."""
        self._found.setdefault(record_id, live)
        self._now.setdefault(record_id, live)
        self._to_settle.append(record_id)
