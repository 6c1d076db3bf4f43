-- A key is the SHA-256 of an id, which may be too long to index and may hold NUL.
CREATE TABLE tooluse.conversation (
    key     bytea PRIMARY KEY,
    records integer NOT NULL
);

CREATE TABLE tooluse.record (
    key   bytea NOT NULL REFERENCES tooluse.conversation ON DELETE CASCADE,
    index integer NOT NULL,
    data  bytea NOT NULL,
    PRIMARY KEY (key, index)
);
