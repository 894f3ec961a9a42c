"""In a dispatch's lead time, the sites whose latest reading is not yet near their level."""

from dataclasses import asdict, replace
from datetime import datetime, timedelta

import polars as pl

from capsettle.contracts.messages.emergency import DECLARED_DISPATCHES, PAIS
from capsettle.contracts.tables import READINGS
from capsettle.rules.calendar import INSTANT, INTERVAL, Window, eastern_day, floor_to, in_force
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import Declarations
from capsettle.rules.measure.measurement import measure
from capsettle.rules.measure.reduction import KW_PER_MW
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import holdings
from capsettle_alerting.decisions import wording
from capsettle_alerting.decisions.lifecycle import Condition
from capsettle_alerting.decisions.measured import as_mw
from capsettle_alerting.decisions.rules import RuleBook, Rules
from capsettle_alerting.decisions.spells import Event


def is_watched(dispatch: Event, rules: Rules, now: datetime) -> bool:
    return dispatch.start - timedelta(minutes=rules.at_risk_minutes) <= now < dispatch.start


def judge(
    case: Case, dispatch: Event, latest: pl.DataFrame, book: RuleBook, now: datetime
) -> list[Condition]:
    """`latest` has one reading for each meter."""
    held = holdings(case.resources, commitments_of(case), eastern_day(dispatch.start))
    sellers = held.filter(pl.col("icap_mw") > 0).select("resource", "seller")
    sites = _reductions(case, dispatch, latest).join(sellers, on="resource")
    conditions = []
    for (seller,), own in sorted(sites.partition_by("seller", as_dict=True).items()):
        rules = book.of(seller)
        behind = own.filter(pl.col("reduction_kw") * 100 < pl.col("nominated_kw") * rules.at_risk_percent)
        short_mw = behind["short_mw"].sum()
        if is_watched(dispatch, rules, now) and behind.height and short_mw >= (rules.shortfall.mw or 0):
            conditions.append(_condition(seller, dispatch, behind, str(short_mw)))
    return conditions


def _reductions(case: Case, dispatch: Event, latest: pl.DataFrame) -> pl.DataFrame:
    """Each site as it would be measured if the dispatch began at its latest load, read since the call."""
    hour, first = Window.of_hour(dispatch.start), floor_to(dispatch.start, INTERVAL)
    # For the whole hour, since a site must drop in time even for minutes that are too few to be measured.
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
        .with_columns(short_mw=as_mw(pl.col("short_kw") / KW_PER_MW))
    )


def _condition(seller: str, dispatch: Event, behind: pl.DataFrame, short_mw: str) -> Condition:
    worst = (
        behind.sort("short_mw", "meter", descending=[True, False])
        .head(wording.NAMED)
        .select("resource", "registration", "meter", pl.col("short_mw").cast(pl.String))
        .to_dicts()
    )
    named = wording.some_of(wording.short_sites(worst), behind.height)
    return Condition(
        seller,
        dispatch.event,
        "holds",
        message=f"{seller} has {wording.counted(behind.height, 'site')} with {wording.power(short_mw)} "
        f"still to drop by {wording.moment(dispatch.start)}: {named}.",
        figures={"event": dispatch.event, "sites": behind.height, "short_mw": short_mw, "worst": worst},
    )
