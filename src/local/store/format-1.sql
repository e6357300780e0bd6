-- `keyset` is the subscribe key. `updated` counts microseconds and `custom` is JSON text.

CREATE TABLE clock (ceiling INTEGER NOT NULL) STRICT;
INSERT INTO clock VALUES (0);

CREATE TABLE users (
    keyset TEXT NOT NULL,
    id TEXT NOT NULL COLLATE dictionary,
    name TEXT,
    externalId TEXT,
    profileUrl TEXT,
    email TEXT,
    type TEXT,
    status TEXT,
    custom TEXT,
    updated INTEGER NOT NULL,
    eTag TEXT NOT NULL
) STRICT;
CREATE UNIQUE INDEX users_by_id ON users (keyset, id);

CREATE TABLE channels (
    keyset TEXT NOT NULL,
    id TEXT NOT NULL COLLATE dictionary,
    name TEXT,
    description TEXT,
    type TEXT,
    status TEXT,
    custom TEXT,
    updated INTEGER NOT NULL,
    eTag TEXT NOT NULL
) STRICT;
CREATE UNIQUE INDEX channels_by_id ON channels (keyset, id);

CREATE TABLE memberships (
    keyset TEXT NOT NULL,
    uuid TEXT NOT NULL COLLATE dictionary,
    channel TEXT NOT NULL COLLATE dictionary,
    type TEXT,
    status TEXT,
    custom TEXT,
    updated INTEGER NOT NULL,
    eTag TEXT NOT NULL
) STRICT;
-- A list's owner is compared as bytes, so that skipping to an offset never calls the collation.
CREATE UNIQUE INDEX memberships_by_uuid ON memberships (keyset, uuid COLLATE BINARY, channel);
CREATE UNIQUE INDEX memberships_by_channel ON memberships (keyset, channel COLLATE BINARY, uuid);

CREATE TABLE messages (
    timetoken INTEGER PRIMARY KEY,
    keyset TEXT NOT NULL,
    channel TEXT NOT NULL,
    uuid TEXT,
    payload TEXT NOT NULL,
    meta TEXT,
    custom_type TEXT
) STRICT;
CREATE INDEX messages_by_channel ON messages (keyset, channel, timetoken);

CREATE TABLE actions (
    timetoken INTEGER PRIMARY KEY,
    keyset TEXT NOT NULL,
    channel TEXT NOT NULL,
    message INTEGER NOT NULL,
    type TEXT NOT NULL,
    value TEXT NOT NULL,
    uuid TEXT NOT NULL
) STRICT;
CREATE INDEX actions_by_channel ON actions (keyset, channel, timetoken);
CREATE UNIQUE INDEX actions_by_message ON actions (keyset, channel, message, type, value, uuid);
