"""Libraries that are installed only on request."""

from importlib import import_module
from typing import Any

from civic.model.errors import CivicError, Fault


def require_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        advice = f"where Civic is installed, run: pip install 'civicgraph[{extra}]'"
        raise CivicError(Fault.NOT_IMPLEMENTED, f"this needs the extra {extra}; {advice}") from None
