-- Whoever changes a run, its inbox or its events locks its row first.
CREATE TABLE tooluse.run (
    key         bytea PRIMARY KEY REFERENCES tooluse.conversation ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED,
    id          bytea NOT NULL,
    runner      text NOT NULL,
    state       text NOT NULL DEFAULT 'running',
    job         bigint,                     -- the one job that may take the next step
    holder      text,                       -- the token of the step in flight
    lease_until timestamptz NOT NULL DEFAULT now(),
    faults      integer NOT NULL DEFAULT 0, -- failed attempts at the present step
    outcome     bytea                       -- JSON; null while it runs
) WITH (fillfactor = 80);

CREATE INDEX run_running ON tooluse.run (runner) WHERE state = 'running';

CREATE TABLE tooluse.inbox (
    key  bytea NOT NULL REFERENCES tooluse.run ON DELETE CASCADE,
    seq  bigint GENERATED ALWAYS AS IDENTITY,
    kind text NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (key, seq)
);

CREATE TABLE tooluse.event (
    key  bytea NOT NULL REFERENCES tooluse.run ON DELETE CASCADE,
    seq  bigint NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (key, seq)
);
