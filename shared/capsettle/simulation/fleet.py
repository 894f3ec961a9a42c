"""Generators, batteries and imports: their owners, their outages and their output."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from capsettle.rules.calendar import HOUR, INTERVAL
from capsettle.simulation.clock import format_time, steps
from capsettle.simulation.draws import integer_keys, jitter, nth, uniform
from capsettle.simulation.plan import FIRST_DAY, LAST_DAY, ZONES, Plan

# The scenarios repeat every twelve units, so a large fleet is as eventful as a small one.
SCENARIOS = ("trip", "joint", "planned_outage", "storage", "import", "backed_down", *["steady"] * 6)
OWNERS = ("GEN-BASALT", "GEN-FLINT", "GEN-GRANITE")
MINORITY_OWNER, MINORITY_SHARE = "GEN-SLATE", 0.25
PLANNED_OUTAGE_SHARE = 0.4
BACKED_DOWN_TO_SHARE = 0.6
_METER_DELAY = timedelta(seconds=10)

_SCENARIO, _OWNED_MW = pl.col("scenario"), pl.col("owned_mw")


def draw_fleet(plan: Plan) -> pl.DataFrame:
    index = pl.int_range(pl.len())
    number = (index + 1).cast(pl.String).str.zfill(2)
    prefix = _SCENARIO.replace_strict({"storage": "BATTERY", "import": "TIE"}, default="UNIT")
    size = _SCENARIO.replace_strict({"storage": 0.25, "import": 0.25}, default=1.0)
    return (
        pl.DataFrame(
            [
                uniform(plan.seed, "unit_size", plan.generators),
                uniform(plan.seed, "unit_health", plan.generators),
                integer_keys(plan.seed, "unit_key", plan.generators).alias("meter_key"),
            ]
        )
        .with_columns(scenario=nth(SCENARIOS, index).cast(pl.String))
        .with_columns(
            resource=pl.format("{}-{}", prefix, number),
            type=pl.when(_SCENARIO.is_in(["storage", "import"]))
            .then(_SCENARIO)
            .otherwise(pl.lit("generation")),
            area=pl.when(_SCENARIO == "import").then(pl.lit("RTO")).otherwise(nth(ZONES, index)),
            # An import is a participant's net interchange, so each has a seller of its own.
            seller=pl.when(_SCENARIO == "import")
            .then(pl.format("TRADER-{}", number))
            .otherwise(nth(OWNERS, index)),
            owned_mw=((80 + 220 * pl.col("unit_size")) * size).round(0),
        )
    )


def resources(fleet: pl.DataFrame) -> pl.DataFrame:
    return fleet.select("resource", "type", "area")


def commitments(fleet: pl.DataFrame) -> pl.DataFrame:
    joint = _SCENARIO == "joint"
    majority = fleet.with_columns(_OWNED_MW * pl.when(joint).then(1 - MINORITY_SHARE).otherwise(1))
    minority = fleet.filter(joint).with_columns(_OWNED_MW * MINORITY_SHARE, seller=pl.lit(MINORITY_OWNER))
    committed_mw = pl.when(_SCENARIO == "import").then(0).otherwise(_OWNED_MW)
    return (
        pl.concat([majority, minority])
        .select(
            "resource",
            "seller",
            first_day=FIRST_DAY,
            last_day=LAST_DAY,
            owned_mw=committed_mw,
            ucap_mw=(committed_mw * 0.94).round(1),
        )
        .sort("resource", "seller")
    )


def operations(fleet: pl.DataFrame, plan: Plan) -> pl.DataFrame:
    def share_if(scenario: str, share: float) -> pl.Expr:
        return pl.when(_SCENARIO.eq(scenario)).then(_OWNED_MW * share).round(1)

    return fleet.filter(_SCENARIO.is_in(["trip", "planned_outage", "backed_down"])).select(
        "resource",
        start=pl.when(_SCENARIO == "trip")
        .then(pl.lit(format_time(plan.trip)))
        .otherwise(pl.lit(format_time(plan.metered_from))),
        end=pl.lit(format_time(plan.end)),
        planned_outage_mw=share_if("planned_outage", PLANNED_OUTAGE_SHARE),
        forced_outage_mw=share_if("trip", 1),
        scheduled_mw=share_if("backed_down", BACKED_DOWN_TO_SHARE),
    )


def fleet_readings(fleet: pl.DataFrame, plan: Plan) -> Iterator[pl.DataFrame]:
    instant = pl.col("instant")
    output = (
        pl.when((_SCENARIO == "trip") & (instant >= plan.trip))
        .then(0)
        .when((_SCENARIO == "storage") & (instant < plan.start))
        .then(-0.3)
        .when((_SCENARIO == "storage") & (instant < plan.maximum_generation))
        .then(0)
        .when(_SCENARIO == "planned_outage")
        .then(0.99 - PLANNED_OUTAGE_SHARE)
        .when(_SCENARIO == "backed_down")
        .then(BACKED_DOWN_TO_SHARE + 0.01)
        .otherwise(0.9 + 0.09 * pl.col("unit_health"))
    )
    for hour in steps(plan.metered_from, plan.end, HOUR):
        starts = list(steps(hour, hour + HOUR, INTERVAL))
        slots = pl.DataFrame(
            {
                "instant": starts,
                "start": [format_time(start) for start in starts],
                "received": [format_time(start + INTERVAL + _METER_DELAY) for start in starts],
                "time_key": integer_keys(plan.seed, f"output at {format_time(hour)}", len(starts)),
            }
        )
        yield slots.join(fleet, how="cross", maintain_order="left_right").select(
            meter="resource",
            start="start",
            minutes=5,
            kw=_OWNED_MW * 1000 * output * jitter(0.01),
            comparison_kw=None,
            version=1,
            received="received",
        )
