"""Which submissions led to a correction, and how much of that a reader may be told."""

from typing import Literal

import polars as pl

from capsettle.rules.calendar import INSTANT, eastern
from capsettle.rules.statements.corrections import LINE

# A submission, with a line of the ledger that it moved. `sender` is blank for an operator.
CAUSES = pl.Schema(
    {
        "event_month": pl.Date(),
        **dict.fromkeys(("participant", "line", "resource"), pl.String()),
        "start": INSTANT,  # blank for a daily line
        "at": INSTANT,
        **dict.fromkeys(("author", "sender", "action", "detail"), pl.String()),
    }
)
# Whose submissions are named: the participant's own, the operators' too, or everyone's.
Naming = Literal["own", "operators", "all"]


def with_causes(corrections: pl.DataFrame, causes: pl.DataFrame, naming: Naming) -> pl.DataFrame:
    """Add `cause`. A correction with no resource has the causes of its whole line."""
    sender, what = pl.col("sender"), pl.col("action").str.strip_prefix("submit_").str.replace_all("_", " ")
    is_named = {"own": sender == pl.col("participant"), "all": pl.lit(True)}
    is_named["operators"] = is_named["own"] | sender.is_null()
    when = eastern(pl.col("at")).dt.strftime("%Y-%m-%d %H:%M %Z")
    who = pl.concat_str("author", sender, separator=" of ", ignore_nulls=True)
    text = (
        pl.when(is_named[naming])
        .then(pl.format("{} {}, by {} at {}", what, "detail", who, when))
        .when(sender.is_null())
        .then(pl.format("{}, by an operator at {}", what, when))
        .otherwise(pl.lit("another participant's data"))
    )
    told = causes.sort("at").with_columns(cause=text)
    joined, key = pl.col("cause").unique(maintain_order=True).str.join("; "), [*LINE, "resource", "start"]
    return (
        corrections.join(
            told.group_by(key).agg(joined), on=key, how="left", nulls_equal=True, maintain_order="left"
        )
        .join(told.group_by(LINE).agg(of_line=joined), on=LINE, how="left", maintain_order="left")
        .with_columns(pl.coalesce("cause", pl.when(pl.col("start").is_null()).then("of_line")))
        .drop("of_line")
    )
