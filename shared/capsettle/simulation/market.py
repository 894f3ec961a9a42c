"""What PJM does and publishes: parameters, postings, dispatches, prices and load obligations."""

from datetime import datetime, timedelta

import polars as pl

from capsettle.contracts.tables import LEAD_MINUTES
from capsettle.rules.calendar import INTERVAL
from capsettle.rules.tariff import RESERVE_SHORTAGE
from capsettle.simulation.clock import format_time, steps
from capsettle.simulation.draws import uniform
from capsettle.simulation.plan import DELIVERY_YEAR, FIRST_DAY, LAST_DAY, Plan

PRD_ZONE = "BGE"
PRD_PNODE = "BGE-HAZEL"
PRD_STRIKE_PRICE = 800


def parameters() -> pl.DataFrame:
    return pl.DataFrame(
        {"delivery_year": DELIVERY_YEAR, "area": "RTO", "net_cone": "257.30", "clearing_price": "325.00"}
    )


def actions(plan: Plan) -> pl.DataFrame:
    called = min(plan.due(lead) - timedelta(minutes=lead) for lead in LEAD_MINUTES)
    spans = {
        "Pre-Emergency Load Management Reduction Action": (called, plan.end),
        "Maximum Generation Emergency Action": (plan.maximum_generation, plan.end),
        RESERVE_SHORTAGE: plan.shortage,
    }
    return pl.DataFrame(
        {"action": action, "area": "RTO", "start": format_time(start), "end": format_time(end)}
        for action, (start, end) in spans.items()
    )


def dispatches(plan: Plan) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "area": "RTO",
            "lead_minutes": lead,
            "start": format_time(plan.due(lead)),
            "end": format_time(plan.end),
        }
        for lead in LEAD_MINUTES
    )


def prices(plan: Plan) -> pl.DataFrame:
    """LMPs that pass the PRD strike price with the Maximum Generation action, and stay above it."""

    def level(start: datetime) -> int:
        if plan.shortage[0] <= start < plan.shortage[1]:
            return 2600
        if start >= plan.maximum_generation:
            return 950
        return 420 if start >= plan.start else 180

    starts = list(steps(plan.metered_from, plan.end, INTERVAL))
    draws = uniform(plan.seed, "lmp", len(starts))
    return pl.DataFrame(
        {"pnode": PRD_PNODE, "start": format_time(start), "lmp": f"{level(start) * (0.9 + 0.2 * draw):.2f}"}
        for start, draw in zip(starts, draws, strict=True)
    )


def obligations() -> pl.DataFrame:
    return pl.DataFrame(
        {"lse": lse, "area": area, "first_day": FIRST_DAY, "last_day": LAST_DAY, "ucap_mw": ucap_mw}
        for lse, area, ucap_mw in (
            ("LSE-HERON", "BGE", 1200),
            ("LSE-KESTREL", "PSEG", 900),
            ("LSE-PLOVER", "COMED", 650),
        )
    )
