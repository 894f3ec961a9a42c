"""A reading's source, and which sources and lengths each hour has. No partition is read or rewritten."""

from alembic import op

revision = "metering_0002"
down_revision = "metering_0001"


def upgrade() -> None:
    op.execute("""
        ALTER TABLE readings ADD COLUMN source text;

        CREATE TABLE reading_kinds (hour timestamptz NOT NULL, minutes smallint NOT NULL, source text);
        CREATE INDEX ON reading_kinds (hour);

        -- Any hour of an existing partition may have readings of any length.
        INSERT INTO reading_kinds (hour, minutes)
        SELECT hour, minutes
        FROM (
            SELECT to_date(right(relname, 8), 'YYYYMMDD')::timestamp AS midnight
            FROM pg_inherits JOIN pg_class ON pg_class.oid = inhrelid
            WHERE inhparent = 'readings'::regclass
        ) AS days,
        generate_series(
            midnight AT TIME ZONE 'America/New_York',
            (midnight + interval '23 hours') AT TIME ZONE 'America/New_York',
            interval '1 hour'
        ) AS hour,
        unnest(ARRAY[1, 5, 15, 30, 60]) AS minutes;
    """)
