"""Generation, storage, imports, efficiency and transmission upgrades in a PAI (Attachment DD §10A(c), (d), (g))."""

from datetime import date

import polars as pl

from capsettle.rules.exact import ZERO, at_least_one_watt, positive
from capsettle.rules.meters import METERED_TYPES
from capsettle.rules.nomination import DEMAND_TYPES

IS_UNIT = pl.col("type").is_in(("generation", "storage"))


def resource_output(
    resources: pl.DataFrame, pais: pl.DataFrame, totals: pl.DataFrame, operations: pl.DataFrame
) -> pl.DataFrame:
    """A row per PAI and resource inside its area, with its operations and its whole `output_mw`."""
    key = ["resource", "start"]
    metered = pl.col("metered_mw").fill_null(ZERO)
    reserve = pl.when(IS_UNIT).then("reserve_mw").fill_null(ZERO)
    return (
        resources.filter(~pl.col("type").is_in(DEMAND_TYPES))
        .select("resource", "type", "area")
        .join(pais, on="area")
        .join(totals.filter(kind="pai").select(*key, "metered_mw"), on=key, how="left")
        .join(operations, on=key, how="left")
        .with_columns(
            missing=pl.col("type").is_in(METERED_TYPES) & pl.col("metered_mw").is_null(),
            output_mw=positive(metered + reserve),
        )
    )


def supply_performance(
    output: pl.DataFrame, holdings: pl.DataFrame, ratios: pl.DataFrame, day: date
) -> pl.DataFrame:
    """A row per PAI, resource and seller."""
    is_efficiency = pl.col("type") == "efficiency"
    is_upgrade = pl.col("type") == "transmission_upgrade"
    expected = pl.coalesce(
        pl.when(IS_UNIT).then(pl.col("ucap_mw") * pl.col("balancing_ratio")),
        pl.when(is_efficiency).then("icap_mw"),
        pl.when(is_upgrade).then("ucap_mw"),
        ZERO,
    )
    in_service = pl.when(pl.col("in_service") <= day).then("ucap_mw").otherwise(ZERO)
    delivered = pl.when(is_efficiency).then("approved_mw").otherwise("output_mw").fill_null(ZERO)
    rows = (
        output.join(holdings.drop("type", "area"), on="resource")
        .join(ratios.select("start", "balancing_ratio"), on="start")
        .with_columns(
            kind=pl.lit("pai"),
            expected_mw=expected,
            actual_mw=pl.when(is_upgrade).then(in_service).otherwise(pl.col("share") * delivered),
        )
    )
    return _after_excusals(rows).with_columns(
        no_data_mw=pl.when("missing").then("shortfall_mw").otherwise(ZERO)
    )


def _after_excusals(rows: pl.DataFrame) -> pl.DataFrame:
    expected, actual, owned, share = map(pl.col, ("expected_mw", "actual_mw", "owned_mw", "share"))
    # Outages fall first on the part of the unit that sells energy only.
    spare = positive(pl.col("installed_mw") - pl.col("capacity_mw"))
    planned_outage = pl.col("planned_outage_mw").fill_null(ZERO)
    planned = share * positive(planned_outage - spare)
    out = share * positive(planned_outage + pl.col("forced_outage_mw").fill_null(ZERO) - spare)
    for_outage = positive(expected - pl.max_horizontal(owned - planned, actual))
    available = pl.min_horizontal(expected, owned - out, share * pl.col("emergency_max_mw"))
    for_dispatch = positive(available - pl.max_horizontal(share * pl.col("scheduled_mw"), actual))

    bad_offer = IS_UNIT & ~pl.col("offer_valid").fill_null(True)  # Manual 11 §2.3.7
    excusable = IS_UNIT & ~bad_offer
    bonus_cap = pl.when(IS_UNIT).then(share * pl.coalesce("scheduled_bonus_mw", "scheduled_mw"))
    bonus = pl.when(bad_offer).then(ZERO).otherwise(pl.min_horizontal(actual, bonus_cap) - expected)
    return (
        rows.with_columns(
            outage_excused_mw=pl.when(excusable, planned > 0).then(for_outage).otherwise(ZERO),
            dispatch_excused_mw=pl.when(excusable, pl.col("scheduled_mw").is_not_null())
            .then(for_dispatch)
            .otherwise(ZERO),
        )
        .with_columns(excused_mw=pl.col("outage_excused_mw") + pl.col("dispatch_excused_mw"))
        .with_columns(
            shortfall_mw=at_least_one_watt(expected - actual - pl.col("excused_mw")),
            bonus_mw=at_least_one_watt(bonus),
        )
    )
