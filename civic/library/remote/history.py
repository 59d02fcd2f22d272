"""The verbs that read, change and follow history."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any, Unpack

from civic.files.importing.checking import CheckedImport
from civic.library import arguments
from civic.library.arguments import checked
from civic.library.remote.base import RemoteVerbs
from civic.library.remote.client import on_the_wire, segment
from civic.library.remote.view import RemoteView
from civic.library.verbs.feed import FeedVerbs
from civic.library.verbs.files import FileVerbs
from civic.library.verbs.questions import QuestionVerbs
from civic.library.verbs.reading import ReadingVerbs
from civic.library.verbs.versioning import VersioningVerbs
from civic.library.view import View
from civic.model import names
from civic.model.changes.patching import Preference
from civic.model.moments import moment_text, with_numbers
from civic.model.options import (
    CommitsOptions,
    CompareOptions,
    DiffOptions,
    FeedOptions,
    LogOptions,
    MergeOptions,
    Moment,
    SettlingOptions,
    Signed,
    SignedMerge,
    SignedSettling,
    SubscriptionOptions,
    TimelineOptions,
)
from civic.model.values import Doc, encode
from civic.model.work.progress import Listener
from civic.results import (
    Adopted,
    Changed,
    Commit,
    CommitDetail,
    Compared,
    Diff,
    Edit,
    FeedPage,
    Forked,
    Origin,
    Pruned,
    Purged,
    Relative,
    Rows,
    Stored,
    Subscription,
    Tag,
    TimelineEntry,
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

    def commits(self, **options: Unpack[CommitsOptions]) -> Rows[Commit]:
        return self._client.send("GET", "/commits", **checked(options, CommitsOptions)).rows()

    def get_commit(self, moment: Moment, streamed: bool = False) -> CommitDetail:
        detail: CommitDetail = self._client.json("GET", f"/commits/{self.resolve(moment)}")
        return detail

    def _log(self, options: LogOptions) -> Rows[Any]:
        return self._client.send("POST", "/event/log", on_the_wire(options)).rows()

    def diff(self, **options: Unpack[DiffOptions]) -> Rows[Diff]:
        return self._client.send("POST", "/event/diff", on_the_wire(checked(options, DiffOptions))).rows()

    def _put_checked(
        self, checked: CheckedImport, time: str | datetime | None, listener: Listener, signed: Mapping[str, Any]
    ) -> Stored:
        """The last piece goes with the request that commits, so a small file takes only that one."""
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


class RemoteVersioning(RemoteVerbs, ReadingVerbs, VersioningVerbs):
    def status(self, path: str = "/") -> Rows[Edit]:
        return self._client.send("GET", "/event/status", path=path).rows()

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

    def revert(self, commit: Moment, dry_run: bool = False, **options: Unpack[SignedSettling]) -> Changed:
        path = f"/commits/{self.resolve(commit)}/revert"  # a time with a slash would not fit in a path
        return self._change(path, *arguments.split_signed(options, SettlingOptions), dry_run)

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

    def tags(self) -> list[Tag]:
        return list(self._client.json("GET", "/tags"))

    def _tag(self, method: str, name: str, body: Doc | None = None) -> Tag:
        if not names.is_tag(name):
            raise names.no_such_tag(name)
        tag: Tag = self._client.json(method, "/tags/" + segment(name), body)
        return tag

    def get_tag(self, name: str) -> Tag:
        return self._tag("GET", name)

    def tag(self, name: str, at: Moment = "HEAD", force: bool = False) -> Tag:
        return self._tag("PUT", names.check_tag(name), {"at": moment_text(at), "force": force})

    def delete_tag(self, name: str) -> Tag:
        return self._tag("DELETE", name)

    def fork(self, name: str, at: Moment = "HEAD", path: str = "/", **signed: Unpack[Signed]) -> Forked:
        report: Forked = self._client.json(
            "POST", "/forks", {"name": name, "at": moment_text(at), "path": path}, signed
        )
        return report

    def origin(self) -> Origin | None:
        origin: Origin | None = self._client.json("GET", "/_api/database/current")["result"].get("origin")
        return origin

    def forks(self) -> list[Relative]:
        return list(self._client.json("GET", "/forks"))

    def merge(
        self, source: str, prefer: Preference | None = None, dry_run: bool = False, **options: Unpack[SignedMerge]
    ) -> Changed:
        chosen, signed = arguments.split_signed(options, MergeOptions)
        return self._change("/merge", {"from": source, "prefer": prefer, **chosen}, signed, dry_run)

    def cherry_pick(self, source: str, dry_run: bool = False, **options: Unpack[SignedSettling]) -> Changed:
        chosen, signed = arguments.split_signed(options, SettlingOptions)
        return self._change("/cherry-pick", {"from": source, **chosen}, signed, dry_run)

    def purge(self, path: str, delete_live: bool = False, *, dry_run: bool = False, **signed: Unpack[Signed]) -> Purged:
        report: Purged = self._client.json(
            "DELETE", "/history/purge", {"path": path}, signed, delete_user_objects=delete_live, dry_run=dry_run
        )
        return report

    def prune(self, before: Moment, *, dry_run: bool = False, force: bool = False, **signed: Unpack[Signed]) -> Pruned:
        body = {"before": moment_text(before), "force": force, "dryRun": dry_run}
        report: Pruned = self._client.json("POST", "/history/prune", body, signed)
        return report


class RemoteQuestions(RemoteVerbs, QuestionVerbs):
    def timeline(
        self, query: str, bind_vars: Mapping[str, Any] | None = None, **options: Unpack[TimelineOptions]
    ) -> Rows[TimelineEntry]:
        body = on_the_wire({"query": query, "bind_vars": bind_vars, **checked(options, TimelineOptions)})
        return self._client.send("POST", "/history/timeline", body).rows()

    def compare(
        self, query: str, bind_vars: Mapping[str, Any] | None = None, **options: Unpack[CompareOptions]
    ) -> Compared:
        body = on_the_wire({"query": query, "bind_vars": bind_vars, **checked(options, CompareOptions)})
        compared: Compared = self._client.json("POST", "/history/compare", body)
        return compared


class RemoteFeed(RemoteVerbs, FeedVerbs):
    def feed(self, streamed: bool = False, **options: Unpack[FeedOptions]) -> FeedPage:
        chosen = checked(options, FeedOptions)
        page: FeedPage = (
            self._client.json("POST", "/feed", on_the_wire(chosen))
            if chosen.keys() & {"query", "bind_vars"}
            else self._client.json("GET", "/feed", **chosen)
        )
        return page

    def subscriptions(self) -> list[Subscription]:
        return list(self._client.json("GET", "/subscriptions"))

    def _subscription(self, method: str, path: str, body: Doc | None = None) -> Subscription:
        subscription: Subscription = self._client.json(method, "/subscriptions" + path, body)
        return subscription

    def get_subscription(self, subscription_id: str) -> Subscription:
        return self._subscription("GET", "/" + segment(subscription_id))

    def subscribe(self, url: str, **options: Unpack[SubscriptionOptions]) -> Subscription:
        return self._subscription("POST", "", {"url": url, **on_the_wire(checked(options, SubscriptionOptions))})

    def unsubscribe(self, subscription_id: str) -> Subscription:
        return self._subscription("DELETE", "/" + segment(subscription_id))
