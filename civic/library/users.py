"""Users, their passwords and their roles. They are kept beside one database's history, and are not versioned."""

import re
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeAlias

import msgspec
from msgspec import Struct

from civic.history.core.databases import Databases
from civic.history.core.repository import BRANCH
from civic.history.versioning.forks import origin_of
from civic.history.versioning.tips import linked
from civic.library.arguments import one_of
from civic.library.rights import EVERY_DATABASE, Roster, is_denied
from civic.model import names
from civic.model.errors import CivicError, Fault, quote
from civic.model.options import Role
from civic.model.values import Doc, Json
from civic.results import BranchRights, Installation, User
from civic.storage.port import Transaction

# A service reads the users again when its copy is older than this.
FRESH_SECONDS = 0.25
_USERS = "user"
_ABOUT, _ORIGINS, _BRANCHES, _EMPTIED = "users", "origins", "branches", "emptied"  # further notes
# A callback that runs in the transaction that changes a user, and receives the new record.
Recording: TypeAlias = Callable[[Transaction, Doc], None]
_NAME = re.compile(r"\w[\w.@+-]{0,127}")


class _Record(Struct):
    hash: str
    secret: str
    roles: dict[str, Role]
    active: bool = True
    id: str = ""


def check_records(records: Mapping[str, Doc]) -> None:
    try:
        msgspec.convert(records, dict[str, _Record])
    except msgspec.ValidationError as error:
        raise CivicError(Fault.BAD_PARAMETER, f"these are not the users of a backup: {error}") from None


def _manages(user: Doc) -> bool:
    return bool(user["roles"].get(EVERY_DATABASE) == "admin" and user.get("active", True))


def _described(name: str, record: Doc) -> User:
    user: User = {"name": name, "roles": record["roles"]}
    user.update({} if record.get("active", True) else {"active": False})
    user.update({"extra": record["extra"]} if record.get("extra") else {})
    return user


def no_such_user(name: str) -> CivicError:
    return CivicError(Fault.USER_NOT_FOUND, f"there is no user {quote(name)}: add one with `civic user add`")


def check_login(name: str, password: str | None) -> None:
    if not _NAME.fullmatch(name):
        raise CivicError(Fault.ILLEGAL_NAME, f"illegal user name {quote(name)}: use letters, digits and . @ + - _")
    if password == "":
        raise CivicError(Fault.BAD_PARAMETER, "the password is empty")


