"""A place for rejected rows, and an index that finds a fact's earlier versions."""

from alembic import op

revision = "runtime_0003"
down_revision = "runtime_0002"


def upgrade() -> None:
    op.execute("""
        CREATE TABLE rejected_rows (
            submission bigint,
            position bigint,
            key text,
            file_row bigint,
            sent text,
            reason text,
            PRIMARY KEY (submission, position)
        );
        CREATE INDEX ON fact_history (name, key, submission)
    """)
