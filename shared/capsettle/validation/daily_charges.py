"""The inputs of the daily capacity charges: positions, rating tests and peak loads."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules.calendar import year_of
from capsettle.rules.case import Case
from capsettle.validation.references import rows_with_unknown
from capsettle.validation.reporting import findings_about


def daily_charge_errors(case: Case) -> Iterator[Finding]:
    for rows in (case.positions, case.rating_tests):
        yield from findings_about(
            rows_with_unknown(rows, "resource", case.resources["resource"]),
            "unknown_resource",
            "resource",
            lambda row: f"{row['resource']} is not among the resources",
        )
    yield from _overlap_errors(case.positions, ["resource", "seller"])
    yield from _overlap_errors(case.peak_loads, ["lse", "area"])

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


def _overlap_errors(rows: pl.DataFrame, key: list[str]) -> Iterator[Finding]:
    """A row gives the whole value for its days. Rows do not add up, so two for one day are ambiguous."""
    covered_to = pl.col("last_day").cum_max().shift().over(key)
    yield from findings_about(
        rows.sort("first_day").filter(pl.col("first_day") <= covered_to),
        "overlapping_days",
        "first_day",
        lambda row: f"{' and '.join(row[name] for name in key)} have another row for {row['first_day']}",
    )


def uncommitted_position_findings(case: Case) -> Iterator[Finding]:
    yield from findings_about(
        case.positions.join(case.commitments, on=["resource", "seller"], how="anti"),
        "no_commitment",
        "seller",
        lambda row: f"{row['seller']} has no commitment on {row['resource']}, so this position has no effect",
    )
