"""Checking a server, with requests that change nothing."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from urllib.parse import quote

from arango.request import Request

from civic.model.errors import CivicError, Fault, unless_dropped
from civic.model.names import SYSTEM_DATABASE
from civic.model.text.collation import BINARY, Collation, collation_named
from civic.model.values import Doc
from civic.model.work.progress import Finding, failure, ok, skipped, warning
from civic.storage.arango import queries, records, setup
from civic.storage.arango.connection import Channel

_WORDS = ["a", "A", "b", "B", "ä", "z", "Z", "å", "ch", "cz", "é", "e", "_", "-", "1", "10", "9", "a b", "ab", "ß"]
# These queries scan a user's collection, or _graphs, on purpose.
_SCANS = ("KEYS", "ALL_KEYS", "COUNT", "SCAN", "MATCHING", "CHANGED", "GRAPHS_AND_TRACKED")
_TEXTS = [f"{number:064d}" for number in range(40)]  # enough for the optimizer to weigh a list against a range
_BIND: Doc = {
    **dict.fromkeys(("keys", "ids", "own", "vertices", "leaving", "arriving", "collections"), _TEXTS),
    **dict.fromkeys(("key", "kind", "author", "collection", "name", "after", "seen", "above"), "a"),
    **dict.fromkeys(("time", "born", "commit", "position", "highest", "latest", "number", "open", "most"), 1000),
    **dict.fromkeys(("lowest", "earliest", "skip", "depth"), 2),
    **{f"path{n}": [f"a{n}"] for n in range(4)},
    **{f"values{n}": [1, 2] for n in range(4)},
    "@collection": records.COMMANDS,
    "structural": True,
    "field": "event",
    "ranges": [[text, 2, 1000] for text in _TEXTS],
    "wanted": [{"node": text, "key": text, "position": 1000} for text in _TEXTS],
}


def examine(channel: Channel, capacity: int, lock_seconds: float, collation: Collation) -> Iterator[Finding]:
    wanted = channel.database
    try:
        channel, about = _nearest(channel)
    except CivicError as error:
        yield failure("connection", error.message, "check --arango, --database, the login and the server")
        return
    where = f"{channel.host.address} as {channel.host.user}"
    if channel.database == wanted:
        yield ok("connection", f"{where}, database {wanted}")
    else:
        yield warning("connection", f"{where}, which has no database {wanted}", "`serve` creates it; or see --database")
    checks: dict[str, Callable[[], Finding]] = {
        "version": lambda: _version(channel),
        "rights": lambda: _rights(channel),
        "OneShard": lambda: _sharding(about.get("sharding")),
        "transactions": lambda: _limits(channel, capacity, lock_seconds),
        "collation": lambda: _collation(channel, collation),
    }
    for name, check in checks.items():
        try:
            yield check()
        except CivicError as error:
            yield failure(name, error.message, "see the server's log")


def _nearest(channel: Channel) -> tuple[Channel, Doc]:
    """The database, or `_system` before the first start, with its description."""
    with unless_dropped():
        return channel, channel.send("get", "database/current")["result"]
    system = Channel(channel.host, SYSTEM_DATABASE)
    return system, system.send("get", "database/current")["result"]


def _version(channel: Channel) -> Finding:
    if (version := channel.send("get", "version").get("version")) is None:
        return warning("version", "a hardened server shows it to administrators only", "see that it is 3.12")
    numbers = tuple(map(int, re.findall(r"\d+", version)[:2]))
    if numbers < (3, 12):
        return failure("version", f"ArangoDB {version} is too old", "upgrade to 3.12")
    if numbers > (3, 12):
        return warning("version", f"Civic was written for 3.12, and this is {version}", "run `make test-arango` on it")
    return ok("version", f"ArangoDB {version}")


def _rights(channel: Channel) -> Finding:
    def level(*where: str) -> str:
        path = "/".join(quote(part, safe="") for part in (channel.host.user, "database", *where))
        try:
            return str(channel.send("get", "user/" + path)["result"])
        except CivicError as error:
            if error.is_a(Fault.USER_NOT_FOUND):  # an unknown user got in, so the server requires no login
                return "rw"
            raise

    if level(channel.database, records.COMMITS) != "rw":
        return failure("rights", "it may not write the history", "grant Read/Write on the civic_* collections")
    if level(channel.database) != "rw":
        if setup.stored_format(channel) is None:
            return failure("rights", "it cannot create the history", "grant Administrate, at least for the first start")
        return warning("rights", "with Access it cannot change collections or graphs", "grant Administrate for that")
    if level(SYSTEM_DATABASE) != "rw":
        return warning("rights", "it cannot create databases or forks", "grant Administrate on _system for that")
    return ok("rights", "Administrate here and on _system")


def _sharding(sharding: str | None) -> Finding:
    if sharding in (None, "single"):
        return ok("OneShard", "a single server" if sharding is None else "a OneShard database")
    mend = 'move it to a database that was created with sharding: "single"'
    return failure("OneShard", "its shards are spread, so a failure can leave half a commit", mend)


def _limits(channel: Channel, capacity: int, lock_seconds: float) -> Finding:
    options: Doc = {}
    with suppress(CivicError):  # by default only a superuser's token may read the options
        options = channel.host.send(SYSTEM_DATABASE, Request("get", "/_admin/options"))
    size, idle = (options.get(f"transaction.streaming-{name}") for name in ("max-transaction-size", "idle-timeout"))
    if size is None or idle is None:
        mend = (
            "start it with --server.options-api=admin, or see that --transaction.streaming-max-transaction-size is "
            f"above {capacity}, as it is by default"
        )
        return warning("transactions", "the server does not show its limits to this login", mend)
    detail = f"up to {size >> 20} MiB, aborted after {idle:g} idle seconds"
    if size < capacity:
        return failure("transactions", detail, f"lower --arango-commit-bytes to {size * 3 // 4}, or raise that size")
    if idle < 5:
        return failure("transactions", detail, "raise --transaction.streaming-idle-timeout to 15 or more")
    waits = "wait" if lock_seconds > idle else "get 503 for that long"
    return ok("transactions", f"{detail}; if a Civic process dies in a write, others {waits}")


def _collation(channel: Channel, collation: Collation) -> Finding:
    theirs = channel.value("RETURN (FOR word IN @words SORT word RETURN word)", {"words": _WORDS})
    if theirs == sorted(_WORDS, key=collation.key):
        return ok("collation", "the server sorts strings as Civic does")
    fitting = (
        name for name in (*collation.either_case(), BINARY) if theirs == sorted(_WORDS, key=collation_named(name).key)
    )
    mend = "set --collation to the server's --default-language, or its --icu-language with @colCaseFirst=lower"
    if name := next(fitting, None):
        mend = f"set --collation {name}, which sorts as the server does"
    return failure(
        "collation", "the server sorts strings otherwise, so one query can differ between now and HEAD", mend
    )


def _nodes(plan: Doc) -> Iterator[Doc]:
    for node in plan["nodes"]:
        yield node
        yield from _nodes(node["subquery"]) if "subquery" in node else ()


def examine_plans(channel: Channel | None) -> Finding:
    """Check that no query scans or sorts the history. The channel's database must have a history."""
    if channel is None:
        return skipped("query plans", "there is no history to plan them on yet")
    slow, texts = [], queries.every_query()
    for name, text in texts.items():
        bind = {parameter: _BIND[parameter] for parameter in re.findall(r"@(@?\w+)", text)}
        try:
            plan = channel.send("post", "explain", {"query": text, "bindVars": bind})["plan"]
        except CivicError as error:
            slow.append(f"{name} is refused ({error.message})")
            continue
        may_scan = (records.COMMANDS, records.GRAPHS) if name.partition(" ")[0] in _SCANS else ()
        for node in _nodes(plan):
            if node["type"] == "SortNode":
                slow.append(f"{name} sorts")
            elif node["type"] == "EnumerateCollectionNode" and node["collection"] not in may_scan:
                slow.append(f"{name} scans {node['collection']}")
    if slow:
        mend = "if an index of docs/arangodb.md is missing, create it; otherwise report this with --json"
        return failure("query plans", "; ".join(slow), mend)
    return ok("query plans", f"none of {len(texts)} queries scans or sorts the history")
