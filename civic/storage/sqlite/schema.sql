-- Public: anyone may INSERT, UPDATE and DELETE here, and then commit. `body` holds no _key, _id or _rev.
CREATE TABLE documents (
    collection TEXT NOT NULL,
    key TEXT NOT NULL,
    body TEXT NOT NULL,
    UNIQUE (collection, key)
);
-- The guard keeps a row of invalid JSON from failing its writer, and spares vertices the parsing.
CREATE INDEX documents_from ON documents (collection, json_extract(body, '$._from'))
    WHERE CASE WHEN instr(body, '"_from"') THEN json_valid(body) END;
CREATE INDEX documents_to ON documents (collection, json_extract(body, '$._to'))
    WHERE CASE WHEN instr(body, '"_from"') THEN json_valid(body) END;

-- Everything below is private.

-- Rows touched from outside. The outer statement's conflict clause would override OR IGNORE, hence NOT EXISTS.
CREATE TABLE edits (collection TEXT NOT NULL, key TEXT NOT NULL, PRIMARY KEY (collection, key)) WITHOUT ROWID;
CREATE TRIGGER documents_inserted AFTER INSERT ON documents BEGIN
    INSERT INTO edits SELECT new.collection, new.key
    WHERE NOT EXISTS (SELECT 1 FROM edits WHERE collection = new.collection AND key = new.key);
END;
CREATE TRIGGER documents_updated AFTER UPDATE ON documents BEGIN
    INSERT INTO edits SELECT old.collection, old.key
    WHERE NOT EXISTS (SELECT 1 FROM edits WHERE collection = old.collection AND key = old.key);
    INSERT INTO edits SELECT new.collection, new.key
    WHERE NOT EXISTS (SELECT 1 FROM edits WHERE collection = new.collection AND key = new.key);
END;
CREATE TRIGGER documents_deleted AFTER DELETE ON documents BEGIN
    INSERT INTO edits SELECT old.collection, old.key
    WHERE NOT EXISTS (SELECT 1 FROM edits WHERE collection = old.collection AND key = old.key);
END;

CREATE TABLE commits (
    number INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    kind TEXT NOT NULL,
    author TEXT,
    committer TEXT,
    message TEXT,
    meta TEXT,
    changes INTEGER NOT NULL,
    catalog INTEGER NOT NULL
);

CREATE TABLE heads (
    node INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    born INTEGER NOT NULL,
    latest INTEGER NOT NULL,
    version INTEGER NOT NULL,
    rev TEXT NOT NULL,
    body TEXT
);

-- An event and its command share a row. `ends` is [ends, old ends] when an edge gains or loses a pair.
CREATE TABLE events (
    position INTEGER PRIMARY KEY,
    node INTEGER NOT NULL,
    collection TEXT NOT NULL,
    kind INTEGER NOT NULL,
    version INTEGER NOT NULL,
    rev TEXT NOT NULL,
    old_rev TEXT,
    ends TEXT,
    delta TEXT NOT NULL
);
CREATE INDEX events_by_node ON events (node);
CREATE INDEX events_by_collection ON events (collection);

CREATE TABLE snapshots (position INTEGER PRIMARY KEY, body TEXT NOT NULL);

CREATE TABLE skeleton (
    id TEXT NOT NULL,
    since INTEGER NOT NULL,
    until INTEGER NOT NULL,
    collection TEXT,
    source TEXT,
    target TEXT,
    PRIMARY KEY (id, since)
) WITHOUT ROWID;
CREATE INDEX skeleton_from ON skeleton (source, collection, until, target) WHERE source IS NOT NULL;
CREATE INDEX skeleton_to ON skeleton (target, collection, until, source) WHERE target IS NOT NULL;

CREATE TABLE marks (snapshots INTEGER NOT NULL, skeleton INTEGER NOT NULL, epoch INTEGER NOT NULL);
INSERT INTO marks VALUES (0, 0, 0);

CREATE TABLE generated_keys (collection TEXT PRIMARY KEY, last INTEGER NOT NULL) WITHOUT ROWID;

CREATE TABLE notes (kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, name));
