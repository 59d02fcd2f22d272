"""A copy of a database, by way of its dump."""


def copy_of(db, name, directory):
    (file := directory / "dump").write_bytes(b"".join(db.dump()))
    db.create_database(name)
    (copy := db.use(name)).load(file)
    return copy
