"""Small messages, such as the other services send, about a dispatch from 14:00 on a July day."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import count

import polars as pl

from capsettle.contracts.messages.emergency import DECLARED_DISPATCHES, EVENTS, PAIS, DayDeclared
from capsettle.contracts.messages.facts import ReferenceChanged
from capsettle.contracts.messages.metering import VERSIONED_READINGS, ReadingsAccepted
from capsettle.contracts.messages.results import WORST_SITES, IntervalAssessed, IntervalPriced
from capsettle.contracts.tables import TABLES
from capsettle.rules.assess.assessment import INTERVALS, PERFORMANCE, UNASSESSED
from capsettle.rules.assess.netting import net_within
from capsettle.rules.calendar import HOUR, eastern_day, floor_to
from capsettle.rules.price.pricing import LINES
from capsettle.runtime.store.facts import to_facts

START = datetime(2028, 7, 18, 18, tzinfo=UTC)
DAY = eastern_day(START)
DEADLINE = datetime(2028, 9, 15, 4, tzinfo=UTC)
CENTS_PER_MW = 30_000

revisions = count(1)


def at(minutes):
    return START + timedelta(minutes=minutes)


def frame(rows, schema):
    return pl.DataFrame([{name: row.get(name) for name in schema} for row in rows], schema)


def site(meter, expected_mw, actual_mw, seller="Acme", type="demand"):
    """A resource with one meter, which has no data when `actual_mw` is None."""
    silent = actual_mw is None
    expected, actual = Decimal(str(expected_mw)), Decimal(str(actual_mw or 0))
    return {
        "meter": meter,
        "resource": f"R-{meter}" if type == "demand" else meter,
        "registration": f"G-{meter}",
        "seller": seller,
        "type": type,
        "kind": "pai",
        "expected_mw": expected,
        "actual_mw": actual,
        "excused_mw": Decimal(0),
        "no_data_mw": expected * silent,
        "flags": "no_data_yet" if silent else None,
        "nominated_kw": expected * 1000,
        "short_kw": max(expected - actual, Decimal(0)) * 1000,
        "missing": silent,
        "peers": 1,
    }


def assessed(minutes, *sites, final=False):
    rows = [{**each, "start": at(minutes)} for each in sites]
    gap = pl.col("expected_mw") - pl.col("actual_mw")
    pool = pl.coalesce("aggregate", pl.when(type="demand").then("type"), "resource")
    performance = frame(rows, PERFORMANCE).with_columns(under=gap.clip(0), over=(-gap).clip(0), pool=pool)
    named = [row for row in rows if row["type"] == "demand" and row["short_kw"]]
    return IntervalAssessed(
        revision=next(revisions),
        start=at(minutes),
        final=final,
        ratio=INTERVALS.to_frame(),
        performance=net_within(performance, "under", "over", ["seller", "pool"]),
        unassessed=UNASSESSED.to_frame(),
        worst_sites=frame(named, WORST_SITES),
    )


def priced(interval):
    charge = (pl.col("shortfall_mw") * CENTS_PER_MW).round().cast(pl.Int64)
    return IntervalPriced(
        revision=next(revisions),
        start=interval.start,
        final=interval.final,
        performance=interval.performance.with_columns(charge_cents=charge),
        lines=LINES.to_frame(),
    )


def event(start=0, end=120, **more):
    span = {"start": at(start), "end": None if end is None else at(end)}
    return {"event": f"dispatch-{start}", "kind": "dispatch", "area": "BGE", **span, **more}


def declared(*events, final=False, day=DAY):
    return DayDeclared(
        revision=next(revisions),
        day=day,
        final=final,
        deadline=DEADLINE,
        pais=PAIS.to_frame(),
        dispatches=DECLARED_DISPATCHES.to_frame(),
        events=frame(events, EVENTS),
    )


def readings(minutes, loads_kw, length=5, sender=""):
    shared = {"start": at(minutes), "minutes": length, "version": 1, "sender": sender}
    rows = [
        {"meter": meter, "kw": Decimal(kw), "submission": next(revisions), **shared}
        for meter, kw in loads_kw.items()
    ]
    hour = floor_to(at(minutes), HOUR)
    return ReadingsAccepted(hour=hour, shard=0, whole_day=False, readings=frame(rows, VERSIONED_READINGS))


def portfolio():
    """Each site has a peak of 1,000 kW and a firm level of 200 kW."""
    sites = {"a1": ("Acme", "BGE"), "a2": ("Acme", "BGE"), "z1": ("Zenith", "BGE"), "w1": ("Western", "AEP")}
    terms = {"method": "fsl", "plc_kw": 1000, "loss_factor": 1, "summer_kw": 200, "type": "demand"}
    terms |= {"first_day": DAY, "last_day": DAY, "owned_mw": 1, "ucap_mw": 1, "icap_mw": 1}
    rows = pl.DataFrame(
        [
            {"meter": meter, "resource": f"R-{meter}", "registration": f"G-{meter}", **terms}
            | {"seller": seller, "area": area}
            for meter, (seller, area) in sites.items()
        ]
    )
    tables = (TABLES[name] for name in ("resources", "commitments", "registrations"))
    return [
        ReferenceChanged(
            table=table.name, revision=next(revisions), facts=to_facts(table.conform(rows), table)
        )
        for table in tables
    ]
