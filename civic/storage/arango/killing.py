"""Stopping a user's query that runs on the server."""

import threading
import time
from contextlib import suppress

from civic.model.errors import CivicError
from civic.model.values import Doc, same
from civic.storage.arango.connection import Channel

_LOOK_SECONDS, _MOST_LOOKS, _COMPARED = 0.1, 20, 1000  # a server lists only the start of a long text


class ServerQuery:
    """The server gives no id for a query until it has ended, so it is found by its text, its variables and its age."""

    def __init__(self, channel: Channel, request: Doc) -> None:
        self._channel = channel.outside()
        self._request = request
        self._began = time.monotonic()
        self.has_ended = threading.Event()

    def kill(self) -> None:
        threading.Thread(target=self._kill, name="civic-kill", daemon=True).start()  # the caller must not wait

    def _is_like(self, listed: Doc) -> bool:
        variables = listed.get("bindVars") or self._request["bindVars"]  # which a server may leave out
        return listed["query"][:_COMPARED] == self._request["query"][:_COMPARED] and same(
            variables, self._request["bindVars"]
        )

    def _kill(self) -> None:
        with suppress(CivicError):  # it then runs until its time is up
            for _ in range(_MOST_LOOKS):  # it may not have reached the server yet
                alike = list(filter(self._is_like, self._channel.send("get", "query/current")))
                age = time.monotonic() - self._began
                if alike and not self.has_ended.is_set():
                    nearest = min(alike, key=lambda listed: abs(listed["runTime"] - age))
                    self._channel.send("delete", f"query/{nearest['id']}")
                if alike or self.has_ended.wait(_LOOK_SECONDS):
                    return
