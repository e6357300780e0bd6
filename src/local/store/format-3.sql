-- A copy of the user's name, so that a channel's members can be read in that order from an index.
ALTER TABLE memberships ADD uuid_name TEXT COLLATE dictionary;
UPDATE memberships SET uuid_name = (
    SELECT name FROM users WHERE keyset = memberships.keyset AND id = memberships.uuid
);

-- Records are saved with REPLACE, which fires only the triggers on INSERT.
CREATE TRIGGER name_new_member AFTER INSERT ON memberships BEGIN
    UPDATE memberships SET uuid_name = (SELECT name FROM users WHERE keyset = new.keyset AND id = new.uuid)
    WHERE rowid = new.rowid;
END;
CREATE TRIGGER rename_member AFTER INSERT ON users BEGIN
    UPDATE memberships SET uuid_name = new.name
    WHERE keyset = new.keyset AND uuid = new.id COLLATE BINARY AND uuid_name IS NOT new.name;
END;
CREATE TRIGGER unname_member AFTER DELETE ON users BEGIN
    UPDATE memberships SET uuid_name = NULL WHERE keyset = old.keyset AND uuid = old.id COLLATE BINARY;
END;

-- Ties go by id in either direction, so names need two. No two writes share an `updated`.
CREATE INDEX members_by_name ON memberships (keyset, channel COLLATE BINARY, uuid_name IS NULL, uuid_name, uuid);
CREATE INDEX members_by_name_desc ON memberships (keyset, channel COLLATE BINARY, uuid_name IS NULL DESC, uuid_name DESC, uuid);
CREATE INDEX members_by_update ON memberships (keyset, channel COLLATE BINARY, updated);
