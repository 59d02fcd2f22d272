"""The `civic` command."""

import os
import sys

import click

from civic import __version__
from civic.cli import (
    capture,
    changing,
    files,
    impact,
    indexes,
    installation,
    linked,
    questions,
    reading,
    serving,
    upkeep,
)
from civic.cli.output import compact
from civic.model.errors import CivicError, Fault
from civic.model.text.controls import tame

_MOST_CONFLICTS = 20
_COMMANDS = [
    command
    for module in (serving, files, capture, reading, questions, impact, indexes, changing, upkeep)
    for command in vars(module).values()
    if isinstance(command, click.Command)
]


class _InOrderOfUse(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrderOfUse,
    commands=[*_COMMANDS, *linked.COMMANDS, installation.database, installation.backup, installation.user],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="civic")
def civic() -> None:
    """Git for a graph database.

    Each command works on a directory (--data), on ArangoDB (--arango) or through a running service (--url).
    A PATH is `people`, `people/ada`, `people/a*`, or a pattern such as `/g/social`.
    """


def _report(error: CivicError) -> str:
    conflicts = error.details.get("conflicts", [])
    if "--json" in sys.argv and conflicts:
        click.echo(compact(error.as_body()))
        return error.message
    for conflict in conflicts[:_MOST_CONFLICTS]:
        words = dict.fromkeys(conflict.get("absent", ()), "nothing") | dict.fromkeys(
            conflict.get("unknown", ()), "what cannot be read"
        )
        sides = (side for side in ("expected", "found", "wanted") if side in conflict)
        found = ", ".join(f"{side} {words.get(side) or compact(conflict[side])}" for side in sides)
        click.echo(tame(f"conflict  {conflict['node']} {conflict['path']}: {found}"))
    is_anonymous = error.number == Fault.UNAUTHORIZED.number
    return error.message + (" (set CIVIC_USER and CIVIC_PASSWORD)" if is_anonymous else "")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        code = civic.main(prog_name="civic", standalone_mode=False)
        sys.stdout.flush()
        sys.exit(code)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit would complain
        sys.exit(1)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        sys.exit(0)
    except click.ClickException as error:
        message, code = f"{error.format_message().rstrip('.')} (see --help)", 2
    except click.Abort:
        message, code = "interrupted", 130
    except CivicError as error:
        message, code = _report(error), 1
    except OSError as error:
        message, code = f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}", 1
    except Exception as error:
        if os.environ.get("CIVIC_TRACEBACK"):
            raise
        message, code = f"internal error ({type(error).__name__}): set CIVIC_TRACEBACK=1 for the details", 1
    click.echo(f"civic: {tame(message)}", err=True)
    sys.exit(code)
