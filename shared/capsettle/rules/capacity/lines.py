"""The bill lines that are assessed daily, and the month in which each is billed (Manual 18 §9)."""

import polars as pl

from capsettle.rules.calendar import year_of

KIND = "capacity"
PERFORMANCE = ("non_performance_charge", "non_curtailment_charge")

DEFICIENCY = "capacity_deficiency_charge"
UPGRADE_DELAY = "transmission_upgrade_delay_charge"
RATING_TEST = "rating_test_failure_charge"
DEMAND_TEST = "demand_test_failure_charge"
PRD_COMPLIANCE = "prd_compliance_charge"
PRD_TEST = "prd_test_failure_charge"
RELIABILITY = "locational_reliability_charge"
AUCTION_CREDIT = "auction_credit"
PRD_CREDIT = "prd_credit"

# Each penalty, with the line on which others receive it.
TO_LSES = {
    DEFICIENCY: "lse_capacity_deficiency_credit",
    UPGRADE_DELAY: "lse_transmission_upgrade_delay_credit",
    RATING_TEST: "lse_rating_test_failure_credit",
    DEMAND_TEST: "lse_demand_test_failure_credit",
}
TO_SELLERS = {PRD_COMPLIANCE: "prd_compliance_credit", PRD_TEST: "prd_test_failure_credit"}
PAID_ON = TO_LSES | TO_SELLERS
# A penalty with no one to receive it keeps its name until it is billed, because that says when.
UNALLOCATED = {charge: f"unallocated_{charge}" for charge in PAID_ON}

CHARGES = (*PAID_ON, RELIABILITY)
# PJM sets zonal prices so that these roughly cancel; nothing here makes them.
UNPOOLED = (RELIABILITY, AUCTION_CREDIT, PRD_CREDIT)
GREATER_OF = (DEFICIENCY, UPGRADE_DELAY, RATING_TEST)
ALL = (*UNPOOLED, *PAID_ON, *PAID_ON.values(), *UNALLOCATED.values())

# The calendar month of the bill, after the Delivery Year has ended (§9.1.5, §9.1.6, §9.4.3).
_BILLED_AFTER_THE_YEAR = {RATING_TEST: 6, DEMAND_TEST: 8, PRD_TEST: 8}


def bill_month() -> pl.Expr:
    """For a `line` and its `event_month`. What PJM bills weekly falls in its own month."""
    months = {
        line: month
        for charge, month in _BILLED_AFTER_THE_YEAR.items()
        for line in (charge, PAID_ON[charge], UNALLOCATED[charge])
    }
    month = pl.col("line").replace_strict(months, default=None, return_dtype=pl.Int8)
    return pl.date(year_of(pl.col("event_month")) + 1, month, 1).fill_null(pl.col("event_month"))


def billed(totals: pl.DataFrame) -> pl.DataFrame:
    """Totals of these lines by `event_month` and `participant`, with their `bill_month`."""
    return (
        totals.with_columns(bill_month=bill_month())
        .with_columns(pl.col("line").replace(dict.fromkeys(UNALLOCATED.values(), "unallocated")))
        .group_by("bill_month", "event_month", "participant", "line")
        .agg(pl.col("amount_cents").sum())
    )
