"""The control room's call list: those measured short, and separately those without data."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from capsettle.contracts.messages.results import WORST_SITES_KEPT
from capsettle.rules.measure.reduction import KW_PER_MW

# Only each resource's worst few sites are stored, so a longer list could leave out a site that belongs in it.
_MAX_SHORT_ROWS = min(6, WORST_SITES_KEPT)
_MAX_SILENT_ROWS = 3


@dataclass(frozen=True)
class CallList:
    short: list[dict[str, Any]]
    short_count: int
    silent: list[dict[str, Any]]
    silent_count: int


def build_call_list(
    resources: pl.DataFrame, sites: pl.DataFrame | None, *, is_demand: bool
) -> CallList | None:
    """From one interval of `/v1/performance` and `/v1/sites/worst`.

    Demand is listed by site and supply by resource. `None` if the sites are needed and unavailable.
    """
    if not is_demand:
        short, silent = _rank_resources(resources, "measured_mw"), _rank_resources(resources, "no_data_mw")
        return _shortlist(short, short.height, silent, silent.height)
    if sites is None:
        return None
    sellers = resources.group_by("resource").agg(sellers=pl.col("seller").unique().sort())
    kw = pl.when("missing").then("nominated_kw").otherwise("short_kw")
    rows = sites.join(sellers, on="resource").with_columns(mw=kw / KW_PER_MW).sort(-pl.col("mw"), "meter")
    short, silent = rows.filter(~pl.col("missing")), rows.filter("missing")
    return _shortlist(short, _count_sites(short), silent, _count_sites(silent))


def _rank_resources(resources: pl.DataFrame, mw_column: str) -> pl.DataFrame:
    mw = pl.col(mw_column)
    return resources.filter(mw > 0).with_columns(mw=mw).sort(-mw, "resource")


def _count_sites(sites: pl.DataFrame) -> int:
    """`peers` counts all of a resource's sites in the same state, including those that are not listed."""
    return int(sites.unique("resource")["peers"].sum())


def _shortlist(short: pl.DataFrame, short_count: int, silent: pl.DataFrame, silent_count: int) -> CallList:
    return CallList(
        short.head(_MAX_SHORT_ROWS).to_dicts(),
        short_count,
        silent.head(_MAX_SILENT_ROWS).to_dicts(),
        silent_count,
    )
