"""Keys and the audit log."""

from alembic import op

revision = "registry_0001"
down_revision = None


def upgrade() -> None:
    op.execute("""
        CREATE TABLE keys (
            name text PRIMARY KEY,
            digest text NOT NULL UNIQUE,
            role text NOT NULL,
            participant text,
            created_at timestamptz NOT NULL DEFAULT now(),
            created_by text NOT NULL,
            revoked_at timestamptz
        );

        CREATE TABLE audit (
            id text PRIMARY KEY,
            at timestamptz NOT NULL,
            service text NOT NULL,
            author text NOT NULL,
            participant text,
            action text NOT NULL,
            detail text NOT NULL,
            correlation_id text
        );
        CREATE INDEX ON audit (at);
        CREATE INDEX ON audit (correlation_id);
        CREATE INDEX ON audit (participant, at) WHERE participant IS NOT NULL;
        CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit
            EXECUTE FUNCTION refuse_change();
    """)
