"""INSERT, UPDATE, REPLACE, REMOVE and UPSERT."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import chain
from typing import get_args

from msgspec.structs import replace

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc, Json, encode
from civic.model.writes import Outcome, OverwriteMode, Write
from civic.query.aql import tree
from civic.query.aql.buffer import Buffer
from civic.query.aql.expressions import Expressions
from civic.query.aql.plan import Access, Choice, IndexScan, LookUp, Scan, ServerFilter, Step
from civic.query.aql.planner import SEARCHED, search_condition
from civic.query.aql.scope import WHOLE
from civic.query.aql.sources import HashTable, over_collection
from civic.query.run import Operation, Row
from civic.query.values import TYPE_NAMES, truthy

_BATCH = 1000
_COPIES = 4  # copies kept of a written document: old and new, each decoded and as text
# The options after the first line only affect speed on a server, or are always in force here.
_OPTIONS = {
    *("ignoreErrors", "keepNull", "mergeObjects", "ignoreRevs", "overwrite", "overwriteMode", "versionAttribute"),
    *("waitForSync", "exclusive", "refillIndexCaches", "readOwnWrites", "indexHint", "forceIndexHint"),
    *("disableIndex", "useCache", "maxProjections", "lookahead"),
}


def modification(compiler: Expressions, step: Step) -> Operation:
    if isinstance(step.operation, tree.Upsert):
        return _Upsert(compiler, step, step.operation)
    assert isinstance(step.operation, tree.Modification)
    return _Modification(compiler, step, step.operation)


def _wrong_type(value: Json) -> CivicError:
    return CivicError(Fault.BAD_DOCUMENT, f"invalid document type: expected an object, not {TYPE_NAMES[type(value)]}")


def _addressed(key: Json, document: Json) -> Doc | CivicError:
    """The document, with the `_key` and the `_rev` that the key expression gives."""
    if type(key) is str:
        key = {"_key": key}
    if type(key) is not dict or type(document) is not dict:
        return _wrong_type(document if type(key) is dict else key)
    if type(key.get("_key")) is not str:
        return CivicError(Fault.KEY_MISSING, "missing document key: give a key, or an object with a _key")
    addressed = {**document, "_key": key["_key"], "_rev": key.get("_rev")}
    if addressed["_rev"] is None:
        del addressed["_rev"]
    return addressed


class _Modification:
    """A write operation. It consumes all rows before yielding any, so that a later LIMIT cannot skip a write."""

    def __init__(self, compiler: Expressions, step: Step, node: tree.Modification) -> None:
        self._run = run = compiler.run
        self._is_last = step.is_last
        options: Doc = compiler.constant(node.options, "OPTIONS") if node.options else {}
        for name in options.keys() - _OPTIONS:
            run.warn(Fault.UNKNOWN_OPTION, f"invalid OPTIONS attribute found: {quote(name)}")
        self._ignores_errors = truthy(options.get("ignoreErrors"))
        version = options.get("versionAttribute")
        self._write = Write(
            "create",
            compiler.accessible(compiler.name_of(node.collection)),
            [],
            keep_null=truthy(options.get("keepNull", True)),
            merge_objects=truthy(options.get("mergeObjects", True)),
            ignore_revs=truthy(options.get("ignoreRevs", True)),
            version_attribute=version if type(version) is str and version else None,
        )
        self._compile(compiler, step, options)
        compiler.modified.add(self._write.collection)
        op, overwrites = self._write.op, self._write.overwrite_mode in ("replace", "update")
        self._old = compiler.scope.redeclare("OLD") if op != "create" or overwrites else None
        self._new = compiler.scope.redeclare("NEW") if op != "delete" else None

    def _compile(self, compiler: Expressions, step: Step, options: Doc) -> None:
        self._item: Callable[[Row], Json]
        if isinstance(node := step.operation, tree.Insert):
            mode = options.get("overwriteMode", "replace" if truthy(options.get("overwrite")) else "conflict")
            if mode not in get_args(OverwriteMode):
                allowed = ", ".join(get_args(OverwriteMode))
                raise CivicError(Fault.BAD_PARAMETER, f"overwriteMode must be one of {allowed}, not {quote(mode)}")
            self._write, self._item = replace(self._write, overwrite_mode=mode), compiler.compile(node.document)
        elif isinstance(node, tree.Remove):
            key = compiler.compile(node.key)
            self._write, self._item = replace(self._write, op="delete"), lambda row: _addressed(key(row), {})
        elif isinstance(node, tree.Change):
            self._write, self._item = replace(self._write, op=node.op), _changed_item(compiler, node)

    def __call__(self, rows: Iterable[Row]) -> Iterator[Row]:
        buffer = Buffer(self._run)
        written = list(self._written(rows, buffer))
        return self._replayed(written, buffer)

    def _written(self, rows: Iterable[Row], buffer: Buffer) -> Iterator[tuple[Row, Outcome | None]]:
        items: list[Json] = []
        copies: list[Row] = []
        for row in rows:
            items.append(self._weighed(self._item(row)))
            if not self._is_last:
                copies.append(buffer.hold(row, []))
            if len(items) == _BATCH:
                yield from zip(copies, self._apply(self._write, items), strict=False)
                items, copies = [], []
        yield from zip(copies, self._apply(self._write, items), strict=False)

    def _weighed(self, item: Json) -> Json:
        if not isinstance(item, CivicError):
            self._run.budget.charge(len(encode(item)))
        return item

    def _apply(self, write: Write, items: list[Json]) -> list[Outcome | None]:
        """Apply a write to the items. The outcome is None for each item whose error is ignored."""
        run = self._run
        assert run.editor is not None
        documents = [item for item in items if not isinstance(item, CivicError)]
        applied = iter(run.editor.apply(write.on(documents)) if documents else ())
        outcomes: list[Outcome | None] = []
        for item in items:
            if not isinstance(outcome := item if isinstance(item, CivicError) else next(applied), CivicError):
                outcomes.append(outcome)
            elif self._ignores_errors:
                outcomes.append(None)
            else:
                raise outcome.with_status(409) if outcome.is_a(Fault.REVISION_MISMATCH) else outcome
        run.stats["writesIgnored"] += (ignored := outcomes.count(None))
        run.stats["writesExecuted"] += len(outcomes) - ignored
        run.budget.limits.check_changes(run.editor.touched)
        run.budget.charge((_COPIES - 1) * len(encode([outcome.old or outcome.new for outcome in outcomes if outcome])))
        run.budget.tick()
        return outcomes

    def _replayed(self, written: list[tuple[Row, Outcome | None]], buffer: Buffer) -> Iterator[Row]:
        # As in ArangoDB, a row whose write failed goes on unless its result is read.
        is_read = any(variable and variable.reads for variable in (self._old, self._new))
        with buffer:
            for copy, outcome in written:
                if outcome or not is_read:
                    row = buffer.restore(copy)
                    if self._old:
                        row[self._old.slot] = outcome and outcome.old
                    if self._new:
                        row[self._new.slot] = outcome and outcome.new
                    yield row


def _changed_item(compiler: Expressions, node: tree.Change) -> Callable[[Row], Json]:
    key, document = node.key and compiler.compile(node.key), compiler.compile(node.document)
    if key:
        return lambda row: _addressed(key(row), document(row))
    return lambda row: _addressed(value, value) if type(value := document(row)) is dict else _wrong_type(value)


class _Upsert(_Modification):
    """UPSERT runs row by row, since each search must see what the earlier rows wrote."""

    def _compile(self, compiler: Expressions, step: Step, options: Doc) -> None:
        node = step.operation
        assert isinstance(node, tree.Upsert) and step.access is not None
        self._own: dict[str, Doc] = {}
        self._own_by_key: dict[Hashable, dict[str, None]] = {}
        with compiler.scope.nested():
            self._searched = compiler.scope.redeclare(SEARCHED)
            self._searched.reads.add(WHOLE)
            self._stored = over_collection(compiler, step.access, self._searched)
            choice = _choice_of(step.access)
            self._keys = HashTable(compiler, self._searched, choice) if choice else None
            self._matches = compiler.compile(search_condition(compiler, node))
        with compiler.scope.nested():
            self._found = compiler.scope.redeclare("OLD")
            self._insert, self._change = compiler.compile(node.insert), compiler.compile(node.change)
        self._write = replace(self._write, op=node.op)

    def _written(self, rows: Iterable[Row], buffer: Buffer) -> Iterator[tuple[Row, Outcome | None]]:
        creating = replace(self._write, op="create")
        for row in rows:
            row[self._found.slot] = found = self._search(row)
            if found is None:
                (outcome,) = self._apply(creating, [self._weighed(self._insert(row))])
            else:
                change = self._change(row)
                key = {"_key": found["_key"], "_rev": change.get("_rev") if type(change) is dict else None}
                (outcome,) = self._apply(self._write, [self._weighed(_addressed(key, change))])
            if outcome and outcome.new:
                self._own[outcome.id] = outcome.new
                for own_key in self._keys.keys_of(row, outcome.new) if self._keys else ():
                    self._own_by_key.setdefault(own_key, {})[outcome.id] = None
            if not self._is_last:
                yield buffer.hold(row, []), outcome

    def _search(self, row: Row) -> Doc | None:
        ids: Iterable[str] = self._own
        if self._keys:
            ids = [item for key in self._keys.wanted_keys(row) for item in self._own_by_key.get(key, ())]
        for document in chain(map(self._own.__getitem__, ids), self._untouched(row)):
            self._run.budget.tick()
            row[self._searched.slot] = document
            if truthy(self._matches(row)):
                return document
        return None

    def _untouched(self, row: Row) -> Iterator[Doc]:
        yield from (document for document in self._stored(row) if document["_id"] not in self._own)


def _choice_of(access: Access) -> Choice:
    if isinstance(access, IndexScan):
        return access.otherwise.join
    if isinstance(access, ServerFilter):
        return access.equalities[:1]
    return access.choice if isinstance(access, LookUp) else access.join if isinstance(access, Scan) else ()
