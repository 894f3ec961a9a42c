"""Instalments, collections and sales of auction-specific MW are ones that the tariff allows."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding
from capsettle.formats.checks.references import unknown, unknown_resources
from capsettle.formats.source import Source, findings_about, quoted
from capsettle.rules import tariff
from capsettle.rules.billing.bills import bills_through_may
from capsettle.rules.calendar import month_name
from capsettle.rules.case import Case

# A spreadsheet turns 2022-12 into a date, in the year's or the month's order.
_MONTH = pl.coalesce(
    (pl.col("event_month") + "-01").str.to_date("%Y-%m-%d", strict=False),
    pl.col("event_month").str.extract(r"^(\d{4}-\d\d-\d\d)").str.to_date("%Y-%m-%d", strict=False),
    pl.col("event_month").str.extract(r"^(\d+/0?1/\d{4})$").str.to_date("%m/%d/%Y", strict=False),
)
_SELLABLE = ("generation", "storage", "demand", "efficiency")


def rows(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    if table.name == "auction_sales":
        tenths = pl.col("ucap_mw") * 10
        rows = source.reject(
            rows, tenths != tenths.floor(), "bad_sale", "ucap_mw", "must be in steps of 0.1 MW"
        )
        return source.reject(
            rows, pl.col("buyer") == pl.col("seller"), "bad_sale", "buyer", "is the seller itself"
        )
    if table.name not in ("collections", "instalments"):
        return rows
    rows = source.reject(
        rows,
        pl.col("event_month").is_not_null() & (_MONTH.dt.year() >= 2000).not_().fill_null(True),
        "bad_value",
        "event_month",
        lambda row: f"{quoted(row['event_month'])} is not a month such as 2022-12",
    ).with_columns(event_month=pl.coalesce(month_name(_MONTH), "event_month"))
    return _instalments(rows, source) if table.name == "instalments" else rows


def _instalments(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    left, bills, rate = bills_through_may(_MONTH).clip(0), pl.col("bills"), pl.col("interest_rate")
    is_election, extra = pl.col("seller").is_not_null(), tariff.MOST_BILLS_AFTER_MAY
    faults = {
        (
            "seller",
            f"only charges of {tariff.ELECTION_MONTH} had an election; leave it blank for all sellers",
        ): (is_election & (pl.col("event_month") != tariff.ELECTION_MONTH)),
        ("bills", "an election is of 3 or 9 bills"): is_election & (bills != left) & (bills != left + extra),
        ("interest_rate", "is blank, and 9 bills bear interest"): is_election
        & (bills > left)
        & rate.is_null(),
        ("interest_rate", "only a seller's election bears interest"): ~is_election & (rate > 0),
        ("event_month", f"has {extra} or more bills left in its Delivery Year, so it cannot be extended"): (
            ~is_election & (left >= extra)
        ),
        ("bills", f"must be those left in the Delivery Year, and at most {extra} more"): (
            ~is_election & ~bills.is_between(left, left + extra)
        ),
    }
    for (column, message), is_wrong in faults.items():
        rows = source.reject(rows, is_wrong, "bad_instalments", column, message)
    return rows


def errors(case: Case) -> Iterator[Finding]:
    if case.auction_sales.is_empty():
        return
    yield from unknown_resources(case.auction_sales, "resource", case.resources["resource"])
    yield from findings_about(
        case.auction_sales.join(case.resources.select("resource", "type"), on="resource").filter(
            ~pl.col("type").is_in(_SELLABLE)
        ),
        "wrong_resource_type",
        "resource",
        lambda row: f"{row['resource']} is of type {row['type']}, which has no auction-specific MW",
    )


def findings(case: Case) -> Iterator[Finding]:
    for rows in (case.collections, case.instalments, case.auction_sales):
        yield from findings_about(
            unknown(rows, "seller", case.commitments["seller"]),
            "unknown_seller",
            "seller",
            lambda row: f"{row['seller']} has no row in commitments, so this changes nothing",
        )
