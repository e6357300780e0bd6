-- The file is not synced, so after a power cut any page can be old, blank or missing. Each row
-- therefore has a checksum, and says something that is true whatever became of the others.
CREATE TABLE owner (
    origin TEXT NOT NULL,
    keyset BLOB NOT NULL,
    user TEXT NOT NULL,
    key_check TEXT,
    me TEXT,
    me_checksum INTEGER
) STRICT;

-- What is evicted as one: a list of memberships, a channel's messages, or all previews.
CREATE TABLE scopes (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    used INTEGER NOT NULL,
    -- A sum over the ids of its records, which shows whether they are all there.
    tally INTEGER NOT NULL DEFAULT 0
) STRICT;

-- Memberships and previews, as JSON.
CREATE TABLE records (
    scope INTEGER NOT NULL REFERENCES scopes ON DELETE CASCADE,
    id TEXT NOT NULL,
    checksum INTEGER NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (scope, id)
) STRICT, WITHOUT ROWID;

-- From `since` to `timetoken`, both included, the channel has only the message at `timetoken`, or
-- none if the value is null. History is continuous only across rows that touch.
CREATE TABLE messages (
    scope INTEGER NOT NULL REFERENCES scopes ON DELETE CASCADE,
    timetoken INTEGER NOT NULL,
    since INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    value TEXT,
    PRIMARY KEY (scope, timetoken)
) STRICT, WITHOUT ROWID;

CREATE INDEX messages_by_time ON messages (timetoken) WHERE value IS NOT NULL;

-- The `since` of each row of `messages` that touches no earlier one, so that a search can tell
-- whether there is a hole without a pass over the channel.
CREATE TABLE run_starts (
    scope INTEGER NOT NULL REFERENCES scopes ON DELETE CASCADE,
    since INTEGER NOT NULL,
    PRIMARY KEY (scope, since)
) STRICT, WITHOUT ROWID;

-- The messages whose edits and deletions have not been read.
CREATE TABLE unchecked (
    scope INTEGER NOT NULL REFERENCES scopes ON DELETE CASCADE,
    timetoken INTEGER NOT NULL,
    PRIMARY KEY (scope, timetoken)
) STRICT, WITHOUT ROWID;
