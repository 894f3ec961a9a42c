"""Sign-in links and browser sessions."""

from alembic import op

revision = "console_0001"
down_revision = None


def upgrade() -> None:
    op.execute("""
        CREATE TABLE passes (
            digest text PRIMARY KEY,
            kind text NOT NULL,
            key_digest text NOT NULL,
            expires_at timestamptz NOT NULL
        );
        CREATE INDEX ON passes (expires_at);
    """)
