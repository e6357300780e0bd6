-- From this format on, a row of `sends` can be a queued change, and `choices` holds the settings of
-- conversations. An earlier release would misread both.

-- The saved draft of each conversation and thread. `text` and `quote` are JSON, and are encrypted
-- with the cipher key.
CREATE TABLE drafts (
    channel TEXT PRIMARY KEY,
    -- Grows with each save, so that a send ends no draft that was saved after it.
    revision INTEGER NOT NULL,
    -- The runs of the text, each plain or a link.
    text TEXT NOT NULL,
    -- The timetoken of the quoted message, by which an erasure finds it under any key.
    quoted INTEGER,
    quote TEXT
) STRICT;
