"""Commitments: how much is owned, which product it is, and whether the resource may be committed at all."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules.calendar import DAY
from capsettle.rules.case import Case
from capsettle.rules.portfolio.holdings import IS_BASE
from capsettle.validation.names import near_duplicates
from capsettle.validation.reporting import findings_about, plain_number

# The types that may be Base Capacity, or part of an Aggregate Resource.
_ELIGIBLE_TYPES = ("generation", "storage", "demand", "efficiency")
_EFFICIENCY_ENDS = date(2026, 6, 1)


def ownership_errors(case: Case) -> Iterator[Finding]:
    """On no day may the sellers together own more of a resource than its capacity."""
    sized = case.commitments.join(
        case.resources.select("resource", "capacity_mw").drop_nulls(), on="resource"
    )
    changes = pl.concat(
        [
            sized.with_columns(day=pl.col("last_day") + DAY, change_mw=-pl.col("owned_mw")),
            sized.with_columns(day="first_day", change_mw="owned_mw"),
        ]
    ).sort("resource", "day", maintain_order=True)
    over_capacity = (
        changes.with_columns(total_mw=pl.col("change_mw").cum_sum().over("resource"))
        .unique(["resource", "day"], keep="last", maintain_order=True)
        .filter(pl.col("total_mw") > pl.col("capacity_mw"))
        .unique("resource", keep="first", maintain_order=True)
    )
    yield from findings_about(
        over_capacity,
        "owned_above_capacity",
        "owned_mw",
        lambda row: (
            f"on {row['day']} sellers own {plain_number(row['total_mw'])} MW of {row['resource']}, "
            f"whose capacity_mw is {plain_number(row['capacity_mw'])}"
        ),
    )


def missing_icap_findings(case: Case) -> Iterator[Finding]:
    by_icap = case.resources.filter(pl.col("type").is_in(["demand", "prd", "efficiency"]))
    yield from findings_about(
        case.commitments.join(by_icap, on="resource", how="semi").filter(
            pl.col("ucap_mw") > 0, pl.col("icap_mw").is_null()
        ),
        "no_icap",
        "icap_mw",
        lambda row: f"{row['resource']} has committed UCAP but no icap_mw, so nothing is expected of it",
    )


def product_errors(case: Case) -> Iterator[Finding]:
    """Base Capacity and Aggregate Resources are only for certain types, and an aggregate has one seller."""
    commitments = case.commitments.join(
        case.resources.select("resource", "type"), on="resource", maintain_order="left"
    )
    for column, is_used in (("product", IS_BASE), ("aggregate", pl.col("aggregate").is_not_null())):
        yield from findings_about(
            commitments.filter(is_used, ~pl.col("type").is_in(_ELIGIBLE_TYPES)),
            "wrong_resource_type",
            column,
            lambda row: (
                f"{row['resource']} is of type {row['type']}; this is only for {', '.join(_ELIGIBLE_TYPES)}"
            ),
        )
    members = commitments.drop_nulls("aggregate")
    yield from findings_about(
        members.with_columns(_other=pl.col("seller").first().over("aggregate")).filter(
            pl.col("seller") != pl.col("_other")
        ),
        "split_aggregate",
        "seller",
        lambda row: f"{row['aggregate']} already belongs to {row['_other']}, and can have only one seller",
    )
    others = commitments.select(
        "resource", "seller", _from="first_day", _to="last_day", _aggregate="aggregate"
    )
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


def missing_approval_findings(case: Case) -> Iterator[Finding]:
    yield from findings_about(
        case.resources.filter(pl.col("approved_mw").is_null(), type="efficiency"),
        "no_approved_mw",
        "approved_mw",
        lambda row: f"{row['resource']} has no approved_mw, so it delivers nothing",
    )


def late_efficiency_findings(case: Case) -> Iterator[Finding]:
    """Energy efficiency is not capacity after 2025/2026 (RAA Schedule 6 §L)."""
    yield from findings_about(
        case.commitments.filter(pl.col("ucap_mw") > 0, pl.col("last_day") >= _EFFICIENCY_ENDS).join(
            case.resources.filter(type="efficiency"), on="resource", how="semi", maintain_order="left"
        ),
        "efficiency_not_eligible",
        "last_day",
        lambda row: (
            f"{row['resource']} is energy efficiency, which cannot be committed from 2026/2027; "
            "it is settled as given"
        ),
    )


def similar_seller_findings(case: Case) -> Iterator[Finding]:
    """A mistyped seller takes a share of the resource, and gets a bill of its own."""
    rows = case.commitments
    if "row" in rows.columns:  # in a submission the stored rows have none, and count as the earlier
        rows = rows.sort(pl.col("row").is_not_null(), maintain_order=True)
    firsts = rows.unique("seller", keep="first", maintain_order=True)
    others = near_duplicates(firsts["seller"])
    yield from findings_about(
        firsts.filter(pl.col("seller").is_in(list(others))),
        "similar_seller",
        "seller",
        lambda row: f"{row['seller']} is nearly {others[row['seller']]}, but is settled as another seller",
    )


def removed_resource_errors(case: Case) -> Iterator[Finding]:
    """A resource cannot be committed once it has lost its Capacity Resource status (Manual 18 §5.4.7)."""
    yield from findings_about(
        case.commitments.join(case.resources.select("resource", "status_removed"), on="resource").filter(
            pl.col("ucap_mw") > 0, pl.col("last_day") >= pl.col("status_removed")
        ),
        "status_removed",
        "last_day",
        lambda row: (
            f"{row['resource']} is not a Capacity Resource from {row['status_removed']}, "
            f"so it cannot be committed through {row['last_day']}"
        ),
    )
