-- A timetoken. Null keeps the message for ever.
ALTER TABLE messages ADD expires INTEGER;
CREATE INDEX messages_by_expiry ON messages (expires) WHERE expires IS NOT NULL;
