"""Which resources each meter feeds, and which resources must be measured together."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from capsettle.rules.case import Case
from capsettle.rules.kinds import GENERATION, IMPORT, STORAGE, ResourceType
from capsettle.rules.portfolio.nomination import IS_PRD

METERED_TYPES: tuple[ResourceType, ...] = (GENERATION, STORAGE, IMPORT)


def unit_meters(case: Case) -> pl.DataFrame:
    """Each metered `resource` with each `meter` of its output: its units', or else one of its own name."""
    metered = case.resources.filter(pl.col("type").is_in(METERED_TYPES)).select("resource")
    return metered.join(case.units.select("unit", "resource"), on="resource", how="left").select(
        meter=pl.coalesce("unit", "resource"), resource="resource"
    )


def meter_routes(case: Case) -> pl.DataFrame:
    """Each `meter` with each `resource` that it feeds, and that resource's `group`.

    `whole_day` marks the meters of Price Responsive Demand, which owe every interval of an event day.
    """
    return (
        pl.concat([case.registrations.select("meter", "resource"), unit_meters(case)])
        .join(case.resources.select("resource", "type"), on="resource", how="left")
        .select(
            "meter",
            "resource",
            group=pl.col("resource").replace(_groups(case)),
            whole_day=IS_PRD.fill_null(False),
        )
        .unique()
    )


def _groups(case: Case) -> dict[str, str]:
    """Resources that substitute for each other, directly or not, form a group named for the first."""
    linked = case.substitutions.join(case.registrations.select("registration", "resource"), on="registration")
    groups: dict[str, set[str]] = {}
    for names in linked.group_by("substitution", "day").agg("resource")["resource"].to_list():
        merged = set(names).union(*(groups.get(name, ()) for name in names))
        groups |= dict.fromkeys(merged, merged)
    return {name: min(group) for name, group in groups.items()}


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
        winter_loads=case.winter_loads.filter(pl.col("meter").is_in(routes["meter"].implode())),
        readings=case.readings.filter(pl.col("meter").is_in(routes["meter"].implode())),
    )
