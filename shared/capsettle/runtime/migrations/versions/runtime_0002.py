"""A place for changes to input tables that only a later release knows."""

from alembic import op

revision = "runtime_0002"
down_revision = "runtime_0001"


def upgrade() -> None:
    op.execute("""
        CREATE TABLE deferred (
            id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
            input_table text NOT NULL,
            topic text NOT NULL,
            body bytea NOT NULL
        )
    """)
