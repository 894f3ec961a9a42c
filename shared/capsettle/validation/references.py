"""Names in one table must exist in another. The other checks use the two helpers here."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules.case import Case
from capsettle.rules.portfolio.meters import unit_meters
from capsettle.rules.portfolio.nomination import DEMAND_TYPES
from capsettle.validation.reporting import findings_about


def rows_with_unknown(rows: pl.DataFrame, column: str, known: pl.Series) -> pl.DataFrame:
    """The first row for each value of the column that is not in `known`."""
    is_known = rows[column].is_in(known.implode())
    if is_known.all():
        return rows.clear()
    return rows.filter(~is_known).filter(pl.col(column).is_first_distinct())


def unknown_resource_errors(rows: pl.DataFrame, column: str, known: pl.Series) -> Iterator[Finding]:
    message = f"{{{column}}} is not among the resources"
    return findings_about(
        rows_with_unknown(rows, column, known), "unknown_resource", column, message.format_map
    )


def reference_errors(case: Case) -> Iterator[Finding]:
    names = case.resources["resource"]
    yield from unknown_resource_errors(case.commitments, "resource", names)
    yield from unknown_resource_errors(case.registrations, "resource", names)
    yield from unknown_resource_errors(case.operations, "resource", pl.concat([names, case.units["unit"]]))


def reference_findings(case: Case) -> Iterator[Finding]:
    metered = unit_meters(case)["meter"]
    yield from findings_about(
        rows_with_unknown(case.readings, "meter", pl.concat([case.registrations["meter"], metered])),
        "unknown_meter",
        "meter",
        lambda row: f"no registration or resource has the meter {row['meter']}, so its readings do not count",
    )
    yield from findings_about(
        rows_with_unknown(case.resources, "resource", case.commitments["resource"]),
        "no_commitment",
        "resource",
        lambda row: f"{row['resource']} has no row in commitments, so no seller is settled for it",
    )
    yield from findings_about(
        rows_with_unknown(
            case.resources.filter(pl.col("type").is_in(DEMAND_TYPES)),
            "resource",
            case.registrations["resource"],
        ),
        "no_registration",
        "resource",
        lambda row: f"{row['resource']} has no registrations, so it is never measured",
    )
