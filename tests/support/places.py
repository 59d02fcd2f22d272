"""Where a test's data lives. A backend joins every shared test by offering a place."""

import json
import sqlite3
from contextlib import closing

from tests.support.arango import ArangoPlace


class EmbeddedPlace:
    backend = "sqlite"

    def __init__(self, directory):
        self.directory = directory / "data"
        self.location = self.directory
        self.database = "_system"
        self.settings = {"data": str(self.directory), "database": self.database}

    def name(self, stem):
        """A name for a further database."""
        return stem

    def sql(self, statement, *parameters, database=None):
        path = self.directory / f"{database or self.database}.sqlite3"
        with closing(sqlite3.connect(path, timeout=30)) as connection, connection:
            return connection.execute(statement, parameters).fetchall()

    def put_directly(self, document_id, body, database=None):
        sql = "INSERT OR REPLACE INTO documents (collection, key, body) VALUES (?, ?, ?)"
        self.sql(sql, *document_id.split("/", 1), json.dumps(body), database=database)

    def delete_directly(self, document_id):
        self.sql("DELETE FROM documents WHERE collection = ? AND key = ?", *document_id.split("/", 1))

    def close(self):
        pass


PLACES = {"sqlite": EmbeddedPlace, "arango": ArangoPlace}
