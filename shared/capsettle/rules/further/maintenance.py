"""A registration on an approved maintenance outage is not dispatched (Manual 18 §4.3.10)."""

import polars as pl

from capsettle.rules.calendar import Window, hour_of, in_force


def without_outages(measured: pl.DataFrame, outages: pl.DataFrame, window: Window) -> pl.DataFrame:
    """Drop the intervals on outage, which also leave the hour's `n`. A cancellation acts at once."""
    today = outages.filter(in_force(window.day))
    if today.is_empty():
        return measured
    until = today.group_by("registration").agg(pl.col("cancelled").fill_null(window.end).max())
    is_out = (pl.col("start") < pl.col("cancelled")).fill_null(False)
    return (
        measured.join(until, on="registration", how="left")
        .with_columns(pl.col("n") - is_out.sum().over("registration", hour_of(pl.col("start"))))
        .filter(~is_out)
        .select(measured.columns)
    )
