"""A whole installation in one zip file. It is made of the API's own verbs, so it works through a service too."""

import os
import shutil
import tempfile
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import msgspec
from msgspec import Struct

from civic.files import loading
from civic.files.saving import saving
from civic.files.text import bad_file
from civic.library.verbs.definitions import DefinitionVerbs
from civic.library.verbs.files import FileVerbs
from civic.library.verbs.upkeep import UpkeepVerbs
from civic.library.verbs.versioning import VersioningVerbs
from civic.model.errors import CivicError, Fault, quote
from civic.model.progress import Counted, Listener
from civic.model.records import FORMAT
from civic.model.values import Doc, decode, encode
from civic.results import BackedUp, Installation

_MANIFEST, _EDIT_BYTES = "backup.json", 4 << 20
_EDITS_MESSAGE = "Direct edits that were uncommitted at the backup"


class _Manifest(Struct):
    format: int
    installation: Installation  # the files of its databases are numbered in this order


class BackupVerbs(DefinitionVerbs, FileVerbs, VersioningVerbs, UpkeepVerbs, ABC):
    @abstractmethod
    def use(self, name: str) -> "BackupVerbs": ...

    def backup(self, file: str | os.PathLike[str], listener: Listener | None = None) -> BackedUp:
        """Save every database, with the users, subscriptions, declarations and fork links. The file holds secrets."""
        installation, listener, heads = self.installation(), listener or Listener(), {}
        with (
            saving(os.fspath(file), is_private=True) as raw,
            zipfile.ZipFile(raw, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive,
        ):
            for number, name in enumerate(installation["databases"]):
                database = self.use(name)
                # The edits go first: one that is committed meanwhile is then in both files, and not in neither.
                with archive.open(f"{number}.edits.jsonl", "w", force_zip64=True) as member:
                    member.writelines(encode(edit) + b"\n" for edit in database.status())
                heads[name] = database.head
                with archive.open(f"{number}.dump.jsonl", "w", force_zip64=True) as member:
                    member.writelines(Counted(database.dump(), "Saving", listener))
            archive.writestr(_MANIFEST, encode(_Manifest(FORMAT, installation)))
        return {"databases": heads, "users": len(installation["users"])}

    def restore_backup(self, file: str | os.PathLike[str], listener: Listener | None = None) -> BackedUp:
        """Bring back a backup, whose databases must be absent or empty here. One that was interrupted goes on."""
        listener = listener or Listener()
        try:
            with zipfile.ZipFile(file) as archive, tempfile.TemporaryDirectory() as scratch:
                manifest = msgspec.json.decode(archive.read(_MANIFEST), type=_Manifest)
                if manifest.format > FORMAT:
                    raise CivicError(Fault.NEWER_FORMAT, f"the backup has format {manifest.format}: upgrade Civic")
                if damaged := archive.testzip():
                    raise zipfile.BadZipFile(f"{damaged} does not match its checksum")
                return self._bring_back(archive, manifest.installation, Path(scratch, "dump"), listener)
        except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, msgspec.DecodeError) as error:
            raise bad_file(
                f"this is not a whole backup ({error}); a single database's dump goes to `civic load`"
            ) from None
        except OSError as error:
            raise bad_file(f"cannot read {os.fspath(file)}: {error.strerror}") from None

    def _bring_back(self, archive: zipfile.ZipFile, saved: Installation, dump: Path, listener: Listener) -> BackedUp:
        names, existing = list(saved["databases"]), set(self.databases())
        lacking = []
        for number, name in enumerate(names):
            with archive.open(f"{number}.dump.jsonl") as member:
                if name not in existing or not self.use(name)._has_loaded(member):
                    lacking.append((number, name))
        for number, name in lacking:
            if name not in existing:
                self.create_database(name)
            with archive.open(f"{number}.dump.jsonl") as member, dump.open("wb") as copy:
                shutil.copyfileobj(member, copy)
            self.use(name).load(dump, listener)
        left_out = {}
        for number, name in enumerate(names):
            with archive.open(f"{number}.edits.jsonl") as member:
                if nodes := sorted(self.use(name)._commit_saved_edits(map(decode, member))):
                    left_out[name] = nodes
                    listener.notice(
                        f"{len(nodes):,} uncommitted edit(s) in {name} were not restored: {', '.join(nodes[:10])}"
                    )
        heads = {name: self.use(name).head for name in names}
        self.put_installation(saved)  # last, since its users may end this login
        report: BackedUp = {"databases": heads, "users": len(saved["users"])}
        return {**report, "notRestored": left_out} if left_out else report

    def _has_loaded(self, dump: IO[bytes]) -> bool:
        """It fails if this database holds something else."""
        if not self.head:
            return False
        header, checksum = loading.check(dump)
        message = f"the database {quote(self.name)} is not empty: nothing was restored; restore into a new place"
        if any(act["act"] == "load" and act["details"]["sha256"] == checksum for act in self.audit()):
            if any(each["message"] != _EDITS_MESSAGE for each in self.commits(from_=header["head"])):
                raise CivicError(Fault.DUPLICATE_NAME, message)
            return True
        try:
            self.load_piece(checksum, [])
        except CivicError as error:
            if not error.is_a(Fault.DUPLICATE_NAME):
                raise
            raise CivicError(Fault.DUPLICATE_NAME, message) from None
        return False

    def _commit_saved_edits(self, edits: Iterable[Doc]) -> Iterator[str]:
        """Gives the ids of those that it leaves out."""
        diffs: list[Doc] = []
        size, view = 0, self.at()
        for edit in edits:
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
        """An edit conflicts if history has it already, or a newer one, or if it breaks a rule."""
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
