"""The state and helpers that all verbs share."""

from collections.abc import Mapping
from typing import Any

from civic.history.core.repository import Repository
from civic.history.core.slices import view_at
from civic.history.core.views import CommittedView
from civic.history.core.workspace import Workspace
from civic.library import audit
from civic.library.arguments import NamesItsOptions, signature_of
from civic.library.engine import Engine
from civic.library.rights import EVERY_DATABASE, Account
from civic.model.options import Role
from civic.model.records import Signature
from civic.model.work.lazy import lazy


class Verbs(NamesItsOptions):
    """The base of all verb classes. A service passes the logged-in account; without an account, all is allowed."""

    def __init__(self, engine: Engine, name: str, account: Account | None = None) -> None:
        self.name = name
        self._engine = engine
        self._limits = engine.limits
        self._account = account
        self._user = account.name if account else None
        self._owner = name, account and (account.name, account.id)  # identifies the owner of transactions and uploads

    @lazy
    def _repository(self) -> Repository:
        # Lazy, since the verbs about users and databases work even if this database does not exist.
        return self._engine.databases.get(self.name)

    @lazy
    def _workspace(self) -> Workspace:
        return Workspace(self._repository)

    def _require(self, role: Role) -> None:
        """Check the caller's role, in a verb whose required role depends on its arguments."""
        if self._account:
            self._account.require(role, self.name)

    def _may_read(self, database: str) -> bool:
        return not self._account or self._account.may("read", database)

    def _may_manage(self) -> bool:
        return not self._account or self._account.may("admin", EVERY_DATABASE)

    def _readable(self, source: str) -> str:
        if self._account:
            self._account.require("read", source.partition("@")[0])
        return source

    def _view_of(self, moment: str) -> CommittedView:
        """The view at a moment of this database, or at `name@moment` of another."""
        name, at, own = moment.partition("@")
        if not (name and at) or name.endswith((" ", "(", "..")):  # here "@" begins a Unix time, as in Git
            return view_at(self._repository, moment)
        return view_at(self._engine.databases.get(self._readable(name)), own or "HEAD")

    def _entry(self, act: str) -> audit.Entry:
        return audit.Entry(self._repository, act, self.name, self._user or self._engine.operator)

    def _record(self, act: str, **details: Any) -> None:
        self._entry(act).record(details)

    def _home(self) -> Repository:
        return self._engine.databases.ensure(self._engine.users.home)

    def _settle_acts(self, keeper: Repository) -> None:
        audit.settle(keeper, self._engine.databases.names, self._engine.users.forget_database)

    def _prepare_name(self, name: str) -> None:
        """Before creating a database, keep its rights separate from those of an earlier database of the same name."""
        databases, users = self._engine.databases, self._engine.users
        if name not in databases.names() and users.records():
            self._settle_acts(self._home())
            users.retire(name)

    def _sign(self, signed: Mapping[str, Any]) -> Signature:
        return signature_of(signed, self._limits, self._user)
