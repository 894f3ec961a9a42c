"""Collections, instalments and sales of auction-specific MW name sellers and resources that exist."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules.case import Case
from capsettle.validation.references import rows_with_unknown, unknown_resource_errors
from capsettle.validation.reporting import findings_about

_SELLABLE_TYPES = ("generation", "storage", "demand", "efficiency")


def auction_sale_errors(case: Case) -> Iterator[Finding]:
    if case.auction_sales.is_empty():
        return
    yield from unknown_resource_errors(case.auction_sales, "resource", case.resources["resource"])
    yield from findings_about(
        case.auction_sales.join(case.resources.select("resource", "type"), on="resource").filter(
            ~pl.col("type").is_in(_SELLABLE_TYPES)
        ),
        "wrong_resource_type",
        "resource",
        lambda row: f"{row['resource']} is of type {row['type']}, which has no auction-specific MW",
    )


def unknown_seller_findings(case: Case) -> Iterator[Finding]:
    for rows in (case.collections, case.instalments, case.auction_sales):
        yield from findings_about(
            rows_with_unknown(rows, "seller", case.commitments["seller"]),
            "unknown_seller",
            "seller",
            lambda row: f"{row['seller']} has no row in commitments, so this changes nothing",
        )
