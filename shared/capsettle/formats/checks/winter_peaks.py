"""A registered Winter Peak Load is no more than the site's own load supports (Manual 18 §4.3.7)."""

from collections.abc import Iterator
from decimal import Decimal

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding
from capsettle.formats.source import Row, Source, findings_about, plain_number
from capsettle.rules.calendar import day_of, hour_of, within, year_name, year_of
from capsettle.rules.case import Case
from capsettle.rules.portfolio.winter_peak import PEAK_DAYS, YEARS_BEFORE, winter_peaks

_WINTER_MONTHS = (12, 1, 2)
_ROUNDING_KW = Decimal("0.5")


def rows(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    if table.name == "winter_loads":
        off_the_hour = pl.col("start") != hour_of(pl.col("start"))
        return source.reject(rows, off_the_hour, "misaligned", "start", "is not the start of a clock hour")
    if table.name == "winter_peak_days":
        other_month = ~pl.col("peak_day").dt.month().is_in(_WINTER_MONTHS)
        return source.reject(rows, other_month, "not_winter", "peak_day", "is not in December to February")
    return rows


def errors(case: Case) -> Iterator[Finding]:
    nth = pl.col("peak_day").rank("ordinal").over(year_of(pl.col("peak_day")))
    yield from findings_about(
        case.winter_peak_days.filter(nth > PEAK_DAYS),
        "too_many_peak_days",
        "peak_day",
        lambda row: f"the winter of {row['peak_day']} has more than {PEAK_DAYS} peak days",
    )

    def message(row: Row) -> str:
        without = f", without the low days {row['excluded']}" if row["excluded"] else ""
        return (
            f"{plain_number(row['winter_peak_kw'])} kW is above the {row['peak_kw']:.1f} kW that the load of "
            f"{row['meter']} on the peak days of {year_name(row['winter'])} supports{without}"
        )

    for _, sites in _by_year(case):
        too_high = sites.filter(pl.col("winter_peak_kw") > pl.col("peak_kw") + _ROUNDING_KW)
        yield from findings_about(too_high, "winter_peak_too_high", "winter_peak_kw", message)


def findings(case: Case) -> Iterator[Finding]:
    for year, sites in _by_year(case):
        yield from findings_about(
            sites.filter(pl.col("peak_kw").is_null()).with_columns(year=pl.lit(year_name(year))),
            "no_winter_peak",
            "winter_peak_kw",
            lambda row: (
                f"the winter load of {row['meter']} gives no Winter Peak Load for {row['year']}: that needs "
                "06:00 to 21:00 of all five peak days, with at most two of them low"
            ),
        )


def _by_year(case: Case) -> Iterator[tuple[int, pl.DataFrame]]:
    """For each committed Delivery Year, the sites that have winter loads for it, with what those give."""
    if case.winter_loads.is_empty():
        return
    winters = case.winter_loads.select("meter", winter=year_of(day_of(pl.col("start")))).unique()
    for year in sorted({winter + later for winter in winters["winter"].unique() for later in YEARS_BEFORE}):
        sites = (
            within(case.registrations, year)
            .join(within(case.commitments, year), on="resource", how="semi")
            .join(winters.filter((year - pl.col("winter")).is_in(YEARS_BEFORE)), on="meter", how="semi")
        )
        yield year, sites.join(winter_peaks(case, year), on="meter", how="left")
