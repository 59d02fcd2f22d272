"""Delivering webhooks in order and at least once. Each subscription has its own thread, so none waits for another."""

import hmac
import logging
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from typing import IO

from civic.feed import subscriptions
from civic.feed.following import Feed
from civic.history.core.repository import Repository, system_clock
from civic.model.errors import CivicError, Fault
from civic.model.moments import format_time
from civic.model.values import Doc
from civic.model.work.streaming import pieces_of

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 300
_log = logging.getLogger("civic.webhooks")


class Courier:
    def __init__(
        self, feed: Feed, allowed_hosts: Sequence[str], timeout: float, is_admin: Callable[[str, str, str], bool]
    ) -> None:
        self._feed = feed
        self._is_admin = is_admin  # given a user's name and id, and a database
        self._allowed_hosts = allowed_hosts
        self._timeout = timeout
        self._threads: dict[str, threading.Thread] = {}
        self._lock = threading.Lock()

    def _behind(self, repository: Repository) -> dict[str, Doc]:
        # A process with no allowed hosts leaves the deliveries to a process that has some.
        records = repository.store.notes(subscriptions.KIND) if self._allowed_hosts else {}
        head = repository.store.state().head if records else 0
        return {name: record for name, record in records.items() if record["cursor"] < head}

    def is_behind(self, repository: Repository) -> bool:
        return bool(self._behind(repository))

    def _due(self, repository: Repository) -> dict[str, Doc]:
        busy, now = {name for name, thread in list(self._threads.items()) if thread.is_alive()}, time.time()
        return {
            name: record
            for name, record in self._behind(repository).items()
            if name not in busy and not now < record["retryAt"] <= now + _LONGEST_PAUSE
        }

    def is_due(self, repository: Repository) -> bool:
        return bool(self._due(repository))

    def start(self, repository: Repository, proceed: Callable[[], bool]) -> int:
        with self._lock:
            self._threads = {name: thread for name, thread in self._threads.items() if thread.is_alive()}
            due = self._due(repository)
            for name, record in due.items():
                self._threads[name] = threading.Thread(
                    target=self._serve, args=(repository, name, record, proceed), daemon=True
                )
                self._threads[name].start()
        return len(due)

    def wait(self, seconds: float | None = None) -> None:
        for thread in list(self._threads.values()):
            thread.join(seconds)

    def _serve(self, repository: Repository, name: str, record: Doc, proceed: Callable[[], bool]) -> None:
        try:
            try:
                self._catch_up(repository, name, record, proceed)
            except CivicError as error:
                failure = {"time": format_time(system_clock()), "message": error.message}
                subscriptions.amend(repository, name, lambda record: _failed(record, failure))
        except CivicError as error:
            _log.warning(
                "a subscription's state was not stored", extra={"subscription": name, "errorNum": error.number}
            )

    def _catch_up(self, repository: Repository, name: str, record: Doc, proceed: Callable[[], bool]) -> None:
        def passed(number: int) -> bool:
            """The cursor moves only after the receiver answers, so a crash may repeat a delivery but skips none."""
            moved = {"failures": 0, "retryAt": 0, "lastError": None}
            return bool(
                subscriptions.amend(repository, name, lambda now: moved | {"cursor": max(number, now["cursor"])})
            )

        cursor, owner = record["cursor"], record.get("owner")
        user = owner[0] if owner else None
        while (page := self._feed.read(repository, cursor, record["interest"], user))["next"] > cursor:
            for commit in page["commits"]:
                if not proceed():
                    return
                if owner and not self._is_admin(owner[0], owner[1], repository.name):
                    raise CivicError(Fault.FORBIDDEN, f"{owner[0]}, who subscribed, is no longer an admin here")
                self._post(record, {"database": repository.name, "subscription": name, **commit})
                if not passed(cursor := commit["commit"]):
                    return
            if page["next"] > cursor and not (proceed() and passed(cursor := page["next"])):
                return

    def _post(self, record: Doc, commit: Doc) -> None:
        """The signature header precedes the body, so the body, which may be large, is buffered in a file."""
        subscriptions.check_url(record["url"], self._allowed_hosts)  # the setting may have changed since
        signature = hmac.new(record["secret"].encode(), digestmod="sha256")
        with tempfile.TemporaryFile() as body:
            for piece in pieces_of(commit):
                signature.update(piece)
                body.write(piece)
            body.seek(0)
            self._send(record, body, signature.hexdigest(), commit["commit"])

    def _send(self, record: Doc, body: IO[bytes], signature: str, number: int) -> None:
        import requests

        headers = {
            "Content-Type": "application/json",
            "X-Civic-Commit": str(number),
            "X-Civic-Signature": f"sha256={signature}",
        }
        try:
            with requests.Session() as session:
                session.trust_env = False  # no credentials from .netrc
                options = {"timeout": self._timeout, "allow_redirects": False, "stream": True}
                with session.post(record["url"], body, headers=headers, **options) as answer:  # type: ignore[arg-type]
                    outcome = None if 200 <= answer.status_code < 300 else f"answered {answer.status_code}"
        except requests.RequestException as error:
            outcome = f"gave no answer ({type(error).__name__})"
        if outcome:
            raise CivicError(Fault.UNAVAILABLE, f"the receiver {outcome} for commit {number}")


def _failed(record: Doc, failure: Doc) -> Doc:
    pause = min(_FIRST_PAUSE * 2 ** min(record["failures"], 20), _LONGEST_PAUSE)
    return {"failures": record["failures"] + 1, "retryAt": time.time() + pause, "lastError": failure}
