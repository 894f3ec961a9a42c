"""Generating units, their schedules and their operations."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules.assess.supply import IS_UNIT
from capsettle.rules.case import Case
from capsettle.validation.references import unknown_resource_errors
from capsettle.validation.reporting import Row, findings_about, plain_time


def unit_errors(case: Case) -> Iterator[Finding]:
    """Units and schedules belong to generators. A resource has several units or shares one, never both."""
    if case.units.is_empty() and case.schedules.is_empty():
        return
    names = case.resources["resource"]
    yield from unknown_resource_errors(case.units, "resource", names)
    yield from unknown_resource_errors(case.schedules, "resource", pl.concat([names, case.units["unit"]]))
    for rows in (case.units, case.schedules):
        yield from findings_about(
            rows.join(case.resources.filter(~IS_UNIT).select("resource", "type"), on="resource"),
            "wrong_resource_type",
            "resource",
            lambda row: f"{row['resource']} is of type {row['type']}, not generation or storage",
        )
    yield from findings_about(
        case.units.filter(pl.col("unit").is_in(pl.concat([names, case.registrations["meter"]]).implode())),
        "bad_unit",
        "unit",
        lambda row: f"{row['unit']} is already the name of a resource or a site's meter",
    )
    yield from findings_about(
        case.units.filter(pl.len().over("unit") > 1, pl.len().over("resource") > 1),
        "bad_unit",
        "resource",
        lambda row: f"{row['resource']} shares {row['unit']}, so it cannot have other units as well",
    )
    yield from findings_about(
        case.operations.join(case.units, left_on="resource", right_on="unit", how="semi").filter(
            pl.sum_horizontal("planned_outage_mw", "forced_outage_mw") > 0
        ),
        "bad_unit",
        "resource",
        lambda row: f"{row['resource']} is a unit; give an outage for the resource that it falls on",
    )


def overlapping_operation_errors(case: Case) -> Iterator[Finding]:
    """A resource has at most one row of operations at any time."""

    def message(row: Row) -> str:
        other = f"row {row['_other']}" if row["_other"] else "another row"
        return f"{row['resource']} at {plain_time(row['start'])} overlaps {other} of its operations"

    place = pl.col("row") if "row" in case.operations.columns else pl.lit(None, pl.Int64)
    ordered = case.operations.with_columns(_other=place).sort("resource", "start")
    follows = pl.col("resource") == pl.col("resource").shift()
    overlapping = ordered.with_columns(pl.col("_other").shift()).filter(
        follows & (pl.col("start") < pl.col("end").shift())
    )
    yield from findings_about(overlapping, "overlapping_operations", "start", message)
