"""The meter data that an event day still lacks.

A site that an event reached owes the whole day; a generator, a battery or an import owes its PAIs.
The minutes of an hour are the bits of an integer, so that readings of any lengths add up.
"""

from datetime import datetime

import polars as pl

from capsettle.contracts.messages.emergency import DayDeclared, declarations_of
from capsettle.contracts.ownership import authorised, meter_owners
from capsettle.rules.calendar import HOUR, INSTANT, INTERVAL, Window, eastern, hour_of, in_force
from capsettle.rules.case import Case
from capsettle.rules.events.dispatch import reach
from capsettle.rules.events.prd import called_prd
from capsettle.rules.kinds import TEST
from capsettle.rules.portfolio.meters import meter_routes
from capsettle.rules.portfolio.nomination import DEMAND_TYPES, IS_PRD, registered_sites
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction

COVERAGE = pl.Schema(
    {
        "day": pl.Date(),
        **dict.fromkeys(("seller", "resource", "meter"), pl.String()),
        "hours_owed": pl.Int64(),
        "hours": pl.String(),
        "deadline": INSTANT,
    }
)
_WHOLE_HOUR = 2**60 - 1
_ONE_INTERVAL = 2**5 - 1
_HELD = pl.Schema({"start": INSTANT, "meter": pl.String(), "sender": pl.String(), "held": pl.Int64()})
_MINUTES_HELD = """
    SELECT hour, meter, sender,
        bit_or(((1::bigint << minutes) - 1) << (date_part('epoch', start - hour)::int / 60))
    FROM readings AS given WHERE hour = %(hour)s AND kw IS NOT NULL AND NOT EXISTS (
        SELECT FROM readings AS blank
        WHERE blank.hour = %(hour)s AND blank.kw IS NULL AND blank.sender IN ('', given.sender)
            AND (blank.meter, blank.start, blank.minutes) = (given.meter, given.start, given.minutes)
            AND (blank.version, blank.submission) > (given.version, given.submission)
    ) GROUP BY hour, meter, sender
"""


def owed(tx: Transaction, reference: Reference, day: DayDeclared, now: datetime) -> pl.DataFrame:
    """`COVERAGE`: a row for each seller and meter that owes anything. An hour is owed once it has ended."""
    case = reference.case
    sites, units = _sites_reached(case, day), _unit_minutes(case, day)
    gaps = [pl.DataFrame(schema={"meter": pl.String, "resource": pl.String, "hour": INSTANT})]
    for hour in (hour for hour in Window.of_day(day.day).hours() if hour + HOUR <= now):
        due = pl.concat([sites, units.filter(hour=hour).select(sites.columns)])
        if due.is_empty():
            continue
        held = authorised(tx.frame(_MINUTES_HELD, _HELD, hour=hour), reference.derived(meter_owners))
        lacking = due.join(
            held.group_by("meter").agg(pl.col("held").bitwise_or()), on="meter", how="left"
        ).filter((pl.col("held").fill_null(0) & pl.col("due")) != pl.col("due"))
        gaps.append(lacking.select("meter", "resource", hour=pl.lit(hour, INSTANT)))
    sellers = case.commitments.filter(in_force(day.day)).select("resource", "seller").unique()
    return (
        _as_ranges(pl.concat(gaps))
        .join(sellers, on="resource", how="left")
        .with_columns(day=day.day, deadline=pl.lit(day.deadline).dt.convert_time_zone("UTC"))
        .select(COVERAGE.names())
        .cast(COVERAGE)
    )


def _sites_reached(case: Case, day: DayDeclared) -> pl.DataFrame:
    sites = registered_sites(case.resources, case.registrations).filter(in_force(day.day))
    heads = sites.unique("registration")
    called = [
        reach(heads.filter(~IS_PRD), day.dispatches),
        reach(heads.filter(IS_PRD), day.dispatches.filter(pl.col("lead_minutes").is_null(), kind=TEST)),
        called_prd(
            heads.filter(IS_PRD), declarations_of([day]).without_tests(), case.prices, Window.of_day(day.day)
        ),
    ]
    reached = sites.join(
        pl.concat(rows.select("registration") for rows in called), on="registration", how="semi"
    )
    return reached.select("meter", "resource", due=pl.lit(_WHOLE_HOUR, pl.Int64)).unique()


def _unit_minutes(case: Case, day: DayDeclared) -> pl.DataFrame:
    step = (pl.col("start") - hour_of(pl.col("start"))).dt.total_minutes() // (INTERVAL.seconds // 60)
    bits = step.replace_strict({n: _ONE_INTERVAL << 5 * n for n in range(12)}, return_dtype=pl.Int64)
    by_area = day.pais.group_by("area", hour=hour_of(pl.col("start"))).agg(due=bits.sum())
    units = case.resources.filter(~pl.col("type").is_in(DEMAND_TYPES)).select("resource", "area")
    return meter_routes(case).join(units, on="resource").join(by_area, on="area")


def _as_ranges(gaps: pl.DataFrame) -> pl.DataFrame:
    key, hour = ["meter", "resource"], pl.col("hour")
    clock = "%H:%M"
    until = eastern(hour.max() + HOUR).dt.strftime(clock).replace("00:00", "24:00")
    return (
        gaps.sort(*key, "hour")
        .group_by(*key, run=(hour.diff() != HOUR).fill_null(True).cum_sum(), maintain_order=True)
        .agg(pl.len(), hours=eastern(hour.min()).dt.strftime(clock) + "–" + until)
        .group_by(key)
        .agg(pl.col("hours").str.join(", "), hours_owed=pl.col("len").sum())
    )
