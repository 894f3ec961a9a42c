"""A site's Winter Peak Load, from its hourly load on PJM's five winter peak days (Manual 18 §4.3.7)."""

from datetime import date
from decimal import Decimal

import polars as pl

from capsettle.rules.calendar import SUMMER_MONTHS, day_of, delivery_year, eastern, year_of
from capsettle.rules.case import Case
from capsettle.rules.exact import positive

PEAK_DAYS = 5
PEAK_HOURS = range(6, 21)  # hours ending 7 to 21
LOW_USE = Decimal("0.35")
MOST_EXCLUDED = 2
# The winter two Delivery Years before, or failing that the latest.
YEARS_BEFORE = (2, 1)


def winter_peaks(case: Case, year: int) -> pl.DataFrame:
    """For a Delivery Year: `meter`, `peak_kw`, the `winter` used and the days `excluded`.

    A winter is usable with every hour of its five days, and no more than two of them low.
    """
    start, kw, use = pl.col("start"), positive(pl.col("hourly_kw")), pl.col("use_kwh")
    site_winter = ["meter", "winter"]
    days = (
        case.winter_loads.filter(eastern(start).dt.hour().is_in(list(PEAK_HOURS)))
        .with_columns(day=day_of(start))
        .join(case.winter_peak_days, left_on="day", right_on="peak_day", how="semi")
        .group_by("meter", "day", winter=year_of(pl.col("day")))
        .agg(peak_kw=kw.max(), use_kwh=kw.sum(), hours=pl.len())
        .filter(pl.col("hours") == len(PEAK_HOURS), (year - pl.col("winter")).is_in(YEARS_BEFORE))
        .with_columns(low=use * PEAK_DAYS < use.sum().over(site_winter) * LOW_USE)
    )
    low = pl.col("low")
    return (
        days.group_by(site_winter)
        .agg(
            pl.col("peak_kw").filter(~low).sum(),
            low.sum(),
            days=pl.len(),
            excluded=pl.col("day").filter(low).sort().cast(pl.String).str.join(" "),
        )
        .filter(pl.col("days") == PEAK_DAYS, low <= MOST_EXCLUDED)
        .sort("winter")
        .unique("meter", keep="first")
        .select("meter", pl.col("peak_kw") / (PEAK_DAYS - low), "winter", "excluded")
    )


def with_winter_peaks(case: Case, day: date) -> pl.DataFrame:
    """The registrations for a day, with a blank `winter_peak_kw` filled in where it can be calculated."""
    if case.winter_loads.is_empty() or day.month in SUMMER_MONTHS:
        return case.registrations
    peaks = winter_peaks(case, delivery_year(day)).select("meter", "peak_kw")
    rows = case.registrations.join(peaks, on="meter", how="left", maintain_order="left")
    return rows.with_columns(pl.coalesce("winter_peak_kw", "peak_kw")).drop("peak_kw")
