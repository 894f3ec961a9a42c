"""Comparing two calculations of one interval: the first quantity, in calculation order, that differs."""

from collections.abc import Mapping
from decimal import Decimal

import polars as pl

from capsettle.rules.assess.assessment import MW_COLUMNS
from capsettle.rules.assess.supply import IS_UNIT

QUANTITIES = ("balancing_ratio", *MW_COLUMNS)


def with_ratios(performance: pl.DataFrame, intervals: pl.DataFrame) -> pl.DataFrame:
    """Add `balancing_ratio`. Where the rows have a `type`, only to generation and storage."""
    rows = performance.join(
        intervals.select("start", "kind", "balancing_ratio"), on=["start", "kind"], how="left"
    )
    return rows.with_columns(pl.when(IS_UNIT).then("balancing_ratio")) if "type" in rows.columns else rows


def first_difference(places: Mapping[str, int], suffix: str) -> pl.Expr:
    """A struct of `quantity`, `one` and `other`, or null. Each `name` is compared with `name + suffix`.

    They agree when they are within half of the last of its decimal `places`, or when either is blank.
    """

    def compared(name: str) -> pl.Expr:
        one, other = pl.col(name), pl.col(name + suffix)
        differs = (one - other).abs() > Decimal("0.5").scaleb(-places[name])
        return pl.when(differs).then(pl.struct(quantity=pl.lit(name), one=_text(one), other=_text(other)))

    nothing = pl.lit(None, pl.Struct(dict.fromkeys(("quantity", "one", "other"), pl.String)))
    return pl.coalesce(*map(compared, places), nothing)


def _text(value: pl.Expr) -> pl.Expr:
    six_places = value.round(6, mode="half_away_from_zero").cast(pl.Decimal(38, 6))
    return six_places.cast(pl.String).str.strip_chars_end("0").str.strip_chars_end(".")
