-- Private. `watch.sql` has the public table.

CREATE TABLE commits (
    number INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    kind TEXT,  -- NULL for a plain write
    author TEXT,
    committer TEXT,
    message TEXT,
    meta TEXT,
    changes INTEGER NOT NULL,
    recorded INTEGER,
    part TEXT,
    hash BLOB NOT NULL
);

CREATE TABLE collections (number INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
INSERT INTO collections VALUES (1, ':collections'), (2, ':graphs');

-- A number for each id. An id that is known only as the end of an edge has NULL for `born` and `salt`.
CREATE TABLE nodes (
    node INTEGER PRIMARY KEY,
    collection INTEGER NOT NULL,
    key TEXT NOT NULL,
    born INTEGER,
    salt BLOB,
    UNIQUE (collection, key)
);

-- A document's events are stored together: `id` is node << 32 | commit.
CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    kind INTEGER NOT NULL,  -- 0 created, 1 updated, 2 deleted, 3 restored
    version INTEGER NOT NULL,
    place INTEGER NOT NULL,  -- the event's index within its commit
    rev NOT NULL,
    snapshot INTEGER,  -- 1 if the body is kept when a later event is added
    ends,  -- [ends, old ends] if an edge's ends change; 1 if the edge is new and its ends are in `body`
    delta TEXT,  -- an update's steps, without the outer brackets; a deletion's are derived from the previous version
    body TEXT,  -- the whole content, kept for a creation, a snapshot, and the newest event (the head)
    credit TEXT  -- for a change made by a merge, the commits that the change came from
);

-- The log in order of position: a row lists the nodes at up to 256 positions of one commit and one collection.
CREATE TABLE changes (
    position INTEGER PRIMARY KEY,  -- the first listed event's position: commit << 32 | place
    collection INTEGER NOT NULL,
    kinds INTEGER NOT NULL,  -- a bit for each kind of event listed, and a bit for changes to edges' ends
    total INTEGER NOT NULL,  -- the number of documents in the collection after these events
    nodes TEXT NOT NULL  -- a JSON array, with null for an event that was purged
);
CREATE INDEX changes_by_collection ON changes (collection);

-- Each span of an edge is stored twice, once for each end. A vertex's edges are read in the order of their ids.
CREATE TABLE skeleton (
    near INTEGER NOT NULL,
    collection INTEGER NOT NULL,
    side INTEGER NOT NULL,  -- 0 if `near` is the edge's _from, 1 if its _to
    key TEXT NOT NULL,
    since INTEGER NOT NULL,
    until INTEGER,
    far INTEGER NOT NULL,
    edge INTEGER NOT NULL,
    PRIMARY KEY (near, collection, side, key, since)
) WITHOUT ROWID;

-- How far each index's entries have been built. An index's number is never reused.
CREATE TABLE indexes (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE,
    position INTEGER NOT NULL,
    catalog INTEGER NOT NULL
);

-- A document has a key under an index over the commits [since, until).
CREATE TABLE entries (
    number INTEGER NOT NULL,
    key BLOB NOT NULL,
    node INTEGER NOT NULL,
    since INTEGER NOT NULL,
    until INTEGER,
    PRIMARY KEY (number, key, node, since)
) WITHOUT ROWID;

CREATE TABLE marks (
    catalog INTEGER NOT NULL,  -- the newest commit that changed a definition
    snapshots INTEGER NOT NULL,
    skeleton INTEGER NOT NULL,
    epoch INTEGER NOT NULL,
    watched INTEGER NOT NULL,  -- the file's schema version when its triggers were last checked
    unwatchable INTEGER NOT NULL,  -- 1 if a user's own trigger or unique index can change rows without being tracked
    oldest INTEGER NOT NULL  -- the first commit that can be read, after a prune
);
INSERT INTO marks VALUES (0, 0, 0, 0, 0, 0, 0);

CREATE TABLE IF NOT EXISTS generated_keys (collection TEXT PRIMARY KEY, last INTEGER NOT NULL) WITHOUT ROWID;

CREATE TABLE IF NOT EXISTS notes (kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, name));

-- Rows of `documents` that were touched from outside, with the ends they have if they are edges.
CREATE TABLE edits (collection TEXT NOT NULL, key TEXT NOT NULL, source, target, PRIMARY KEY (collection, key)) WITHOUT ROWID;
CREATE INDEX edits_from ON edits (collection, source) WHERE source IS NOT NULL;
CREATE INDEX edits_to ON edits (collection, target) WHERE target IS NOT NULL;
