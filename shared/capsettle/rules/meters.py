"""Which resources each meter feeds, and which resources must be measured together."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from capsettle.rules.case import Case
from capsettle.rules.nomination import IS_PRD

METERED_TYPES = ("generation", "storage", "import")


def meter_routes(case: Case) -> pl.DataFrame:
    """Each `meter` with each `resource` that it feeds, and that resource's `group`.

    `whole_day` marks the meters of Price Responsive Demand, which owe every interval of an event day.
    """
    types = case.resources.select("resource", "type")
    sites = case.registrations.select("meter", "resource").join(types, on="resource", how="left")
    units = types.filter(pl.col("type").is_in(METERED_TYPES)).select(
        pl.col("resource").alias("meter"), pl.all()
    )
    return (
        pl.concat([sites, units])
        .select("meter", "resource", group="resource", whole_day=IS_PRD.fill_null(False))
        .unique()
    )


def part_of(case: Case, groups: Collection[str]) -> Case:
    """The case, cut to what measuring these groups needs."""
    routes = meter_routes(case).filter(pl.col("group").is_in(list(groups)))
    is_wanted = pl.col("resource").is_in(routes["resource"].unique().implode())
    return replace(
        case,
        resources=case.resources.filter(is_wanted),
        commitments=case.commitments.filter(is_wanted),
        registrations=case.registrations.filter(is_wanted),
        operations=case.operations.filter(is_wanted),
        readings=case.readings.filter(pl.col("meter").is_in(routes["meter"].implode())),
    )
