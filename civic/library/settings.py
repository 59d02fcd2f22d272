"""Settings, from flags, then `CIVIC_*` variables, then a TOML file."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_type_hints

import msgspec
from msgspec import Meta, Struct, field

from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.text.collation import DEFAULT_COLLATION

_LIMITS = Limits()
When = Annotated[float, Meta(ge=0)] | str


def _about(description: str, **bounds: Any) -> Meta:
    return Meta(description=description, **bounds)


class Settings(Struct, frozen=True, kw_only=True):
    data: Annotated[str, _about("Directory of the embedded databases.")] = "civic-data"
    arango: Annotated[str, _about("Use ArangoDB at this URL instead; separate coordinators with commas.")] = ""
    arango_user: Annotated[str, _about("The ArangoDB user.")] = "root"
    arango_password: Annotated[str, _about("That user's password. Prefer the variable or a file to the flag.")] = ""
    arango_password_file: Annotated[str, _about("A file that holds that password.")] = ""
    arango_auth: Annotated[Literal["basic", "jwt"], _about("How to log in to ArangoDB: basic or jwt.")] = "basic"
    arango_ca: Annotated[str, _about("A CA file for ArangoDB's TLS certificate.")] = ""
    arango_seconds: Annotated[float, _about("How long to wait for an answer from ArangoDB.", gt=0)] = 120
    arango_commit_bytes: Annotated[
        int, _about("Estimated bytes beyond which large work on ArangoDB is split into parts.", ge=1)
    ] = 96 << 20
    database: Annotated[str, _about("The database used when none is named.")] = "_system"
    host: Annotated[str, _about("Address to listen on.")] = "127.0.0.1"
    port: Annotated[int, _about("Port to listen on; 0 picks a free one.", ge=0, le=65535)] = 8629
    allow_anonymous: Annotated[bool, _about("Listen beyond loopback although there are no users.")] = False
    allowed_hosts: Annotated[list[str], _about("A further name of this service, for Host and Origin headers.")] = field(
        default_factory=list
    )
    token_seconds: Annotated[int, _about("How long a token from /_open/auth is valid.", ge=1)] = 3600
    log_level: Annotated[Literal["debug", "info", "warning", "error"], _about("debug, info, warning or error.")] = (
        "info"
    )
    jobs: Annotated[bool, _about("Run the background jobs in this process.")] = True
    schedule: Annotated[
        dict[str, When], _about("JOB=WHEN: seconds between runs, a crontab line in UTC, or 0 for never.")
    ] = field(default_factory=dict)
    auto_commit: Annotated[float, _about("Commit direct edits every so many seconds; 0 is never.", ge=0)] = 0
    keep_days: Annotated[
        float, _about("Prune the versions that are older than this; 0 keeps all.", ge=0, le=36_500)
    ] = 0
    snapshot_interval: Annotated[int, _about("Versions between snapshots of a document; 0 is none.", ge=0)] = 16
    snapshot_intervals: Annotated[
        dict[str, Annotated[int, Meta(ge=0)]], _about("COLLECTION=N: the interval for one collection.")
    ] = field(default_factory=dict)
    webhook_hosts: Annotated[list[str], _about("HOST or HOST:PORT to which webhooks may go.")] = field(
        default_factory=list
    )
    webhook_seconds: Annotated[float, _about("How long a webhook's receiver may take.", gt=0, le=14)] = 10
    collation: Annotated[str, _about("How AQL orders strings: a locale, or `binary` for code points.")] = (
        DEFAULT_COLLATION
    )
    lock_seconds: Annotated[float, _about("How long a write waits for another writer.", gt=0)] = 10
    max_pending: Annotated[int, _about("One user's requests of one kind that may wait; more get 503.", ge=1)] = 2048
    max_connections: Annotated[int, _about("Open connections, and at most half the limit on open files.", ge=1)] = 4096
    max_open_databases: Annotated[int, _about("Embedded databases whose files stay open at once.", ge=1)] = 64
    rdf_base: Annotated[
        str, _about("The address, ending in /, that generated IRIs begin with.", pattern=r'^\w+://[^\s<>"{}|^`\\#?]+/$')
    ] = "https://civic.invalid/"
    max_body: Annotated[int, _about("Bytes in a request.", ge=1)] = _LIMITS.max_body
    max_body_seconds: Annotated[float, _about("Time for a body to arrive, or a reply to lie unread.", gt=0)] = (
        _LIMITS.max_body_seconds
    )
    max_headers: Annotated[int, _about("Bytes in a request's line and headers.", ge=1)] = _LIMITS.max_headers
    max_header_seconds: Annotated[float, _about("Time for them to arrive.", gt=0)] = _LIMITS.max_header_seconds
    max_cursors: Annotated[int, _about("Cursors that one user has open.", ge=1)] = _LIMITS.max_cursors
    max_document: Annotated[int, _about("Bytes in a document.", ge=1)] = _LIMITS.max_document
    max_nesting: Annotated[int, _about("Levels in a document.", ge=1, le=180)] = _LIMITS.max_nesting
    max_changes: Annotated[int, _about("Changes in one batch, query or transaction.", ge=1, le=1_000_000)] = (
        _LIMITS.max_changes
    )
    max_transaction_bytes: Annotated[int, _about("Bytes of documents that a stream transaction writes.", ge=1)] = (
        _LIMITS.max_transaction_bytes
    )
    max_transactions: Annotated[int, _about("Stream transactions that one user has open.", ge=1)] = (
        _LIMITS.max_transactions
    )
    max_transaction_idle_seconds: Annotated[float, _about("Time after which an unused one is aborted.", gt=0)] = (
        _LIMITS.max_transaction_idle_seconds
    )
    max_async_jobs: Annotated[int, _about("Async jobs whose results one user has yet to fetch.", ge=1)] = (
        _LIMITS.max_async_jobs
    )
    max_async_seconds: Annotated[float, _about("Time for which such a result is kept.", gt=0)] = (
        _LIMITS.max_async_seconds
    )
    max_branches: Annotated[int, _about("Branches that one user owns, unless an admin of the origin.", ge=0)] = (
        _LIMITS.max_branches
    )
    max_expansion: Annotated[int, _about("Ids from the braces of a path.", ge=1)] = _LIMITS.max_expansion
    max_query_seconds: Annotated[float, _about("Time for a query.", gt=0)] = _LIMITS.max_query_seconds
    max_query_memory: Annotated[int, _about("Estimated bytes that a query keeps.", ge=1)] = _LIMITS.max_query_memory
    max_rdf_quads: Annotated[int, _about("Statements in a dataset that SPARQL runs on.", ge=1)] = 500_000

    def __repr__(self) -> str:
        return "Settings(...)"  # the settings may hold a password

    @property
    def limits(self) -> Limits:
        return Limits(**{name: getattr(self, name) for name in Limits.__struct_fields__})

    @property
    def full_schedule(self) -> dict[str, float | str]:
        usual = {"skeleton": 1, "snapshots": 2, "indexes": 1, "expiry": 30, "webhooks": 1}
        return {**usual, "auto-commit": self.auto_commit, "prune": 3600 if self.keep_days else 0, **self.schedule}


TYPES = get_type_hints(Settings, include_extras=True)


def _converted(name: str, value: Any, source: str) -> Any:
    if name not in TYPES:
        raise CivicError(Fault.BAD_PARAMETER, f"{source} names the unknown setting {quote(name)}")
    default = getattr(Settings(), name)
    try:
        if isinstance(default, dict | list) and isinstance(value, str):
            value = [part.strip() for part in value.split(";" if isinstance(default, dict) else ",") if part.strip()]
        if isinstance(default, dict) and isinstance(value, list | tuple):
            value = {key.strip(): _number_or_text(text) for key, text in (pair.split("=", 1) for pair in value)}
        return msgspec.convert(os.fspath(value) if isinstance(value, os.PathLike) else value, TYPES[name], strict=False)
    except ValueError as error:
        reason = error if isinstance(error, msgspec.ValidationError) else "write each entry as NAME=VALUE"
        raise CivicError(Fault.BAD_PARAMETER, f"{source} gives a bad {name}: {reason}") from None


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def from_arguments(given: Mapping[str, Any], source: str = "the call") -> dict[str, Any]:
    return {name: _converted(name, value, source) for name, value in given.items()}


def load(flags: Mapping[str, Any], config: str | None = None) -> Settings:
    layers = []
    if config := config or os.environ.get("CIVIC_CONFIG"):
        layers.append(from_arguments({name.replace("-", "_"): v for name, v in _read_toml(config).items()}, config))
    variables = {name: f"CIVIC_{name.upper()}" for name in TYPES if os.environ.get(f"CIVIC_{name.upper()}")}
    layers.append({name: _converted(name, os.environ[variable], variable) for name, variable in variables.items()})
    layers.append(from_arguments(flags, "the command line"))
    values: dict[str, Any] = {}
    for layer in layers:
        if "data" in layer and "arango" in layer:
            raise CivicError(Fault.BAD_PARAMETER, "both data and arango are set: give one")
        if "data" in layer:  # a directory overrides an earlier layer's server
            values["arango"] = ""
        values |= layer
    return Settings(**values)


def read_text(path: str) -> str:
    try:
        raw = Path(path).read_bytes()
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise CivicError(Fault.BAD_PARAMETER, f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise CivicError(Fault.BAD_PARAMETER, f"{path} is not UTF-8 text: save it as UTF-8") from None


def _read_toml(path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except ValueError as error:
        raise CivicError(Fault.BAD_PARAMETER, f"{path} is not valid TOML: {error}") from None
