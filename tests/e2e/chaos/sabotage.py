"""Guarantees broken on purpose, behind the product's back, to show that the checks can fail."""

import psycopg

_LOSE = "CREATE TRIGGER sabotage BEFORE INSERT ON {} FOR EACH ROW WHEN ({}) EXECUTE FUNCTION public.lose()"
_FUNCTIONS = """
    CREATE FUNCTION public.lose() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$;
    CREATE FUNCTION public.post_again() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN NEW.entry := -1; INSERT INTO billing.ledger SELECT NEW.*; RETURN NULL; END $$;
"""
# By the check that should notice.
SABOTAGE = {
    "readings": _LOSE.format("metering.readings", "extract(minute FROM NEW.start) = 35"),
    "results": _LOSE.format("metering.outbox", "NEW.topic = 'readings.v1' AND NEW.id % 3 = 0"),
    "ledger": "CREATE TRIGGER sabotage AFTER INSERT ON billing.ledger FOR EACH ROW WHEN (NEW.entry = 1)"
    " EXECUTE FUNCTION public.post_again()",
    "alerts": _LOSE.format("alerting.deliveries", "true"),
}


def sabotage(database_url, guarantees):
    with psycopg.connect(database_url, autocommit=True) as connection:
        connection.execute(_FUNCTIONS)
        for name in guarantees:
            connection.execute(SABOTAGE[name])
