"""Base Capacity, and the transition years before it (Manual 18 §8.4A; Attachment DD §10A(h), (i))."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.calendar import year_span
from capsettle.rules.case import Case
from capsettle.rules.exact import ZERO, at_least_one_watt, fraction
from capsettle.rules.kinds import EFFICIENCY
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import IS_BASE, IS_PHYSICAL
from capsettle.rules.steps.step import (
    Row,
    Step,
    make_step,
)

BASE_CAPACITY_SECTION = "Manual 18 §8.4A"


def with_base_terms(holdings: pl.DataFrame, case: Case, day: date) -> pl.DataFrame:
    """Add whether `base_is_charged` that day, and whether it is `in_transition`.

    When it is not charged, nothing is expected of a demand or efficiency commitment of that product.
    """
    in_transition = tariff.IS_TRANSITION_YEAR.on(day, case.rules_year).value
    is_charged = day.month in tariff.BASE_CAPACITY_MONTHS and not in_transition
    rows = holdings.with_columns(base_is_charged=is_charged, in_transition=in_transition)
    if is_charged:
        return rows
    is_left_out = (pl.col("type") == EFFICIENCY) & (pl.col("base_icap_mw") > 0) & (pl.col("icap_mw") == 0)
    return (
        rows.with_columns(pl.col("icap_mw") - pl.col("base_icap_mw"))
        .filter(~is_left_out)
        .with_columns(base_icap_mw=ZERO)
    )


def with_base_shortfall(rows: pl.DataFrame, base_mw: pl.Expr) -> pl.DataFrame:
    """`base_mw` of the shortfall is Base Capacity's: its `base_part` when charged, and else excused."""
    waived = pl.when(~pl.col("base_is_charged")).then(base_mw).otherwise(ZERO)
    return rows.with_columns(
        base_part=fraction(base_mw - waived, pl.col("shortfall_mw")).fill_null(ZERO),
        shortfall_mw=at_least_one_watt(pl.col("shortfall_mw") - waived),
        excused_mw=pl.col("excused_mw") + waived,
        base_excused_mw=waived,
    )


def base_excusal_steps(row: Row) -> Iterator[Step]:
    if row.get("base_excused_mw"):
        note = "Base Capacity is not charged at this time of year, nor in the transition years."
        yield make_step(row, "Excused as Base Capacity", "base_excused_mw", "", BASE_CAPACITY_SECTION, note)


def base_part_step(row: Row) -> Step:
    note = "The part of the shortfall that is Base Capacity's. Capacity Performance is met first."
    return make_step(row, "Base part", "base_part", "", BASE_CAPACITY_SECTION, note)


def with_bonus_for_the_committed(performance: pl.DataFrame) -> pl.DataFrame:
    """In the transition years only a Capacity Performance commitment could earn a bonus."""
    is_barred = pl.col("in_transition") & (pl.col("ucap_mw") <= pl.col("base_ucap_mw"))
    bonus = pl.when(is_barred).then(ZERO).otherwise("bonus_mw")
    return performance.with_columns(unbarred_bonus_mw="bonus_mw", bonus_mw=bonus)


def is_bonus_barred(row: Row) -> bool:
    return row.get("unbarred_bonus_mw") not in (None, row["bonus_mw"])


def barred_bonus_steps(row: Row) -> Iterator[Step]:
    if is_bonus_barred(row):
        note = "In a transition year only a Capacity Performance commitment earns a bonus."
        yield make_step(row, "Bonus that counts", "bonus_mw", "", "Attachment DD §10A(h), (i)", note)


def base_revenues(case: Case, year: int) -> pl.DataFrame:
    """Per resource and seller: the year's `revenue` from Base Capacity, and its weighted `base_price`."""
    first, last = year_span(year)
    days = (pl.min_horizontal("last_day", last) - pl.max_horizontal("first_day", first)).dt.total_days() + 1
    return (
        commitments_of(case)
        .filter(IS_BASE, ~IS_PHYSICAL, pl.col("ucap_mw") > 0, days > 0)
        .with_columns(mw_days=pl.col("ucap_mw") * days)
        .group_by("resource", "seller")
        .agg(pl.col("mw_days").sum(), revenue=(pl.col("mw_days") * pl.col("base_price")).sum())
        .select("resource", "seller", "revenue", base_price=fraction(pl.col("revenue"), pl.col("mw_days")))
    )
