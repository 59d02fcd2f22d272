"""What every command on a database shares: where the database is, who signs, and how results are shown."""

import functools
import getpass
import os
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

import click
from msgspec.structs import replace

import civic
from civic.cli.options import setting_flags, settings_from
from civic.cli.output import Output
from civic.library.settings import TYPES
from civic.model.errors import CivicError, Fault

_SHOWN = ("data", "arango", "database")
_HIDDEN = [name for name in TYPES if name.startswith(("arango_", "max_", "lock_", "collation"))]


class Session:
    def __init__(self, flags: dict[str, Any], creates: bool) -> None:
        self.out = Output(flags.pop("json"))
        self.signed: dict[str, Any] = {}
        if "author" in flags:
            self.signed = {
                "author": flags.pop("author") or os.environ.get("CIVIC_AUTHOR"),
                "message": flags.pop("message"),
            }
        is_local = flags["data"] or flags["arango"]
        if (url := flags.pop("url")) and is_local:
            raise click.UsageError("give one of --data, --arango and --url")
        self._url = None if is_local else url or os.environ.get("CIVIC_URL")
        named = flags["database"]
        self.settings = settings_from(flags)
        # Unless one is named, a service chooses its own default database.
        self._database = self.settings.database if named or self.settings.database != "_system" else None
        self.creates = creates
        # A user who logs in is the default author.
        logs_in = self._url and ("@" in self._url or os.environ.get("CIVIC_USER"))
        if self.signed and not self.signed["author"] and not logs_in:
            with suppress(OSError, KeyError):
                self.signed["author"] = getpass.getuser()

    @functools.cached_property
    def db(self) -> "civic.Database":
        settings = self.settings
        if self._url:
            user, password = os.environ.get("CIVIC_USER"), os.environ.get("CIVIC_PASSWORD")
            return civic.connect(self._url, self._database, user, password, create=self.creates, limits=settings.limits)
        from civic.library.database import open_with

        try:
            return open_with(replace(settings, jobs=False), self.creates, self.out)
        except CivicError as error:
            if settings.arango or not error.is_a(Fault.DATABASE_NOT_FOUND):
                raise
            message = f"there is no database {settings.database} in {settings.data}: see --data, --database and --url"
            raise CivicError(Fault.DATABASE_NOT_FOUND, message) from None

    def unopened(self) -> "civic.Database":
        """The database, not opened: opening would upgrade it, or on a server give it a history."""
        if not self._url:
            from civic.library.engine import Engine

            self.db = civic.Database(Engine(self.settings), self.settings.database)
        return self.db

    def known_path(self, text: str | None) -> str:
        """A path, with a notice if it is probably mistyped: an empty answer alone would not show that."""
        path = as_path(text)
        if path != "/" and not (any(self.db.log(path=path, limit=1)) or any(self.db.at().show(path=path, limit=1))):
            self.out.notice(f"no document in the history matches {path}")
        return path

    def close(self) -> None:
        self.out.close()
        if "db" in vars(self):
            self.db.close()


def verb(
    name: str | None = None, signs: bool = False, creates: bool = False
) -> Callable[[Callable[..., None]], click.Command]:
    """A command whose function takes a Session first."""

    def decorate(function: Callable[..., None]) -> click.Command:
        def run(**flags: Any) -> None:
            with closing(Session(flags, creates)) as session:
                function(session, **flags)

        shared: Any = click.option("--json", is_flag=True, help="Print JSON, for scripts.")(lambda: None)
        shared = click.option("--url", metavar="URL", help="Use a running Civic service instead.")(shared)
        shared = setting_flags([*_SHOWN, *_HIDDEN], hidden=_HIDDEN)(shared)
        if signs:
            shared = click.option("--author", metavar="NAME", help="The commit's author. [default: you]")(shared)
            shared = click.option("-m", "--message", metavar="TEXT", help="The commit's message.")(shared)
        own = getattr(function, "__click_params__", [])
        parameters = [*reversed(own), *reversed(shared.__click_params__)]
        return click.Command(
            name or function.__name__.replace("_", "-"), callback=run, params=parameters, help=function.__doc__
        )

    return decorate


def as_path(text: str | None) -> str:
    """A path pattern, or the short forms `collection` and `collection/key`, either of which may be a glob."""
    if not text or text.startswith("/"):
        return text or "/"
    if "/" not in text:
        return "/c/" + text
    return ("/ng/" if any(sign in text for sign in "*?[") else "/n/") + text
