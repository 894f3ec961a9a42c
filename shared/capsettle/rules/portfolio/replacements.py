"""Replacement capacity: a commitment moves to another resource, or is bought back (Manual 18 §8.8)."""

import polars as pl

from capsettle.rules.calendar import in_force
from capsettle.rules.case import Case
from capsettle.rules.exact import ZERO, fraction
from capsettle.rules.kinds import BASE

IS_RETROACTIVE = (pl.col("requested") >= pl.col("first_day")).fill_null(False)
# PJM may refuse a retroactive request that passes every test, so one takes effect only if approved.
IS_IN_EFFECT = pl.col("approved").fill_null(~IS_RETROACTIVE)


def with_replacements(case: Case, commitments: pl.DataFrame) -> pl.DataFrame:
    """The commitments, and the signed rows of each replacement that is in effect. Adds `base_price`."""
    commitments = commitments.with_columns(base_price=pl.when(product=BASE).then("clearing_price"))
    if case.replacements.is_empty():
        return commitments
    moved = moves(case.replacements.filter(IS_IN_EFFECT), commitments)
    return pl.concat([commitments, moved], how="diagonal").select(commitments.columns)


def moves(replacements: pl.DataFrame, commitments: pl.DataFrame) -> pl.DataFrame:
    """A negative row for the replaced resource, and a positive one for its replacement if there is one."""
    numbered = replacements.with_row_index("move").with_columns(owned_mw=ZERO)
    given_up = _on_terms_of_holding(numbered, commitments)
    taken_on = _on_terms_of_holding(
        numbered.drop_nulls("replacement").with_columns(
            resource="replacement", icap_mw="replacement_icap_mw"
        ),
        commitments,
    )
    # A Base Capacity commitment is charged at its own price wherever it goes.
    prices = given_up.select("move", "base_price")
    return pl.concat(
        [
            given_up.with_columns(-pl.col("ucap_mw", "icap_mw")),
            taken_on.drop("base_price").join(prices, on="move").select(given_up.columns),
        ]
    )


def _on_terms_of_holding(rows: pl.DataFrame, commitments: pl.DataFrame) -> pl.DataFrame:
    """ICAP, where it is not given, moves in the proportion that the holding has on the first day."""
    base_mw = pl.when(pl.col("product") == BASE).then("ucap_mw")
    terms = (
        rows.select("move", "resource", "seller", day="first_day")
        .join(commitments, on=["resource", "seller"])
        .filter(in_force(pl.col("day")))
        .group_by("move")
        .agg(
            pl.col("aggregate").max(),
            held_ucap_mw=pl.col("ucap_mw").sum(),
            held_icap_mw=pl.col("icap_mw").sum(),
            base_mw=base_mw.sum(),
            base_dollars=(base_mw * pl.col("base_price")).sum(),
        )
    )
    pro_rata = fraction(pl.col("ucap_mw") * pl.col("held_icap_mw"), pl.col("held_ucap_mw"))
    price = fraction(pl.col("base_dollars"), pl.col("base_mw"))
    return rows.join(terms, on="move", how="left").with_columns(
        pl.col("icap_mw").fill_null(pro_rata), base_price=pl.when(product=BASE).then(price)
    )
