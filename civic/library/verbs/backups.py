"""Backing up a whole installation to one zip file. It uses only public verbs, so it works through a service too."""

import os
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO

import msgspec
from msgspec import Struct

from civic.files import loading
from civic.files.saving import saving
from civic.files.text import bad_file
from civic.library.verbs.copying import CopyingVerbs
from civic.library.verbs.definitions import DefinitionVerbs
from civic.library.verbs.files import FileVerbs
from civic.library.verbs.versioning import VersioningVerbs
from civic.model.definitions.catalog import collection_entry
from civic.model.errors import CivicError, Fault, quote, unless_dropped
from civic.model.records import FORMAT
from civic.model.values import Doc, decode, encode
from civic.model.work.progress import Counted, Listener
from civic.results import BackedUp, Installation

_MANIFEST, _EDIT_BYTES, _ATTEMPTS = "backup.json", 4 << 20, 3
_EDITS_MESSAGE = "Direct edits that were uncommitted at the backup"


class _Manifest(Struct):
    format: int
    installation: Installation
    files: dict[str, int] = {}  # the number in each database's file names; before format 3, its place in `installation`

    def number_of(self, database: str) -> int:
        return self.files.get(database, list(self.installation["databases"]).index(database))


class _Erased(CivicError):
    """A purge or a prune has changed a history since the backup began."""


@contextmanager
def _reading(file: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, msgspec.DecodeError) as error:
        advice = "a single database's dump goes to `civic load`"
        raise bad_file(f"this is not a whole backup ({error}); {advice}") from None
    except OSError as error:
        raise bad_file(f"cannot read {file}: {error.strerror}") from None


