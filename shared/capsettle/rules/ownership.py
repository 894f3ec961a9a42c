"""Who owns and has committed what on a day (Manual 18 §8.4A)."""

from datetime import date

import polars as pl

from capsettle.rules.calendar import in_force, is_summer
from capsettle.rules.exact import ONE, fraction


def in_season(day: pl.Expr) -> pl.Expr:
    product = pl.col("product")
    return (product == "annual") | ((product == "summer") == is_summer(day))


def holdings(resources: pl.DataFrame, commitments: pl.DataFrame, day: date) -> pl.DataFrame:
    """A row per resource and seller: the resource's columns, the seller's MW and its `share`."""
    committed = pl.when(in_season(pl.lit(day))).then(pl.col("ucap_mw", "icap_mw"))
    return (
        commitments.filter(in_force(day))
        .with_columns(committed)
        .group_by("resource", "seller")
        .agg(pl.col("owned_mw", "ucap_mw", "icap_mw").sum())
        .join(resources, on="resource")
        .with_columns(pl.col("capacity_mw").fill_null(pl.col("owned_mw").sum().over("resource")))
        .with_columns(
            pl.col("installed_mw").fill_null(pl.col("capacity_mw")),
            share=pl.coalesce(
                fraction(pl.col("owned_mw"), pl.col("capacity_mw")), fraction(ONE, pl.len().over("resource"))
            ),
        )
    )
