"""Shortfalls and surpluses that offset each other."""

import polars as pl

from capsettle.rules.exact import ZERO, at_least_one_watt, fraction, positive


def netted(under: str, over: str, within: list[str]) -> list[pl.Expr]:
    """A net shortfall is shared among those that were under, and a net surplus among those over."""

    def shared(own: str, other: str) -> pl.Expr:
        total = pl.col(own).sum().over(within)
        kept = fraction(positive(total - pl.col(other).sum().over(within)), total).fill_null(ZERO)
        return at_least_one_watt(pl.col(own) * kept)

    return [shared(under, over).alias("shortfall_mw"), shared(over, under).alias("bonus_mw")]
