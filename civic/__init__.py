"""Civic: Git for a graph database. The names exported here and in `civic.results` are public."""

from importlib import import_module
from typing import TYPE_CHECKING

from civic.model.release import VERSION

if TYPE_CHECKING:
    from civic.library.database import Database, open
    from civic.library.remote.database import connect
    from civic.library.verbs.transactions import Transaction
    from civic.library.view import View
    from civic.model.errors import CivicError
    from civic.model.limits import Limits
    from civic.model.work.progress import Listener

__all__ = ["CivicError", "Database", "Limits", "Listener", "Transaction", "View", "connect", "open"]
__version__ = VERSION
_HOMES = {
    "CivicError": "model.errors",
    "Database": "library.database",
    "Limits": "model.limits",
    "Listener": "model.work.progress",
    "Transaction": "library.verbs.transactions",
    "View": "library.view",
    "connect": "library.remote.database",
    "open": "library.database",
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that `civic --help` does not wait for the whole library.
    if name not in _HOMES:
        raise AttributeError(f"module 'civic' has no attribute {name!r}")
    return getattr(import_module(f"civic.{_HOMES[name]}"), name)
