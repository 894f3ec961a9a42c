"""Base Capacity and Aggregate Resources stay within their years, types and sellers."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding
from capsettle.formats.source import Source, findings_about
from capsettle.rules import tariff
from capsettle.rules.case import Case
from capsettle.rules.portfolio.holdings import IS_BASE

_COMBINABLE = ("generation", "storage", "demand", "efficiency")


def rows(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    if table.name != "commitments":
        return rows
    first, last = tariff.BASE_CAPACITY_DAYS
    outside = (pl.col("first_day") < first) | (pl.col("last_day") > last)
    rows = source.reject(
        rows, IS_BASE & outside, "no_such_product", "product", f"base exists only from {first} to {last}"
    )
    unpriced = (
        IS_BASE & ~tariff.IS_TRANSITION_YEAR.at(pl.col("last_day")) & pl.col("clearing_price").is_null()
    )
    rows = source.reject(
        rows, unpriced, "blank", "clearing_price", "is blank, and Base Capacity is charged by it"
    )
    too_early = pl.col("aggregate").is_not_null() & (pl.col("first_day") < tariff.AGGREGATES_SINCE)
    message = f"Aggregate Resources exist only from {tariff.AGGREGATES_SINCE}"
    return source.reject(rows, too_early, "no_such_product", "aggregate", message)


def errors(case: Case) -> Iterator[Finding]:
    held = case.commitments.join(
        case.resources.select("resource", "type"), on="resource", maintain_order="left"
    )
    for column, is_used in (("product", IS_BASE), ("aggregate", pl.col("aggregate").is_not_null())):
        yield from findings_about(
            held.filter(is_used, ~pl.col("type").is_in(_COMBINABLE)),
            "wrong_resource_type",
            column,
            lambda row: (
                f"{row['resource']} is of type {row['type']}; this is only for {', '.join(_COMBINABLE)}"
            ),
        )
    members = held.drop_nulls("aggregate")
    yield from findings_about(
        members.with_columns(_other=pl.col("seller").first().over("aggregate")).filter(
            pl.col("seller") != pl.col("_other")
        ),
        "split_aggregate",
        "seller",
        lambda row: f"{row['aggregate']} already belongs to {row['_other']}, and can have only one seller",
    )
    others = held.select("resource", "seller", _from="first_day", _to="last_day", _aggregate="aggregate")
    yield from findings_about(
        members.join(others, on=["resource", "seller"], maintain_order="left")
        .filter(pl.col("first_day") <= pl.col("_to"), pl.col("last_day") >= pl.col("_from"))
        .filter(pl.col("aggregate").ne_missing(pl.col("_aggregate"))),
        "split_aggregate",
        "aggregate",
        lambda row: (
            f"{row['resource']} is in {row['aggregate']}, so its other rows for these days must say so too"
        ),
    )


def findings(case: Case) -> Iterator[Finding]:
    yield from findings_about(
        case.resources.filter(pl.col("approved_mw").is_null(), type="efficiency"),
        "no_approved_mw",
        "approved_mw",
        lambda row: f"{row['resource']} has no approved_mw, so it delivers nothing",
    )
