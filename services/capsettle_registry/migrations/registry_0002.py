"""A key's default source for readings."""

from alembic import op

revision = "registry_0002"
down_revision = "registry_0001"


def upgrade() -> None:
    op.execute("ALTER TABLE keys ADD COLUMN source text")
