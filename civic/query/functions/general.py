"""Functions of the database, and of control."""

import hashlib
import time

from civic.model import names
from civic.model.definitions import catalog
from civic.model.errors import CivicError, Fault
from civic.model.values import Json, encode_sorted
from civic.query.functions.registry import Invalid, array, check_repeatable, find, function, number, text
from civic.query.run import Run
from civic.query.values import to_string, truthy

_NOTHING = object()

function("NOT_NULL")(lambda first, *rest: next((value for value in (first, *rest) if value is not None), None))
function("FIRST_LIST")(lambda first, *rest: next((value for value in (first, *rest) if type(value) is list), None))
function("FIRST_DOCUMENT")(lambda first, *rest: next((value for value in (first, *rest) if type(value) is dict), None))
function("NOOPT NOEVAL PASSTHRU", volatile=True)(lambda value: value)
function("CHECK_DOCUMENT")(lambda value: type(value) is dict)  # an object here never has a name twice
function("CURRENT_DATABASE")(lambda run: run.database)
function("CURRENT_USER")(lambda run: run.user)
function("VERSION")(lambda: "3.12.0")
function("HASH")(lambda value: int.from_bytes(hashlib.blake2b(encode_sorted(value), digest_size=6).digest()))


@function("CALL", volatile=True)
def call(run: Run, name: Json, *arguments: Json) -> Json:
    if run.repetition:
        check_repeatable(text(name))
    return find(text(name), len(arguments)).call(run, list(arguments))


@function("APPLY", volatile=True)
def apply(run: Run, name: Json, arguments: Json = None) -> Json:
    return call(run, name, *array(arguments, null_is_empty=True))


@function("COLLECTIONS")
def collections(run: Run) -> Json:
    return [{"_id": catalog.collection_number(name), "name": name} for name in sorted(run.view.catalog.collections)]


@function("COLLECTION_COUNT")
def collection_count(run: Run, name: Json) -> int:
    run.view.catalog.collection(text(name))
    return run.view.count(name)


@function("DOCUMENT")
def look_up(run: Run, first: Json, second: Json = _NOTHING) -> Json:
    wanted, prefix = (first, "") if second is _NOTHING else (second, text(first) + "/")
    given = [item for item in (wanted if type(wanted) is list else [wanted]) if type(item) is str]
    ids = [item for item in (key if "/" in key else prefix + key for key in given) if item.startswith(prefix)]
    known = run.view.catalog.collections
    found = run.view.get([item for item in ids if names.is_id(item) and names.collection_of(item) in known])
    run.stats["documentLookups"] += len(found)
    return [document for document in found if document] if type(wanted) is list else found[0] if found else None


@function("IN_RANGE")
def in_range(run: Run, value: Json, low: Json, high: Json, with_low: Json, with_high: Json) -> bool:
    if type(with_low) is not bool or type(with_high) is not bool:
        raise Invalid
    first, key, last = map(run.order, (low, value, high))
    return (first <= key if with_low else first < key) and (key <= last if with_high else key < last)


@function("MIN_MATCH")
def min_match(first: Json, second: Json, *rest: Json) -> bool:
    *conditions, least = first, second, *rest
    return 0 <= int(number(least)) <= sum(map(truthy, conditions))


@function("FAIL", volatile=True)
def fail(reason: Json = "") -> Json:
    raise CivicError(Fault.FAIL_CALLED, f"FAIL({to_string(reason)[:1000]}) called")


@function("ASSERT", volatile=True)
def assertion(condition: Json, message: Json) -> bool:
    if not truthy(condition):
        raise CivicError(Fault.USER_ASSERT, text(message)[:1000])
    return True


@function("WARN", volatile=True)
def warning(run: Run, condition: Json, message: Json) -> bool:
    if not truthy(condition):
        run.warn(Fault.USER_WARN, text(message)[:1000])
    return truthy(condition)


@function("SLEEP", volatile=True)
def sleep(run: Run, seconds: Json) -> None:
    if number(seconds) < 0:
        raise Invalid
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        time.sleep(min(left, 0.05))  # short sleeps, so that the query can be killed
        run.budget.tick()
