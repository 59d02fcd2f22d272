"""Flags made from the settings."""

from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar

import click

from civic.library.settings import TYPES, Settings, load

F = TypeVar("F", bound=Callable[..., Any])


def about(name: str) -> str:
    return str(TYPES[name].__metadata__[0].description)


def setting_flags(names: Iterable[str], hidden: Collection[str] = ()) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for name in reversed(list(names)):
            flag, default = name.replace("_", "-"), getattr(Settings(), name)
            if isinstance(default, bool):
                command = click.option(f"--{flag}/--no-{flag}", default=None, help=about(name))(command)
                continue
            shown = f" [default: {default}]" if default else ""
            metavar = "N" if isinstance(default, int | float) else "TEXT"
            many = isinstance(default, dict | list)
            command = click.option(
                f"--{flag}", metavar=metavar, multiple=many, help=about(name) + shown, hidden=name in hidden
            )(command)
        return click.option("--config", metavar="FILE", help="A TOML file of settings.")(command)

    return decorate


def settings_from(flags: dict[str, Any]) -> Settings:
    """Take the settings out of a command's arguments."""
    given = {name: flags.pop(name) for name in list(flags) if name in TYPES}
    return load({name: value for name, value in given.items() if value not in (None, ())}, flags.pop("config", None))
