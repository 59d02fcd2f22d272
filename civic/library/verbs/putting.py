"""Making collections equal to given documents."""

import uuid
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, Unpack

from msgspec import structs

from civic.history.core.stage import Stage
from civic.history.writing import bulk
from civic.library import arguments
from civic.library.routes import route
from civic.library.verbs.base import Verbs
from civic.model.errors import CivicError, Fault, quote
from civic.model.moments import moment_text, parse_time
from civic.model.options import Filling, Signed
from civic.model.values import Doc
from civic.model.work.progress import Listener
from civic.results import Stored


class PuttingVerbs(Verbs):
    @route("bulk", "POST /import", "write", about={"edge": "Whether these are edges."})
    def put(
        self,
        collection: str,
        documents: Sequence[Doc] = (),
        remove: Sequence[str] = (),
        edge: bool = False,
        time: str | datetime | None = None,
        *,
        sync: bool = False,
        upload: str | None = None,
        **signed: Unpack[Signed],
    ) -> Stored:
        """Store the given documents and delete the keys in `remove`, recording only real differences.

        `sync` deletes all other documents. `upload` names a set of documents sent earlier with `upload()`, to add too.
        """
        stage, filled = self._staged(collection, documents, remove, upload)
        return self._put_filled([{"collection": collection, "edge": edge, "sync": sync}], stage, filled, time, signed)

    @route("bulk", "POST /import/collections", "write")
    def put_all(
        self,
        collections: Sequence[Filling],
        upload: str | None = None,
        time: str | datetime | None = None,
        **signed: Unpack[Signed],
    ) -> Stored:
        """As `put`, for several collections in one commit. An upload may have documents for each of them."""
        fillings = [arguments.checked(each, Filling) for each in collections]
        self._limits.check_changes(max(len(fillings), sum(len(each.get("documents", ())) for each in fillings)))
        stage, filled = self._uploaded(upload)
        for filling in fillings:
            arguments.require(filling, Filling)
            bulk.stage_documents(stage, filling["collection"], list(filling.get("documents", ())), [], self._limits)
        return self._put_filled(fillings, stage, filled, time, signed)

    def upload(self, collection: str, documents: Sequence[Doc], upload: str | None = None) -> str:
        """Stage documents for a `put` that is too large for one call. Returns the `upload` to pass to the next call."""
        staged = self._staged(collection, documents, (), upload)
        self._engine.uploads.keep(self._owner, upload := upload or uuid.uuid4().hex, staged)
        return upload

    def _uploaded(self, upload: str | None) -> tuple[Stage, set[str]]:
        """An upload's stage and the collections that it has documents for, or an empty stage if there is no upload."""
        return self._engine.uploads.take(self._owner, upload) if upload else (Stage(), set())

    def _staged(
        self, collection: str, documents: Sequence[Doc], remove: Sequence[str], upload: str | None
    ) -> tuple[Stage, set[str]]:
        stage, filled = self._uploaded(upload)
        bulk.stage_documents(stage, collection, list(documents), list(remove), self._limits)
        return stage, filled | {collection}

    def _put_filled(
        self,
        fillings: Sequence[Filling],
        stage: Stage,
        filled: set[str],
        time: str | datetime | None,
        signed: Mapping[str, Any],
    ) -> Stored:
        if unnamed := filled - {filling["collection"] for filling in fillings}:
            raise CivicError(Fault.BAD_PARAMETER, f"the upload has documents for {quote(min(unnamed))}: name it too")
        return self._put_stage(fillings, stage, time, Listener(), signed)

    def _put_stage(
        self,
        fillings: Sequence[Filling],
        stage: Stage,
        time: str | datetime | None,
        listener: Listener,
        signed: Mapping[str, Any],
    ) -> Stored:
        dated = None if time is None else parse_time(moment_text(time), self._repository.policy.clock())
        return bulk.put(self._repository, fillings, stage, structs.replace(self._sign(signed), time=dated), listener)
