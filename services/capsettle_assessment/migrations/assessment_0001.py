"""Event-day readings as they came, and what the first stage made of them. Tables are Arrow streams."""

from alembic import op

revision = "assessment_0001"
down_revision = None


def upgrade() -> None:
    op.execute("""
        CREATE TABLE reading_batches (
            id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
            hour timestamptz NOT NULL,
            shard smallint NOT NULL,
            whole_day boolean NOT NULL,
            start timestamptz,  -- of the one interval that the rows lie in; null if they reach further
            rows bytea NOT NULL
        );
        CREATE INDEX ON reading_batches (hour, shard);

        CREATE TABLE measured (
            start timestamptz,
            shard smallint,
            final boolean NOT NULL,
            totals bytea NOT NULL,
            worst_sites bytea NOT NULL,
            PRIMARY KEY (start, shard)
        );

        CREATE TABLE called (
            start timestamptz,
            shard smallint,
            calls bytea NOT NULL,
            PRIMARY KEY (start, shard)
        );

        -- The PRD meters that have data for the whole day.
        CREATE TABLE complete_meters (
            day date,
            shard smallint,
            meters text[] NOT NULL,
            PRIMARY KEY (day, shard)
        );

        ALTER TABLE reading_batches ALTER rows SET STORAGE EXTERNAL;
        ALTER TABLE measured ALTER totals SET STORAGE EXTERNAL, ALTER worst_sites SET STORAGE EXTERNAL;
    """)
