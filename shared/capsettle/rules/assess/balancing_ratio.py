"""The Balancing Ratio (Attachment DD §10A(c))."""

import polars as pl

from capsettle.rules.assess.supply import IS_UNIT
from capsettle.rules.case import Scope
from capsettle.rules.exact import ONE, ZERO, fraction, positive
from capsettle.rules.kinds import IMPORT, PAI
from capsettle.rules.steps.step import Row, Step, make_step


def balancing_ratios(
    pais: pl.DataFrame,
    output: pl.DataFrame,
    holdings: pl.DataFrame,
    demand: pl.DataFrame,
    published: pl.DataFrame,
    scope: Scope,
) -> pl.DataFrame:
    """A row per PAI, with the ratio and its `source`: `published`, `calculated` or `worst_case`."""
    committed = holdings.group_by("resource").agg(pl.col("ucap_mw").sum())
    supply = (
        output.join(committed, on="resource", how="left")
        .group_by("start")
        .agg(
            generation_mw=pl.when(IS_UNIT).then("output_mw").sum(),
            net_imports_mw=pl.when(pl.col("type") == IMPORT).then("metered_mw").sum(),
            committed_mw=pl.when(IS_UNIT).then("ucap_mw").sum(),
        )
    )
    bonus = demand.filter(kind=PAI).group_by("start").agg(demand_bonus_mw=pl.col("bonus_mw").sum())
    delivered = pl.col("generation_mw") + positive(pl.col("net_imports_mw")) + pl.col("demand_bonus_mw")
    calculated = pl.min_horizontal(ONE, fraction(delivered, pl.col("committed_mw")))
    fallback, source = (calculated, "calculated") if scope == "market" else (ONE, "worst_case")
    is_published = pl.col("balancing_ratio").is_not_null()
    return (
        pais.select(pl.col("start").unique())
        .join(supply, on="start", how="left")
        .join(bonus, on="start", how="left")
        .with_columns(pl.col("^.*_mw$").fill_null(ZERO))
        .join(published.filter(kind=PAI).select("start", "balancing_ratio"), on="start", how="left")
        .with_columns(
            kind=pl.lit(PAI),
            source=pl.when(is_published).then(pl.lit("published")).otherwise(pl.lit(source)),
            balancing_ratio=pl.coalesce("balancing_ratio", fallback),
        )
    )


def balancing_ratio_step(ratio: Row, *, sees_market: bool) -> Step:
    """The market's totals are written out only for someone who may see them."""
    template = ""
    if sees_market and ratio["source"] == "calculated" and ratio["committed_mw"]:
        template = (
            "min(1, ({generation_mw:generation and storage} + max(0, {net_imports_mw}) + {demand_bonus_mw})"
            " / {committed_mw:committed UCAP})"
        )
    notes = {
        "published": "As published by PJM.",
        "worst_case": "None is published, so this is the worst case.",
        "calculated": "From all generation, storage, net imports and demand Bonus MW in the area.",
    }
    reference, note = "Attachment DD §10A(c)", notes[ratio["source"]]
    return make_step(ratio, "Balancing Ratio", "balancing_ratio", template, reference, note)
