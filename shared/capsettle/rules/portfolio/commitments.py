"""What is committed once capacity has changed hands.

Replacement capacity moves a commitment to another resource. A transfer moves a PRD commitment to another
provider (RAA Schedule 6.1 §H; Manual 18 §3A.7).
"""

import polars as pl

from capsettle.rules.calendar import in_force
from capsettle.rules.case import Case
from capsettle.rules.exact import ZERO, fraction
from capsettle.rules.portfolio.replacements import with_replacements

_TERMS = ("resource", "seller", "to_resource", "buyer", "first_day", "last_day", "icap_mw", "auction")


def with_transfers(case: Case, commitments: pl.DataFrame) -> pl.DataFrame:
    """The commitments, and for each transfer a negative row for its seller and a positive for its buyer."""
    if case.prd_transfers.is_empty():
        return commitments
    prd = case.resources.filter(type="prd").select("resource", "area")
    transfers = case.prd_transfers.select(_TERMS).join(prd, on="resource")
    # All PRD in an area converts to UCAP alike, and the seller may itself have bought what it passes on.
    ratios = (
        commitments.join(prd, on="resource")
        .join(transfers.select("area", day="first_day").unique(), on="area")
        .filter(in_force(pl.col("day")))
        .group_by("area", first_day="day")
        .agg(ratio=fraction(pl.col("ucap_mw").sum(), pl.col("icap_mw").sum()))
    )
    moved = transfers.join(ratios, on=["area", "first_day"], how="left").with_columns(
        ucap_mw=(pl.col("icap_mw") * pl.col("ratio")).fill_null(ZERO), owned_mw=ZERO, product=pl.lit("annual")
    )
    given = moved.with_columns(-pl.col("ucap_mw", "icap_mw"))
    taken = moved.with_columns(resource="to_resource", seller="buyer")
    return pl.concat([commitments, given, taken], how="diagonal").select(commitments.columns)


def commitments_of(case: Case) -> pl.DataFrame:
    """The commitments, with signed rows for replacement capacity and transfers of PRD."""
    moved = with_transfers(case, with_replacements(case, case.commitments.drop("file", "row", strict=False)))
    return moved.with_columns(pl.col("plan").fill_null("rpm"))
