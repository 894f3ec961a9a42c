"""What each seller has committed and registered, on each day of a Delivery Year."""

from datetime import date

import polars as pl

from capsettle.rules.calendar import each_day, is_summer, within
from capsettle.rules.capacity.rates import weighted_price
from capsettle.rules.case import Case
from capsettle.rules.exact import ONE, ZERO, fraction, positive
from capsettle.rules.kinds import RPM, SUMMER, WINTER, Season
from capsettle.rules.measure.reduction import KW_PER_MW
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import in_season
from capsettle.rules.portfolio.nomination import HAS_WINTER_FIGURES, IS_PRD, nominate, registered_sites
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
        .join(case.resources.select("resource", "capacity_mw", "in_service", "approved_mw"), on="resource")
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


def daily_nominations(
    case: Case, parameters: Parameters, resources: pl.DataFrame, season: Season
) -> pl.DataFrame:
    """Each of these resources' `nominated_mw` by that season's figures, on each `day` of the year."""
    day_in_season = date(parameters.year, 6 if season == SUMMER else 12, 1)
    spans = nominations(case, parameters, resources, day_in_season).group_by(
        "resource", "first_day", "last_day"
    )
    return (
        each_day(spans.agg(pl.col("nominated_mw").sum()), parameters.year).group_by("resource", "day").sum()
    )


def with_known_nominations(
    rows: pl.DataFrame, case: Case, parameters: Parameters, season: Season
) -> pl.DataFrame:
    """Without the rows of any `resource` whose nomination needs a `winter_factor` that is not given."""
    if season == SUMMER:
        return rows
    registrations = with_winter_peaks(case, date(parameters.year, 12, 1))
    sites = within(registered_sites(case.resources, registrations), parameters.year)
    unknown = sites.filter(~IS_PRD, HAS_WINTER_FIGURES, parameters.of_area("winter_factor").is_null())
    return rows.join(unknown, on="resource", how="anti")


def with_registered(holdings: pl.DataFrame, case: Case, parameters: Parameters) -> pl.DataFrame:
    """Add `registered_mw`: the seller's share of what is nominated that day, less its FRR commitment.

    In winter a resource nominates the lesser of its summer and winter totals (RAA Schedule 6 §J).
    `by_summer_total` marks the winter days on which the summer's is the lesser.
    """
    is_winter, key = ~is_summer(pl.col("day")), ["resource", "day"]
    summer = daily_nominations(case, parameters, holdings, SUMMER)
    winter = daily_nominations(case, parameters, holdings.filter(is_winter), WINTER).filter(is_winter)
    nominated = pl.min_horizontal("summer_mw", "winter_mw").fill_null(ZERO)
    return (
        holdings.join(summer.rename({"nominated_mw": "summer_mw"}), on=key, how="left")
        .join(winter.rename({"nominated_mw": "winter_mw"}), on=key, how="left")
        .with_columns(
            registered_mw=positive(nominated * pl.col("share") - pl.col("frr_icap_mw")),
            by_summer_total=(pl.col("summer_mw") < pl.col("winter_mw")).fill_null(False),
        )
        .drop("summer_mw", "winter_mw")
    )
