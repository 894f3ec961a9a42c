"""The event days that an operator has closed, and what PJM's feed has said."""

from alembic import op

revision = "emergency_0001"
down_revision = None


def upgrade() -> None:
    op.execute("CREATE TABLE closed_days (day date PRIMARY KEY)")
    op.execute(
        """CREATE TABLE postings (
            key text NOT NULL, posting text, type text NOT NULL, priority text, region text,
            effect text NOT NULL, action text, area text,
            start timestamptz NOT NULL, "end" timestamptz, cancelled timestamptz)"""
    )
    op.execute("CREATE INDEX ON postings (key)")
    op.execute(
        """CREATE TABLE postings_feed (
            only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
            began_at timestamptz NOT NULL DEFAULT now(), due_at timestamptz NOT NULL DEFAULT now(),
            answered_at timestamptz, failures integer NOT NULL DEFAULT 0, error text,
            problems text[] NOT NULL DEFAULT '{}')"""
    )
