"""Credits are paid from the charges that are collected (Attachment DD §10A(g), §10B(c))."""

import polars as pl

from capsettle.rules.calendar import day_of, month_name
from capsettle.rules.case import Scope
from capsettle.rules.exact import ONE


def with_collected_share(rows: pl.DataFrame, collections: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    """Add `collected_share`: the seller's own for the month, or else the market's, or else all.

    One company's credits depend on what others paid, so in its scope only the market's share is of use.
    """
    if collections.is_empty():
        return rows.with_columns(collected_share=ONE)
    of_market = collections.filter(pl.col("seller").is_null()).select(
        "event_month", of_market="collected_share"
    )
    own = collections.drop_nulls("seller") if scope == "market" else collections.clear()
    return (
        rows.with_columns(event_month=month_name(day_of(pl.col("start"))))
        .join(
            own.select("event_month", "seller", "collected_share"), on=["event_month", "seller"], how="left"
        )
        .join(of_market, on="event_month", how="left")
        .with_columns(pl.coalesce("collected_share", "of_market", ONE))
        .drop("event_month", "of_market")
    )
