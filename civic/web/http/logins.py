"""Who a request is from: passwords, tokens, and this process's copy of the users."""

import base64
import hashlib
import hmac
import secrets
import threading
import time
from typing import NamedTuple

import jwt
from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from civic.library.engine import Engine
from civic.library.rights import Account, Roster
from civic.library.users import FRESH_SECONDS
from civic.model.errors import CivicError, Fault
from civic.model.values import Doc
from civic.web.http.workers import Workers

_MOST_REMEMBERED = 4096
_ISSUER = "arangodb"  # what drivers expect


class Login(NamedTuple):
    """A user's name, and the secret in the user's record at the time of the login."""

    name: str
    secret: str
    token: str = ""  # the token's digest, if the login used a token
    expires: float = float("inf")


class Logins:
    def __init__(self, engine: Engine, workers: Workers) -> None:
        self._engine = engine
        self._settings = engine.settings
        self._workers = workers
        self._roster = Roster({}, {})
        self._reading = threading.Lock()
        self._read_at = float("-inf")
        self._hasher = PasswordHasher()
        self._decoy = ""
        # Checking a password is slow on purpose, so a keyed digest of each good login is remembered instead.
        self._key = secrets.token_bytes(32)
        self._proven: dict[bytes, Login] = {}

    @property
    def _users(self) -> dict[str, Doc]:
        return self._roster.records

    @property
    def has_users(self) -> bool:
        return bool(self._users)

    @property
    def is_stale(self) -> bool:
        return time.monotonic() - self._read_at > FRESH_SECONDS

    def refresh(self) -> None:
        """Reload the users if the copy is stale. This may read the store, so the event loop runs it on a thread."""
        if self.is_stale:
            with self._reading:
                if self.is_stale:
                    now = time.monotonic()
                    self._roster, self._read_at = self._engine.users.roster(), now

    def account(self, login: Login | None) -> Account:
        """The login's account, with its current rights. Raises if the login is no longer valid."""
        roster = self._roster
        if login is None:
            raise CivicError(Fault.UNAUTHORIZED, "log in: send Basic credentials, or a token from /_open/auth")
        if (record := roster.records.get(login.name)) is None or record["secret"] != login.secret:
            raise CivicError(Fault.UNAUTHORIZED, "this user has been removed, or has a new password")
        if not record.get("active", True):
            raise CivicError(Fault.UNAUTHORIZED, "this user is not active")
        if login.token in record.get("revoked", ()):
            raise CivicError((Fault.FORBIDDEN.number, 401), "this token has been logged out: log in again")
        return roster.account(login.name)

    async def identify(self, authorization: str, address: str) -> Login | None:
        digest = hmac.digest(self._key, authorization.encode(), "sha256")
        if known := self._remembered(digest):
            return known
        scheme, _, credentials = authorization.partition(" ")
        if scheme.lower() == "bearer":
            return self._remember(digest, self._check_token(self._users, credentials.strip()))
        if scheme.lower() != "basic":
            return None
        name, password = _basic(credentials)
        users = self._users

        def check() -> Login:
            if known := self._remembered(digest):  # a concurrent request may have verified the same credentials
                return known
            self._check_password(users, name, password)
            return self._remember(digest, Login(name, users[name]["secret"]))

        with self._workers.admitted("login", address):
            return await self._workers.run_in_turn("login", address, "", check)

    def _remembered(self, digest: bytes) -> Login | None:
        known = self._proven.get(digest)
        is_good = (
            known and self._users.get(known.name, {}).get("secret") == known.secret and time.time() < known.expires
        )
        return known if is_good else None

    def _remember(self, digest: bytes, login: Login) -> Login:
        if len(self._proven) >= _MOST_REMEMBERED:
            self._proven.clear()
        self._proven[digest] = login
        return login

    def _check_password(self, users: dict[str, Doc], name: str, password: str) -> None:
        # An unknown name costs as much as a wrong password, so the time taken does not tell which names exist.
        self._decoy = self._decoy or self._hasher.hash(secrets.token_hex())
        try:
            self._hasher.verify(users[name]["hash"] if name in users else self._decoy, password)
        except VerificationError:
            raise CivicError(Fault.UNAUTHORIZED, "wrong user name or password") from None

    def _check_token(self, users: dict[str, Doc], token: str) -> Login:
        try:
            name = jwt.decode(token, options={"verify_signature": False})["preferred_username"]
            claims = jwt.decode(token, users[name]["secret"], ["HS256"], issuer=_ISSUER, options={"require": ["exp"]})
        except (jwt.PyJWTError, KeyError, TypeError, RecursionError):
            # Use ArangoDB's error number, which makes drivers log in again.
            raise CivicError(
                (Fault.FORBIDDEN.number, 401), "the token is invalid or has expired: log in again"
            ) from None
        signed = token.rpartition(".")[0]  # omit the signature, which has several valid encodings
        return Login(name, users[name]["secret"], hashlib.sha256(signed.encode()).hexdigest()[:32], claims["exp"])

    def log_out(self, login: Login | None) -> None:
        if login and not login.token:
            raise CivicError(Fault.BAD_PARAMETER, "only a token can be logged out, and this request has a password")
        if login:
            self._engine.users.revoke(login.name, login.token, login.expires)

    def log_in(self, name: str, password: str) -> str:
        """Return a new token. With no users any login succeeds, so that a driver configured to log in still works."""
        if users := self._users:
            self._check_password(users, name, password)
        now = int(time.time())
        claims = {"iss": _ISSUER, "preferred_username": name, "iat": now, "exp": now + self._settings.token_seconds}
        claims["jti"] = secrets.token_hex(8)  # makes each token unique, so a logout revokes only that token
        return jwt.encode(claims, users[name]["secret"] if users else self._key, "HS256")


def _basic(credentials: str) -> tuple[str, str]:
    try:
        raw = base64.b64decode(credentials)
    except ValueError:
        raw = b""
    try:
        name, _, password = raw.decode().partition(":")
    except UnicodeDecodeError:  # Python's requests, and so python-arango, sends Latin-1
        name, _, password = raw.decode("latin-1").partition(":")
    return name, password
