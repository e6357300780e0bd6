-- What the user has chosen, one row for each kind and subject. The subject and the value are JSON,
-- and both are encrypted with the cipher key. Of two rows for one subject, the later counts.
CREATE TABLE choices (
    id INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    value TEXT NOT NULL
) STRICT;

-- A known text under the cipher key last used. It tells a damaged row from a wrong key.
ALTER TABLE owner ADD key_check TEXT;
