"""Alerts that are withdrawn or revised, and the corrections that wait to revise one."""

from alembic import op

revision = "alerting_0002"
down_revision = "alerting_0001"


def upgrade() -> None:
    op.execute("""
        ALTER TABLE alerts
            ADD COLUMN amendment text, ADD COLUMN amended_at timestamptz, ADD COLUMN revised_message text;

        CREATE TABLE corrected_intervals (
            start timestamptz,
            participant text,
            PRIMARY KEY (start, participant)
        );
    """)
