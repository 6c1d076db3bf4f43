-- Workers lock a run before its conversation. In any other order this would deadlock with them.
LOCK TABLE tooluse.run;

ALTER TABLE tooluse.conversation
    ADD id         bytea, -- null where the first release wrote the row, until Migrate has read it from the records
    ADD label      bytea NOT NULL DEFAULT '',
    ADD updated_at timestamptz NOT NULL DEFAULT now();

CREATE INDEX conversation_updated ON tooluse.conversation (updated_at, key);
CREATE INDEX conversation_id ON tooluse.conversation (substr(id, 1, 512));
