"""Auction credits: what a seller is paid for the MW that it cleared (Manual 18 §9.3.1)."""

import polars as pl

from capsettle.rules import bill_lines
from capsettle.rules.capacity.rates import describe_price, weighted_price
from capsettle.rules.capacity.rule import DailyAmounts, YearInputs, daily_rule, years_with_priced_commitments
from capsettle.rules.capacity.workings import to_cents
from capsettle.rules.steps.formatting import format_cents, format_mw
from capsettle.rules.steps.step import Row


@daily_rule(bill_lines.AUCTION_CREDIT, years=years_with_priced_commitments)
def auction_credit(inputs: YearInputs) -> DailyAmounts:
    """From `cleared_mw`, not `ucap_mw`: replacing a commitment does not move its revenue."""
    rows = (
        inputs.commitments.filter(pl.col("cleared_mw") > 0)
        .group_by("resource", "area", "day", participant="seller")
        .agg(pl.col("cleared_mw").sum(), weighted_price())
        .with_columns(cents=to_cents(pl.col("cleared_mw") * pl.col("price")))
    )
    return DailyAmounts(rows, _describe)


def _describe(row: Row) -> str:
    return f"{format_mw(row['cleared_mw'])} cleared × {describe_price(row)} = {format_cents(row['cents'])}"
