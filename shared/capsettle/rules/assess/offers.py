"""Whether a day's energy offer is valid, from its schedules (Manual 11 §2.3.7)."""

from datetime import date

import polars as pl

from capsettle.rules.calendar import in_force
from capsettle.rules.case import Case

_LIMITS = ("economic_min_mw", "economic_max_mw", "emergency_max_mw")


def offer_faults(case: Case, holdings: pl.DataFrame, day: date) -> pl.DataFrame:
    """Each `resource` whose schedules that day, or those of one of its units, have an `offer_fault`."""
    basis, is_available = pl.col("basis"), pl.col("available")
    committed = holdings.filter(pl.col("ucap_mw") > 0)["resource"].implode()
    faults = {
        "no available schedule has a segment on its curve": ~(is_available & (pl.col("segments") > 0)).any(),
        "an available schedule lacks an economic or emergency limit": (
            is_available & pl.any_horizontal(pl.col(_LIMITS).is_null())
        ).any(),
        "there is no cost-based schedule": ~(basis == "cost").any(),
        "a price-based capacity resource has no parameter-limited schedule": (
            ((basis == "price") & pl.col("is_committed")).any() & ~(basis == "parameter_limited").any()
        ),
    }
    return (
        case.schedules.filter(in_force(day))
        .rename({"resource": "unit"})
        .join(case.units.select("unit", "resource"), on="unit", how="left")
        .with_columns(pl.col("resource").fill_null(pl.col("unit")))
        .with_columns(is_committed=pl.col("resource").is_in(committed))
        .group_by("resource", "unit")
        .agg(offer_fault=pl.coalesce(pl.when(holds).then(pl.lit(fault)) for fault, holds in faults.items()))
        .drop_nulls("offer_fault")
        .group_by("resource")
        .agg(pl.col("offer_fault").min())
    )


def with_offer_validity(rows: pl.DataFrame, case: Case, holdings: pl.DataFrame, day: date) -> pl.DataFrame:
    """An offer is valid unless the operations or the schedules say otherwise."""
    if case.schedules.is_empty():
        return rows.with_columns(offer_fault=pl.lit(None, pl.String))
    return rows.join(offer_faults(case, holdings, day), on="resource", how="left").with_columns(
        pl.col("offer_valid").fill_null(True) & pl.col("offer_fault").is_null()
    )
