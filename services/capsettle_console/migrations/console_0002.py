"""Changes that wait for a person to confirm them."""

from alembic import op

revision = "console_0002"
down_revision = "console_0001"


def upgrade() -> None:
    op.execute("""
        CREATE TABLE proposals (
            id text PRIMARY KEY,
            author text NOT NULL,
            body bytea NOT NULL,
            expires_at timestamptz NOT NULL
        )
    """)
