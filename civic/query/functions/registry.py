"""Declaring and finding functions. A function's arity is its Python signature's, less a leading `run`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from civic.model.errors import CivicError, Fault, needs_arangodb, quote
from civic.model.values import Doc, Json
from civic.query.patterns import BadPattern
from civic.query.run import Run
from civic.query.values import is_number

F = TypeVar("F", bound=Callable[..., Any])
REFUSED = {
    "ArangoSearch": (
        "ANALYZER BM25 BOOST EXISTS LEVENSHTEIN_MATCH MINHASH MINHASH_COUNT MINHASH_ERROR MINHASH_MATCH "
        "NGRAM_MATCH OFFSET_INFO PHRASE TFIDF TOKENS"
    ),
    "geo search": "GEO_AREA GEO_EQUALS GEO_INTERSECTS",
    "vector search": "APPROX_NEAR_COSINE APPROX_NEAR_INNER_PRODUCT APPROX_NEAR_L2",
    "the server's own state": "DECODE_REV SCHEMA_GET SCHEMA_VALIDATE SHARD_ID V8",
}
_FEATURES = {name: feature for feature, listed in REFUSED.items() for name in listed.split()}
_UNREPEATABLE = {"DATE_NOW": "the clock"} | dict.fromkeys(("RAND", "RANDOM", "RANDOM_TOKEN", "UUID"), "chance")
_LARGE = 10_000
_COMPLAINTS = {Fault.BAD_DATE: "invalid date value", Fault.ARRAY_EXPECTED: "array expected"}
# In these functions, ArangoDB reports a non-array as a wrong argument type, not as "array expected".
_VAGUE_ABOUT_ARRAYS = {
    *("PUSH", "POP", "APPEND", "UNSHIFT", "SHIFT", "REMOVE_VALUE", "REMOVE_VALUES", "REMOVE_NTH", "REPLACE_NTH"),
    *("UNION", "UNION_DISTINCT", "SLICE", "ZIP", "APPLY", "VALUE", "L1_DISTANCE", "L2_DISTANCE", "COSINE_SIMILARITY"),
    *("BIT_AND", "BIT_OR", "BIT_XOR", "BIT_CONSTRUCT"),
}


class Invalid(Exception):
    """An argument that a function cannot use: the call gives null and a warning, as in ArangoDB."""

    def __init__(self, fault: Fault = Fault.ARGUMENT_TYPE) -> None:
        self.fault = fault


class _NoArray(Invalid):
    pass


@dataclass(frozen=True, slots=True)
class Function:
    name: str
    implementation: Callable[..., Json]
    least: int
    most: float
    takes_run: bool

    def call(self, run: Run, arguments: list[Json]) -> Json:
        try:
            result = self.implementation(run, *arguments) if self.takes_run else self.implementation(*arguments)
        except Invalid as error:
            wants_array = isinstance(error, _NoArray) and self.name not in _VAGUE_ABOUT_ARRAYS
            fault = Fault.ARRAY_EXPECTED if wants_array else error.fault
            run.warn(fault, f"{_COMPLAINTS.get(fault, 'invalid argument type')} in call to function '{self.name}()'")
            return None
        except BadPattern as error:
            run.warn(Fault.BAD_REGEX, f"in function '{self.name}()': {error}")
            return None
        if type(result) in (str, list) and len(result) > _LARGE:
            run.budget.require(len(result) * (1 if type(result) is str else 16))
        run.budget.tick()
        return result


REGISTRY: dict[str, Function] = {}
VOLATILE: set[str] = set()


def function(names: str, volatile: bool = False) -> Callable[[F], F]:
    def register(implementation: F) -> F:
        parameters = list(inspect.signature(implementation).parameters.values())
        takes_run = bool(parameters) and parameters[0].name == "run"
        fixed = [parameter for parameter in parameters[takes_run:] if parameter.kind != parameter.VAR_POSITIONAL]
        least = sum(parameter.default is parameter.empty for parameter in fixed)
        most = len(fixed) if len(fixed) == len(parameters) - takes_run else float("inf")
        for name in names.split():
            REGISTRY[name] = Function(name, implementation, least, most, takes_run)
        VOLATILE.update(names.split() if volatile else ())
        return implementation

    return register


def is_refused(name: str) -> bool:
    return name.upper() in _FEATURES or ("::" in name and not name.upper().startswith("CIVIC::"))


def check_repeatable(name: str) -> None:
    if cause := _UNREPEATABLE.get(name.upper()):
        raise CivicError(
            Fault.BAD_PARAMETER,
            f"{name.upper()}() depends on {cause}, so answers cannot be compared: use a bind variable",
        )


def find(name: str, arguments: int) -> Function:
    if is_refused(name):
        raise needs_arangodb(f"{name.upper()}()", _FEATURES.get(name.upper(), "a user-defined function"))
    if (found := REGISTRY.get(name.upper())) is None:
        raise CivicError(Fault.FUNCTION_UNKNOWN, f"usage of unknown function {quote(name + '()')}")
    if not found.least <= arguments <= found.most:
        expected = f"{found.least} or more" if found.most > 99 else f"{found.least} to {found.most}"
        raise CivicError(Fault.ARGUMENT_COUNT, f"invalid number of arguments for {found.name}(): expected {expected}")
    return found


def array(value: Json, null_is_empty: bool = False) -> list[Json]:
    if value is None and null_is_empty:
        return []
    if type(value) is not list:
        raise _NoArray
    return value


def document(value: Json) -> Doc:
    if type(value) is not dict:
        raise Invalid
    return value


def text(value: Json) -> str:
    if type(value) is not str:
        raise Invalid
    return value


def number(value: Json) -> float:
    if not is_number(value):
        raise Invalid
    checked: float = value
    return checked
