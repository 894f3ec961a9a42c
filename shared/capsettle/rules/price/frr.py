"""FRR's physical option: MW next year in place of money (RAA Schedule 8.1 §G.2; Manual 18 §11.8.7)."""

from collections.abc import Iterator
from typing import Literal

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.calendar import day_of, year_name
from capsettle.rules.case import Case
from capsettle.rules.exact import EXACT, ONE, ZERO, fraction, positive
from capsettle.rules.kinds import NON_PAI, PAI
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import IS_BASE, IS_PHYSICAL, daily_ucap
from capsettle.rules.steps.step import (
    Row,
    Step,
    make_step,
)

FRR_OBLIGATIONS = pl.Schema({"seller": pl.String(), "delivery_year": pl.String(), "additional_mw": EXACT})


def with_financial_parts(performance: pl.DataFrame) -> pl.DataFrame:
    """Add `financial_shortfall_mw` and `financial_bonus_mw`: all but the physical option's part."""
    mw = pl.col("shortfall_mw", "bonus_mw")
    if (performance["physical_part"] > 0).any():
        mw *= ONE - pl.col("physical_part")
    return performance.with_columns(mw.name.prefix("financial_"))


def financial_steps(row: Row, side: Literal["shortfall", "bonus"]) -> Iterator[Step]:
    if row["physical_part"]:
        template = f"{{{side}_mw}} × (1 − {{physical_part:part under FRR's physical option}})"
        name = f"{side.capitalize()} settled in money"
        yield make_step(row, name, f"financial_{side}_mw", template, "RAA Schedule 8.1 §G")


def frr_obligations(case: Case, performance: pl.DataFrame, year: int) -> pl.DataFrame:
    """`FRR_OBLIGATIONS`, for each seller whose physical commitments were assessed in the year."""
    rows = performance.filter(pl.col("physical_part") > 0, pl.col("kind").is_in([PAI, NON_PAI]))
    if rows.is_empty():
        return FRR_OBLIGATIONS.to_frame()
    in_non_pai = tariff.NON_CURTAILMENT_FACTOR.at(day_of(pl.col("start")), case.rules_year) > 0
    part = pl.when((pl.col("kind") == PAI) | in_non_pai).then("physical_part").otherwise(ZERO)
    # Bonus MW offset Capacity Performance shortfall first, and then Base Capacity's.
    net, base = positive(pl.col("net_mw")), pl.col("base_mw")
    shortfalls = (
        rows.group_by("seller", "start", "kind")
        .agg(
            net_mw=(part * (pl.col("shortfall_mw") - pl.col("bonus_mw"))).sum(),
            base_mw=(part * pl.col("shortfall_mw") * pl.col("base_part")).sum(),
        )
        .with_columns(base_mw=pl.min_horizontal(net, base))
        .group_by("seller")
        .agg((net - base).sum(), base.sum())
    )

    def added_mw(shortfall_mw: str, committed_mw: str) -> pl.Expr:
        most = pl.col(committed_mw).fill_null(ZERO) * tariff.FRR_MOST_ADDED_SHARE
        return pl.min_horizontal(pl.col(shortfall_mw) * tariff.FRR_ADDED_MW_PER_MW_SHORT, most)

    for_base = added_mw("base_mw", "base_ucap_mw") * pl.col("base_weight").fill_null(ZERO)
    return shortfalls.join(_physical_commitments(case, year), on="seller", how="left").select(
        "seller",
        delivery_year=pl.lit(year_name(year + 1)),
        additional_mw=added_mw("net_mw", "ucap_mw") + for_base,
    )


def _physical_commitments(case: Case, year: int) -> pl.DataFrame:
    """Each seller's highest daily physical UCAP, and its Base Capacity's price as a part of Net CONE."""
    rows = commitments_of(case).filter(IS_PHYSICAL).with_columns(is_base=IS_BASE)
    highest = (
        daily_ucap(rows, ["seller", "is_base"], year)
        .group_by("seller")
        .agg(
            pl.when(~pl.col("is_base")).then("ucap_mw").max(),
            base_ucap_mw=pl.when("is_base").then("ucap_mw").max(),
        )
    )
    parameters = Parameters(case.parameters, year)
    base = (
        rows.filter("is_base", pl.col("ucap_mw") > 0)
        .join(highest.filter(pl.col("base_ucap_mw") > 0), on="seller", how="semi")
        .join(case.resources.select("resource", "area"), on="resource")
    )
    parameters.require("net_cone", base["area"])
    weights = (
        base.with_columns(weight=fraction(pl.col("base_price"), parameters.of_area("net_cone")))
        .group_by("seller")
        .agg(weighted_mw=(pl.col("weight") * pl.col("ucap_mw")).sum(), all_mw=pl.col("ucap_mw").sum())
        .select("seller", base_weight=fraction(pl.col("weighted_mw"), pl.col("all_mw")))
    )
    return highest.join(weights, on="seller", how="left")
