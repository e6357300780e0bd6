-- Files that were downloaded or sent. An id can have several rows, which differ in their labels.
CREATE TABLE downloads (
    id INTEGER PRIMARY KEY,
    channel TEXT NOT NULL,
    file TEXT NOT NULL,
    used INTEGER NOT NULL,
    bytes INTEGER NOT NULL
) STRICT;
CREATE INDEX downloads_by_file ON downloads (channel, file);
CREATE INDEX downloads_by_use ON downloads (used);

-- A table of its own, so that marking a use does not write the file again.
CREATE TABLE download_contents (
    download INTEGER PRIMARY KEY REFERENCES downloads ON DELETE CASCADE,
    checksum INTEGER NOT NULL,
    -- A page of zeros. It puts the rest on overflow pages, which are wiped with the row. The part
    -- of a row that is in the tree can leave copies behind.
    padding BLOB NOT NULL,
    -- A JSON array of the name and whether the download was decrypted.
    label TEXT NOT NULL,
    data BLOB NOT NULL
) STRICT;

-- The messages through which a file was reached.
CREATE TABLE download_listings (
    channel TEXT NOT NULL,
    message INTEGER NOT NULL,
    download INTEGER NOT NULL REFERENCES downloads ON DELETE CASCADE,
    PRIMARY KEY (channel, message, download)
) STRICT, WITHOUT ROWID;
CREATE INDEX listings_by_download ON download_listings (download);
