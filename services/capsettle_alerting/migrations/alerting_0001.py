"""Alerts and their delivery, and what is remembered of other services' results in order to decide them."""

from alembic import op

revision = "alerting_0001"
down_revision = None


def upgrade() -> None:
    op.execute("""
        CREATE TABLE alerts (
            id text PRIMARY KEY,
            type text NOT NULL,
            participant text,
            subject text COLLATE "C" NOT NULL,
            state text NOT NULL,
            severity text NOT NULL,
            message text NOT NULL,
            figures json NOT NULL,
            paged boolean NOT NULL,
            opened_at timestamptz NOT NULL,
            escalates_at timestamptz,
            acknowledged_at timestamptz,
            acknowledged_by text,
            resolved_at timestamptz
        );
        CREATE UNIQUE INDEX ON alerts (type, coalesce(participant, ''), subject) WHERE state <> 'resolved';
        CREATE INDEX ON alerts (type, subject);
        CREATE INDEX ON alerts (escalates_at) WHERE escalates_at IS NOT NULL;

        CREATE TABLE history (
            revision bigint PRIMARY KEY,
            time timestamptz NOT NULL,
            alert text NOT NULL REFERENCES alerts,
            type text NOT NULL,
            participant text,
            state text NOT NULL,
            severity text NOT NULL,
            message text NOT NULL,
            paged boolean NOT NULL,
            author text
        );
        CREATE INDEX ON history (alert);
        CREATE TRIGGER append_only BEFORE UPDATE OR DELETE ON history EXECUTE FUNCTION refuse_change();

        -- The installation's own rules are under the empty name.
        CREATE TABLE rules (participant text PRIMARY KEY, given json NOT NULL);

        CREATE TABLE destinations (
            name text PRIMARY KEY,
            kind text NOT NULL,
            participant text,
            types text[] NOT NULL,
            min_severity text NOT NULL,
            target text NOT NULL,
            url text NOT NULL,
            secret text
        );
        -- Its times are real ones, whatever the market's clock says.
        CREATE TABLE deliveries (
            id text PRIMARY KEY,
            number bigint GENERATED ALWAYS AS IDENTITY,
            destination text NOT NULL REFERENCES destinations ON DELETE CASCADE,
            alert text NOT NULL,
            change text NOT NULL,
            body text NOT NULL,
            state text NOT NULL DEFAULT 'pending',
            attempts integer NOT NULL DEFAULT 0,
            queued_at timestamptz NOT NULL DEFAULT now(),
            next_attempt_at timestamptz DEFAULT now(),
            delivered_at timestamptz,
            error text
        );
        CREATE INDEX ON deliveries (destination, alert, number) WHERE state <> 'delivered';

        CREATE TABLE events (
            day date,
            event text,
            revision bigint NOT NULL,
            kind text NOT NULL,
            area text NOT NULL,
            lead_minutes integer,
            registration text,
            start timestamptz NOT NULL,
            "end" timestamptz,
            final boolean NOT NULL,
            unjudged boolean NOT NULL DEFAULT true,
            PRIMARY KEY (day, event)
        );

        -- Interval snapshots wait here until their interval has begun.
        CREATE TABLE unread (type text NOT NULL, start timestamptz NOT NULL);
        CREATE INDEX ON unread (start);

        CREATE TABLE standings (
            start timestamptz,
            participant text,
            expected_mw numeric NOT NULL,
            short_mw numeric NOT NULL,
            no_data_mw numeric NOT NULL,
            silent_meters integer NOT NULL,
            worst json,
            held_until timestamptz,
            unjudged boolean NOT NULL,
            PRIMARY KEY (start, participant)
        );
        CREATE INDEX ON standings (start) WHERE unjudged;

        CREATE TABLE gaps (
            start timestamptz,
            participant text,
            no_data_mw numeric NOT NULL,
            silent_meters integer NOT NULL,
            named json NOT NULL,
            final boolean NOT NULL,
            unjudged boolean NOT NULL DEFAULT true,
            PRIMARY KEY (start, participant)
        );
        CREATE INDEX ON gaps (start) WHERE unjudged;

        -- With a running total, the cost of an event of any length is two look-ups.
        CREATE TABLE seller_costs (
            start timestamptz,
            participant text,
            cents bigint NOT NULL,
            total_cents bigint,
            PRIMARY KEY (participant, start)
        );
        CREATE INDEX ON seller_costs (start);
        CREATE FUNCTION cents_before(seller text, instant timestamptz) RETURNS bigint
        LANGUAGE sql STABLE AS $$
            SELECT coalesce((
                SELECT total_cents FROM seller_costs WHERE participant = seller AND start < instant
                ORDER BY start DESC LIMIT 1
            ), 0)
        $$;

        CREATE TABLE account_costs (
            start timestamptz,
            participant text,
            account text,
            cents bigint NOT NULL,
            PRIMARY KEY (participant, account, start)
        );
        CREATE INDEX ON account_costs (start);

        CREATE TABLE stop_losses (
            year integer,
            participant text,
            account text,
            revision bigint NOT NULL,
            used_cents bigint NOT NULL,
            limit_cents bigint NOT NULL,
            unjudged boolean NOT NULL DEFAULT true,
            PRIMARY KEY (year, participant, account)
        );

        -- Batches of readings as they came. A `merged` one has each meter's latest.
        CREATE TABLE readings (hour timestamptz NOT NULL, merged boolean NOT NULL, rows bytea NOT NULL);
        ALTER TABLE readings ALTER rows SET STORAGE EXTERNAL;
    """)
