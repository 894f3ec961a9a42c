"""A replacement moves what is there, between resources that may stand in for each other."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules.areas import lineage
from capsettle.rules.calendar import DAY, in_force, year_of
from capsettle.rules.case import Case
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.replacements import IS_IN_EFFECT, IS_RETROACTIVE
from capsettle.validation.references import unknown_resource_errors
from capsettle.validation.reporting import findings_about, plain_number

_EFFICIENCY_ONLY_FOR_ITS_LIKE = date(2019, 6, 1)
UNCOVERED = "replacement_uncovered"  # a fault that more commitments could mend
_COMMITMENT = ["resource", "seller", "product", "plan"]


def replacement_errors(case: Case) -> Iterator[Finding]:
    if case.replacements.is_empty():
        return
    for column in ("resource", "replacement"):
        yield from unknown_resource_errors(case.replacements, column, case.resources["resource"])
    typed = _described(case)
    replaced, standing_in = pl.col("type"), pl.col("type_of_replacement")
    is_efficiency = (standing_in == "efficiency") & (pl.col("first_day") >= _EFFICIENCY_ONLY_FOR_ITS_LIKE)
    faults = {
        ("resource", "{resource} is of type {type}, which cannot be replaced"): replaced.is_in(
            ["prd", "import"]
        ),
        ("replacement", "{replacement} is of type {type_of_replacement}, which cannot replace {resource}"): (
            standing_in.is_in(["prd", "import", "transmission_upgrade"])
            | (is_efficiency & (replaced != "efficiency"))
        ),
        ("replacement", "{seller} has no row in commitments for {replacement} on {first_day}"): (
            IS_IN_EFFECT & pl.col("is_known") & ~pl.col("is_held")
        ),
        ("replacement_icap_mw", "is blank, and {replacement} has no committed ICAP and UCAP to convert by"): (
            standing_in.is_in(["demand", "efficiency"])
            & pl.col("is_held")
            & ~pl.col("converts")
            & pl.col("replacement_icap_mw").is_null()
        ),
    }
    for (column, text), is_wrong in faults.items():
        code = "bad_replacement" if "{type" in text else UNCOVERED
        yield from findings_about(typed.filter(is_wrong), code, column, text.format_map)
    yield from _overdrawn(case)


def replacement_findings(case: Case) -> Iterator[Finding]:
    if case.replacements.is_empty():
        return
    typed = _described(case).filter(IS_IN_EFFECT)
    areas = typed.select("area", "area_of_replacement").rows()
    is_outside = pl.Series(
        [bool(own and other) and own not in lineage(other) for own, other in areas], dtype=pl.Boolean
    )
    message = "{replacement} is outside {area}, which PJM allows only while import capability remains"
    yield from findings_about(
        typed.filter(is_outside), "unusual_replacement", "replacement", message.format_map
    )
    year_end = pl.date(year_of(pl.col("last_day")) + 1, 5, 31)
    yield from findings_about(
        typed.filter(pl.col("last_day") < year_end, ~IS_RETROACTIVE, type="demand"),
        "unusual_replacement",
        "last_day",
        "PJM replaces a Demand Resource's commitment only for the rest of the Delivery Year",
    )


def _described(case: Case) -> pl.DataFrame:
    """With the type and area of both resources, and what the seller holds of the replacement."""
    resources = case.resources.select("resource", "type", "area")
    rows = case.replacements.with_row_index("_move")
    is_held = (pl.col("seller") == pl.col("_seller")) & in_force(pl.col("_day"))
    held = (
        rows.select("_move", resource="replacement", _seller="seller", _day="first_day")
        .join(case.commitments, on="resource")
        .group_by("_move")
        .agg(
            is_held=is_held.any(),
            converts=(is_held & (pl.col("ucap_mw") > 0) & (pl.col("icap_mw") > 0)).any(),
        )
    )
    return (
        rows.join(resources, on="resource", how="left")
        .join(resources, left_on="replacement", right_on="resource", how="left", suffix="_of_replacement")
        .join(held.with_columns(is_known=True), on="_move", how="left")
        .sort("_move")
    )


def _overdrawn(case: Case) -> Iterator[Finding]:
    moves = case.replacements.filter(IS_IN_EFFECT).join(case.commitments, on="resource", how="semi")
    rows = commitments_of(case).join(moves, on=_COMMITMENT, how="semi")
    balances = (
        pl.concat(
            [
                rows.select(*_COMMITMENT, day="first_day", left_mw="ucap_mw"),
                rows.select(*_COMMITMENT, day=pl.col("last_day") + DAY, left_mw=-pl.col("ucap_mw")),
            ]
        )
        .group_by(*_COMMITMENT, "day")
        .sum()
        .sort("day")
        .with_columns(pl.col("left_mw").cum_sum().over(_COMMITMENT))
    )
    yield from findings_about(
        moves.join(balances.filter(pl.col("left_mw") < 0), on=_COMMITMENT, maintain_order="right_left")
        .filter(in_force(pl.col("day")))
        .unique(_COMMITMENT, keep="first", maintain_order=True),
        UNCOVERED,
        "ucap_mw",
        lambda row: (
            f"on {row['day']} this replaces {plain_number(-row['left_mw'])} MW more than {row['seller']} has "
            f"committed of {row['resource']} as {row['product']} under {row['plan']}"
        ),
    )
