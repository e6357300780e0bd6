-- The index of words, which only a cache without a cipher key has. It has one entry for each
-- timetoken, so that it gives the newest first with no sorting. It keeps no text and no positions.
CREATE VIRTUAL TABLE words USING fts5(
    terms, content = '', contentless_delete = 1, detail = none, tokenize = ascii
);

-- The digest of what each entry was made from. It is null once the entry is deleted, for as long
-- as that may still take room.
CREATE TABLE entries (timetoken INTEGER PRIMARY KEY, digest INTEGER) STRICT;

-- The timetokens whose entry may be missing or wrong. This is all that a write pays at once.
CREATE TABLE unindexed (timetoken INTEGER PRIMARY KEY) STRICT;

CREATE TRIGGER message_written AFTER INSERT ON messages BEGIN
    INSERT INTO unindexed VALUES (new.timetoken) ON CONFLICT DO NOTHING;
END;

CREATE TRIGGER message_dropped AFTER DELETE ON messages WHEN old.value IS NOT NULL BEGIN
    INSERT INTO unindexed VALUES (old.timetoken) ON CONFLICT DO NOTHING;
END;
