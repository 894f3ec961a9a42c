"""What the sites' meters report, an hour at a time."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import polars as pl

from capsettle.rules.calendar import DAY, EASTERN, HOUR, INTERVAL, eastern_day, midnight
from capsettle.simulation.clock import format_time, overlap, steps
from capsettle.simulation.draws import integer_keys, jitter
from capsettle.simulation.plan import Plan
from capsettle.simulation.sites import Role

# Percent of the site's peak at midnight, 03:00, 06:00 and so on.
SHAPES = {
    "office": (40, 38, 50, 85, 95, 99, 80, 50),
    "store": (45, 42, 48, 75, 92, 97, 96, 75),
    "plant": (88, 87, 93, 98, 99, 99, 96, 91),
    "cold_store": (74, 70, 72, 82, 92, 98, 94, 82),
}
# Sites with the same profile differ only in size and response, so their times are calculated once.
_PROFILE_KEY = ("shape", "minutes", "lead_minutes", "delay_seconds")
_CORRECTION_DELAY = timedelta(minutes=20)


def site_readings(sites: pl.DataFrame, plan: Plan) -> Iterator[pl.DataFrame]:
    """The readings in time order, then the corrections. PRD sites report the whole days that PRD needs."""
    prd_sites = sites.filter("is_prd")
    corrections = []
    first, last = eastern_day(plan.start), eastern_day(plan.end - INTERVAL)
    for hour in steps(midnight(first), midnight(last + DAY), HOUR):
        reporting = sites if plan.metered_from <= hour < plan.end else prd_sites
        if reporting.is_empty():
            continue
        loads = _loads(reporting, hour, plan)
        misread = (pl.col("role") == Role.CORRECTED) & pl.lit(hour == plan.start)
        silent = (pl.col("role") == Role.SILENT) & (pl.col("instant") >= plan.silence)
        yield _as_readings(
            loads.filter(~silent).with_columns(kw=pl.when(misread).then("usual_kw").otherwise("kw")),
            version=1,
        )
        corrections.append(
            loads.filter(misread).with_columns(received=pl.lit(format_time(plan.end + _CORRECTION_DELAY)))
        )
    yield from (_as_readings(late, version=2) for late in corrections)


def _loads(sites: pl.DataFrame, hour: datetime, plan: Plan) -> pl.DataFrame:
    usual_kw = pl.col("peak_kw") * pl.col("level")
    # A GLD site sheds a block of load; an FSL site steers to a level.
    shed_from_kw = pl.when(pl.col("method") == "gld").then(usual_kw).otherwise("peak_kw")
    curtailed_kw = (shed_from_kw - pl.col("response") * pl.col("promised_kw")).clip(0, usual_kw)
    kw = usual_kw + pl.col("curtailing") * (curtailed_kw - usual_kw)
    return (
        _slots(sites.select(_PROFILE_KEY).unique().sort(_PROFILE_KEY), hour, plan)
        .lazy()
        .join(sites.lazy(), on=_PROFILE_KEY, nulls_equal=True, maintain_order="left_right")
        .select(
            *("meter", "role", "method", "instant", "start", "minutes", "received"),
            usual_kw=usual_kw,
            kw=kw * jitter(0.03),
        )
        .collect()
    )


def _slots(profiles: pl.DataFrame, hour: datetime, plan: Plan) -> pl.DataFrame:
    """Each profile's readings within an hour: their times, and how much of each is curtailed."""
    time_keys = integer_keys(plan.seed, f"loads at {format_time(hour)}", HOUR // INTERVAL)
    rows = []
    for shape, minutes, lead_minutes, delay_seconds in profiles.iter_rows():
        length = timedelta(minutes=minutes)
        # PRD has no lead time: it answers the price.
        due = plan.maximum_generation if lead_minutes is None else plan.due(lead_minutes)
        for start, time_key in zip(steps(hour, hour + HOUR, length), time_keys, strict=False):
            end = start + length
            rows.append(
                {
                    **dict(zip(_PROFILE_KEY, (shape, minutes, lead_minutes, delay_seconds), strict=True)),
                    "instant": start,
                    "start": format_time(start),
                    "received": format_time(end + timedelta(seconds=delay_seconds)),
                    "level": _level(shape, start + length / 2),
                    "curtailing": overlap(start, end, (due - 2 * INTERVAL, plan.end)),
                    "time_key": time_key,
                }
            )
    return pl.DataFrame(rows, schema_overrides=profiles.schema).sort("received", maintain_order=True)


def _level(shape: str, instant: datetime) -> float:
    local, percents = instant.astimezone(EASTERN), SHAPES[shape]
    point, past = divmod(local.hour * 60 + local.minute, 180)
    before, after = percents[point], percents[(point + 1) % len(percents)]
    return (before + (after - before) * past / 180) / 100


def _as_readings(loads: pl.DataFrame, version: int) -> pl.DataFrame:
    return loads.select(
        *("meter", "start", "minutes", "kw"),
        comparison_kw=pl.when(pl.col("method") == "gld").then("usual_kw"),
        version=version,
        received="received",
    )
