"""Opening a SQL database through SQLAlchemy, to read only."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from civic.files.capture import passwords
from civic.model.errors import CivicError, Fault
from civic.model.work.lazy import require_extra

if TYPE_CHECKING:
    from sqlalchemy import URL, Connection, Engine

_CONNECT_SECONDS = 10
_WITH_TIMEOUT = {"psycopg", "psycopg2", "mysqldb", "pymysql"}
_PACKAGES = {
    "psycopg": "'psycopg[binary]'",
    "psycopg2": "psycopg2-binary",
    "mysqldb": "mysqlclient",
    "mysqlconnector": "mysql-connector-python",
    "mariadbconnector": "mariadb",
}


@dataclass(frozen=True)
class Target:
    name: str  # the source's default name
    location: str  # safe to store and to show
    url: "URL" = field(repr=False)
    given: str = field(default="", repr=False)


def _sqlalchemy() -> Any:
    return require_extra("sqlalchemy", "sql")


def target_of(given: str) -> Target:
    sqlalchemy, url = _sqlalchemy(), None
    with suppress(sqlalchemy.exc.ArgumentError, ValueError):  # their messages can hold the password
        url = sqlalchemy.make_url(given)
    if url is None:
        raise CivicError(Fault.BAD_PARAMETER, "the URL is malformed: write it as dialect://user:password@host/database")
    if url.get_backend_name() == "sqlite":
        path = url.database or ""
        return file_target(Path(unquote(path.removeprefix("file:")) if "uri" in url.query else path))
    passwords.check_unambiguous(given)
    if url.get_backend_name() == "postgres":  # as libpq and many hosting services spell it
        url = url.set(drivername=url.drivername.replace("postgres", "postgresql", 1))
    host = url.host or url.query.get("host", "")
    port = url.port or url.query.get("port")
    # Whatever follows a ; or a & was meant as a query, and may hold a password.
    database = _before_settings(url.database or str(url.query.get("dbname", "")))
    address = _before_settings(f"{host}:{port}" if port else str(host))
    return Target(database, f"{url.get_backend_name()}://{address}/{database}", url, given)


def _before_settings(text: str) -> str:
    return text.partition(";")[0].partition("&")[0]


def file_target(path: Path) -> Target:
    if not os.path.isfile(path):
        advice = "write sqlite:///relative/path or sqlite:////absolute/path"
        raise CivicError(Fault.BAD_PARAMETER, f"there is no SQLite file {path.absolute()}: {advice}")
    location = str(path.absolute())
    return Target(path.stem, location, _sqlalchemy().URL.create("sqlite", database=location))


@contextmanager
def connected(target: Target) -> Iterator["Connection"]:
    engine = _engine(target)
    try:
        with engine.connect() as connection:
            yield connection
    finally:
        engine.dispose()


def _engine(target: Target) -> "Engine":
    sqlalchemy, url = _sqlalchemy(), target.url
    options: dict[str, Any] = {}
    try:
        dialect = url.get_dialect()
    except sqlalchemy.exc.NoSuchModuleError:
        advice = "check its spelling, or install the package that has its dialect"
        raise CivicError(Fault.NOT_IMPLEMENTED, f"SQLAlchemy does not know {url.drivername}: {advice}") from None
    if dialect.is_async:
        raise CivicError(Fault.BAD_PARAMETER, f"{url.drivername} is an asyncio driver: use {dialect.name}://")
    if dialect.name == "sqlite":
        address = Path(target.location).as_uri() + "?mode=ro"
        options["creator"] = lambda: sqlite3.connect(address, uri=True)
    elif dialect.driver in _WITH_TIMEOUT and "connect_timeout" not in url.query:
        options["connect_args"] = {"connect_timeout": _CONNECT_SECONDS}
    try:
        engine: Engine = sqlalchemy.create_engine(url, **options)
    except ImportError:
        advice = f"where Civic is installed, run: pip install {_PACKAGES.get(dialect.driver, dialect.driver)}"
        raise CivicError(Fault.NOT_IMPLEMENTED, f"this needs the driver {dialect.driver}; {advice}") from None
    return engine
