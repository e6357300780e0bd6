-- From this format on, a text that starts with `!` is encrypted with the cipher key.
CREATE TABLE files (
    send TEXT NOT NULL,
    position INTEGER NOT NULL,
    -- A JSON array of the name and the MIME type. If it is encrypted, so is the data.
    label TEXT NOT NULL,
    data BLOB NOT NULL,
    UNIQUE (send, position)
) STRICT;

CREATE TRIGGER files_go_with_sends AFTER DELETE ON sends BEGIN
    DELETE FROM files WHERE send = old.id;
END;

-- A timetoken. Set once the message is out, while its mentions are not.
ALTER TABLE sends ADD sent_at INTEGER;
