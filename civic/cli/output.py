"""Printing: for people, or JSON for scripts. Users' text never reaches the terminal as control codes."""

import sys
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import click

from civic.model.text.controls import tame
from civic.model.values import Doc, Json, encode
from civic.model.work.progress import Listener
from civic.results import Edit

T = TypeVar("T")
_COLOURS = {"created": "green", "restored": "green", "updated": "yellow", "deleted": "red", "unreadable": "magenta"}


def compact(value: Json) -> str:
    return tame(encode(value).decode())


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


class Output(Listener):
    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self._progress: Any = None
        self._task: Any = None

    def line(self, text: str = "", **style: Any) -> None:
        self.close()
        click.echo(click.style(tame(text), **style) if style else tame(text))

    def one(self, value: T, for_people: Callable[[T], None]) -> None:
        self.close()
        if self.as_json:
            click.echo(compact(value).encode())
        else:
            for_people(value)

    def many(self, items: Iterable[T], for_people: Callable[[T], None], if_none: str = "") -> None:
        count = 0
        for count, item in enumerate(items, 1):
            self.close()
            if self.as_json:
                sys.stdout.buffer.write((b"[" if count == 1 else b",\n") + compact(item).encode())
            else:
                for_people(item)
        self.close()
        if self.as_json:
            click.echo(b"]" if count else b"[]")
        elif not count and if_none:
            self.line(if_none)

    def event(self, kind: str, node: str, indent: str = "", **style: Any) -> None:
        self.line(f"{indent}{kind:<9} {node}", fg=_COLOURS[kind], **style)

    def patch(self, operations: list[Doc]) -> None:
        for operation in operations:
            if operation["op"] != "remove" and operation["path"] not in ("/_key", "/_id"):
                sign, colour = ("-", "red") if operation["op"] == "test" else ("+", "green")
                self.line(f"  {sign} {operation['path']}: {compact(operation['value'])}", fg=colour)

    def edit(self, item: Edit) -> None:
        self.event(item["event"], item["node"], bold=True)
        if "error" in item:
            self.line("  " + item["error"])
        self.patch(item["command"])

    def notice(self, text: str) -> None:
        click.echo(f"note: {tame(text)}", err=True)

    def progress(self, stage: str, done: int = 0, total: int | None = None) -> None:
        """Show a progress bar on standard error, if that is a terminal. Printing a result removes the bar."""
        if not sys.stderr.isatty():
            return
        if self._progress is None:
            from rich.console import Console
            from rich.progress import Progress, TimeElapsedColumn

            columns: Any = *Progress.get_default_columns()[:2], "{task.fields[count]}", TimeElapsedColumn()
            self._progress = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._task = self._progress.add_task(stage, total=total, count="")
            self._progress.start()
        self._progress.update(
            self._task, description=stage, completed=done, total=total, count=f"{done:,}" if done else ""
        )

    def close(self) -> None:
        if self._progress is not None:
            self._progress.stop()
            self._progress = None
