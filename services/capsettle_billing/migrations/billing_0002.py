"""Each issued bill records the revision of the rules that it was calculated with."""

from alembic import op

revision = "billing_0002"
down_revision = "billing_0001"


def upgrade() -> None:
    op.execute("ALTER TABLE issued_bills ADD COLUMN rules_revision integer NOT NULL DEFAULT 0")
