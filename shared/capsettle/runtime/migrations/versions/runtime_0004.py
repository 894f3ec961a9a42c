"""A record of the revision of the rules that the service's results follow."""

from alembic import op

revision = "runtime_0004"
down_revision = "runtime_0003"


def upgrade() -> None:
    op.execute("CREATE TABLE rules_revision (revision integer PRIMARY KEY)")
