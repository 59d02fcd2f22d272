"""Keeping the passwords of a URL out of what is stored and printed."""

import re
from collections.abc import Callable
from typing import TypeVar
from urllib.parse import quote, quote_plus, unquote, unquote_plus

from civic.model.errors import CivicError, Fault

T = TypeVar("T")
_LOGIN = re.compile(r"://[^:/]*:([^@]*)@")
_SECRET_SETTING = re.compile(r"(?:pass|pwd|secret|token|key|credential|sig|auth)\w*=(\{[^}]*\}|[^&]*)", re.I)
_STRAY_AT = re.compile(r"://[^:]*:[^@]*@.*@|\?.*=.*@", re.S)
_MASK = "***"


def check_unambiguous(url: str) -> None:
    """Refuse a stray @: part of the password would be taken for the host, and be looked up and shown."""
    if _STRAY_AT.search(url):
        raise CivicError(Fault.BAD_PARAMETER, "the URL is ambiguous: in a password or a query, write @ as %40")


def masked(text: str, url: str) -> str:
    """A text without the URL's passwords, in any of their spellings."""
    secrets = set(_LOGIN.findall(url) + _SECRET_SETTING.findall(url))
    for nested in _SECRET_SETTING.findall(unquote_plus(url)):  # a whole connection string can be one value
        secrets |= {nested.strip("{}"), re.split("[; ]", nested)[0]}
    secrets |= {decode(secret) for secret in secrets for decode in (unquote, unquote_plus)}
    secrets |= {form for each in secrets for form in (quote(each, safe=""), quote_plus(each), repr(each)[1:-1])}
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, _MASK)
    return text


def without_login(url: str) -> str:
    """A URL without its user, password and query."""
    return re.sub(r"\?[^#]*", "", re.sub(r"//[^/]*@", "//", url))


def guarded(read: Callable[[], T], url: str, location: str) -> T:
    """Call `read`, and mask the URL's passwords in any error from the driver."""
    try:
        return read()
    except CivicError as error:
        failure = CivicError((error.number, error.status), error.message)
    except Exception as error:
        cause = getattr(error, "orig", None) or error  # SQLAlchemy wraps the driver's error
        reason = " ".join(masked(str(cause), url).split()) or type(cause).__name__
        failure = CivicError(Fault.UNAVAILABLE, f"cannot read {location}: {reason}")
    raise failure  # outside the handlers, so that no traceback has the first error as its context
