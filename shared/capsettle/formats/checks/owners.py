"""Sellers together own no more of a resource than there is."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.formats.source import findings_about, plain_number
from capsettle.rules.calendar import DAY
from capsettle.rules.case import Case


def errors(case: Case) -> Iterator[Finding]:
    sized = case.commitments.join(
        case.resources.select("resource", "capacity_mw").drop_nulls(), on="resource"
    )
    changes = pl.concat(
        [
            sized.with_columns(day=pl.col("last_day") + DAY, change_mw=-pl.col("owned_mw")),
            sized.with_columns(day="first_day", change_mw="owned_mw"),
        ]
    ).sort("resource", "day", maintain_order=True)
    over = (
        changes.with_columns(total_mw=pl.col("change_mw").cum_sum().over("resource"))
        .unique(["resource", "day"], keep="last", maintain_order=True)
        .filter(pl.col("total_mw") > pl.col("capacity_mw"))
        .unique("resource", keep="first", maintain_order=True)
    )
    yield from findings_about(
        over,
        "owned_above_capacity",
        "owned_mw",
        lambda row: (
            f"on {row['day']} sellers own {plain_number(row['total_mw'])} MW of {row['resource']}, "
            f"whose capacity_mw is {plain_number(row['capacity_mw'])}"
        ),
    )


def findings(case: Case) -> Iterator[Finding]:
    by_icap = case.resources.filter(pl.col("type").is_in(["demand", "prd", "efficiency"]))
    yield from findings_about(
        case.commitments.join(by_icap, on="resource", how="semi").filter(
            pl.col("ucap_mw") > 0, pl.col("icap_mw").is_null()
        ),
        "no_icap",
        "icap_mw",
        lambda row: f"{row['resource']} has committed UCAP but no icap_mw, so nothing is expected of it",
    )
