"""Over a continuous shortage a seller pays the greater of two charges, never both (Attachment DD §8.2)."""

import polars as pl

from capsettle.rules.calendar import DAY
from capsettle.rules.capacity.workings import to_cents
from capsettle.rules.steps.formatting import format_cents
from capsettle.rules.steps.step import Row

PERFORMANCE_CHARGES = pl.Schema(
    {"resource": pl.String(), "participant": pl.String(), "day": pl.Date(), "charged_cents": pl.Int64()}
)
OFFSET = "performance charges from"  # in the formula of a day that they reduce
_HOLDING = ["resource", "participant"]


def above_performance_charges(short: pl.DataFrame, dollars: pl.Expr, charged: pl.DataFrame) -> pl.DataFrame:
    """Add `gross_cents` and `cents` to a row for each day short. `charged` follows `PERFORMANCE_CHARGES`.

    The performance charges stand, and are set against the shortage's earliest days first.
    """
    day, gross = pl.col("day"), pl.col("gross_cents")
    begins = (day.diff().over(_HOLDING) != DAY).fill_null(True)
    earlier = gross.cum_sum().over("run") - gross
    return (
        short.with_columns(gross_cents=to_cents(dollars))
        .join(charged, on=[*_HOLDING, "day"], how="left")
        .sort(*_HOLDING, "day")
        .with_columns(run=begins.cum_sum())
        .with_columns(
            pl.col("charged_cents").sum().over("run"),
            since=day.min().over("run"),
            until=day.max().over("run"),
        )
        .with_columns(cents=gross - (pl.col("charged_cents") - earlier).clip(0, gross))
        .drop("run")
    )


def describe_amount(row: Row) -> str:
    gross = format_cents(row["gross_cents"])
    if row["cents"] == row["gross_cents"]:
        return gross
    return (
        f"{gross}; "
        f"less {format_cents(row['gross_cents'] - row['cents'])} of the "
        f"{format_cents(row['charged_cents'])} of "
        f"{OFFSET} {row['since']} to {row['until']} = {format_cents(row['cents'])}"
    )
