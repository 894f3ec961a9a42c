"""What a reader of a result must know about it. A row lists its flags, separated by semicolons."""

import polars as pl

MEANINGS = {
    "no_data_yet": "a meter has not reported yet, and counts as no performance until it does",
    "missing_data": "a meter has no usable data, which counts as no performance",
    "incomplete_day": "a PRD site lacks part of the day's data; once final, its registration reduces nothing",
    "telemetry": "a load comes from telemetry, since no higher source gives one, and may yet be replaced",
    "partial_telemetry": "a load is the mean of three or four of an interval's five one-minute readings",
    "no_lmp": "a PRD registration has no price for the interval, so it was not required to respond",
    "invalid_offer": "the schedules make no valid offer, so nothing is excused and there is no bonus",
    "no_seller": "the resource was called, but no seller has a commitment row in force",
    "worst_case_ratio": "no Balancing Ratio is published, so the worst case of 1 was used",
    "credit_rate_unknown": "no credit rate is published, so Bonus MW earn nothing here",
    "stop_loss": "the stop-loss cut the charge",
}


def flags_column(earlier: pl.Expr | None = None, **conditions: pl.Expr) -> pl.Expr:
    """The `flags` column: any earlier flags, then those whose condition holds. Null when there are none."""
    names = [pl.when(holds).then(pl.lit(name)) for name, holds in conditions.items()]
    joined = pl.concat_str(names if earlier is None else [earlier, *names], separator=";", ignore_nulls=True)
    return pl.when(joined != "").then(joined).alias("flags")
