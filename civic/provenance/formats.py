"""W3C PROV documents as text, through the optional `prov` library."""

import re
from typing import Any

from civic.model.errors import CivicError, Fault
from civic.model.options import ProvFormat
from civic.model.work.lazy import require_extra
from civic.provenance import ontology, provn

MEDIA_TYPES = {
    "json": "application/json",
    "provn": "text/provenance-notation",
    "trig": "application/trig",
    "turtle": "text/turtle",
}
_HARMLESS = re.compile("was minted for it|^The following attributes were not converted")


def media_type(kind: ProvFormat) -> str:
    return MEDIA_TYPES["trig" if kind == "rdf" else kind]


def model() -> Any:
    return require_extra("prov.model", "prov")


def _options(kind: ProvFormat) -> dict[str, str]:
    return (
        {"format": kind} if kind in ("json", "provn") else {"format": "rdf", "rdf_format": kind.replace("rdf", "trig")}
    )


def write(document: Any, kind: ProvFormat) -> str:
    if kind == "turtle" and document.has_bundles():
        raise CivicError(Fault.BAD_PARAMETER, "Turtle cannot hold bundles: ask for format=trig")
    return str(document.serialize(**_options(kind)))


def _parsed(text: str, kind: ProvFormat, notices: list[str]) -> Any:
    if kind in ("json", "provn"):
        return model().ProvDocument.deserialize(content=provn.spelt_out(text) if kind == "provn" else text, format=kind)
    return ontology.read(text, _options(kind)["rdf_format"], notices)


def read(text: str, kind: ProvFormat) -> tuple[Any, list[str]]:
    """Parse a PROV document, and return it with notices of what was left out."""
    notices: list[str] = []
    # The `warnings` module cannot catch the warnings of a single thread.
    with require_extra("prov._warnings", "prov").collect_warnings() as warned:
        try:
            document = _parsed(text.removeprefix("\ufeff"), kind, notices)
        except CivicError:
            raise
        except Exception as error:  # the library's three parsers can raise any exception
            reason = _plain(str(error))
            raise CivicError(Fault.BAD_PARAMETER, f"the body is not PROV in the format {kind}: {reason}") from None
    # Warnings about a prefix lose no data, and the RDF reader has already reported attributes without a record.
    return document, notices + [_plain(said) for said, _ in warned if not _HARMLESS.search(said)]


def _plain(message: str) -> str:
    """A parser's message on one line, without column numbers, which expanding the short forms has shifted."""
    return re.sub(r", column \d+", "", " ".join(message.split()))[:300]
