"""Units that the energy market and the capacity market model differently (Manual 18 §8.4A.7)."""

from decimal import Decimal

import polars as pl

from capsettle.rules.exact import ONE, ZERO, fraction, positive
from capsettle.rules.steps.step import Row, Step, make_step

_MARKET_MW = ("emergency_max_mw", "scheduled_mw", "scheduled_bonus_mw")
_ROW = ["resource", "start"]


def with_unit_figures(
    rows: pl.DataFrame, units: pl.DataFrame, operations: pl.DataFrame, holdings: pl.DataFrame
) -> pl.DataFrame:
    """A resource takes the sum of its units' figures, or its `unit_share` of a unit that it shares.

    `rows` have their resource's operations, and its units' whole output as `metered_mw`.
    """
    if units.is_empty():
        return rows
    links = units.select("unit", "resource").join(rows.select(pl.col("start").unique()), how="cross")
    of_units = operations.select("start", *_MARKET_MW, "reserve_mw", "offer_valid", unit="resource")
    # If any of the units has no limit, neither has their sum.
    limits = (pl.when(pl.col(name).is_not_null().all()).then(pl.col(name).sum()) for name in _MARKET_MW)
    figures = (
        _with_shares(links, operations, holdings)
        .join(of_units, on=["unit", "start"], how="left")
        .with_columns(pl.col("scheduled_bonus_mw").fill_null(pl.col("scheduled_mw")))
        .group_by(_ROW)
        .agg(*limits, pl.col("reserve_mw").sum(), pl.col("offer_valid").all(), pl.col("unit_share").first())
    )
    share = pl.col("unit_share")
    return (
        rows.join(figures, on=_ROW, how="left", suffix="_of_units")
        .with_columns(
            *(
                pl.col(name).fill_null(share * pl.col(f"{name}_of_units"))
                for name in (*_MARKET_MW, "reserve_mw")
            ),
            pl.col("metered_mw") * share.fill_null(ONE),
            offer_valid=pl.col("offer_valid").fill_null(True)
            & pl.col("offer_valid_of_units").fill_null(True),
        )
        .drop("^.*_of_units$")
    )


def unit_share_step(row: Row, unit_output_mw: Decimal | None, note: str) -> Step:
    template = "{unit_share:share of the unit} × {units_mw:unit's output}"
    terms = row | {"units_mw": unit_output_mw}
    return make_step(terms, "Metered", "metered_mw", template, "Manual 18 §8.4A.7", note)


def _with_shares(links: pl.DataFrame, operations: pl.DataFrame, holdings: pl.DataFrame) -> pl.DataFrame:
    """Add `unit_share`: by owned MW less outages; by owned MW if all is out; equally if none is owned."""
    sizes = holdings.select("resource", "capacity_mw", "installed_mw").unique("resource")
    outage = pl.sum_horizontal("planned_outage_mw", "forced_outage_mw")
    owned = pl.col("capacity_mw").fill_null(ZERO)
    not_out = positive(pl.max_horizontal("installed_mw", owned) - outage)
    unit = ["unit", "start"]
    shares = (fraction(mw, mw.sum().over(unit)) for mw in (pl.col("available_mw"), owned))
    return (
        links.join(sizes, on="resource", how="left")
        .join(operations.select(*_ROW, "planned_outage_mw", "forced_outage_mw"), on=_ROW, how="left")
        .with_columns(available_mw=pl.min_horizontal(owned, not_out))
        .select(*links.columns, unit_share=pl.coalesce(*shares, fraction(ONE, pl.len().over(unit))))
    )
