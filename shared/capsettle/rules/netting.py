"""Shortfalls and surpluses that offset each other."""

import polars as pl

from capsettle.rules.exact import ZERO, at_least_one_watt, fraction, positive


def netted(rows: pl.DataFrame, under: str, over: str, within: list[str]) -> pl.DataFrame:
    """A net shortfall is shared among those that were under, and a net surplus among those over.

    Each group's totals stay, as the two columns' names after `all_`.
    """

    def shared(own: str, other: str) -> pl.Expr:
        total = pl.col(f"all_{own}")
        kept = fraction(positive(total - pl.col(f"all_{other}")), total).fill_null(ZERO)
        return at_least_one_watt(pl.col(own) * kept)

    totals = pl.col(under, over).sum().over(within).name.prefix("all_")
    return rows.with_columns(totals).with_columns(
        shortfall_mw=shared(under, over), bonus_mw=shared(over, under)
    )