class Users:
    def __init__(self, databases: Databases, home: str) -> None:
        self._databases = databases
        self.home = home
        self._must_exist: bool | None = None

    def _notes(self, kind: str) -> dict[str, Doc]:
        try:
            return self._databases.get(self.home).store.notes(kind)
        except CivicError as error:
            if error.is_a(Fault.DATABASE_NOT_FOUND):
                return {}
            raise

    def records(self) -> dict[str, Doc]:
        return self._notes(_USERS)

    def _about(self, name: str) -> Doc:
        return self._notes(_ABOUT).get(name, {})

    def roster(self) -> Roster:
        """The users, for a service. Fails if they are missing without having been removed, which would admit anyone."""
        if records := self.records():
            self._must_exist = True
            return Roster(records, self._about(_ORIGINS), self._about(_BRANCHES))
        if self._must_exist is None:
            self._must_exist = self._databases.backend.has_had_users()
        if self._must_exist and not self._about(_EMPTIED):
            advice = "restore it from a backup, or make an admin with `civic user add` on the store itself"
            raise CivicError(
                Fault.UNAVAILABLE, f"the users are missing from {self.home}, so nobody may log in: {advice}"
            )
        return Roster({}, {})

    def add_origins(self, origins: Mapping[str, list[str]]) -> None:
        def work(transaction: Transaction) -> None:
            known = transaction.note(_ABOUT, _ORIGINS) or {}
            more = {fork: sorted({*known.get(fork, ()), *own}) for fork, own in origins.items()}
            transaction.put_note(_ABOUT, _ORIGINS, known | more)

        known = self._about(_ORIGINS) if (records := self.records()) else {}
        if records and any(not set(own) <= set(known.get(fork, ())) for fork, own in origins.items()):
            self._databases.get(self.home).store.transact(work)
            if any(is_denied(user["roles"], name) for user in records.values() for name in user["roles"]):
                time.sleep(FRESH_SECONDS)

    def add_branches(
        self, added: Mapping[str, BranchRights], check: Callable[[Doc], None] = lambda known: None
    ) -> None:
        """Let the roles on their origins hold in some branches. `check` sees the known branches, and may refuse."""

        def work(transaction: Transaction) -> None:
            check(known := transaction.note(_ABOUT, _BRANCHES) or {})
            transaction.put_note(_ABOUT, _BRANCHES, known | dict(added))

        if added and self.records():
            self._databases.get(self.home).store.transact(work)
            time.sleep(FRESH_SECONDS)

    def _forget_branch(self, database: str) -> None:
        """For a database that is gone. If it was a branch that nobody was denied, its branches pass to its origin."""

        def work(transaction: Transaction) -> None:
            known = transaction.note(_ABOUT, _BRANCHES) or {}
            gone = known.pop(database, None)
            has_denials = any(is_denied(user["roles"], database) for user in self.records().values())
            for name in [name for name, branch in known.items() if branch["origin"] == database]:
                branch = known.pop(name)
                known |= {name: branch | {"origin": gone["origin"]}} if gone and not has_denials else {}
            transaction.put_note(_ABOUT, _BRANCHES, known)

        if any(database in (name, branch["origin"]) for name, branch in self._about(_BRANCHES).items()):
            self._databases.get(self.home).store.transact(work)
            time.sleep(FRESH_SECONDS)

    def guard_all(self) -> None:
        """Record the origins of forks and branches, where there were no users yet or their maker was killed."""
        if not self.records():
            return
        self._databases.backend.mark_users()
        origins, branches, tracked = (
            dict[str, list[str]](),
            dict[str, BranchRights](),
            self._databases.backend.tracked(),
        )
        known, known_branches = self._about(_ORIGINS), self._about(_BRANCHES)
        for name in (name for name in tracked if name not in known_branches):
            with suppress(CivicError):  # a database that cannot be opened cannot be read either
                if origin := origin_of(fork := self._databases.get(name)):
                    source = origin["database"]
                    # A newer database that reuses the origin's name is not the fork's origin.
                    is_linked = source in tracked and linked(fork, self._databases.get(source))
                    if name not in known:
                        origins[name] = [source] if is_linked or source not in tracked else []
                    if is_linked and BRANCH in origin and "copied" in origin:
                        branches[name] = {"origin": source, "owner": origin[BRANCH]}
        self.add_origins(origins)
        self.add_branches(branches)

    def bring_back(self, saved: Installation, record_act: Callable[[Transaction], None]) -> None:
        """Restore users from a backup, replacing existing users of the same names."""
        records, restored = saved["users"], saved["databases"].keys()
        branches = {name: own for name, own in saved.get("branches", {}).items() if {name, own["origin"]} <= restored}

        def work(transaction: Transaction) -> None:
            for name, record in records.items():
                transaction.put_note(_USERS, name, record)
            transaction.put_note(_ABOUT, _ORIGINS, (transaction.note(_ABOUT, _ORIGINS) or {}) | saved["origins"])
            transaction.put_note(_ABOUT, _BRANCHES, (transaction.note(_ABOUT, _BRANCHES) or {}) | branches)
            if records:
                transaction.put_note(_ABOUT, _EMPTIED, None)
            record_act(transaction)

        self._databases.ensure(self.home).store.transact(work)
        if records:
            self.guard_all()
            time.sleep(FRESH_SECONDS)

    def describe(self) -> list[User]:
        return [_described(name, user) for name, user in sorted(self.records().items())]

    def put(
        self,
        name: str,
        password: str | None = None,
        roles: Mapping[str, Role | None] | None = None,
        record_act: Recording | None = None,
        **about: Json,
    ) -> User:
        """Add a user, or change a password or some roles. The first user, if given no role, is admin everywhere."""
        check_login(name, password)
        for database in (roles or {}).keys() - {EVERY_DATABASE}:
            if database not in self.records().get(name, {}).get("roles", ()):  # could be a retired database
                names.check_database_name(database)
        for role in (roles or {}).values():
            one_of("a role", "none" if role is None else role, Role)
        changes: Doc = {key: value for key, value in about.items() if value is not None}
        if password is not None:
            from argon2 import PasswordHasher

            # Tokens are signed with the secret, so a new password invalidates the old tokens.
            changes |= {"hash": PasswordHasher().hash(password), "secret": secrets.token_hex(32)}
        granted = dict(roles or ({} if self.records() else {EVERY_DATABASE: "admin"}))

        def change(user: Doc | None) -> Doc:
            if user is None and password is None:
                raise no_such_user(name)
            held = (user or {}).get("roles", {}) | granted
            return (
                (user or {"id": secrets.token_hex(8)})
                | changes
                | {"roles": {database: role for database, role in held.items() if role}}
            )

        is_first = not self.records()
        user = self._change(name, change, record_act)
        if is_first:
            self.guard_all()
        return _described(name, user or {})

    def remove(self, name: str, record_act: Recording) -> User:
        if name not in self.records():
            raise no_such_user(name)
        self._change(name, lambda user: None, record_act)
        return {"name": name, "roles": {}}

    def forget_database(self, database: str) -> None:
        """Remove the grants on a dropped database, so that a later database of the same name does not inherit them.

        Denials stay, since the database may be restored.
        """

        def without(user: Doc | None) -> Doc | None:
            if user is None:
                return None
            roles, suspended = user["roles"].copy(), user.get("suspended", {}).copy()
            roles.pop(database, None)
            roles |= {database: suspended.pop(database)} if database in suspended else {}
            return user | {"roles": roles, "suspended": suspended}

        self._forget_branch(database)
        for name, user in self.records().items():
            if database in user["roles"] and not is_denied(user["roles"], database):
                self._change(name, without)

    def retire(self, database: str) -> None:
        """Call before reusing a database's name, so that the old database's forks do not take the new one as origin.

        The old database stays among their origins as `name@id`, with its denials and with no grants.
        """
        retired = f"{database}@{secrets.token_hex(4)}"

        def work(transaction: Transaction) -> None:
            origins, records = transaction.note(_ABOUT, _ORIGINS) or {}, self.records()
            denied = {name: user for name, user in records.items() if is_denied(user["roles"], database)}
            for name, user in denied.items():
                transaction.put_note(_USERS, name, user | {"roles": user["roles"] | {retired: user["roles"][database]}})
            # If nobody is denied the old database, its own origins can take its place.
            stand_ins = {retired} if denied else set(origins.get(database, ()))
            forks = {fork: sorted({*own, *stand_ins} - {database}) for fork, own in origins.items() if database in own}
            transaction.put_note(
                _ABOUT, _ORIGINS, origins | forks | ({retired: origins.get(database, [])} if denied else {})
            )

        self._forget_branch(database)
        if any(database in own for own in self._about(_ORIGINS).values()):
            self._databases.get(self.home).store.transact(work)
            time.sleep(FRESH_SECONDS)

    def make_admin(self, name: str, database: str) -> None:
        """Make a user admin of a fork that they made. A denial on that name is suspended until the fork is dropped."""

        def change(user: Doc | None) -> Doc | None:
            if user and is_denied(user["roles"], database):
                user = user | {"suspended": user.get("suspended", {}) | {database: user["roles"][database]}}
            return user and user | {"roles": user["roles"] | {database: "admin"}}

        self._change(name, change)

    def revoke(self, name: str, token: str, expires: float) -> None:
        """Refuse a token, given as its digest, from now until it expires."""

        def change(user: Doc | None) -> Doc | None:
            revoked = {each: until for each, until in (user or {}).get("revoked", {}).items() if until > time.time()}
            return user and user | {"revoked": revoked | {token: expires}}

        self._change(name, change)

    def _change(
        self, name: str, change: Callable[[Doc | None], Doc | None], record_act: Recording | None = None
    ) -> Doc | None:
        def work(transaction: Transaction) -> Doc | None:
            user = change(old := transaction.note(_USERS, name))
            others = [record for other, record in self.records().items() if other != name]
            remaining = [*others, user] if user else others
            if old and _manages(old) and remaining and not any(map(_manages, remaining)):
                raise CivicError(Fault.BAD_PARAMETER, f"{quote(name)} is the last admin: make another user one first")
            transaction.put_note(_USERS, name, user)
            if user is None and (branches := transaction.note(_ABOUT, _BRANCHES)):  # a later namesake does not own them
                own = {each: branch | {"owner": None} for each, branch in branches.items() if branch["owner"] == name}
                transaction.put_note(_ABOUT, _BRANCHES, branches | own)
            transaction.put_note(_ABOUT, _EMPTIED, None if remaining else {"by": name})
            if record_act:
                record_act(transaction, user or {})
            return user

        user = self._databases.ensure(self.home).store.transact(work)
        time.sleep(FRESH_SECONDS)  # so that on return the change holds in every service process
        return user
