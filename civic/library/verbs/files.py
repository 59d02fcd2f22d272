"""Dumping and loading the whole history."""

import os
from collections.abc import Iterator

from civic.files import dumps, loading
from civic.files.text import open_bytes
from civic.library.verbs.importing import ImportVerbs
from civic.model.options import Moment
from civic.model.values import Doc
from civic.model.work.progress import Listener
from civic.results import Loaded
from civic.storage.port import Transaction


class FileVerbs(ImportVerbs):
    def dump(self, to: Moment | None = None) -> Iterator[bytes]:
        """Dump the whole history, or the history up to a moment, as chunks of a file that `load` reads."""
        return dumps.dump(self._repository, None if to is None else self.resolve(to))

    def load(self, file: str | os.PathLike[str], listener: Listener | None = None) -> Loaded:
        """Load a dump into this database, which must be empty. An interrupted load resumes where it stopped."""
        progress = (listener or Listener()).progress
        with open_bytes(os.fspath(file)) as raw:
            return loading.load(raw, self.load_piece, lambda done, total: progress("Loading", done, total))

    def load_piece(self, checksum: str, records: list[Doc]) -> int:
        """Replay lines of the dump with this checksum, as `load` does, and return the newest commit's number."""
        engine = self._engine
        with self._entry("load") as entry:

            def record(transaction: Transaction) -> None:
                entry.write(transaction, {"commit": transaction.heads([])[0].number, "sha256": checksum})

            return loading.load_piece(engine.databases, self._repository, engine.loads, checksum, records, record)
