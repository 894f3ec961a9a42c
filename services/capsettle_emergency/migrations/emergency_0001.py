"""The event days that an operator has closed."""

from alembic import op

revision = "emergency_0001"
down_revision = None


def upgrade() -> None:
    op.execute("CREATE TABLE closed_days (day date PRIMARY KEY)")
