"""Comparing the rows of an import with what is stored, to tell a change from an accident of saving."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from civic.files.importing.existing import Existing
from civic.files.importing.reading import Notice, Source, spelling
from civic.files.text import bad_file
from civic.history.writing.edits import describe_edit
from civic.model import names
from civic.model.errors import quote
from civic.model.values import Doc, Json, content, same
from civic.results import Edit

MOST_PREVIEWED = 1000
_ABSENT: Any = object()
_MOST_NAMES, _MOST_NOTICES = 2000, 5
_DATE = re.compile(r"\s*\d{1,4}[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d{1,4}\b")
_STRUCTURE = {"_key", "_id", "_rev", "_from", "_to"}
_BLANKS = "only the blanks around the value differ"


def _cause(old: Json, new: Json) -> str:
    if old is _ABSENT:
        return "it is new"
    if new is _ABSENT:
        return "the file lacks it"
    if spelling(old) == spelling(new):
        return "only its type differs"
    if type(old) is str and type(new) is str:
        if old.strip() == new.strip():
            return _BLANKS
        if old.casefold() == new.casefold():
            return "only upper and lower case differ"
        if old.isdigit() and old.lstrip("0") == new.lstrip("0"):
            return "only leading zeros differ, as after a spreadsheet has saved the file"
    if type(old) is str and _DATE.match(old):
        is_a_day_number = type(new) in (int, float) or spelling(new).isdigit()
        if is_a_day_number or (_DATE.match(spelling(new)) and _shape(old) != _shape(new)):
            return "dates are written in another way, as after a spreadsheet has saved the file"
    return ""


def _shape(date: str) -> str:
    return re.sub(r"\d{1,2}", "n", date.partition(".")[0] if ":" in date else date)


def _plain_key(key: str) -> str:
    return key.removesuffix(".0").lstrip("0").casefold()


class Comparison:
    """Compares the imported rows of one collection with its stored documents."""

    def __init__(self, existing: Existing, previews: bool) -> None:
        self._existing = existing
        self._previews = previews
        self.preview: list[Edit] = []
        self.created = self.updated = self.matched = 0
        self._new_keys: dict[str, str] = {}  # a sample of the new keys, by `_plain_key`
        self._names: set[str] = set()
        self._has_header = True
        self._identifiers: set[str] = set()
        self._present: Counter[str] = Counter()
        self._causes: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._examples: dict[str, str] = {}

    def begin(self, source: Source) -> None:
        self._names.update(source.columns or ())
        self._has_header = not source.reading.columns
        self._identifiers.update(map(names.folded, source.reading.identifiers))

    def add_new(self, document_id: str, document: Doc) -> None:
        self.created += 1
        if self.created <= MOST_PREVIEWED:
            self._names.update(document)
            key = names.key_of(document_id)
            self._new_keys[_plain_key(key)] = key
            self._show(document_id or f"{self._existing.collection}/(new key)", None, document)

    def settle(self, document: Doc, spelt: Any, stored: Doc, source: Source) -> None:
        """Restore stored values in `document` where the row only spells them differently, or they are computed."""
        computed = self._existing.computed
        unchanged = computed.unchanged(document, stored, source.columns or ())
        given = {name: document.pop(name) for name in unchanged if name in document}
        old = {name: value for name, value in content(stored).items() if name not in unchanged}
        if self._differs(document, spelt, old, source):
            self.updated += 1
            self._show(stored["_id"], old, document)
            document.update(given)  # a computed value's expression may read these
            unchanged &= computed.on_insert_alone
        document.update((name, stored[name]) for name in unchanged if name in stored)

    def _differs(self, document: Doc, spelt: Any, old: Doc, source: Source) -> bool:
        self.matched += 1
        if source.is_undirected and (old.get("_to"), old.get("_from")) == (document["_from"], document["_to"]):
            document["_from"], document["_to"] = old["_from"], old["_to"]
        if len(self._present) < _MOST_NAMES:
            self._present.update(old.keys() | document.keys())
            self._names.update(document)
        if same(old, document):
            return False
        is_changed = False
        for name in old.keys() | document.keys():
            was, now = old.get(name, _ABSENT), document.get(name, _ABSENT)
            if same(was, now):
                continue
            if was is not _ABSENT and self._is_respelt(name, was, now, spelt, source):
                document[name] = was
                continue
            is_changed = True
            if name in self._present:
                self._causes[name][cause := _cause(was, now)] += 1
                if cause == _BLANKS or (name not in self._examples and _ABSENT not in (was, now)):
                    self._examples[name] = f" ({quote(was, 30)} becomes {quote(now, 30)})"
        return is_changed

    def _is_respelt(self, name: str, was: Json, now: Json, spelt: Any, source: Source) -> bool:
        if names.folded(name) in self._identifiers and now is not _ABSENT and spelling(was) == spelling(now):
            return name not in source.reading.declared
        return bool(source.spells and source.spells(spelt, name, was))

    def _show(self, document_id: str, old: Doc | None, new: Doc | None) -> None:
        if self._previews and len(self.preview) < MOST_PREVIEWED:
            self.preview.append(describe_edit(document_id, old, new, known=False))

    def show_deleted(self, ids: Iterable[str]) -> None:
        for stored in filter(None, self._existing.get(list(ids))):
            self._show(stored["_id"], content(stored), None)

    def _has_the_same_keys(self) -> bool:
        """Whether most rows match by key, and most documents too if keys are row numbers, which any tables share."""
        are_row_numbers = all(key.isdecimal() for key in self._existing.some_keys)
        return self.matched > self.created and (2 * self.matched > self._existing.count or not are_row_numbers)

    def refuse_another_table(self, notice: Notice) -> None:
        theirs, ours = (self._content_among(found) for found in (self._names, self._existing.attributes))
        fewest = min(len(theirs), len(ours))
        if 3 * len(theirs.keys() & ours.keys()) < fewest and (fewest > 1 or not self.matched):
            has, holds = (quote(", ".join(sorted(found.values())), 120) for found in (theirs, ours))
            if self._has_the_same_keys():
                notice(f"the columns have changed from {holds} to {has}; by its keys this is the same table")
                return
            raise bad_file(
                f"nothing was imported: this is not the table that {quote(self._existing.collection)} holds, since "
                f"the file has {has} and the collection {holds}; if it is, import it once without --sync"
            )

    def refuse_unrelated_lines(self) -> None:
        """Refuse a short file with no header and no known key: it may be an error message that parses as a row."""
        if not (self._has_header or self.matched) and 0 < self.created < self._existing.count:
            raise bad_file(
                f"nothing was imported: the file has fewer rows than {quote(self._existing.collection)} and none of "
                "its keys: is it an error message? If it is the same table, import it once without --sync"
            )

    def _content_among(self, attributes: Iterable[str]) -> dict[str, str]:
        left_out = _STRUCTURE | self._identifiers
        return {names.folded(name): name for name in attributes if names.folded(name) not in left_out}

    def notices(self, unmatched_keys: Iterable[str], sync: bool) -> Iterator[str]:
        """Warnings about keys and columns. `unmatched_keys` is a sample of the stored keys that the import lacks."""
        collection = quote(self._existing.collection)
        twins = ((key, self._new_keys.get(_plain_key(key))) for key in unmatched_keys)
        old, new = next((pair for pair in twins if pair[1]), (None, None))
        if old and new:
            cause = "upper and lower case" if old.casefold() == new.casefold() else "zeros, as spreadsheets drop them"
            start = "some keys of the file match" if self.matched else "no key of the file matches"
            yield f"{start} one in {collection} but for {cause}: {quote(new)} is not {quote(old)}"
        elif sync and self.created and self._existing.count > 1 and not self.matched:
            stored, given = self._existing.some_keys[0], next(iter(self._new_keys.values()))
            yield (
                f"no key of the file matches one in {collection}, so every document is replaced: the file has keys "
                f"like {quote(given)}, the collection like {quote(stored)}: had it another --key, or none?"
            )
        yield from list(self._about_columns())[:_MOST_NOTICES]

    def _about_columns(self) -> Iterator[str]:
        for name, causes in sorted(self._causes.items()):
            cause, example = next(iter(causes)) if len(causes) == 1 else "", self._examples.get(name, "")
            is_one_sided = cause in ("it is new", "the file lacks it")
            rows = self.matched if is_one_sided else self._present[name]
            if causes.total() == rows and (rows > 1 or (cause and not is_one_sided)):
                advice = "" if cause else "; if it is no more than a time of export, see --ignore"
                yield f"the column {quote(name)} changes in every row{example}{cause and ': ' + cause}{advice}"
            elif blanks := causes[_BLANKS]:
                yield f"in {blanks} of the changes to the column {quote(name)}, {_BLANKS}{example}"
