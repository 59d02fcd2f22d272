"""The rows by which one query differs between two moments, which may be of two databases."""

from collections import Counter

from civic.history.core.views import CommittedView
from civic.model.errors import CivicError
from civic.model.values import Json, encode_sorted, value_at
from civic.query.budget import Budget
from civic.query.questions.asking import Question, surplus
from civic.results import ChangedRow, Compared


def _without_revisions(value: Json) -> Json:
    """The same document has another `_rev` in a fork, or after it has changed back."""
    if type(value) is dict:
        is_document = "_id" in value or "_key" in value
        return {name: _without_revisions(item) for name, item in value.items() if name != "_rev" or not is_document}
    return list(map(_without_revisions, value)) if type(value) is list else value


def _by_key(rows: list[Json], key: str) -> dict[bytes, int]:
    """The place of each row whose key is its own."""
    values = [row[key] if type(row) is dict and key in row else value_at(row, key.split(".")) for row in rows]
    keys = [None if value is None else encode_sorted(value) for value in values]
    counts = Counter(keys)
    return {own: place for place, own in enumerate(keys) if own is not None and counts[own] == 1}


def compare(question: Question, first: CommittedView, last: CommittedView, key: str) -> Compared:
    try:
        question.check_names(last.repository, last.state)
    except CivicError:
        question.check_names(first.repository, first.state)
    budget = Budget(last.repository.limits)
    old, new = (question.ask(view, budget, first, last).rows for view in (first, last))
    old_prints, new_prints = ([encode_sorted(_without_revisions(row)) for row in rows] for rows in (old, new))
    removed, added = list(surplus(old, old_prints, new_prints)), list(surplus(new, new_prints, old_prints))
    before, after = _by_key(removed, key), _by_key(added, key)
    pairs = {before[own]: place for own, place in after.items() if own in before}
    changed: list[ChangedRow] = [{"before": removed[was], "after": added[now]} for was, now in pairs.items()]
    paired = set(pairs.values())
    return {
        "added": [row for place, row in enumerate(added) if place not in paired],
        "removed": [row for place, row in enumerate(removed) if place not in pairs],
        "changed": changed,
    }
