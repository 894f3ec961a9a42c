"""What may not be registered or committed (RAA Schedule 6.1 §B; Manual 18 §5.4.7)."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.formats.source import findings_about
from capsettle.rules.calendar import year_of
from capsettle.rules.case import Case
from capsettle.rules.portfolio.nomination import IS_PRD, registered_sites


def errors(case: Case) -> Iterator[Finding]:
    sites = registered_sites(case.resources, case.registrations).with_columns(
        first=year_of(pl.col("first_day")), last=year_of(pl.col("last_day"))
    )
    demand = sites.filter(~IS_PRD).select("meter", "registration", "first", "last")
    apart = (pl.col("last") < pl.col("first_demand")) | (pl.col("last_demand") < pl.col("first"))
    yield from findings_about(
        sites.filter(IS_PRD).join(demand, on="meter", suffix="_demand").filter(~apart.fill_null(False)),
        "prd_and_demand",
        "meter",
        lambda row: (
            f"{row['meter']} is Price Responsive Demand in {row['registration']}, so it cannot be in "
            f"the Demand Resource registration {row['registration_demand']} in the same Delivery Year"
        ),
    )
    yield from findings_about(
        case.commitments.join(case.resources.select("resource", "status_removed"), on="resource").filter(
            pl.col("ucap_mw") > 0, pl.col("last_day") >= pl.col("status_removed")
        ),
        "status_removed",
        "last_day",
        lambda row: (
            f"{row['resource']} is not a Capacity Resource from {row['status_removed']}, "
            f"so it cannot be committed through {row['last_day']}"
        ),
    )
