"""Progress reports from long-running work, and the findings of `doctor`'s checks."""

from collections.abc import Iterable, Iterator
from typing import Literal, NotRequired, TypedDict, TypeVar

T = TypeVar("T")


class Listener:
    """Pass a subclass to receive notices and progress. This base class ignores both."""

    def notice(self, text: str) -> None:
        """Something that the user should know, such as a guessed encoding."""

    def progress(self, stage: str, done: int = 0, total: int | None = None) -> None:
        """How far a stage has come."""


class Counted(Iterator[T]):
    """Items that report their progress as they are read."""

    def __init__(self, items: Iterable[T], stage: str, listener: Listener) -> None:
        self.count = 0
        self._items = iter(items)
        self._stage = stage
        self._listener = listener

    def __next__(self) -> T:
        item = next(self._items)
        self.count += 1
        if self.count % 1000 == 0:
            self._listener.progress(self._stage, self.count)
        return item


class Finding(TypedDict):
    check: str
    status: Literal["ok", "warning", "failure", "skipped"]
    detail: str
    mend: NotRequired[str]


def ok(check: str, detail: str) -> Finding:
    return {"check": check, "status": "ok", "detail": detail}


def warning(check: str, detail: str, mend: str) -> Finding:
    return {"check": check, "status": "warning", "detail": detail, "mend": mend}


def failure(check: str, detail: str, mend: str) -> Finding:
    return {"check": check, "status": "failure", "detail": detail, "mend": mend}


def skipped(check: str, detail: str) -> Finding:
    return {"check": check, "status": "skipped", "detail": detail}
