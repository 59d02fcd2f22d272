"""Version control."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from civic.history.versioning import merge, patch, purge, relatives, restoring, rewinding, tags, undoing
from civic.history.writing import edits
from civic.library import arguments, retention
from civic.library.routes import route
from civic.library.verbs.base import Verbs
from civic.model.changes.patching import Preference
from civic.model.moments import moment_text
from civic.model.options import MergeOptions, Moment, SettlingOptions, Signed, SignedMerge, SignedSettling
from civic.model.records import Signature
from civic.model.values import Doc, admit
from civic.results import (
    Adopted,
    Changed,
    Edit,
    Pruned,
    Purged,
    Rows,
    Tag,
    WriteResult,
    Written,
)
from civic.storage.port import Transaction


class VersioningVerbs(Verbs):
    @route("version control", "GET /event/status", "read", pool="query")
    def status(self, path: str = "/") -> Rows[Edit]:
        """Edits made directly in the database and not yet committed."""
        return edits.status(self._repository, path)

    def commit(
        self, path: str = "/", *, existing: bool = True, deleted: bool = True, **signed: Unpack[Signed]
    ) -> Adopted:
        """Commit the direct edits under a path. `existing` and `deleted` choose which documents are included."""
        return edits.commit_edits(self._repository, path, self._sign(signed), existing, deleted)

    def patch(self, diffs: Iterable[Mapping[str, Any]], dry_run: bool = False, **signed: Unpack[Signed]) -> Changed:
        """Apply items that `diff` returned, from this database or another."""
        return patch.apply_diffs(self._repository, arguments.diff_items(diffs), self._sign(signed), dry_run)

    def rewind(self, to: Moment, path: str = "/", dry_run: bool = False, **signed: Unpack[Signed]) -> Changed:
        """Return the documents under a path to their state at a moment, with a new commit."""
        return rewinding.rewind(self._repository, path, moment_text(to), self._sign(signed), dry_run)

    @route("version control", "POST /commits/{moment}/revert", "write", {"commit": "moment"})
    def revert(self, commit: Moment, dry_run: bool = False, **options: Unpack[SignedSettling]) -> Changed:
        """Undo one commit and keep later work."""
        return undoing.revert(self._repository, moment_text(commit), *self._settling(options, SettlingOptions), dry_run)

    def restore(
        self,
        path: str,
        edges: bool = False,
        *,
        return_new: bool = False,
        dry_run: bool = False,
        **signed: Unpack[Signed],
    ) -> Written[WriteResult]:
        """Bring back deleted documents, and on request the edges that were deleted with them."""
        outcomes, series = restoring.restore(self._repository, path, edges, self._sign(signed), dry_run)
        reports = [arguments.report_of(outcome, {"return_new": return_new}) for outcome in outcomes]
        return Written(reports, series.last, max(series.commits, 1))

    @route("commits", "GET /tags", "read")
    def tags(self) -> list[Tag]:
        """The tags, oldest commit first."""
        return tags.list_tags(self._repository)

    @route("commits", "GET /tags/{name}", "read")
    def get_tag(self, name: str) -> Tag:
        """One tag."""
        return tags.get_tag(self._repository, name)

    @route("commits", "PUT /tags/{name}", "write", about={"at": "The moment to name; `HEAD` by default."})
    def tag(self, name: str, at: Moment = "HEAD", force: bool = False, message: str | None = None) -> Tag:
        """Name a commit. Moving a tag, or replacing its message, needs `force`."""
        message = self._sign({"message": message}).message
        with self._entry("set tag") as entry:

            def record(transaction: Transaction, commit: int, was: int | None) -> None:
                act = "set tag" if was in (None, commit) else "move tag"
                entry.write(transaction, {"tag": name, "commit": commit, "was": was}, act)

            return tags.put_tag(self._repository, name, moment_text(at), force, message, record)

    @route("commits", "DELETE /tags/{name}", "write")
    def delete_tag(self, name: str) -> Tag:
        """Remove a tag."""
        with self._entry("delete tag") as entry:
            return tags.delete_tag(
                self._repository, name, lambda transaction, was: entry.write(transaction, {"tag": name, "was": was})
            )

    @route(
        "version control",
        "POST /merge",
        "write",
        {"source": "from_"},
        {"source": "A related database, or `name@moment`."},
    )
    def merge(
        self, source: str, prefer: Preference | None = None, dry_run: bool = False, **options: Unpack[SignedMerge]
    ) -> Changed:
        """Bring in the commits of a related database, or of `name@moment`."""
        chosen, signed = self._settling({**options, **({} if prefer is None else {"prefer": prefer})}, MergeOptions)
        databases, source = self._engine.databases, self._readable(source)
        return merge.merge(databases, self._repository, source, chosen, signed, dry_run, self._may_read)

    @route(
        "version control",
        "POST /cherry-pick",
        "write",
        {"source": "from_"},
        {"source": "A related database, or `name@moment`."},
    )
    def cherry_pick(self, source: str, dry_run: bool = False, **options: Unpack[SignedSettling]) -> Changed:
        """Make the changes of one commit of a related database, given as `name@moment`."""
        chosen, signed = self._settling(options, SettlingOptions)
        return relatives.cherry_pick(
            self._engine.databases, self._repository, self._readable(source), chosen, signed, dry_run
        )

    def _settling(self, options: Mapping[str, Any], kind: type) -> tuple[Any, Signature]:
        chosen: Any
        chosen, signed = arguments.split_signed(options, kind)
        return admit(chosen, self._limits, any_size=True), self._sign(signed)

    @route(
        "version control", "DELETE /history/purge", "admin", {"delete_live": "delete_user_objects"}, in_body=("path",)
    )
    def purge(self, path: str, delete_live: bool = False, *, dry_run: bool = False, **signed: Unpack[Signed]) -> Purged:
        """Erase the history of the documents under a path, and on request the live documents. This cannot be undone."""
        if dry_run:
            return purge.preview(self._engine.databases, self._repository, path, delete_live)
        self._engine.queries[self.name].slow.clear()  # logged slow queries may quote the erased data
        with self._entry("purge") as entry:

            def record(transaction: Transaction, key: str | None, details: Doc) -> str:
                entry.key = key or entry.key
                entry.write(transaction, details)
                return entry.key

            return purge.purge(self._engine.databases, self._repository, path, delete_live, self._sign(signed), record)

    @route("version control", "POST /history/prune", "admin", about={"before": "The oldest moment to keep."})
    def prune(self, before: Moment, *, dry_run: bool = False, force: bool = False, **signed: Unpack[Signed]) -> Pruned:
        """Forget the history before a moment. This cannot be undone.

        `force` prunes even the commits that tags, forks or subscriptions still need.
        """
        request = retention.Request(
            self._sign(signed), self._user or self._engine.operator, dry_run, force, self._may_read
        )
        return retention.prune_before(self._engine.databases, self._repository, moment_text(before), request)