class BackupVerbs(DefinitionVerbs, FileVerbs, VersioningVerbs, CopyingVerbs, ABC):
    @abstractmethod
    def use(self, name: str) -> "BackupVerbs": ...

    def backup(self, file: str | os.PathLike[str], listener: Listener | None = None) -> BackedUp:
        """Save every database, with the users, subscriptions, declarations and fork links. The file holds secrets."""
        for _ in range(_ATTEMPTS - 1):
            with suppress(_Erased):
                return self._save(os.fspath(file), listener or Listener())
        return self._save(os.fspath(file), listener or Listener())

    def _save(self, file: str, listener: Listener) -> BackedUp:
        heads, files = dict[str, int](), dict[str, int]()
        with (
            saving(file, is_private=True) as raw,
            zipfile.ZipFile(raw, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive,
        ):
            # Save the edits first, so that an edit committed meanwhile is in both files instead of being lost.
            for name in self.databases(tracked=True):
                files[name] = len(files)
                with archive.open(f"{files[name]}.edits.jsonl", "w", force_zip64=True) as member, unless_dropped():
                    member.writelines(encode(edit) + b"\n" for edit in self.use(name).status())
            installation = self.installation()
            for name, moment in installation["heads"].items():
                if name not in files:  # the database was created during the backup
                    archive.writestr(f"{files.setdefault(name, len(files))}.edits.jsonl", b"")
                with archive.open(f"{files[name]}.dump.jsonl", "w", force_zip64=True) as member, unless_dropped():
                    heads[name] = self.use(name)._save_history(moment, member, listener)
            if left_out := sorted(files.keys() - heads.keys()):
                listener.notice(f"not saved, being dropped, or not yet wholly forked or loaded: {', '.join(left_out)}")
            installation["databases"] = {name: installation["databases"][name] for name in heads}
            archive.writestr(_MANIFEST, encode(_Manifest(FORMAT, installation, files)))
        return {"databases": heads, "users": len(installation["users"])}

    def _save_history(self, moment: str, member: IO[bytes], listener: Listener) -> int:
        try:
            head = self.resolve(moment)
            member.writelines(Counted(self.dump(head), "Saving", listener))
        except CivicError as error:
            # A re-created database lacks the commit. Over HTTP, any failure mid-stream shows as a broken connection.
            if error.is_a(Fault.MOMENT_NOT_FOUND, Fault.PRUNED, Fault.UNAVAILABLE):
                raise _Erased(
                    (error.number, error.status), f"{self.name} could not be saved: {error.message}"
                ) from None
            raise
        return head

    def restore_backup(self, file: str | os.PathLike[str], listener: Listener | None = None) -> BackedUp:
        """Restore a backup, whose databases must be absent or empty here. Run it again to resume if interrupted."""
        with _reading(os.fspath(file)):
            archive = zipfile.ZipFile(file)
        with archive:
            with _reading(os.fspath(file)):
                manifest = msgspec.json.decode(archive.read(_MANIFEST), type=_Manifest)
                if manifest.format > FORMAT:
                    raise CivicError(Fault.NEWER_FORMAT, f"the backup has format {manifest.format}: upgrade Civic")
                if damaged := archive.testzip():
                    raise zipfile.BadZipFile(f"{damaged} does not match its checksum")
                members = {
                    name: [archive.getinfo(f"{manifest.number_of(name)}.{kind}.jsonl") for kind in ("dump", "edits")]
                    for name in manifest.installation["databases"]
                }
            return self._bring_back(archive, members, manifest.installation, listener or Listener())

    def _bring_back(
        self,
        archive: zipfile.ZipFile,
        members: dict[str, list[zipfile.ZipInfo]],
        saved: Installation,
        listener: Listener,
    ) -> BackedUp:
        existing, dumps, lacking = set(self.databases()), {}, []
        for name, (dump, _) in members.items():
            with archive.open(dump) as member:
                dumps[name] = loading.check(member)
            if name not in existing or not self.use(name)._has_loaded(*dumps[name]):
                lacking.append(name)
        for name in lacking:
            if name not in existing:
                self.create_database(name)
            (database := self.use(name)).load_piece(dumps[name][1], [{loading.RESTORING: True}])
            with archive.open(members[name][0]) as member:
                loading.load(member, database.load_piece, partial(listener.progress, "Loading"))
        left_out = {}
        for name, (_, edits) in members.items():
            with archive.open(edits) as member:
                nodes = sorted(self.use(name)._commit_saved_edits(map(decode, member), dumps[name][0]["head"]))
            if nodes:
                left_out[name] = nodes
                listener.notice(
                    f"{len(nodes):,} uncommitted edit(s) in {name} were not restored: {', '.join(nodes[:10])}"
                )
        heads = {name: self.use(name).head for name in members}
        self.put_installation(saved)  # last, since the restored users may invalidate this login
        report: BackedUp = {"databases": heads, "users": len(saved["users"])}
        return {**report, "notRestored": left_out} if left_out else report

    def _has_loaded(self, header: Doc, checksum: str) -> bool:
        """Whether this database has already loaded the dump. Fails if it holds any other history."""
        message = f"the database {quote(self.name)} is not empty: nothing was restored; restore into a new place"
        if any(act["act"] == "load" and act["details"]["sha256"] == checksum for act in self.audit()):
            later = self.commits(from_=header["head"])
            # Allow expiry commits: jobs start when a restore ends, and an earlier run may have got that far.
            if any(each["message"] != _EDITS_MESSAGE and each["kind"] != "expiry" for each in later):
                raise CivicError(Fault.DUPLICATE_NAME, message)
            return True
        try:
            if self.head:
                self.load_piece(checksum, [])
        except CivicError as error:
            if not error.is_a(Fault.DUPLICATE_NAME):
                raise
            raise CivicError(Fault.DUPLICATE_NAME, message) from None
        return False

    def _commit_saved_edits(self, edits: Iterable[Doc], loaded: int) -> Iterator[str]:
        """Commit the saved direct edits, and yield the ids left out. Commits after `loaded` are an earlier run's."""
        diffs: list[Doc] = []
        size, view = 0, self.at()
        done = {event["meta"]["id"] for event in self.log(from_=loaded)}
        done |= set(map(collection_entry, view.collection_types().keys() - self.at(loaded).collection_types().keys()))
        for edit in (edit for edit in edits if edit["node"] not in done):
            if (
                "collection" in edit
                and edit["event"] == "created"
                and edit["collection"] not in view.collection_types()
            ):
                self.define_collection(edit["collection"], edit["definition"], message=_EDITS_MESSAGE)
            elif "definition" in edit or edit["event"] == "unreadable":
                yield edit["node"]
            else:
                diffs.append({"node": edit["node"], "commands": [edit["command"]]})
                if (size := size + len(encode(edit))) > _EDIT_BYTES:
                    yield from self._patch_if_possible(diffs)
                    diffs, size = [], 0
        yield from self._patch_if_possible(diffs)

    def _patch_if_possible(self, diffs: list[Doc]) -> Iterator[str]:
        """Apply the diffs, and yield the ids that conflict: already in history, superseded, or breaking a rule."""
        while diffs:
            try:
                self.patch(diffs, message=_EDITS_MESSAGE)
                return
            except CivicError as error:
                refused = {conflict["node"] for conflict in error.details.get("conflicts", ())}
                if not refused.intersection(diff["node"] for diff in diffs):
                    raise
            yield from (diff["node"] for diff in diffs if diff["node"] in refused)
            diffs = [diff for diff in diffs if diff["node"] not in refused]
