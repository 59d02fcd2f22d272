"""The analyzers that every ArangoDB has. Without a server there are no others."""

from civic.model.errors import CivicError, Fault, quote
from civic.model.values import Doc, Json

_TEXT = {"case": "lower", "stopwords": [], "accent": False, "stemming": True}
BUILT_IN: dict[str, Doc] = {
    "identity": {"name": "identity", "type": "identity", "properties": {}, "features": ["frequency", "norm"]},
    **{
        f"text_{language}": {
            "name": f"text_{language}",
            "type": "text",
            "properties": {"locale": language, **_TEXT},
            "features": ["frequency", "position", "norm"],
        }
        for language in ("de", "en", "es", "fi", "fr", "it", "nl", "no", "pt", "ru", "sv", "zh")
    },
}


def check_built_in(index: Json) -> None:
    """Those that an inverted index names, for itself or for a field at any depth."""
    if type(index) is not dict:
        return
    if (name := index.get("analyzer")) is not None and (type(name) is not str or name not in BUILT_IN):
        message = f"invalid index: there is no analyzer {quote(name)}, only {', '.join(BUILT_IN)}"
        raise CivicError(Fault.BAD_PARAMETER, message)
    for fields in (index.get("fields"), index.get("nested")):
        for field in fields if type(fields) is list else ():
            check_built_in(field)
