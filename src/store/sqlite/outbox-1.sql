CREATE TABLE owner (origin TEXT NOT NULL, keyset BLOB NOT NULL, user TEXT NOT NULL) STRICT;

-- Times are milliseconds since the Unix epoch, on the device's clock.
CREATE TABLE sends (
    sequence INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    channel TEXT NOT NULL,
    payload TEXT NOT NULL,
    meta TEXT,
    -- A JSON object of whatever else goes with the message.
    options TEXT NOT NULL,
    queued_at INTEGER NOT NULL,
    -- Set if a publish may have arrived.
    attempted_at INTEGER,
    -- Set if it was refused. The status is null if no request was made.
    failure TEXT,
    failure_status INTEGER
) STRICT;

CREATE TABLE positions (channel TEXT PRIMARY KEY, timetoken INTEGER NOT NULL) STRICT;
