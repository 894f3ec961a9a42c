"""Each seller's standing and costs, with what was measured short kept apart from what only lacks data.

These functions take results of any number of intervals, with a `final` column added.
"""

import polars as pl

from capsettle.rules.assess.no_data import POOL, with_measured, with_measured_charge
from capsettle.rules.measure.reduction import KW_PER_MW
from capsettle.rules.price.stop_loss import account
from capsettle_alerting.decisions.wording import NAMED

_SELLER = ["start", "seller"]
_RESOURCE = ["start", "kind", "resource"]
_LACKS_DATA = pl.col("flags").str.contains("no_data_yet|missing_data") | (pl.col("no_data_mw") > 0)


def as_mw(mw: pl.Expr) -> pl.Expr:
    return mw.round(6).cast(pl.Decimal(38, 6))


def standings(performance: pl.DataFrame, worst_sites: pl.DataFrame) -> pl.DataFrame:
    """A row for each interval and `participant`.

    It is `doubtful` when more is awaited than is short: the other meters may well net it away.
    """
    rows = with_measured(performance)
    doubtful = pl.col("is_netted") & (pl.col("no_data_mw") >= pl.col("measured_mw")) & ~pl.col("final")
    sellers = (
        rows.group_by(*POOL, "is_netted", "final")
        .agg(pl.col("expected_mw", "measured_mw", "no_data_mw").sum())
        .with_columns(sure=(pl.col("measured_mw") > 0) & ~doubtful)
        .group_by(*_SELLER, "final")
        .agg(pl.col("expected_mw", "measured_mw", "no_data_mw").sum(), pl.col("sure").any())
        .with_columns(as_mw(pl.col("expected_mw", "measured_mw", "no_data_mw")))
        .with_columns(doubtful=(pl.col("measured_mw") > 0) & ~pl.col("sure"))
    )
    return (
        sellers.join(_worst(rows, worst_sites), on=_SELLER, how="left")
        .join(_silent(rows, worst_sites), on=_SELLER, how="left")
        .with_columns(pl.col("silent_meters").fill_null(0))
        .rename({"seller": "participant", "measured_mw": "short_mw"})
        .drop("sure")
    )


def _worst(rows: pl.DataFrame, worst_sites: pl.DataFrame) -> pl.DataFrame:
    short = rows.filter(pl.col("measured_mw") > 0)
    sites = worst_sites.filter(~pl.col("missing"), pl.col("short_kw") > 0)
    # A resource with no short site is named itself: a generator, say.
    named = short.join(sites, on=_RESOURCE, how="left").with_columns(
        short_mw=as_mw(pl.coalesce(pl.col("short_kw") / KW_PER_MW, "measured_mw"))
    )
    site = pl.struct("resource", "registration", "meter", pl.col("short_mw").cast(pl.String))
    ranked = named.sort("short_mw", "resource", "meter", descending=[True, False, False])
    return ranked.with_columns(worst=site).group_by(_SELLER).agg(pl.col("worst").head(NAMED))


def _silent(rows: pl.DataFrame, worst_sites: pl.DataFrame) -> pl.DataFrame:
    """`named` has the silent meters that assessment names, largest first; a unit's has the unit's name."""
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


def costs(priced: pl.DataFrame) -> pl.DataFrame:
    """For each interval, `participant` and stop-loss `account`, the charge for what was measured short.

    `firm_cents` is the same until the day is final, when missing data is charged for good.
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
