"""The verbs that read, change and follow history."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any, Unpack

from civic.files.importing.checking import CheckedImport
from civic.library import arguments
from civic.library.arguments import checked
from civic.library.remote.base import RemoteVerbs
from civic.library.remote.client import on_the_wire
from civic.library.remote.view import RemoteView
from civic.library.verbs.copying import CopyingVerbs
from civic.library.verbs.feed import FeedVerbs
from civic.library.verbs.files import FileVerbs
from civic.library.verbs.reading import ReadingVerbs
from civic.library.verbs.versioning import VersioningVerbs
from civic.library.view import View
from civic.model.moments import moment_text, with_numbers
from civic.model.options import (
    FeedOptions,
    Moment,
    Signed,
)
from civic.model.values import Doc, encode
from civic.model.work.progress import Listener
from civic.results import (
    Adopted,
    Changed,
    FeedPage,
    Origin,
    Stored,
    WriteResult,
    Written,
)


class RemoteReading(RemoteVerbs, FileVerbs):
    @property
    def head(self) -> int:
        return self.resolve("HEAD")

    def resolve(self, moment: Moment) -> int:
        answer = self._client.send("GET", "/commits", to=moment_text(moment), limit=1)
        answer.raw()
        return answer.commit or 0

    def at(self, moment: Moment = "HEAD") -> View:
        pinned = with_numbers(moment_text(moment), self.resolve)
        return RemoteView(self._client.at(pinned))

    def _put_checked(
        self, checked: CheckedImport, time: str | datetime | None, listener: Listener, signed: Mapping[str, Any]
    ) -> Stored:
        """Upload an import in pieces. The last goes with the committing request, so a small file takes one request."""
        waiting: tuple[str, list[Doc]] = "", []
        upload, sent = None, 0
        for piece in checked.pieces():
            if waiting[1]:
                upload = self.upload(*waiting, upload)
                listener.progress("Sending", sent := sent + len(waiting[1]), checked.rows)
            waiting = piece
        listener.progress("Committing")
        fillings = checked.fillings()
        for filling in fillings:
            filling["documents"] = waiting[1] if filling["collection"] == waiting[0] else []
        return self.put_all(fillings, upload, time, **signed)

    def dump(self, to: Moment | None = None) -> Iterator[bytes]:
        return self._client.send("GET", "/dump", to=None if to is None else moment_text(to)).pieces()

    def load_piece(self, checksum: str, records: list[Doc]) -> int:
        return int(self._client.json("POST", "/load", encode({"dump": checksum, "records": records}))["commit"])


class RemoteVersioning(RemoteVerbs, ReadingVerbs, VersioningVerbs, CopyingVerbs):
    def commit(
        self, path: str = "/", *, existing: bool = True, deleted: bool = True, **signed: Unpack[Signed]
    ) -> Adopted:
        types = [name for name, is_wanted in (("existing", existing), ("deleted", deleted)) if is_wanted]
        report: Adopted = self._client.json("PUT", "/event/commit", {"path": path, "types": types}, signed)
        return report

    def _change(self, path: str, body: Mapping[str, Any], signed: Mapping[str, Any], dry_run: bool) -> Changed:
        report: Changed = self._client.json("POST", path, dict(body), signed, dry_run=dry_run)
        return report

    def patch(self, diffs: Iterable[Mapping[str, Any]], dry_run: bool = False, **signed: Unpack[Signed]) -> Changed:
        return self._change("/event/patch", {"diffs": arguments.diff_items(diffs)}, signed, dry_run)

    def rewind(self, to: Moment, path: str = "/", dry_run: bool = False, **signed: Unpack[Signed]) -> Changed:
        return self._change("/event/patch", {"to": moment_text(to), "path": path}, signed, dry_run)

    def restore(
        self,
        path: str,
        edges: bool = False,
        *,
        return_new: bool = False,
        dry_run: bool = False,
        **signed: Unpack[Signed],
    ) -> Written[WriteResult]:
        answer = self._client.send(
            "POST", "/document/_restore", {"path": path}, signed, edges=edges, return_new=return_new, dry_run=dry_run
        )
        return Written(answer.json(), answer.commit, int(answer.headers.get("x-civic-commits", 1)))

    def origin(self) -> Origin | None:
        origin: Origin | None = self._client.json("GET", "/_api/database/current")["result"].get("origin")
        return origin


class RemoteFeed(RemoteVerbs, FeedVerbs):
    def feed(self, streamed: bool = False, **options: Unpack[FeedOptions]) -> FeedPage:
        chosen = checked(options, FeedOptions)
        page: FeedPage = (
            self._client.json("POST", "/feed", on_the_wire(chosen))
            if chosen.keys() & {"query", "bind_vars"}
            else self._client.json("GET", "/feed", **chosen)
        )
        return page
