"""Generators, batteries and imports: who owns them, what befalls them, and what they deliver."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from capsettle.rules.calendar import HOUR, INTERVAL
from capsettle.simulation.clock import stamp, steps
from capsettle.simulation.draws import jitter, keys, nth, uniform
from capsettle.simulation.plan import FIRST_DAY, LAST_DAY, ZONES, Plan

# Every dozen units tell the same stories, so a large fleet is as eventful as a small one.
STORIES = ("trip", "joint", "planned_outage", "storage", "import", "backed_down", *["steady"] * 6)
OWNERS = ("GEN-BASALT", "GEN-FLINT", "GEN-GRANITE")
MINORITY_OWNER, MINORITY_SHARE = "GEN-SLATE", 0.25
PLANNED_OUTAGE_SHARE = 0.4
BACKED_DOWN_TO_SHARE = 0.6
_METER_DELAY = timedelta(seconds=10)

_STORY, _OWNED_MW = pl.col("story"), pl.col("owned_mw")


def draw_fleet(plan: Plan) -> pl.DataFrame:
    index = pl.int_range(pl.len())
    number = (index + 1).cast(pl.String).str.zfill(2)
    prefix = _STORY.replace_strict({"storage": "BATTERY", "import": "TIE"}, default="UNIT")
    size = _STORY.replace_strict({"storage": 0.25, "import": 0.25}, default=1.0)
    return (
        pl.DataFrame(
            [
                uniform(plan.seed, "unit_size", plan.generators),
                uniform(plan.seed, "unit_health", plan.generators),
                keys(plan.seed, "unit_key", plan.generators).alias("meter_key"),
            ]
        )
        .with_columns(story=nth(STORIES, index).cast(pl.String))
        .with_columns(
            resource=pl.format("{}-{}", prefix, number),
            type=pl.when(_STORY.is_in(["storage", "import"])).then(_STORY).otherwise(pl.lit("generation")),
            area=pl.when(_STORY == "import").then(pl.lit("RTO")).otherwise(nth(ZONES, index)),
            # An import is a participant's net interchange, so each has a seller of its own.
            seller=pl.when(_STORY == "import")
            .then(pl.format("TRADER-{}", number))
            .otherwise(nth(OWNERS, index)),
            owned_mw=((80 + 220 * pl.col("unit_size")) * size).round(0),
        )
    )


def resources(fleet: pl.DataFrame) -> pl.DataFrame:
    return fleet.select("resource", "type", "area")


def commitments(fleet: pl.DataFrame) -> pl.DataFrame:
    joint = _STORY == "joint"
    majority = fleet.with_columns(_OWNED_MW * pl.when(joint).then(1 - MINORITY_SHARE).otherwise(1))
    minority = fleet.filter(joint).with_columns(_OWNED_MW * MINORITY_SHARE, seller=pl.lit(MINORITY_OWNER))
    committed_mw = pl.when(_STORY == "import").then(0).otherwise(_OWNED_MW)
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
    def share_if(story: str, share: float) -> pl.Expr:
        return pl.when(_STORY.eq(story)).then(_OWNED_MW * share).round(1)

    return fleet.filter(_STORY.is_in(["trip", "planned_outage", "backed_down"])).select(
        "resource",
        start=pl.when(_STORY == "trip")
        .then(pl.lit(stamp(plan.trip)))
        .otherwise(pl.lit(stamp(plan.metered_from))),
        end=pl.lit(stamp(plan.end)),
        planned_outage_mw=share_if("planned_outage", PLANNED_OUTAGE_SHARE),
        forced_outage_mw=share_if("trip", 1),
        scheduled_mw=share_if("backed_down", BACKED_DOWN_TO_SHARE),
    )


def fleet_readings(fleet: pl.DataFrame, plan: Plan) -> Iterator[pl.DataFrame]:
    instant = pl.col("instant")
    output = (
        pl.when((_STORY == "trip") & (instant >= plan.trip))
        .then(0)
        .when((_STORY == "storage") & (instant < plan.start))
        .then(-0.3)
        .when((_STORY == "storage") & (instant < plan.maximum_generation))
        .then(0)
        .when(_STORY == "planned_outage")
        .then(0.99 - PLANNED_OUTAGE_SHARE)
        .when(_STORY == "backed_down")
        .then(BACKED_DOWN_TO_SHARE + 0.01)
        .otherwise(0.9 + 0.09 * pl.col("unit_health"))
    )
    for hour in steps(plan.metered_from, plan.end, HOUR):
        starts = list(steps(hour, hour + HOUR, INTERVAL))
        slots = pl.DataFrame(
            {
                "instant": starts,
                "start": [stamp(start) for start in starts],
                "received": [stamp(start + INTERVAL + _METER_DELAY) for start in starts],
                "time_key": keys(plan.seed, f"output at {stamp(hour)}", len(starts)),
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
