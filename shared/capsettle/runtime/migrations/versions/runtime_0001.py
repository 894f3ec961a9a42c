"""The tables that every service has in its schema."""

from alembic import op

revision = "runtime_0001"
down_revision = None


def upgrade() -> None:
    op.execute("""
        CREATE SEQUENCE revisions;

        CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS
            $$ BEGIN RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only'; END $$;

        CREATE TABLE outbox (
            id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
            topic text NOT NULL,
            key text NOT NULL,
            body bytea NOT NULL
        );
        CREATE TABLE parts (
            digest text,
            index integer,
            data text NOT NULL,
            received_at timestamptz NOT NULL DEFAULT now(),
            PRIMARY KEY (digest, index)
        );
        CREATE TABLE parked (
            id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
            topic text NOT NULL,
            digest bytea NOT NULL,
            body bytea NOT NULL,
            reason text NOT NULL,
            parked_at timestamptz NOT NULL DEFAULT now(),
            UNIQUE (topic, digest)
        );
        CREATE TABLE work (
            id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
            kind text NOT NULL,
            batch text NOT NULL,
            unit text NOT NULL,
            detail text NOT NULL,
            trace json NOT NULL,
            blocked text,
            blocked_at_seq bigint,
            retry_at timestamptz
        );
        CREATE INDEX ON work (kind, batch, unit);

        CREATE TABLE facts (
            name text,
            key text COLLATE "C",
            revision bigint NOT NULL,
            seq bigint NOT NULL,
            version bigint NOT NULL DEFAULT 1,
            rows json,
            first_at timestamptz,
            last_at timestamptz,
            PRIMARY KEY (name, key)
        );
        CREATE INDEX ON facts (seq) WHERE first_at IS NULL;
        CREATE INDEX ON facts (last_at, first_at) WHERE first_at IS NOT NULL;

        CREATE TABLE submissions (
            sender text,
            id text,
            number bigint NOT NULL UNIQUE,
            digest text NOT NULL,
            author text NOT NULL,
            received timestamptz NOT NULL,
            receipt json NOT NULL,
            PRIMARY KEY (sender, id)
        );
        CREATE INDEX ON submissions (received);
        CREATE TABLE fact_history (
            submission bigint,
            name text,
            key text COLLATE "C",
            rows json,
            PRIMARY KEY (submission, name, key)
        );
        CREATE TABLE snapshots (
            type text,
            key text COLLATE "C",
            revision bigint NOT NULL,
            body bytea NOT NULL,
            PRIMARY KEY (type, key)
        );

        -- These hold tables that are compressed already.
        ALTER TABLE outbox ALTER body SET STORAGE EXTERNAL;
        ALTER TABLE parts ALTER data SET STORAGE EXTERNAL;
        ALTER TABLE snapshots ALTER body SET STORAGE EXTERNAL;
    """)
