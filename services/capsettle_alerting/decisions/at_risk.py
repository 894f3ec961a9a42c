"""In a dispatch's lead time, the sites whose latest reading is not yet near their level."""

from datetime import datetime, timedelta

import polars as pl

from capsettle.contracts.messages.emergency import DECLARED_DISPATCHES
from capsettle.rules.calendar import delivery_year, eastern_day, in_force
from capsettle.rules.case import Case
from capsettle.rules.dispatch import reach
from capsettle.rules.nomination import IS_PRD, nominate, registered_sites
from capsettle.rules.ownership import holdings
from capsettle.rules.parameters import Parameters
from capsettle.rules.reduction import KW_PER_MW, site_reductions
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
    held = holdings(case.resources, case.commitments, eastern_day(dispatch.start))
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
    """What each dispatched site would reduce at its latest load, if that was read since the call."""
    day = eastern_day(dispatch.start)
    call = {name: [getattr(dispatch, name, None)] for name in DECLARED_DISPATCHES}
    demand = registered_sites(case.resources, case.registrations).filter(in_force(day), ~IS_PRD)
    called = reach(demand, pl.DataFrame(call, DECLARED_DISPATCHES))
    loads = latest.select("meter", "comparison_kw", load_kw="kw", read_at="start")
    since_the_call = pl.col("read_at") >= pl.col("start") - pl.duration(minutes="lead_minutes")
    sites = called.join(loads, on="meter").filter(since_the_call)
    terms = nominate(sites, Parameters(case.parameters, delivery_year(day)), day)
    return (
        site_reductions(terms.with_columns(basis=pl.lit("interval"), n=1))
        .filter(~pl.col("missing"))
        .select("resource", "registration", "meter", "nominated_kw", "reduction_kw")
        .with_columns(short_mw=as_mw((pl.col("nominated_kw") - pl.col("reduction_kw")) / KW_PER_MW))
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
