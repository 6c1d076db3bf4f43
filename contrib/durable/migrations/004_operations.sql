ALTER TABLE tooluse.run
    ADD tenant        bytea NOT NULL DEFAULT '',
    ADD trace         bytea,   -- JSON
    ADD chat_user     bytea,   -- the SHA-256 of the user whose chat it is
    ADD held          bytea,   -- JSON: the fault of a worker or an account that it waits out
    ADD ending        bytea,   -- JSON: the error that the step in flight is bound to end with
    ADD queued_record integer, -- how many records and events there were when the present step was queued
    ADD queued_event  bigint,
    ADD followed      boolean NOT NULL DEFAULT false, -- somebody has asked for its events
    ADD created_at    timestamptz NOT NULL DEFAULT now(),
    ADD changed_at    timestamptz NOT NULL DEFAULT now(); -- when it entered its state

CREATE INDEX run_created ON tooluse.run (created_at, key);
CREATE INDEX run_state ON tooluse.run (state, created_at, key);
CREATE INDEX run_chat_user ON tooluse.run (chat_user) WHERE state = 'running' AND chat_user IS NOT NULL;

-- The keys under which a run has had input. Both columns are SHA-256 sums.
CREATE TABLE tooluse.receipt (
    key       bytea NOT NULL REFERENCES tooluse.run ON DELETE CASCADE,
    input_key bytea NOT NULL,
    input     bytea NOT NULL,
    PRIMARY KEY (key, input_key)
);

-- Each time that a run has stopped, for followers who look only after it has gone on.
CREATE TABLE tooluse.stop (
    key        bytea NOT NULL REFERENCES tooluse.run ON DELETE CASCADE,
    number     bigint GENERATED ALWAYS AS IDENTITY,
    last_event bigint NOT NULL,
    error      bytea, -- JSON
    PRIMARY KEY (key, number)
);

-- These are triggers so that they also hold for what the release before writes during a deploy.
CREATE FUNCTION tooluse.state_changed() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_notify('tooluse_run', 'state ' || encode(OLD.key, 'hex'));
    IF TG_OP = 'UPDATE' THEN
        NEW.changed_at := clock_timestamp();
    END IF;
    RETURN NEW;
END $$;

CREATE TRIGGER state_changed BEFORE UPDATE OF state ON tooluse.run
    FOR EACH ROW WHEN (OLD.state <> NEW.state) EXECUTE FUNCTION tooluse.state_changed();
CREATE TRIGGER deleted AFTER DELETE ON tooluse.run
    FOR EACH ROW WHEN (OLD.state = 'running') EXECUTE FUNCTION tooluse.state_changed();

CREATE FUNCTION tooluse.event_added() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_notify('tooluse_run', 'event ' || encode(NEW.key, 'hex'));
    RETURN NULL;
END $$;

CREATE TRIGGER event_added AFTER INSERT ON tooluse.event FOR EACH ROW EXECUTE FUNCTION tooluse.event_added();
