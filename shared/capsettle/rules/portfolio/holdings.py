"""Who owns and has committed what on a day (Manual 18 §8.4A)."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from capsettle.rules.calendar import DAY, in_force, is_summer, year_span
from capsettle.rules.exact import ONE, ZERO, fraction, positive
from capsettle.rules.kinds import ANNUAL, BASE, FRR_PHYSICAL, RPM, SUMMER, Product
from capsettle.rules.steps.step import (
    Row,
    Step,
    make_step,
)

_ALL_YEAR_PRODUCTS: tuple[Product, ...] = (ANNUAL, BASE)
IS_BASE = pl.col("product") == BASE
IS_PHYSICAL = pl.col("plan") == FRR_PHYSICAL


def in_season(day: pl.Expr) -> pl.Expr:
    product = pl.col("product")
    return product.is_in(_ALL_YEAR_PRODUCTS) | ((product == SUMMER) == is_summer(day))


def holdings(resources: pl.DataFrame, commitments: pl.DataFrame, day: date) -> pl.DataFrame:
    """A row per resource and seller: the resource's columns, the seller's MW and its `share`."""
    committed = pl.when(in_season(pl.lit(day))).then(pl.col("ucap_mw", "icap_mw"))
    return (
        commitments.filter(in_force(day))
        .with_columns(committed)
        .group_by("resource", "seller")
        .agg(
            pl.col("owned_mw", "ucap_mw", "icap_mw").sum(),
            pl.when(IS_BASE).then(pl.col("ucap_mw", "icap_mw")).sum().name.prefix("base_"),
            pl.when(IS_PHYSICAL).then("ucap_mw").sum().alias("physical_ucap_mw"),
            pl.when(pl.col("plan") != RPM).then("ucap_mw").sum().alias("frr_ucap_mw"),
            pl.col("aggregate").max(),
        )
        # A replacement or transfer can arrive before the commitment that it reduces, so floor at zero.
        .with_columns(positive(pl.col("^.*[ui]cap_mw$")))
        .join(resources, on="resource")
        .with_columns(pl.col("capacity_mw").fill_null(pl.col("owned_mw").sum().over("resource")))
        .with_columns(
            fraction(pl.col("physical_ucap_mw"), pl.col("ucap_mw")).fill_null(ZERO).alias("physical_part"),
            fraction(pl.col("frr_ucap_mw"), pl.col("ucap_mw")).fill_null(ZERO).clip(0, 1).alias("frr_part"),
            pl.col("installed_mw").fill_null(pl.col("capacity_mw")),
            share=pl.coalesce(
                fraction(pl.col("owned_mw"), pl.col("capacity_mw")), fraction(ONE, pl.len().over("resource"))
            ),
        )
    )


def share_steps(row: Row) -> Iterator[Step]:
    if row["share"] != 1:
        template = "{owned_mw:MW owned} / {capacity_mw:MW of all owners}" if row["capacity_mw"] else ""
        note = "" if template else "No MW are owned, so the sellers share equally."
        yield make_step(row, "Share", "share", template, "Manual 18 §8.4A", note)


def times_share(row: Row, template: str) -> str:
    """A formula for the whole resource, as one for the seller's share of it."""
    return template if row["share"] == 1 else f"{{share}} × {template}"


def daily_ucap(commitments: pl.DataFrame, by: list[str], year: int) -> pl.DataFrame:
    """In-season `ucap_mw` for each group, on each `day` of the Delivery Year on which it may increase."""
    first, last = year_span(year)
    season_starts = pl.DataFrame({"day": [first, date(year, 11, 1), date(year + 1, 5, 1)]})
    days = pl.concat(
        [
            commitments.select(*by, day="first_day"),
            commitments.filter(pl.col("ucap_mw") < 0).select(*by, day=pl.col("last_day") + DAY),
            commitments.select(by).join(season_starts, how="cross"),
        ]
    )
    return (
        days.filter(pl.col("day").is_between(first, last))
        .unique()
        .join(commitments, on=by)
        .filter(in_force(pl.col("day")), in_season(pl.col("day")))
        .group_by(*by, "day")
        .agg(pl.col("ucap_mw").sum())
    )
