"""In a dispatch's lead time, the sites whose latest reading is not yet near their level."""

from dataclasses import asdict, replace
from datetime import datetime, timedelta

import polars as pl

from capsettle.contracts.messages.alerts import Alert
from capsettle.contracts.messages.emergency import DECLARED_DISPATCHES, PAIS
from capsettle.contracts.tables import READINGS
from capsettle.rules.calendar import INSTANT, INTERVAL, Window, eastern_day, floor_to, in_force
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import Declarations
from capsettle.rules.measure.measurement import measure
from capsettle.rules.measure.reduction import KW_PER_MW
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import holdings
from capsettle.rules.steps.formatting import format_count
from capsettle_alerting.model.alert_rules import AlertRules, AlertRuleSet
from capsettle_alerting.model.episodes import Event
from capsettle_alerting.model.formatting import (
    MAX_NAMED,
    format_names,
    format_power,
    format_short_sites,
    format_time,
)
from capsettle_alerting.model.lifecycle import Condition, Status
from capsettle_alerting.model.standings import round_mw


def is_watched(dispatch: Event, rules: AlertRules, now: datetime) -> bool:
    return dispatch.start - timedelta(minutes=rules.at_risk_minutes) <= now < dispatch.start


def evaluate(
    case: Case, dispatch: Event, latest: pl.DataFrame, rule_set: AlertRuleSet, now: datetime
) -> list[Condition]:
    """A condition for each seller that is at risk. `latest` has one reading for each meter."""
    shares = holdings(case.resources, commitments_of(case), eastern_day(dispatch.start))
    sellers = shares.filter(pl.col("icap_mw") > 0).select("resource", "seller")
    sites = _site_reductions(case, dispatch, latest).join(sellers, on="resource")
    conditions = []
    for (seller,), own in sorted(sites.partition_by("seller", as_dict=True).items()):
        rules = rule_set.of(seller)
        behind = own.filter(pl.col("reduction_kw") * 100 < pl.col("nominated_kw") * rules.at_risk_percent)
        short_mw = behind["short_mw"].sum()
        if is_watched(dispatch, rules, now) and behind.height and short_mw >= (rules.shortfall.mw or 0):
            conditions.append(_firing_condition(seller, dispatch, behind, str(short_mw)))
    return conditions


def evaluate_cleared(alert: Alert, dispatch: Event | None, now: datetime) -> Condition:
    """For an alert whose seller is no longer at risk. `dispatch` is None if it is no longer declared."""
    if dispatch is None:
        resolution = "The dispatch was withdrawn."
    elif dispatch.start <= now:
        resolution = "The lead time is over. A site that is still behind will show as a shortfall."
    else:
        resolution = f"{alert.participant}'s sites are near their levels."
    return Condition.clear(alert.participant, alert.subject, resolution)


def _site_reductions(case: Case, dispatch: Event, latest: pl.DataFrame) -> pl.DataFrame:
    """Each site as it would be measured if it stayed at its latest load, if that was read since the call."""
    hour, first = Window.of_hour(dispatch.start), floor_to(dispatch.start, INTERVAL)
    # Measure as if the whole hour were dispatched. A dispatch may cover too few of the hour's minutes to be
    # measured, but the site must still drop in time.
    call = {**asdict(dispatch), "kind": None, "start": hour.start, "end": hour.end, "until": hour.end}
    calls = pl.DataFrame({name: [call.get(name)] for name in DECLARED_DISPATCHES}, DECLARED_DISPATCHES)
    leads = case.registrations.filter(in_force(hour.day)).select("meter", "lead_minutes").unique("meter")
    readings = (
        latest.join(leads, on="meter")
        .filter(pl.col("start") + pl.duration(minutes="lead_minutes") >= dispatch.start)
        .with_columns(start=pl.lit(first, INSTANT), minutes=5)
    )
    if_begun = replace(case, readings=READINGS.conform(readings))
    measured = measure(if_begun, Declarations(PAIS.to_frame(), calls), hour, final=False, only=[first])
    return (
        measured.site_detail()
        .filter(~pl.col("missing"))
        .with_columns(short_mw=round_mw(pl.col("short_kw") / KW_PER_MW))
    )


def _firing_condition(seller: str, dispatch: Event, behind: pl.DataFrame, short_mw: str) -> Condition:
    worst = (
        behind.sort("short_mw", "meter", descending=[True, False])
        .head(MAX_NAMED)
        .select("resource", "registration", "meter", pl.col("short_mw").cast(pl.String))
        .to_dicts()
    )
    named = format_names(format_short_sites(worst), behind.height)
    return Condition(
        seller,
        dispatch.event,
        Status.FIRING,
        message=f"{seller} has {format_count(behind.height, 'site')} with {format_power(short_mw)} "
        f"still to drop by {format_time(dispatch.start)}: {named}.",
        figures={"event": dispatch.event, "sites": behind.height, "short_mw": short_mw, "worst": worst},
        is_urgent=True,
    )
