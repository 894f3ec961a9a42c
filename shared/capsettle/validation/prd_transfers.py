"""A seller transfers only PRD that it has, and within one area (RAA Schedule 6.1 §H; Manual 18 §3A.7)."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules.calendar import in_force
from capsettle.rules.case import Case
from capsettle.rules.portfolio.commitments import with_transfers
from capsettle.validation.references import rows_with_unknown
from capsettle.validation.reporting import findings_about, plain_number


def transfer_errors(case: Case) -> Iterator[Finding]:
    transfers = case.prd_transfers
    if transfers.is_empty():
        return
    for column in ("resource", "to_resource"):
        yield from findings_about(
            rows_with_unknown(transfers, column, case.resources["resource"]).with_columns(name=column),
            "unknown_resource",
            column,
            lambda row: f"{row['name']} is not among the resources",
        )
    areas = case.resources.select("resource", prd_area=pl.when(type="prd").then("area"))
    with_areas = transfers.join(areas, on="resource").join(areas, left_on="to_resource", right_on="resource")
    yield from findings_about(
        with_areas.filter((pl.col("prd_area") != pl.col("prd_area_right")).fill_null(True)),
        "wrong_transfer",
        "to_resource",
        lambda row: f"{row['resource']} and {row['to_resource']} are not both PRD resources of one area",
    )

    holding = ["resource", "seller", "auction"]
    auction = pl.col("auction").fill_null("base_residual")
    days = transfers.with_columns(auction, day=pl.date_ranges("first_day", "last_day")).explode("day")
    remaining = (
        days.select(*holding, "day")
        .unique()
        .join(with_transfers(case, case.commitments).with_columns(auction), on=holding)
        .filter(in_force(pl.col("day")))
        .group_by(*holding, "day")
        .agg(left_mw=pl.col("icap_mw").sum())
    )
    yield from findings_about(
        days.join(remaining.filter(pl.col("left_mw") < 0), on=[*holding, "day"])
        .sort("day")
        .unique(holding, keep="first"),
        "transfer_uncovered",
        "icap_mw",
        lambda row: (
            f"on {row['day']} {row['seller']} transfers {plain_number(-row['left_mw'])} MW more of "
            f"{row['resource']} than it has from the {row['auction']} auction"
        ),
    )


def transfer_findings(case: Case) -> Iterator[Finding]:
    yield from findings_about(
        case.prd_transfers.join(
            case.commitments, left_on=["to_resource", "buyer"], right_on=["resource", "seller"], how="anti"
        ),
        "buyer_not_an_owner",
        "buyer",
        lambda row: f"{row['buyer']} has no row for {row['to_resource']} in commitments; give one of 0 MW",
    )
