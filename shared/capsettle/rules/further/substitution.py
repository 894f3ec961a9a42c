"""Substitute registrations: one's reduction stands in for another's (Manual 18 §8.6)."""

from dataclasses import dataclass

import polars as pl

from capsettle.rules.areas import inside
from capsettle.rules.calendar import Window, intervals_touched
from capsettle.rules.case import Case
from capsettle.rules.declarations import Declarations
from capsettle.rules.dispatch import reach
from capsettle.rules.exact import ONE, ZERO, fraction
from capsettle.rules.further.substitution_tests import IS_SUBSTITUTE, refusals

_ROW = ["registration", "start"]
_SWAP = ["substitution", "start"]


@dataclass(frozen=True)
class Substitutions:
    """`roles` has a row for each registration and interval in which a substitution holds.

    `borrowed` are the substitutes among them that were not dispatched, to be measured all the same.
    """

    roles: pl.DataFrame
    borrowed: pl.DataFrame

    def applied(self, registrations: pl.DataFrame) -> pl.DataFrame:
        """The substitutes' reduction goes to those they cover, by nominated kW, and counts nowhere else."""
        own = pl.col("nominated_kw")

        def of_substitutes(column: str) -> pl.Expr:
            return pl.when(IS_SUBSTITUTE).then(column).sum().over(_SWAP)

        covered = pl.when(~IS_SUBSTITUTE).then(own)
        share = pl.coalesce(
            fraction(own, covered.sum().over(_SWAP)), fraction(ONE, covered.count().over(_SWAP))
        )
        unknown = fraction(of_substitutes("no_data_kw"), of_substitutes("nominated_kw")).fill_null(ZERO)
        swapped = registrations.join(self.roles, on=_ROW).with_columns(
            own_reduction_kw="reduction_kw",
            reduction_kw=pl.when(IS_SUBSTITUTE).then(ZERO).otherwise(share * of_substitutes("reduction_kw")),
            no_data_kw=pl.when(IS_SUBSTITUTE).then(ZERO).otherwise(own * unknown),
            missing=~IS_SUBSTITUTE & (IS_SUBSTITUTE & pl.col("missing")).any().over(_SWAP),
        )
        rows = pl.concat([registrations.join(self.roles, on=_ROW, how="anti"), swapped], how="diagonal")
        return rows.join(self.borrowed, on=_ROW, how="anti")


def substitutions(
    case: Case, heads: pl.DataFrame, measured: pl.DataFrame, declared: Declarations, window: Window
) -> Substitutions | None:
    """Those of the day that pass their tests, wherever a covered registration is measured."""
    asked = case.substitutions.filter(pl.col("day") == window.day).join(heads, on="registration", how="semi")
    if asked.is_empty():
        return None
    members = (
        asked.filter(~pl.col("substitution").is_in(list(refusals(case, window.day))))
        .select("substitution", "registration", "role")
        .join(heads.select("registration", "area", "lead_minutes"), on="registration")
    )
    covered, substitutes = members.filter(~IS_SUBSTITUTE), members.filter(IS_SUBSTITUTE)
    active = covered.join(measured, on="registration").join(
        _located(covered, substitutes, declared, window), on=_SWAP, how="semi"
    )
    spans = active.group_by(_SWAP).agg(pl.col("kind").max(), pl.col("n").max())
    lent = substitutes.join(spans, on="substitution").with_columns(obliged=False)
    return Substitutions(
        roles=pl.concat(rows.select(*_ROW, "substitution", "role") for rows in (active, lent)),
        borrowed=lent.join(measured, on=_ROW, how="anti").select(measured.columns),
    )


def _located(
    covered: pl.DataFrame, substitutes: pl.DataFrame, declared: Declarations, window: Window
) -> pl.DataFrame:
    """The intervals in which all of a substitution's substitutes are inside the dispatched area."""
    nearby = declared.dispatches.filter(pl.col("start") < window.end, pl.col("end") > window.start)
    calls = reach(covered, nearby).join(
        substitutes.group_by("substitution").agg(areas="area"), on="substitution"
    )
    holds = [
        set(areas) <= set(inside([called])) for areas, called in calls.select("areas", "called_area").rows()
    ]
    return intervals_touched(calls.filter(pl.Series(holds, dtype=pl.Boolean))).select(_SWAP)
