"""A commitment of demand or PRD needs registrations that nominate as much, in each of its seasons."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules.calendar import DAY, is_summer, within, year_span
from capsettle.rules.capacity.days import with_known_nominations
from capsettle.rules.capacity.rule import years_in_force
from capsettle.rules.case import Case
from capsettle.rules.kinds import SUMMER, WINTER, Season
from capsettle.rules.measure.reduction import KW_PER_MW
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import in_season
from capsettle.rules.portfolio.nomination import HAS_WINTER_FIGURES, IS_PRD, nominate, registered_sites
from capsettle.rules.portfolio.winter_peak import with_winter_peaks
from capsettle.validation.reporting import Row, findings_about, plain_number

_LEAST_SHORTAGE_MW = Decimal("0.001")  # less than this is the rounding of a commitment
_SPAN = ["resource", "first_day", "last_day"]
_SUMS = ("committed_mw", "nominated_mw", "sites_without_winter")


def nomination_findings(case: Case) -> Iterator[Finding]:
    """A resource that has no registration at all has a finding of its own."""
    committed = commitments_of(case).join(case.registrations.select("resource"), on="resource", how="semi")
    shortages = [
        _first_days_short(case, committed, Parameters(case.parameters, year), season)
        for year in sorted(years_in_force(committed))
        for season in (SUMMER, WINTER)
    ]
    if not shortages:
        return
    rows = _with_places(pl.concat(shortages), case)
    lacks_figures = pl.col("sites_without_winter") > 0
    yield from findings_about(
        rows.filter(lacks_figures),
        "no_winter_figures",
        "icap_mw",
        lambda row: (
            f"{_describe(row)}: winter_peak_kw or winter_kw is blank for {row['sites_without_winter']:,} "
            "of its sites, which can reduce nothing in winter"
        ),
    )
    yield from findings_about(rows.filter(~lacks_figures), "nominated_below_committed", "icap_mw", _describe)


def _first_days_short(
    case: Case, committed: pl.DataFrame, parameters: Parameters, season: Season
) -> pl.DataFrame:
    """Each resource's `_SUMS` on the first `day` of the season on which it nominates too little."""
    year = parameters.year
    first_days = [year_span(year)[0], date(year + 1, 5, 1)] if season == SUMMER else [date(year, 11, 1)]
    committed = within(committed, year).filter(in_season(pl.lit(first_days[0])))
    committed = with_known_nominations(committed, case, parameters, season)
    registrations = with_winter_peaks(case, first_days[0]).join(committed, on="resource", how="semi")
    sites = nominate(within(registered_sites(case.resources, registrations), year), parameters, first_days[0])
    lacks_figures = ~IS_PRD & ~HAS_WINTER_FIGURES & (season == WINTER)
    spans = pl.concat(
        [
            committed.select(*_SPAN, committed_mw="icap_mw"),
            sites.group_by(_SPAN).agg(
                nominated_mw=pl.col("nominated_kw").sum() / KW_PER_MW,
                sites_without_winter=lacks_figures.sum().cast(pl.Int64),
            ),
        ],
        how="diagonal",
    )
    # The sums change only where a row begins or ends, so other days need no row of their own.
    changes = [
        spans.select("resource", *_SUMS, day="first_day"),
        spans.select("resource", -pl.col(_SUMS), day=pl.col("last_day") + DAY),
        spans.select("resource").unique().join(pl.DataFrame({"day": first_days}), how="cross"),
    ]
    return (
        pl.concat(changes, how="diagonal")
        .group_by("resource", "day")
        .sum()
        .sort("day", "resource")
        .with_columns(pl.col(_SUMS).cum_sum().over("resource"), season=pl.lit(season))
        .filter(
            is_summer(pl.col("day")) == (season == SUMMER),
            pl.col("committed_mw") - pl.col("nominated_mw") >= _LEAST_SHORTAGE_MW,
        )
        .unique("resource", keep="first", maintain_order=True)
    )


def _with_places(rows: pl.DataFrame, case: Case) -> pl.DataFrame:
    """Point to a commitment's row. In a submission, put first the resources whose rows were just sent."""
    if "row" in case.commitments.columns:
        in_force = case.commitments.join(rows.select("resource", "day"), on="resource", maintain_order="left")
        places = in_force.filter(pl.col("day").is_between("first_day", "last_day")).select(
            name for name in ("resource", "day", "file", "row") if name in in_force.columns
        )
        first = places.unique(["resource", "day"], keep="first")
        rows = rows.join(first, on=["resource", "day"], how="left", maintain_order="left")
        return rows.sort(pl.col("row").is_null(), maintain_order=True)
    if "row" in case.registrations.columns:
        sent = case.registrations.drop_nulls("row")["resource"]
        return rows.sort(~pl.col("resource").is_in(sent.implode()), maintain_order=True)
    return rows


def _describe(row: Row) -> str:
    committed, nominated = (plain_number(round(row[name], 6)) for name in ("committed_mw", "nominated_mw"))
    return (
        f"on {row['day']} {row['resource']} has {committed} MW committed, "
        f"and its registrations nominate {nominated} MW for {row['season']}"
    )
