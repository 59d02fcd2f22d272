"""Commands for a whole installation: its databases, its backups and its users."""

import sys
from typing import Any

import click

from civic.cli.output import counted
from civic.cli.session import Session, verb
from civic.cli.upkeep import YES, confirm
from civic.model.errors import CivicError, Fault
from civic.results import BackedUp, User

_ROLES = click.Choice(["none", "read", "write", "admin"])
_ON = click.option("--on", default="*", metavar="DATABASE", help="The database that the role is for. [default: all]")


@verb()
@click.argument("name")
def create(session: Session, name: str) -> None:
    """Create an empty database."""
    session.unopened().create_database(name)
    session.out.one({"name": name}, lambda _: session.out.line(f"Created {name}. Use it with --database {name}"))


@verb("list")
def list_databases(session: Session) -> None:
    """List the databases that you may read."""
    session.out.many(session.unopened().databases(), session.out.line, "No databases.")


@verb()
@click.argument("name")
@YES
def drop(session: Session, name: str, yes: bool) -> None:
    """Drop a database with all its history. This cannot be undone."""
    db = session.unopened()
    if name not in db.databases():
        raise CivicError(Fault.DATABASE_NOT_FOUND, f"there is no database {name!r}: see `civic database list`")
    if not yes:
        confirm(f"Erase the database {name!r} and all its history for ever?")
    db.drop_database(name)
    session.out.one({"name": name}, lambda _: session.out.line(f"Dropped {name}."))


@click.group(commands=[create, list_databases, drop])
def database() -> None:
    """Create, list and drop databases.

    \b
    civic database create shop
    civic database drop what-if --yes
    """


def _report(session: Session, done: str, report: BackedUp) -> None:
    what = f"{counted(len(report['databases']), 'database')} and {counted(report['users'], 'user')}"
    session.out.one(report, lambda _: session.out.line(f"{done} {what}."))


@verb()
@click.argument("file")
def save(session: Session, file: str) -> None:
    """Save every database, with the users, subscriptions, declarations and fork links, as a zip file.

    \b
    civic backup save civic.zip
    """
    _report(session, "Saved", session.db.backup(file, session.out))


@verb(creates=True)
@click.argument("file")
def restore(session: Session, file: str) -> None:
    """Bring a backup back, into a new directory or a server that lacks its databases.

    \b
    civic backup restore civic.zip --data new-data
    """
    _report(session, "Restored", session.db.restore_backup(file, session.out))


@click.group(commands=[save, restore])
def backup() -> None:
    """Save a whole installation, or bring it back.

    \b
    civic backup save civic.zip
    """


def _password() -> str:
    if sys.stdin.isatty():
        return str(click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    return sys.stdin.readline().rstrip("\r\n")


def _describe(session: Session, user: User) -> None:
    roles = ", ".join(f"{role} on {'every database' if name == '*' else name}" for name, role in user["roles"].items())
    session.out.line(f"{user['name']}: {roles or 'no role'}")


def _put(session: Session, name: str, is_new: bool, asks: bool, roles: dict[str, Any]) -> None:
    if is_new == any(user["name"] == name for user in session.db.users()):
        raise CivicError(Fault.BAD_PARAMETER, f"the user {name!r} {'exists already' if is_new else 'does not exist'}")
    session.out.one(
        session.db.put_user(name, _password() if asks else None, roles), lambda user: _describe(session, user)
    )


@verb(creates=True)
@click.argument("name")
@click.option("--role", type=_ROLES, help="[default: admin for the first user, none for others]")
@_ON
def add(session: Session, name: str, role: str | None, on: str) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    _put(session, name, is_new=True, asks=True, roles={on: role} if role else {})


@verb()
@click.argument("name")
def password(session: Session, name: str) -> None:
    """Change a password, which ends that user's tokens."""
    _put(session, name, is_new=False, asks=True, roles={})


@verb()
@click.argument("name")
@click.argument("role", type=_ROLES)
@_ON
def grant(session: Session, name: str, role: str, on: str) -> None:
    """Set a user's role on one database, or on all."""
    _put(session, name, is_new=False, asks=False, roles={on: role})


@verb()
@click.argument("name")
def remove(session: Session, name: str) -> None:
    """Remove a user."""
    session.out.one(session.db.remove_user(name), lambda _: session.out.line(f"Removed {name}."))


@verb("list")
def list_users(session: Session) -> None:
    """List the users and their roles."""
    session.out.many(
        session.db.users(), lambda user: _describe(session, user), "No users: the service asks for no login."
    )


@click.group(commands=[add, password, grant, remove, list_users])
def user() -> None:
    """Manage users and their roles.

    \b
    civic user add root
    civic user add reports --role read --on shop
    """
