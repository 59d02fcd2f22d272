"""What a user may do, given their roles and the origins of the databases."""

from collections.abc import Mapping
from typing import get_args

from msgspec import Struct

from civic.model.errors import CivicError, Fault, quote
from civic.model.options import Role
from civic.model.values import Doc
from civic.results import BranchRights

EVERY_DATABASE = "*"
_RANKS: tuple[Role, ...] = get_args(Role)


class Account(Struct, frozen=True):
    """A user who has logged in."""

    name: str
    roles: Mapping[str, Role]
    origins: Mapping[str, list[str]] = {}  # the origins of each fork, including dropped forks
    id: str = ""  # tells this user from a later user of the same name
    branches: Mapping[str, BranchRights] = {}

    def may(self, role: Role, database: str) -> bool:
        """Whether the user has a role.

        Without a role of its own in a branch, the user's role on its origin counts. Only its owner may write by that.
        """
        for _ in range(len(self.branches) + 1):  # bounded, since a restored backup could hold a circle
            if self._holds(role, database):
                return True
            if database in self.roles or (branch := self.branches.get(database)) is None:
                break
            role = "admin" if role == "write" and branch["owner"] != self.name else role
            database = branch["origin"]
        return False

    def owns(self, database: str) -> bool:
        """Whether this is a branch that the user made and may still write to."""
        return (
            database in self.branches and self.branches[database]["owner"] == self.name and self.may("write", database)
        )

    def _holds(self, role: Role, database: str) -> bool:
        """In a fork or a branch, the role on `*` is capped by the user's roles on its origins."""
        needed = _RANKS.index(role)
        if database in self.roles:
            return _RANKS.index(self.roles[database]) >= needed
        lineage = [database]
        for name in lineage:
            if name not in self.roles:
                lineage += [origin for origin in self.origins.get(name, ()) if origin not in lineage]
        held = [self.roles.get(EVERY_DATABASE, "none"), *(self.roles[name] for name in lineage if name in self.roles)]
        return min(map(_RANKS.index, held)) >= needed

    def require(self, role: Role, database: str) -> None:
        if not self.may(role, database):
            where = "every database" if database == EVERY_DATABASE else quote(database)
            raise CivicError(Fault.FORBIDDEN, f"{self.name} needs the role {role} on {where}: see `civic user grant`")


class Roster(Struct, frozen=True):
    """The users at one instant."""

    records: dict[str, Doc]
    origins: dict[str, list[str]]
    branches: dict[str, BranchRights] = {}

    def account(self, name: str) -> Account:
        record = self.records.get(name, {})
        return Account(name, record.get("roles", {}), self.origins, record.get("id", ""), self.branches)


def is_denied(roles: Mapping[str, Role], database: str) -> bool:
    if (role := roles.get(database)) is None:
        return False
    return role == "none" or _RANKS.index(role) < _RANKS.index(roles.get(EVERY_DATABASE, "none"))
