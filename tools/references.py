"""The parts of docs/ that are made from the code. Each stands between `<!-- generated: NAME -->` and `<!-- end -->`."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import click

from civic import Database, Transaction, View
from civic.cli.main import civic
from civic.cli.options import about
from civic.library.settings import TYPES, Settings
from civic.library.verbs.backups import BackupVerbs
from civic.library.verbs.capturing import CaptureVerbs
from civic.library.verbs.copying import CopyingVerbs
from civic.library.verbs.definitions import DefinitionVerbs
from civic.library.verbs.documents import DocumentVerbs
from civic.library.verbs.feed import FeedVerbs
from civic.library.verbs.files import FileVerbs
from civic.library.verbs.importing import ImportVerbs
from civic.library.verbs.linked import LinkedVerbs
from civic.library.verbs.querying import QueryVerbs
from civic.library.verbs.questions import QuestionVerbs
from civic.library.verbs.reading import ReadingVerbs
from civic.library.verbs.transactions import TransactionVerbs
from civic.library.verbs.upkeep import UpkeepVerbs
from civic.library.verbs.versioning import VersioningVerbs
from civic.query.functions import FAMILIES, REFUSED, REGISTRY

_COMMON_FLAGS = {*TYPES, "config", "url", "json", "author", "message"}
_SUBJECTS = {
    "Collections and graphs": [DefinitionVerbs],
    "Writing": [DocumentVerbs, TransactionVerbs],
    "Reading": [QueryVerbs, ReadingVerbs],
    "Questions to history": [QuestionVerbs],
    "Version control": [VersioningVerbs, CopyingVerbs],
    "Files": [ImportVerbs, FileVerbs],
    "Outside systems": [CaptureVerbs],
    "The feed": [FeedVerbs],
    "Provenance and linked data": [LinkedVerbs],
    "Upkeep": [UpkeepVerbs, BackupVerbs, Database],
}


def _table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [" | ".join(cell.replace("|", "\\|") for cell in row) for row in (heading, *rows)]
    return "\n".join([f"| {lines[0]} |", "|---" * len(heading) + "|", *(f"| {line} |" for line in lines[1:])])


def _code(names: Iterable[str]) -> str:
    return " ".join(f"`{name}`" for name in sorted(names))


def _functions() -> str:
    homes = {name: function.implementation.__module__ for name, function in REGISTRY.items()}
    rows = {family: [name for name in homes if homes[name] == module.__name__] for family, module in FAMILIES.items()}
    if unplaced := REGISTRY.keys() - {name for names in rows.values() for name in names}:
        raise ValueError(f"these functions are in no family: {sorted(unplaced)}")
    return _table(("Family", "Functions"), ((family, _code(names)) for family, names in rows.items()))


def _refused() -> str:
    return _table(("Needs", "Functions"), ((need, _code(names.split())) for need, names in REFUSED.items()))


def _settings() -> str:
    def default(name: str) -> str:
        value = getattr(Settings(), name)
        return "" if value in ("", [], {}) else f"`{str(value).lower()}`"

    return _table(("Setting", "Default", "Meaning"), ((f"`{name}`", default(name), about(name)) for name in TYPES))


def _members(*owners: type) -> str:
    def signature(name: str, member: Callable[..., object]) -> str:
        if isinstance(member, property):
            return name
        parameters = list(inspect.signature(member).parameters.values())[1:]
        return name + str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))

    members = {name: member for part in owners for name, member in vars(part).items()}
    public = {name: member for name, member in members.items() if not name.startswith("_")}
    return _table(
        ("Member", "Does"),
        ((f"`{signature(n, m)}`", " ".join((inspect.getdoc(m) or "").split())) for n, m in public.items()),
    )


def _sections(group: click.Group, prefix: str) -> Iterator[str]:
    for name, command in group.commands.items():
        context = click.Context(command)
        summary, _, examples = inspect.cleandoc(command.help or "").partition("\n\n\b\n")
        if isinstance(command, click.Group):
            yield from _sections(command, f"{prefix} {name}")
            continue
        usage = " ".join([prefix, name, *command.collect_usage_pieces(context)[1:]])
        common = _COMMON_FLAGS - {"port"} if name == "demo" else _COMMON_FLAGS
        options = [each for each in command.params if isinstance(each, click.Option) and each.name not in common]
        records = [option.get_help_record(context) for option in options]
        flags = [
            (f"`{record[0]}`", re.sub(r"  \[(?!default|required)[^]]*\]$|; 0<=x<=\d+", "", record[1]))
            for record in records
            if record
        ]
        yield f"## {prefix} {name}\n\n`{usage}`: {summary}"
        if examples:
            yield f"```sh\n{examples}\n```"
        if flags:
            yield _table(("Flag", "Meaning"), flags)


REFERENCES: dict[str, Callable[[], str]] = {
    "functions": _functions,
    "refused": _refused,
    "settings": _settings,
    "database": lambda: "\n\n".join(f"### {title}\n\n{_members(*parts)}" for title, parts in _SUBJECTS.items()),
    "transaction": lambda: _members(Transaction),
    "view": lambda: _members(View),
    "commands": lambda: "\n\n".join(_sections(civic, "civic")),
}
