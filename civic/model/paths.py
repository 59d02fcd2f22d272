"""Path patterns, which select documents: `/`, `/g/<glob>`, `/c/<glob>`, `/ng/<glob>` and `/n/<ids>`."""

from collections.abc import Callable, Iterable

import bracex
import regex
from msgspec import Struct
from wcmatch import fnmatch

from civic.model import names
from civic.model.definitions.catalog import member_collections
from civic.model.errors import CivicError, Fault, quote
from civic.model.limits import Limits
from civic.model.values import Doc

_FLAGS = fnmatch.EXTMATCH | fnmatch.DOTMATCH | fnmatch.CASE | fnmatch.FORCEUNIX
_NEGATIONS = regex.compile(r"^(?:!(?=[^(]))+")  # `!(` begins a group
_LONGEST_GLOB, _MOST_GLOBS, _DEEPEST_BRACES, _MATCH_SECONDS = 1024, 256, 32, 0.1


class Scope(Struct, frozen=True):
    """What a path selects: whole collections, narrowed by a list of ids or by a test on ids."""

    collections: list[str]
    ids: list[str] | None = None
    test: Callable[[str], bool] | None = None
    graphs: frozenset[str] = frozenset()
    everything: bool = False

    def contains(self, document_id: str) -> bool:
        return names.collection_of(document_id) in self.collections and (self.test is None or self.test(document_id))


def resolve_path(path: str, collections: Iterable[str], graphs: Iterable[tuple[str, Doc]], limits: Limits) -> Scope:
    """The scope of a path among the given collections and graph definitions."""
    known = names.in_id_order(collections)
    if path == "/":
        return Scope(known, graphs=frozenset(name for name, _ in graphs), everything=True)
    form, _, pattern = path.removeprefix("/").partition("/")
    if not path.startswith("/") or form not in ("g", "c", "ng", "n") or not pattern:
        raise CivicError(
            Fault.BAD_PATH, f"{quote(path)} is not a path: use /, /g/<graph>, /c/<collection>, /ng/<glob> or /n/<id>"
        )
    graphs, is_negated = list(graphs), False
    if form != "n" and pattern.partition("/")[0] not in (dict(graphs) if form == "g" else known):
        glob = _NEGATIONS.sub("", pattern)
        pattern, is_negated = glob, (len(pattern) - len(glob)) % 2 == 1
    patterns = _expand(pattern, limits)
    if form == "n":
        ids = set(filter(names.is_id, map(names.escape_id, patterns)))
        if not any("/" in item for item in patterns):
            raise CivicError(Fault.BAD_PATH, f"{quote(path)} names no document: write /n/collection/key")
        used = set(map(names.collection_of, ids)).intersection(known)
        listed = sorted(item for item in ids if names.collection_of(item) in used)
        return Scope(names.in_id_order(used), listed, ids.__contains__)
    if form == "ng":
        scope = _id_globs(patterns, known)
        return Scope(known, test=lambda document_id: not scope.contains(document_id)) if is_negated else scope
    matches = _matcher(patterns)
    if form == "c":
        return Scope([name for name in known if matches(name) != is_negated])
    chosen = [(name, definition) for name, definition in graphs if matches(name) != is_negated]
    members = member_collections(definition for _, definition in chosen)
    return Scope([name for name in known if name in members], graphs=frozenset(name for name, _ in chosen))


def _expand(pattern: str, limits: Limits) -> list[str]:
    if "{" not in pattern:
        return [pattern]
    depth = unclosed = 0
    for brace in regex.findall(r"[{}]", pattern):
        unclosed = unclosed + 1 if brace == "{" else max(0, unclosed - 1)
        depth = max(depth, unclosed)
    if depth > _DEEPEST_BRACES or unclosed:
        raise CivicError(Fault.BAD_PATH, f"the braces of {quote(pattern)} are unclosed or over {_DEEPEST_BRACES} deep")
    expanded, size = [], 0
    try:
        for item in bracex.iexpand(pattern, keep_escapes=True, limit=limits.max_expansion):
            expanded.append(item)
            if (size := size + len(item)) > limits.max_body:
                raise bracex.ExpansionLimitException
    except (bracex.ExpansionLimitException, RecursionError, OverflowError, ValueError):
        raise limits.exceeded("max_expansion", f"the brace expansion of {quote(pattern)}") from None
    return expanded


def _id_globs(patterns: list[str], known: list[str]) -> Scope:
    keys_by_owner: dict[str, list[str]] = {}
    for pattern in patterns:
        owner, _, key = ("*/*" if pattern == "**" else pattern).partition("/")
        keys_by_owner.setdefault(owner, []).append(key)
    _check_globs(list(keys_by_owner))
    keys: dict[str, list[str]] = {}
    for owner, key_patterns in keys_by_owner.items():
        for collection in filter(_matcher([owner]), known):
            keys.setdefault(collection, []).extend(key_patterns)
    matchers = {collection: _matcher(key_patterns) for collection, key_patterns in keys.items()}

    def test(document_id: str) -> bool:
        collection, _, key = document_id.partition("/")
        return collection in matchers and matchers[collection](key)

    return Scope(names.in_id_order(matchers), test=test)


def _check_globs(patterns: list[str]) -> list[str]:
    globs = [pattern for pattern in patterns if fnmatch.is_magic(pattern, flags=_FLAGS)]
    if len(globs) > _MOST_GLOBS or any(len(glob) > _LONGEST_GLOB or glob.count("(") > 8 for glob in globs):
        raise CivicError(
            Fault.BAD_PATH, f"a path may hold {_MOST_GLOBS} globs, each of {_LONGEST_GLOB} characters and 8 groups"
        )
    return globs


def _matcher(patterns: list[str]) -> Callable[[str], bool]:
    globs = _check_globs(patterns)
    literals = set(patterns)
    if not globs:
        return literals.__contains__
    try:
        compiled = regex.compile("|".join(fnmatch.translate(globs, flags=_FLAGS)[0]))
    except regex.error as error:
        raise CivicError(Fault.BAD_PATH, f"{quote(globs[0])} is not a valid glob: {error}") from None

    def matches(text: str) -> bool:
        try:
            return text in literals or compiled.match(text, timeout=_MATCH_SECONDS) is not None
        except TimeoutError:
            raise CivicError(Fault.BAD_PATH, f"the glob {quote(globs[0])} is too slow to match: simplify it") from None

    return matches
