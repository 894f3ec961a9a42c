"""Whom to call: what is measured short, and apart from it what has no data."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from capsettle.contracts.messages.results import WORST_SITES_KEPT
from capsettle.rules.measure.reduction import KW_PER_MW

# Further down than each resource's kept sites, the ranking could skip one.
_SHORT_SHOWN = min(6, WORST_SITES_KEPT)
_SILENT_SHOWN = 3


@dataclass(frozen=True)
class CallList:
    short: list[dict[str, Any]]
    short_count: int
    silent: list[dict[str, Any]]
    silent_count: int


def call_list(resources: pl.DataFrame, sites: pl.DataFrame | None, *, is_demand: bool) -> CallList | None:
    """From one interval of `/v1/performance` and `/v1/sites/worst`. A generator is called by its own name."""
    if not is_demand:
        short, silent = (
            resources.filter(pl.col(mw) > 0).with_columns(mw=mw).sort(-pl.col(mw), "resource")
            for mw in ("measured_mw", "no_data_mw")
        )
        return _shortlist(short, short.height, silent, silent.height)
    if sites is None:
        return None
    sellers = resources.group_by("resource").agg(sellers=pl.col("seller").unique().sort())
    kw = pl.when("missing").then("nominated_kw").otherwise("short_kw")
    rows = sites.join(sellers, on="resource").with_columns(mw=kw / KW_PER_MW).sort(-pl.col("mw"), "meter")
    short, silent = rows.filter(~pl.col("missing")), rows.filter("missing")
    short_count, silent_count = (int(each.unique("resource")["peers"].sum()) for each in (short, silent))
    return _shortlist(short, short_count, silent, silent_count)


def _shortlist(short: pl.DataFrame, short_count: int, silent: pl.DataFrame, silent_count: int) -> CallList:
    return CallList(
        short.head(_SHORT_SHOWN).to_dicts(),
        short_count,
        silent.head(_SILENT_SHOWN).to_dicts(),
        silent_count,
    )
