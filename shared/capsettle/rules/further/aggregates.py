"""Aggregate Resources: the members that are inside a PAI perform as one (Manual 18 §4.9)."""

import polars as pl

from capsettle.rules.areas import lineage
from capsettle.rules.netting import netted

_AGGREGATE = ["start", "seller", "aggregate"]


def net_aggregates(performance: pl.DataFrame) -> pl.DataFrame:
    """A net shortfall stays with the members that fell short, so each is charged at its own area's rate."""
    is_member = pl.col("aggregate").is_not_null() & (pl.col("kind") == "pai")
    members = performance.filter(is_member)
    if members.is_empty():
        return performance
    alone = members.with_columns(member_shortfall_mw="shortfall_mw", member_bonus_mw="bonus_mw")
    together = netted(alone, "member_shortfall_mw", "member_bonus_mw", _AGGREGATE)
    return pl.concat([performance.filter(~is_member), together], how="diagonal")


def with_modelled_areas(commitments: pl.DataFrame) -> pl.DataFrame:
    """A member's `area` becomes its aggregate's: the smallest that holds all of the members."""
    members = commitments.drop_nulls("aggregate").group_by("aggregate").agg(pl.col("area").unique())
    if members.is_empty():
        return commitments
    modelled = {name: _smallest_holding(areas) for name, areas in members.rows()}
    of_aggregate = pl.col("aggregate").replace_strict(modelled, default=None)
    return commitments.with_columns(area=pl.coalesce(of_aggregate, "area"))


def _smallest_holding(areas: list[str]) -> str:
    return next(above for above in lineage(areas[0]) if all(above in lineage(area) for area in areas))
