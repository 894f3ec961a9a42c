"""Arithmetic that an analyst can repeat: decimals throughout, never floats.

Quantities carry 24 decimal places, so sums do not depend on row order. A quotient such as 1/3
is still cut off at the last place. So before a value is compared or rounded to a cent, it is rounded
to fewer places, and a true half cent cannot fall just below the half.
"""

from decimal import Decimal

import polars as pl

EXACT = pl.Decimal(38, 24)
ZERO = pl.lit(0, EXACT)
ONE = pl.lit(1, EXACT)

_CENT_TIE_PLACES = 9
_MW_TIE_PLACES = 18
_ONE_WATT_MW = Decimal("0.000001")


def positive(value: pl.Expr) -> pl.Expr:
    """max(0, value); a missing value stays missing."""
    return value.clip(lower_bound=0)


def fraction(part: pl.Expr, whole: pl.Expr) -> pl.Expr:
    """part / whole, and null where the whole is zero: the caller says what that means."""
    return part.cast(EXACT) / pl.when(whole != 0).then(whole.cast(EXACT))


def at_least_one_watt(mw: pl.Expr) -> pl.Expr:
    """Zero for less than a watt. Otherwise a rounding residue could be the only Bonus MW, and earn a pool."""
    return pl.when(mw.round(_MW_TIE_PLACES) >= _ONE_WATT_MW).then(mw).otherwise(ZERO)


def whole_cents(cents: pl.Expr) -> pl.Expr:
    """Round half up to a cent."""
    return cents.round(_CENT_TIE_PLACES).round(0, mode="half_away_from_zero").cast(pl.Int64)


def apportion(
    rows: pl.DataFrame, *, pool: list[str], ties: list[str], weight: str, into: str
) -> pl.DataFrame:
    """Split each pool's `pool_cents` pro rata to `weight`, in whole cents, by largest remainder.

    Equal remainders go to the row whose `ties` sort first. A pool with no weight pays nothing.
    """
    quota = fraction(pl.col(weight), pl.col(weight).sum().over(pool)) * pl.col("pool_cents")
    left_over = pl.col("pool_cents") - pl.col(into).sum().over(pool)
    gets_odd_cent = (pl.int_range(pl.len()).over(pool) < left_over) & (pl.col(weight) > 0)
    return (
        rows.with_columns(_quota=quota.fill_null(0).round(_CENT_TIE_PLACES))
        .with_columns(pl.col("_quota").floor().cast(pl.Int64).alias(into))
        .sort(pl.col(into) - pl.col("_quota"), *ties)
        .with_columns(pl.col(into) + gets_odd_cent.cast(pl.Int64))
        .drop("_quota")
    )
