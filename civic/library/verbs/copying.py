"""Making a database from this one: a fork or a branch."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Unpack

from civic.files import branching
from civic.history.versioning import forks, relatives
from civic.library.routes import route
from civic.library.verbs.upkeep import UpkeepVerbs
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.moments import moment_text
from civic.model.options import Moment, Signed
from civic.model.values import Doc
from civic.results import Branched, Forked, Origin, Relative

_ABOUT = {"name": "Of the new database."}


class CopyingVerbs(UpkeepVerbs):
    def _hooks(self, act: str, name: str) -> forks.Hooks:
        @contextmanager
        def making(commit: int) -> Iterator[None]:
            self._prepare_name(name)
            self._settle_acts(self._repository)
            with self._entry(act).intended(name, {"name": name, "commit": commit}):
                yield

        return forks.Hooks(making, lambda: self._engine.users.add_origins({name: [self.name]}))

    @route("version control", "POST /forks", "admin", about=_ABOUT, status=201)
    def fork(self, name: str, at: Moment = "HEAD", path: str = "/", **signed: Unpack[Signed]) -> Forked:
        """Copy a moment into a new database, which `use` opens."""
        users, signature, hooks = self._engine.users, self._sign(signed), self._hooks("fork", name)
        report = forks.fork(self._engine.databases, self._repository, name, moment_text(at), path, signature, hooks)
        if self._account and not users.roster().account(self._account.name).may("admin", name):
            users.make_admin(self._account.name, name)
        return report

    @route("version control", "POST /branches", "write", about=_ABOUT, status=201, commits=False)
    def branch(self, name: str, at: Moment = "HEAD") -> Branched:
        """Make a new database with this history up to a moment, which `use` opens."""
        databases, users, hooks = self._engine.databases, self._engine.users, self._hooks("branch", name)
        self._check_unreserved(names.check_database_name(name))
        self._check_branch_limit(users.roster().branches if self._account else {})
        report = branching.branch(databases, self._repository, name, moment_text(at), self._user, hooks)
        try:  # check again, since the user may have made other branches meanwhile
            users.add_branches({name: {"origin": self.name, "owner": self._user}}, self._check_branch_limit)
        except CivicError:
            self.drop_database(name)
            raise
        return report

    def _check_unreserved(self, name: str) -> None:
        """A role that was given for some other database of this name would open the branch, or close it."""
        if not self._may_manage() and any(name in user["roles"] for user in self._engine.users.describe()):
            raise CivicError(Fault.DUPLICATE_NAME, f"the name {quote(name)} is taken or reserved: choose another")

    def _check_branch_limit(self, branches: Doc) -> None:
        owned, most = sum(branch["owner"] == self._user for branch in branches.values()), self._limits.max_branches
        if self._account and not self._account.may("admin", self.name) and owned >= most:
            advice = "drop one, or raise --max-branches"
            raise CivicError(Fault.LIMIT, f"another branch of yours exceeds the limit max_branches ({most}): {advice}")

    def origin(self) -> Origin | None:
        """What this database was made from, if it is a fork or a branch."""
        return forks.describe_origin(self._repository)

    @route("version control", "GET /forks", "read", pool="query")
    def forks(self) -> list[Relative]:
        """The related databases that the caller may read, each with how far ahead and behind it is."""
        readable = filter(self._may_read, self._engine.databases.names())
        return relatives.relatives(self._engine.databases, self._repository, readable)
