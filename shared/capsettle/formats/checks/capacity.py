"""The inputs of the daily charges name what exists, and say one thing about each day."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding
from capsettle.formats.checks.references import unknown
from capsettle.formats.source import Source, findings_about
from capsettle.rules.calendar import year_of
from capsettle.rules.case import Case

# Each day of a span is a row in memory, so a slip in the year must not get that far.
LONGEST_SPAN_YEARS = 20


def rows(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    too_long = year_of(pl.col("last_day")) - year_of(pl.col("first_day")) >= LONGEST_SPAN_YEARS
    message = f"is {LONGEST_SPAN_YEARS} or more Delivery Years after first_day"
    if table.name in ("positions", "prd_transfers"):
        return source.reject(rows, too_long, "too_long", "last_day", message)
    if table.name == "commitments":
        is_priced = pl.col("clearing_price").is_not_null()
        rows = source.reject(rows, too_long & is_priced, "too_long", "last_day", message)
        unpriced = (pl.col("cleared_mw") > 0) & ~is_priced
        return source.reject(rows, unpriced, "no_price", "clearing_price", "is needed with cleared_mw")
    if table.name == "rating_tests":
        return source.reject(rows, pl.col("ucap_factor") == 0, "out_of_range", "ucap_factor", "is zero")
    return rows


def errors(case: Case) -> Iterator[Finding]:
    for rows in (case.positions, case.rating_tests):
        yield from findings_about(
            unknown(rows, "resource", case.resources["resource"]),
            "unknown_resource",
            "resource",
            lambda row: f"{row['resource']} is not among the resources",
        )
    yield from _overlaps(case.positions, ["resource", "seller"])
    yield from _overlaps(case.peak_loads, ["lse", "area"])

    types = case.resources.select("resource", "type")
    yield from findings_about(
        case.positions.join(types.filter(type="prd"), on="resource"),
        "wrong_resource_type",
        "resource",
        lambda row: f"{row['resource']} is PRD, whose position is what its registrations nominate",
    )
    yield from findings_about(
        case.rating_tests.join(types.filter(~pl.col("type").is_in(["generation", "storage"])), on="resource"),
        "wrong_resource_type",
        "resource",
        lambda row: f"{row['resource']} is of type {row['type']}; only generation and storage are rated",
    )
    factor = pl.col("ucap_factor")
    yield from findings_about(
        case.rating_tests.filter(factor != factor.first().over("resource", year_of(pl.col("day")))),
        "conflict",
        "ucap_factor",
        lambda row: f"must be the same on all of {row['resource']}'s tests in a Delivery Year",
    )


def _overlaps(rows: pl.DataFrame, key: list[str]) -> Iterator[Finding]:
    """These rows are levels and do not add up, so two for one day would be a guess."""
    covered_to = pl.col("last_day").cum_max().shift().over(key)
    yield from findings_about(
        rows.sort("first_day").filter(pl.col("first_day") <= covered_to),
        "overlapping_days",
        "first_day",
        lambda row: f"{' and '.join(row[name] for name in key)} have another row for {row['first_day']}",
    )


def findings(case: Case) -> Iterator[Finding]:
    yield from findings_about(
        case.positions.join(case.commitments, on=["resource", "seller"], how="anti"),
        "no_commitment",
        "seller",
        lambda row: f"{row['seller']} has no commitment on {row['resource']}, so this position has no effect",
    )
