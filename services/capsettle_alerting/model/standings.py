"""Each seller's standing and costs, with what was measured short kept apart from what only lacks data.

The functions take the results of any number of intervals, with a `final` column added.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

import polars as pl

from capsettle.rules.assess.no_data import NETTING_GROUP, with_measured, with_measured_charge
from capsettle.rules.measure.reduction import KW_PER_MW
from capsettle.rules.price.stop_loss import account
from capsettle_alerting.model.formatting import MAX_NAMED

_SELLER = ["start", "seller"]
_RESOURCE = ["start", "kind", "resource"]
_LACKS_DATA = pl.col("flags").str.contains("no_data_yet|missing_data") | (pl.col("no_data_mw") > 0)


@dataclass(frozen=True)
class Standing:
    """How one seller performed in one interval."""

    participant: str
    start: datetime
    expected_mw: Decimal
    short_mw: Decimal  # as measured, so without `no_data_mw`
    no_data_mw: Decimal
    silent_meters: int
    worst_json: str | None  # parsed only for the interval that an alert describes

    @property
    def worst(self) -> list[dict[str, Any]]:
        return json.loads(self.worst_json or "[]") or []


@dataclass(frozen=True)
class Gap:
    """One seller's interval in which `silent_meters` have no data. The largest of them are `named`."""

    participant: str
    start: datetime
    no_data_mw: Decimal
    silent_meters: int
    named: Sequence[str]
    final: bool
    needs_evaluation: bool


def round_mw(mw: pl.Expr) -> pl.Expr:
    return mw.round(6).cast(pl.Decimal(38, 6))


def seller_standings(performance: pl.DataFrame, worst_sites: pl.DataFrame) -> pl.DataFrame:
    """A row for each interval and `participant`.

    It is `doubtful` when as many MW lack data as are short, since the other meters may yet net it away.
    """
    rows = with_measured(performance)
    doubtful = pl.col("is_netted") & (pl.col("no_data_mw") >= pl.col("measured_mw")) & ~pl.col("final")
    sellers = (
        rows.group_by(*NETTING_GROUP, "is_netted", "final")
        .agg(pl.col("expected_mw", "measured_mw", "no_data_mw").sum())
        .with_columns(sure=(pl.col("measured_mw") > 0) & ~doubtful)
        .group_by(*_SELLER, "final")
        .agg(pl.col("expected_mw", "measured_mw", "no_data_mw").sum(), pl.col("sure").any())
        .with_columns(round_mw(pl.col("expected_mw", "measured_mw", "no_data_mw")))
        .with_columns(doubtful=(pl.col("measured_mw") > 0) & ~pl.col("sure"))
    )
    return (
        sellers.join(_worst_sites(rows, worst_sites), on=_SELLER, how="left")
        .join(_silent_meters(rows, worst_sites), on=_SELLER, how="left")
        .with_columns(pl.col("silent_meters").fill_null(0))
        .rename({"seller": "participant", "measured_mw": "short_mw"})
        .drop("sure")
    )


def _worst_sites(rows: pl.DataFrame, worst_sites: pl.DataFrame) -> pl.DataFrame:
    short = rows.filter(pl.col("measured_mw") > 0)
    sites = worst_sites.filter(~pl.col("missing"), pl.col("short_kw") > 0)
    # A resource that has no short site, such as a generator, is listed under its own name.
    named = short.join(sites, on=_RESOURCE, how="left").with_columns(
        short_mw=round_mw(pl.coalesce(pl.col("short_kw") / KW_PER_MW, "measured_mw"))
    )
    site = pl.struct("resource", "registration", "meter", pl.col("short_mw").cast(pl.String))
    ranked = named.sort("short_mw", "resource", "meter", descending=[True, False, False])
    return ranked.with_columns(worst=site).group_by(_SELLER).agg(pl.col("worst").head(MAX_NAMED))


def _silent_meters(rows: pl.DataFrame, worst_sites: pl.DataFrame) -> pl.DataFrame:
    """`named` has the silent meters that assessment lists, largest first; a unit's has its name."""
    holding = [*_SELLER, "resource"]
    return (
        rows.filter(_LACKS_DATA)
        .unique(holding)
        .join(worst_sites.filter("missing"), on=["start", "resource"], how="left")
        .with_columns(
            named=pl.coalesce("meter", "resource"),
            size=pl.coalesce(pl.col("nominated_kw") / KW_PER_MW, "no_data_mw"),
            silent_meters=pl.when(pl.struct(holding).is_first_distinct()).then(pl.col("peers").fill_null(1)),
        )
        .sort("size", "named", descending=[True, False])
        .group_by(_SELLER)
        .agg("named", pl.col("silent_meters").sum())
    )


def account_costs(priced: pl.DataFrame) -> pl.DataFrame:
    """For each interval, `participant` and stop-loss `account`, the charge for what was measured short.

    `firm_cents` is the same until the day is final. From then on it includes the charge for missing data.
    """
    charge = pl.col("charge_cents")
    return (
        with_measured_charge(priced)
        .filter(charge > 0)
        .with_columns(account())
        .with_columns(firm_cents=pl.when("final").then(charge).otherwise("measured_cents"))
        .group_by("start", "account", participant="seller")
        .agg(pl.col("measured_cents", "firm_cents").sum())
    )
