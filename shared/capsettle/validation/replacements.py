"""A replacement moves only MW that are committed, and only to a resource of a type that may take them."""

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

_EFFICIENCY_REPLACES_ONLY_EFFICIENCY_SINCE = date(2019, 6, 1)
UNCOVERED = "replacement_uncovered"  # the code of an error that further commitments could resolve
_COMMITMENT_KEY = ["resource", "seller", "product", "plan"]


def replacement_errors(case: Case) -> Iterator[Finding]:
    if case.replacements.is_empty():
        return
    for column in ("resource", "replacement"):
        yield from unknown_resource_errors(case.replacements, column, case.resources["resource"])
    replacements = _with_resource_details(case)
    own_type, replacement_type = pl.col("type"), pl.col("type_of_replacement")
    is_efficiency = (replacement_type == "efficiency") & (
        pl.col("first_day") >= _EFFICIENCY_REPLACES_ONLY_EFFICIENCY_SINCE
    )

    def errors_where(is_wrong: pl.Expr, code: str, column: str, message: str) -> Iterator[Finding]:
        return findings_about(replacements.filter(is_wrong), code, column, message.format_map)

    yield from errors_where(
        own_type.is_in(["prd", "import"]),
        "bad_replacement",
        "resource",
        "{resource} is of type {type}, which cannot be replaced",
    )
    yield from errors_where(
        replacement_type.is_in(["prd", "import", "transmission_upgrade"])
        | (is_efficiency & (own_type != "efficiency")),
        "bad_replacement",
        "replacement",
        "{replacement} is of type {type_of_replacement}, which cannot replace {resource}",
    )
    yield from errors_where(
        IS_IN_EFFECT & replacement_type.is_not_null() & ~pl.col("is_held"),
        UNCOVERED,
        "replacement",
        "{seller} has no row in commitments for {replacement} on {first_day}",
    )
    yield from errors_where(
        replacement_type.is_in(["demand", "efficiency"])
        & pl.col("is_held")
        & ~pl.col("converts")
        & pl.col("replacement_icap_mw").is_null(),
        UNCOVERED,
        "replacement_icap_mw",
        "is blank, and {replacement} has no committed ICAP and UCAP to convert by",
    )
    yield from _overdrawn_errors(case)


def replacement_findings(case: Case) -> Iterator[Finding]:
    if case.replacements.is_empty():
        return
    replacements = _with_resource_details(case).filter(IS_IN_EFFECT)
    areas = replacements.select("area", "area_of_replacement").rows()
    is_outside = pl.Series(
        [bool(own and other) and own not in lineage(other) for own, other in areas], dtype=pl.Boolean
    )
    message = "{replacement} is outside {area}, which PJM allows only while import capability remains"
    yield from findings_about(
        replacements.filter(is_outside), "unusual_replacement", "replacement", message.format_map
    )
    year_end = pl.date(year_of(pl.col("last_day")) + 1, 5, 31)
    yield from findings_about(
        replacements.filter(pl.col("last_day") < year_end, ~IS_RETROACTIVE, type="demand"),
        "unusual_replacement",
        "last_day",
        "PJM replaces a Demand Resource's commitment only for the rest of the Delivery Year",
    )


def _with_resource_details(case: Case) -> pl.DataFrame:
    """With the type and area of both resources, and what the seller holds of the replacement."""
    resources = case.resources.select("resource", "type", "area")
    rows = case.replacements.with_row_index("_move")
    is_held = (pl.col("seller") == pl.col("_seller")) & in_force(pl.col("_day"))
    holdings = (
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
        .join(holdings, on="_move", how="left")
        .with_columns(pl.col("is_held").fill_null(False))
        .sort("_move")
    )


def _overdrawn_errors(case: Case) -> Iterator[Finding]:
    """The first day on which more of a commitment is replaced than the seller has."""
    moves = case.replacements.filter(IS_IN_EFFECT).join(case.resources, on="resource", how="semi")
    rows = commitments_of(case).join(moves, on=_COMMITMENT_KEY, how="semi")
    balances = (
        pl.concat(
            [
                rows.select(*_COMMITMENT_KEY, day="first_day", left_mw="ucap_mw"),
                rows.select(*_COMMITMENT_KEY, day=pl.col("last_day") + DAY, left_mw=-pl.col("ucap_mw")),
            ]
        )
        .group_by(*_COMMITMENT_KEY, "day")
        .sum()
        .sort("day")
        .with_columns(pl.col("left_mw").cum_sum().over(_COMMITMENT_KEY))
    )
    yield from findings_about(
        moves.join(balances.filter(pl.col("left_mw") < 0), on=_COMMITMENT_KEY, maintain_order="right_left")
        .filter(in_force(pl.col("day")))
        .unique(_COMMITMENT_KEY, keep="first", maintain_order=True),
        UNCOVERED,
        "ucap_mw",
        lambda row: (
            f"on {row['day']} this replaces {plain_number(-row['left_mw'])} MW more than {row['seller']} has "
            f"committed of {row['resource']} as {row['product']} under {row['plan']}"
        ),
    )
