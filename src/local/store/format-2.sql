-- A timetoken. Null keeps the message for ever.
ALTER TABLE messages ADD expires INTEGER;
CREATE INDEX messages_by_expiry ON messages (expires) WHERE expires IS NOT NULL;
-- Null for a plain message, and 4 for the announcement of a file.
ALTER TABLE messages ADD type INTEGER;

-- Tokens by their signatures, until they would have expired.
CREATE TABLE revocations (signature BLOB PRIMARY KEY, expires INTEGER NOT NULL) STRICT;

-- `created` is a timetoken.
CREATE TABLE files (
    keyset TEXT NOT NULL,
    channel TEXT NOT NULL,
    id TEXT NOT NULL,
    name TEXT NOT NULL,
    created INTEGER NOT NULL,
    data BLOB NOT NULL,
    UNIQUE (keyset, channel, id)
) STRICT;

-- `topic` and `environment` are empty except for APNs 2.
CREATE TABLE push_registrations (
    keyset TEXT NOT NULL,
    gateway TEXT NOT NULL,
    device TEXT NOT NULL,
    topic TEXT NOT NULL,
    environment TEXT NOT NULL,
    channel TEXT NOT NULL,
    PRIMARY KEY (keyset, gateway, device, topic, environment, channel)
) STRICT, WITHOUT ROWID;
CREATE INDEX push_by_channel ON push_registrations (keyset, channel);

CREATE TABLE group_channels (
    keyset TEXT NOT NULL,
    name TEXT NOT NULL,
    channel TEXT NOT NULL,
    PRIMARY KEY (keyset, name, channel)
) STRICT, WITHOUT ROWID;
