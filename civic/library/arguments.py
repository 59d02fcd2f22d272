"""Checking what callers pass, from Python or over HTTP."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, wraps
from typing import (
    Annotated,
    Any,
    Literal,
    NotRequired,
    Required,
    TypeVar,
    cast,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

import msgspec

from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.options import DiffItem, OperationItem, Signed, WriteOptions
from civic.model.records import Signature
from civic.model.values import Json, admit
from civic.model.writes import Operation, Outcome, Write
from civic.results import WriteResult

T = TypeVar("T", bound=Mapping[str, Any])
_LONGEST_NOTE = 64 * 1024
_UNSET = ("undefined", "null", "None", "")  # how drivers spell, in a query string, an option that was not given


def camel(name: str) -> str:
    first, *rest = name.rstrip("_").split("_")
    return first + "".join(part.capitalize() for part in rest)


@cache
def field_types(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {name: get_args(t)[0] if get_origin(t) in (Required, NotRequired) else t for name, t in hints.items()}


@cache
def _by_wire_name(kind: type) -> dict[str, str]:
    return {camel(name): name for name in field_types(kind)}


def _choices(kind: Any, error: str) -> str:
    """The valid choices, as a suffix for msgspec's error about an invalid enum value."""
    while error.startswith("Invalid enum value") and kind is not None:
        if get_origin(kind) is Literal:
            return f"; use one of {', '.join(get_args(kind))}"
        if is_typeddict(kind):
            kind = next((inner for name, inner in field_types(kind).items() if error.endswith(f".{name}`")), None)
        elif get_origin(kind) is Annotated:
            kind = get_args(kind)[0]
        else:  # for a list or a mapping, the last type argument is the element type
            kind = get_args(kind)[-1] if get_args(kind) else None
    return ""


@cache
def _holder(kind: type, name: str) -> Any:
    """A struct that wraps one field: msgspec analyses a bare type for every value, but a struct's type only once."""
    return msgspec.defstruct("Holder", [("value", field_types(kind)[name])], array_like=True)


def _converted(value: Any, kind: type, name: str, text: bool) -> Any:
    try:
        return msgspec.convert((value,), _holder(kind, name), strict=not text).value
    except msgspec.ValidationError:  # convert again, for a message that does not mention the wrapper struct
        return msgspec.convert(value, field_types(kind)[name], strict=not text)


class _UnknownOption(CivicError, TypeError):
    """Also a TypeError, which is what Python raises for an unknown keyword."""


def unknown_option(name: str, known: Iterable[str]) -> CivicError:
    listed = ", ".join(sorted(known)) or "none"
    return _UnknownOption(Fault.BAD_PARAMETER, f"unknown option {quote(name)}: the options here are {listed}")


class NamesItsOptions:
    """Makes public methods raise the same error for an unknown keyword as methods that take `**options` do."""

    def __init_subclass__(cls) -> None:
        for name, method in list(vars(cls).items()):
            if inspect.isfunction(method) and name[0] != "_" and not _takes_any_keyword(method):
                setattr(cls, name, _naming_its_options(method))


def _takes_any_keyword(method: Callable[..., Any]) -> bool:
    return bool(inspect.unwrap(method).__code__.co_flags & inspect.CO_VARKEYWORDS)


