"""Every version of every reading, and the hours that assessment wants to hear of."""

from alembic import op

revision = "metering_0001"
down_revision = None


def upgrade() -> None:
    op.execute("""
        -- `hour` leads the key, so that a burst writes to one small part of the index.
        -- `ordinal` counts the rows that a reading has had, whoever sent them.
        CREATE TABLE readings (
            hour timestamptz NOT NULL,
            start timestamptz NOT NULL,
            submission bigint NOT NULL,
            version bigint NOT NULL,
            ordinal integer NOT NULL,
            minutes smallint NOT NULL,
            estimated boolean NOT NULL,
            meter text COLLATE "C" NOT NULL,
            sender text COLLATE "C" NOT NULL,
            kw numeric,
            comparison_kw numeric,
            PRIMARY KEY (hour, meter, start, minutes, ordinal)
        ) PARTITION BY RANGE (hour);
        CREATE INDEX ON readings (hour) WHERE kw IS NULL;

        -- Every hour of an event day. Only PRD meters matter in one that is not `near_event`.
        CREATE TABLE event_hours (hour timestamptz PRIMARY KEY, near_event boolean NOT NULL);
    """)
