CREATE TABLE owner (origin TEXT NOT NULL, keyset BLOB NOT NULL, user TEXT NOT NULL, me TEXT) STRICT;

-- What is evicted as one: a list of memberships, a channel's messages, or all previews.
CREATE TABLE scopes (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, used INTEGER NOT NULL) STRICT;

-- Memberships and previews, as JSON.
CREATE TABLE records (
    scope INTEGER NOT NULL REFERENCES scopes ON DELETE CASCADE,
    id TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (scope, id)
) STRICT, WITHOUT ROWID;

CREATE TABLE messages (
    scope INTEGER NOT NULL REFERENCES scopes ON DELETE CASCADE,
    timetoken INTEGER NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (scope, timetoken)
) STRICT, WITHOUT ROWID;

-- Where no message is missing. Both ends are inclusive, and no two ranges touch.
CREATE TABLE ranges (
    scope INTEGER NOT NULL REFERENCES scopes ON DELETE CASCADE,
    first INTEGER NOT NULL,
    last INTEGER NOT NULL,
    PRIMARY KEY (scope, first)
) STRICT, WITHOUT ROWID;