def _naming_its_options(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def verb(*given: Any, **named: Any) -> Any:
        try:
            return method(*given, **named)
        except TypeError:
            known = list(inspect.signature(method).parameters)[1:]
            if unknown := [name for name in named if name not in known]:
                raise unknown_option(unknown[0], known) from None
            raise

    return verb


def checked(
    given: Mapping[str, Any], kind: type[T], wire: bool = False, text: bool = False, lenient: bool = False
) -> T:
    """Check options against a TypedDict. `wire` names are in camel case; `text` values come from a query string."""
    if not given:
        return cast(T, {})
    types, result = field_types(kind), {}
    for label, value in given.items():
        name = label
        if wire:  # a body may also spell an option in snake case
            name = _by_wire_name(kind).get(label, "" if text else label)
        if name not in types:
            if lenient:
                continue
            raise unknown_option(label, map(camel, types) if wire else types)
        if value is None:
            continue
        try:
            result[name] = _converted(value, kind, name, text)
            if type(value) is str:
                value.encode()
        except (msgspec.ValidationError, UnicodeError) as error:
            if lenient and text and value in _UNSET:
                continue
            what = f"{label} {quote(value)}" if text else label
            raise CivicError(Fault.BAD_PARAMETER, f"bad {what}: {error}{_choices(types[name], str(error))}") from None
    return cast(T, result)


def require(values: Mapping[str, Any], kind: type) -> None:
    if missing := sorted(kind.__required_keys__ - values.keys()):  # type: ignore[attr-defined]
        raise CivicError(Fault.BAD_PARAMETER, f"{camel(missing[0])} is required")


def signature_of(signed: Mapping[str, Any], limits: Limits, committer: str | None = None) -> Signature:
    if not signed and committer is None:
        return Signature()
    given = checked(signed, Signed)
    author, message, meta = admit([given.get("author"), given.get("message"), given.get("meta")], limits)
    if len(author or "") + len(message or "") > _LONGEST_NOTE:
        raise CivicError(Fault.LIMIT, f"an author and a message may have {_LONGEST_NOTE} characters together")
    return Signature(author or committer, message or None, meta or None, given.get("if_head"), committer)


def write_of(op: Operation, collection: str, documents: list[Json], options: WriteOptions) -> Write:
    return Write(
        op,
        collection,
        documents,
        options.get("overwrite_mode", "conflict"),
        options.get("keep_null", True),
        options.get("merge_objects", True),
        options.get("ignore_revs", True),
        options.get("version_attribute"),
    )


def report_of(outcome: Outcome, options: WriteOptions) -> WriteResult:
    result: WriteResult = {"_id": outcome.id, "_key": names.key_of(outcome.id), "_rev": outcome.rev}
    if outcome.old is not None and outcome.new is not None:
        result["_oldRev"] = outcome.old["_rev"]
    if options.get("return_old") and outcome.old is not None:
        result["old"] = outcome.old
    if options.get("return_new") and outcome.new is not None:
        result["new"] = outcome.new
    return result


def split_signed(given: Mapping[str, Any], kind: type[T]) -> tuple[T, dict[str, Any]]:
    """Split a verb's keywords into its checked options and the signature of its commit."""
    signed = {name: value for name, value in given.items() if name in Signed.__optional_keys__}
    if unknown := [name for name in given if name not in signed and name not in field_types(kind)]:
        raise unknown_option(unknown[0], [*field_types(kind), *field_types(Signed)])
    return checked({name: value for name, value in given.items() if name not in signed}, kind), signed


def operation_items(given: Sequence[Json]) -> list[OperationItem]:
    """Check the operations of one commit. Their options may be in camel case or snake case."""
    items = []
    for index, raw in enumerate(given):
        try:
            if not isinstance(raw, Mapping):
                raise CivicError(Fault.BAD_PARAMETER, "expected an object with op, collection and document")
            require(item := checked(raw, OperationItem, wire=True), OperationItem)
        except CivicError as error:
            raise CivicError(Fault.BAD_PARAMETER, f"operation {index}: {error.message}", index=index) from None
        items.append(item)
    return items


def diff_items(diffs: Iterable[Mapping[str, Any]]) -> list[DiffItem]:
    try:
        return msgspec.convert(list(diffs), list[DiffItem])
    except msgspec.ValidationError as error:
        raise CivicError(Fault.BAD_PATCH, f"these are not items of a diff: {error}") from None


def one_of(name: str, value: object, choices: Any) -> None:
    """Refuse an argument that is not among the values of a Literal type."""
    if value not in get_args(choices):
        listed = " or ".join(map(repr, get_args(choices)))
        raise CivicError(Fault.BAD_PARAMETER, f"{name} must be {listed}, not {quote(value)}")
