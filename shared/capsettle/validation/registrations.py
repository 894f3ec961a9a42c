"""Registrations: that they suit their resource, share no meter, and claim no more than the load supports."""

from collections.abc import Iterator
from decimal import Decimal

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules.calendar import day_of, within, year_name, year_of
from capsettle.rules.case import Case
from capsettle.rules.portfolio.nomination import DEMAND_TYPES, IS_PRD, registered_sites
from capsettle.rules.portfolio.registrations import LIST_YEAR, with_next_list
from capsettle.rules.portfolio.winter_peak import PEAK_DAYS, YEARS_BEFORE, winter_peaks
from capsettle.validation.reporting import Row, findings_about, plain_number

# These describe the registration and not a site, so all the rows of one year's list must agree on them.
REGISTRATION_COLUMNS = ("resource", "area", "lead_minutes", "pnode", "strike_price", "automation_exception")
_ROUNDING_KW = Decimal("0.5")


def registration_errors(case: Case) -> Iterator[Finding]:
    firsts = case.registrations.with_columns(_year=LIST_YEAR).unique(
        ["registration", "_year", *REGISTRATION_COLUMNS], keep="first", maintain_order=True
    )
    yield from _inconsistent_list_errors(firsts.filter(pl.struct("registration", "_year").is_duplicated()))
    typed = firsts.join(case.resources.select("resource", "type"), on="resource", maintain_order="left")
    yield from findings_about(
        typed.filter(~pl.col("type").is_in(DEMAND_TYPES)),
        "wrong_resource_type",
        "resource",
        lambda row: f"{row['resource']} is of type {row['type']}; only demand and prd have registrations",
    )
    for name in ("pnode", "strike_price"):
        yield from findings_about(
            typed.filter(IS_PRD, pl.col(name).is_null()),
            "incomplete_prd",
            name,
            lambda row: f"is blank, and {row['registration']} needs it as Price Responsive Demand",
        )


def _inconsistent_list_errors(variants: pl.DataFrame) -> Iterator[Finding]:
    """One file cannot hold such a list, but a merge could make one."""
    if variants.is_empty():
        return
    of_list = ["registration", "_year"]
    for name in REGISTRATION_COLUMNS:
        differing = variants.filter(pl.col(name).n_unique().over(of_list) > 1)
        yield from findings_about(
            differing.unique(of_list, keep="first", maintain_order=True),
            "inconsistent_registration",
            name,
            lambda row: (
                f"must be the same for all sites of {row['registration']}; "
                "to change it, send every site without merging"
            ),
        )


def superseded_site_findings(case: Case) -> Iterator[Finding]:
    """A list that begins in mid-year ends the one before, which may have been meant only to add a site."""
    if case.registrations["first_day"].n_unique() <= 1:
        return
    rows, begins = with_next_list(case.registrations), pl.col("next_list_day")
    last_day = begins - pl.duration(days=1)
    ended = rows.filter(pl.col("last_day") == last_day, year_of(begins) == year_of(last_day))
    next_lists = rows.select("registration", "meter", _year=LIST_YEAR)
    yield from findings_about(
        ended.with_columns(_year=year_of(begins)).join(
            next_lists, on=next_lists.columns, how="anti", maintain_order="left"
        ),
        "site_superseded",
        "first_day",
        lambda row: (
            f"{row['meter']} is not in {row['registration']} from {row['next_list_day']}, when a list of its "
            "sites without it begins; to keep it, give it a row from that day"
        ),
    )


def registration_findings(case: Case) -> Iterator[Finding]:
    ordered = case.registrations.sort("meter", "first_day", maintain_order=True)
    still_running = (pl.col("last_day").shift() >= pl.col("first_day")).fill_null(True)
    yield from findings_about(
        ordered.with_columns(_other=pl.col("registration").shift()).filter(
            (pl.col("meter") == pl.col("meter").shift()) & still_running
        ),
        "shared_meter",
        "meter",
        lambda row: f"{row['meter']} is in both {row['_other']} and {row['registration']}, so counts in each",
    )
    yield from findings_about(
        case.registrations.filter((pl.col("loss_factor") < 1) | (pl.col("loss_factor") * 2 > 3)),
        "unusual_loss_factor",
        "loss_factor",
        lambda row: f"the loss factor of {row['meter']} is not from 1 to 1.5; losses of 5% are written 1.05",
    )


def prd_and_demand_errors(case: Case) -> Iterator[Finding]:
    """A site cannot be both PRD and a Demand Resource in one Delivery Year (RAA Schedule 6.1 §B)."""
    sites = registered_sites(case.resources, case.registrations).with_columns(
        first=year_of(pl.col("first_day")), last=year_of(pl.col("last_day"))
    )
    demand = sites.filter(~IS_PRD).select("meter", "registration", "first", "last")
    apart = (pl.col("last") < pl.col("first_demand")) | (pl.col("last_demand") < pl.col("first"))
    yield from findings_about(
        sites.filter(IS_PRD).join(demand, on="meter", suffix="_demand").filter(~apart.fill_null(False)),
        "prd_and_demand",
        "meter",
        lambda row: (
            f"{row['meter']} is Price Responsive Demand in {row['registration']}, so it cannot be in "
            f"the Demand Resource registration {row['registration_demand']} in the same Delivery Year"
        ),
    )


def winter_peak_errors(case: Case) -> Iterator[Finding]:
    """A registered Winter Peak Load is no more than the site's own load supports (Manual 18 §4.3.7)."""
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

    for _, sites in _sites_with_winter_peaks(case):
        too_high = sites.filter(pl.col("winter_peak_kw") > pl.col("peak_kw") + _ROUNDING_KW)
        yield from findings_about(too_high, "winter_peak_too_high", "winter_peak_kw", message)


def winter_peak_findings(case: Case) -> Iterator[Finding]:
    for year, sites in _sites_with_winter_peaks(case):
        yield from findings_about(
            sites.filter(pl.col("peak_kw").is_null()).with_columns(year=pl.lit(year_name(year))),
            "no_winter_peak",
            "winter_peak_kw",
            lambda row: (
                f"the winter load of {row['meter']} gives no Winter Peak Load for {row['year']}: that needs "
                "06:00 to 21:00 of all five peak days, with at most two of them low"
            ),
        )


def _sites_with_winter_peaks(case: Case) -> Iterator[tuple[int, pl.DataFrame]]:
    """Each committed Delivery Year, with its sites that have winter loads and the peaks that those give."""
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
