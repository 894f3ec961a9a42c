"""The ledger, and the running totals that spare billing from reading it."""

from alembic import op

revision = "billing_0001"
down_revision = None


def upgrade() -> None:
    op.execute("""
        -- A posting is one recalculation of one source, such as an interval.
        CREATE TABLE postings (
            posting bigint PRIMARY KEY,
            source text COLLATE "C" NOT NULL,
            posted_at timestamptz NOT NULL DEFAULT now(),
            first_start timestamptz NOT NULL,
            last_start timestamptz NOT NULL,
            correlation_ids text[] NOT NULL
        );
        CREATE INDEX ON postings (last_start);

        -- An entry has both of its sides, so the books cannot fail to balance.
        CREATE TABLE ledger (
            posting bigint,
            entry integer,
            start timestamptz NOT NULL,
            amount_cents bigint NOT NULL CHECK (amount_cents > 0),
            reversal boolean NOT NULL,
            kind text NOT NULL,
            participant text,
            resource text,
            line text NOT NULL,
            debit text NOT NULL,
            credit text NOT NULL CHECK (credit <> debit),
            PRIMARY KEY (posting, entry)
        );
        CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON postings
            EXECUTE FUNCTION refuse_change();
        CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON ledger
            EXECUTE FUNCTION refuse_change();

        -- A line with no participant has an empty name here.
        CREATE TABLE monthly_totals (
            event_month date,
            participant text,
            line text,
            amount_cents bigint NOT NULL,
            PRIMARY KEY (event_month, participant, line)
        );

        -- A bill's lines are written before the bill, and none can be added after it.
        -- The Arrow streams are what it rested on, and what had changed since the bill before.
        CREATE TABLE issued_bills (
            bill_month date PRIMARY KEY,
            issued_at timestamptz NOT NULL DEFAULT now(),
            issued_by text NOT NULL,
            last_posting bigint NOT NULL,
            bills bytea NOT NULL,
            daily bytea NOT NULL,
            corrections bytea NOT NULL,
            causes bytea NOT NULL
        );
        CREATE TABLE issued_lines (
            bill_month date NOT NULL REFERENCES issued_bills DEFERRABLE INITIALLY DEFERRED,
            event_month date NOT NULL,
            participant text,
            line text NOT NULL,
            amount_cents bigint NOT NULL CHECK (amount_cents <> 0),
            adjusts_month date CHECK (adjusts_month < bill_month)
        );
        CREATE FUNCTION refuse_if_issued() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
            BEGIN
                IF EXISTS (SELECT FROM issued_bills WHERE bill_month >= NEW.bill_month) THEN
                    RAISE EXCEPTION 'that month is already issued';
                END IF;
                RETURN NEW;
            END $$;
        CREATE TRIGGER in_turn BEFORE INSERT ON issued_lines FOR EACH ROW EXECUTE FUNCTION refuse_if_issued();
        CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON issued_bills
            EXECUTE FUNCTION refuse_change();
        CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON issued_lines
            EXECUTE FUNCTION refuse_change();
        -- Each interval as the last issued bill had it.
        CREATE TABLE billed_intervals (
            key text COLLATE "C" PRIMARY KEY,
            revision bigint NOT NULL,
            performance bytea NOT NULL
        );

        -- `accounts` and `sellers` are Arrow streams.
        CREATE TABLE priced_intervals (
            start timestamptz PRIMARY KEY,
            year integer NOT NULL,
            final boolean NOT NULL,
            accounts bytea NOT NULL,
            sellers bytea NOT NULL,
            empty boolean NOT NULL
        );
        CREATE TABLE capacity_years (year integer PRIMARY KEY, workings bytea, tests bytea);
        CREATE TABLE stop_loss_years (year integer PRIMARY KEY, accounts bytea NOT NULL);
    """)
