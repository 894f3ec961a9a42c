"""What each seller has committed and registered, on each day of a Delivery Year."""

from datetime import date

import polars as pl

from capsettle.rules.calendar import each_day, is_summer, within
from capsettle.rules.capacity.rates import weighted_price
from capsettle.rules.case import Case
from capsettle.rules.exact import ONE, ZERO, fraction, positive
from capsettle.rules.kinds import RPM
from capsettle.rules.measure.reduction import KW_PER_MW
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import in_season
from capsettle.rules.portfolio.nomination import nominate, registered_sites
from capsettle.rules.portfolio.winter_peak import with_winter_peaks

HOLDING = ["resource", "seller"]
HOLDING_DAY = [*HOLDING, "day"]
_TERMS = (
    *(*HOLDING, "type", "area", "first_day", "last_day", "product", "plan", "auction"),
    *("owned_mw", "ucap_mw", "icap_mw", "cleared_mw", "clearing_price"),
)


def daily_commitments(case: Case, year: int) -> pl.DataFrame:
    """Each commitment row on each `day`, with `type` and `area`. Out of season, committed MW are null.

    `ucap_mw` and `icap_mw` are RPM's alone. What is committed to an FRR plan is not charged by the day.
    """
    rows = commitments_of(case).join(case.resources.select("resource", "type", "area"), on="resource")
    is_due, is_rpm = in_season(pl.col("day")), pl.col("plan") == RPM
    return each_day(rows.select(_TERMS), year).with_columns(
        pl.when(is_due & is_rpm).then(pl.col("ucap_mw", "icap_mw", "cleared_mw")),
        pl.when(is_due & ~is_rpm).then(pl.col("ucap_mw", "icap_mw")).name.prefix("frr_"),
    )


def daily_holdings(case: Case, commitments: pl.DataFrame) -> pl.DataFrame:
    """A row per resource, seller and day, with the seller's MW, weighted `price` and `share`."""
    resource_day = ["resource", "day"]
    capacity = pl.coalesce("capacity_mw", pl.col("owned_mw").sum().over(resource_day))
    equal = fraction(ONE, pl.len().over(resource_day))
    return (
        commitments.group_by(*HOLDING_DAY, "type", "area")
        .agg(pl.col("owned_mw", "ucap_mw", "icap_mw", "frr_ucap_mw", "frr_icap_mw").sum(), weighted_price())
        .join(case.resources.select("resource", "capacity_mw", "in_service"), on="resource")
        .with_columns(share=pl.coalesce(fraction(pl.col("owned_mw"), capacity), equal))
    )


def nominations(case: Case, parameters: Parameters, resources: pl.DataFrame, day: date) -> pl.DataFrame:
    """The year's registrations of these resources, each with its `nominated_mw` in that day's season."""
    registrations = with_winter_peaks(case, day).join(resources, on="resource", how="semi")
    sites = within(registered_sites(case.resources, registrations), parameters.year)
    return (
        nominate(sites, parameters, day)
        .group_by("registration", "resource", "type", "area", "affiliation", "first_day", "last_day")
        .agg(nominated_mw=pl.col("nominated_kw").sum() / KW_PER_MW)
    )


def with_registered(holdings: pl.DataFrame, case: Case, parameters: Parameters) -> pl.DataFrame:
    """Add `registered_mw`: the seller's share of what is nominated that day, less its FRR commitment."""
    year, seasons = parameters.year, []
    summer = is_summer(pl.col("day"))
    for is_in_season, day in ((summer, date(year, 6, 1)), (~summer, date(year, 12, 1))):
        rows = holdings.filter(is_in_season)
        spans = nominations(case, parameters, rows, day).group_by("resource", "first_day", "last_day")
        daily = each_day(spans.agg(pl.col("nominated_mw").sum()), year).group_by("resource", "day").sum()
        seasons.append(rows.join(daily, on=["resource", "day"], how="left"))
    registered = positive(pl.col("nominated_mw").fill_null(ZERO) * pl.col("share") - pl.col("frr_icap_mw"))
    return pl.concat(seasons).with_columns(registered_mw=registered).drop("nominated_mw")
