"""What must hold after every run. Each check gives a line for each thing that is wrong."""

import time

import polars as pl
import psycopg

from capsettle.replay.collector import collect
from capsettle.rules.price.pricing import LINES
from capsettle.rules.settlement import settle

ALERT_MW = 0.01
_DELIVERED_WITHIN_S = 90
_READING = ["meter", "start", "minutes", "version", "kw"]


def failures(product, case, receiver, poisons):
    client, batch = product.operator, settle(case, product.stack.scope)
    return [
        *_readings(client, case),
        *(f"results: {name} differs: {rows}" for name, rows in product.differences_from_settle(case).items()),
        *_ledger(client, batch),
        *_alerts(client, batch, receiver),
        *_parked(client, poisons),
    ]


def _readings(client, case):
    held = client.rows("/v1/readings", versions="all")
    if (lost := case.readings.join(held, on=_READING, how="anti", nulls_equal=True)).height:
        yield f"readings: {lost.height} were acknowledged and are not there"
    if twice := held.select("sender", *_READING).is_duplicated().sum():
        yield f"readings: {twice} are held twice"


def _ledger(client, batch):
    entries = client.rows("/v1/ledger")
    if (
        twice := entries.select("posting", "start", "kind", "participant", "resource", "line")
        .is_duplicated()
        .sum()
    ):
        yield f"ledger: {twice} entries are there twice"
    sides = [
        entries.select("posting", account="debit", cents=-pl.col("amount_cents")),
        entries.select("posting", account="credit", cents="amount_cents"),
    ]
    pools = pl.concat(sides).filter(pl.col("account").str.starts_with("pool:"))
    if (
        out := pools.group_by("posting", "account")
        .agg(pl.col("cents").sum())
        .filter(pl.col("cents") != 0)
        .height
    ):
        yield f"ledger: {out} postings leave money in a pool"
    if not collect(client).lines.sort(LINES.names()).equals(batch.lines.sort(LINES.names())):
        yield "ledger: its balances are not the lines of `settle`"


def _alerts(client, batch, receiver):
    history = client.rows("/v1/alerts/history")
    mw = batch.performance.group_by("start", "seller").agg(pl.col("shortfall_mw", "no_data_mw").sum())
    short = set(mw.filter(pl.col("shortfall_mw") - pl.col("no_data_mw") > ALERT_MW)["seller"])
    assert short, "the simulated event has no short seller, so this check could not fail"
    if untold := short - set(history.filter(type="shortfall", state="open")["participant"]):
        yield f"alerts: none for {sorted(untold)}, who were short"

    deadline = time.monotonic() + _DELIVERED_WITHIN_S
    while client.rows("/v1/alerts/deliveries", state="pending").height and time.monotonic() < deadline:
        time.sleep(0.1)
    # The installation's webhook hears of an event once, not once for each participant.
    paged = history.filter(
        "paged", (pl.col("type") != "event") | pl.col("participant").is_null(), state="open"
    )
    assert paged.height, "no alert was paged, so this check could not fail"
    if unheard := set(paged["alert"]) - {body["alert"]["id"] for body in receiver.taken}:
        yield f"alerts: {len(unheard)} never reached the webhook"


def _parked(client, poisons):
    parked = client.rows("/v1/parked").select("service", "excerpt", "reason").rows()
    for service, excerpt, reason in parked:
        if not any(poison in excerpt for poison in poisons):
            yield f"parked: {service} parked a good message: {reason}"
    for poison in poisons:
        if not any(poison in excerpt for _, excerpt, _ in parked):
            yield f"parked: {poison} vanished"
    for status in client.status():
        yield from (f"blocked: {status.service}: {reason}" for reason in status.blocked)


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
    """Break these guarantees behind the product's back, to show that their checks can fail."""
    with psycopg.connect(database_url, autocommit=True) as connection:
        connection.execute(_FUNCTIONS)
        for name in guarantees:
            connection.execute(SABOTAGE[name])
