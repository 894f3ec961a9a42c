"""Shortfalls and surpluses that offset each other, as within an Aggregate Resource (Manual 18 §4.9)."""

from collections.abc import Iterator

import polars as pl

from capsettle.rules.areas import lineage
from capsettle.rules.assess.base_capacity import is_bonus_barred
from capsettle.rules.exact import ZERO, at_least_one_watt, fraction, positive
from capsettle.rules.kinds import PAI
from capsettle.rules.steps.step import (
    Row,
    Step,
    make_step,
)

_AGGREGATE = ["start", "seller", "aggregate"]


def net_within(rows: pl.DataFrame, under: str, over: str, within: list[str]) -> pl.DataFrame:
    """A net shortfall is shared among those that were under, and a net surplus among those over.

    `under` and `over` name columns of MW. Each group's totals are added as `all_<under>` and `all_<over>`.
    """

    def share_of_net(own: str, other: str) -> pl.Expr:
        total = pl.col(f"all_{own}")
        remaining = fraction(positive(total - pl.col(f"all_{other}")), total).fill_null(ZERO)
        return at_least_one_watt(pl.col(own) * remaining)

    totals = pl.col(under, over).sum().over(within).name.prefix("all_")
    return rows.with_columns(totals).with_columns(
        shortfall_mw=share_of_net(under, over), bonus_mw=share_of_net(over, under)
    )


def net_aggregates(performance: pl.DataFrame) -> pl.DataFrame:
    """A net shortfall stays with the members that fell short, so each is charged at its own area's rate."""
    is_member = pl.col("aggregate").is_not_null() & (pl.col("kind") == PAI)
    members = performance.filter(is_member)
    if members.is_empty():
        return performance
    alone = members.with_columns(member_shortfall_mw="shortfall_mw", member_bonus_mw="bonus_mw")
    together = net_within(alone, "member_shortfall_mw", "member_bonus_mw", _AGGREGATE)
    return pl.concat([performance.filter(~is_member), together], how="diagonal")


def aggregate_steps(row: Row, performance: pl.DataFrame) -> Iterator[Step]:
    if row.get("member_shortfall_mw") is None:
        return
    members = performance.filter(kind=PAI, seller=row["seller"], aggregate=row["aggregate"])
    terms = row | members.select(pl.col("^member_.*_mw$").sum().name.prefix("all_")).row(0, named=True)
    own, other = ("shortfall", "bonus") if row["member_shortfall_mw"] else ("bonus", "shortfall")
    all_own, all_other = (f"{{all_member_{side}_mw:members' {side}}}" for side in (own, other))
    template = f"{{member_{own}_mw:own {own}}} × max(0, {all_own} − {all_other}) / {all_own}"
    name = f"{own.capitalize()} in Aggregate Resource {row['aggregate']}"
    yield make_step(terms, name, f"{own}_mw", template if row[f"member_{own}_mw"] else "", "Manual 18 §4.9")


def own_outcome(row: Row, *, is_short: bool) -> tuple[str, str]:
    """The name and column of a resource's result, before aggregate netting or a barred bonus."""
    name, column = ("Shortfall", "shortfall_mw") if is_short else ("Bonus", "bonus_mw")
    if row.get(f"member_{column}") is not None:
        return name, f"member_{column}"
    if not is_short and is_bonus_barred(row):
        return name, "unbarred_bonus_mw"
    return name, column


def with_modelled_areas(commitments: pl.DataFrame) -> pl.DataFrame:
    """A member's `area` becomes its aggregate's: the smallest that holds all of the members."""
    members = commitments.drop_nulls("aggregate").group_by("aggregate").agg(pl.col("area").unique())
    if members.is_empty():
        return commitments
    modelled = {name: _smallest_common_area(areas) for name, areas in members.rows()}
    of_aggregate = pl.col("aggregate").replace_strict(modelled, default=None)
    return commitments.with_columns(area=pl.coalesce(of_aggregate, "area"))


def _smallest_common_area(areas: list[str]) -> str:
    return next(above for above in lineage(areas[0]) if all(above in lineage(area) for area in areas))
