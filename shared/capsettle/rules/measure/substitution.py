"""Substitute registrations: when one's reduction may stand in for another's (Manual 18 §8.6)."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.areas import inside
from capsettle.rules.calendar import SUMMER_MONTHS, Window, delivery_year, in_force, intervals_touched
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import Declarations
from capsettle.rules.events.dispatch import reach
from capsettle.rules.exact import ONE, ZERO, fraction
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.nomination import IS_PRD, nominate, registered_sites
from capsettle.rules.portfolio.winter_peak import with_winter_peaks
from capsettle.rules.steps.step import (
    Row,
    Step,
    make_step,
)

IS_SUBSTITUTE = pl.col("role") == "substitute"
_ROW = ["registration", "start"]
_SWAP = ["substitution", "start"]


def refusals(case: Case, day: date) -> dict[str, str]:
    """The day's substitutions that cannot stand, each with the reason."""
    requests = case.substitutions.filter(pl.col("day") == day).with_columns(
        is_shared=pl.col("substitution").n_unique().over("registration") > 1
    )
    sites = registered_sites(case.resources, with_winter_peaks(case, day)).filter(in_force(day), ~IS_PRD)
    sites = nominate(
        sites.join(requests, on="registration"), Parameters(case.parameters, delivery_year(day)), day
    )
    commitments = case.commitments.filter(in_force(day))
    reasons = {
        name: _refusal(rows, sites.filter(substitution=name), commitments, day)
        for (name,), rows in requests.partition_by("substitution", as_dict=True).items()
    }
    return {name: reason for name, reason in reasons.items() if reason}


def _refusal(requests: pl.DataFrame, sites: pl.DataFrame, commitments: pl.DataFrame, day: date) -> str | None:
    if unknown := set(requests["registration"]) - set(sites["registration"]):
        return f"{min(unknown)} is not a Demand Resource's registration on {day}"
    substitutes, covered = sites.filter(IS_SUBSTITUTE), sites.filter(~IS_SUBSTITUTE)
    offered_kw, owed_kw = (Decimal(rows["nominated_kw"].sum()) for rows in (substitutes, covered))
    tolerance_kw = max(owed_kw * tariff.SUBSTITUTE_TOLERANCE, tariff.SUBSTITUTE_TOLERANCE_KW)
    sellers = [set(commitments.filter(resource=name)["seller"]) for name in set(sites["resource"])]
    lacks_winter = substitutes["winter_peak_kw"].has_nulls() or substitutes["winter_kw"].has_nulls()
    failures = {
        "it needs both a non_performing registration and a substitute": covered.is_empty()
        or substitutes.is_empty(),
        "one of its registrations is in another substitution that day": requests["is_shared"].any(),
        "it was submitted after the day": (requests["submitted"] > day).any(),
        "its registrations have no seller in common": not set.intersection(*sellers),
        "its registrations differ in lead time": sites["lead_minutes"].n_unique() > 1,
        "a substitute has no winter figures": lacks_winter and day.month not in SUMMER_MONTHS,
        f"{offered_kw:,.1f} kW nominated is not within 25% or 500 kW of {owed_kw:,.1f} kW": (
            abs(offered_kw - owed_kw) > tolerance_kw
        ),
    }
    return next((reason for reason, fails in failures.items() if fails), None)


@dataclass(frozen=True)
class Substitutions:
    """`roles` has a row for each registration and interval in which a substitution holds.

    `borrowed` has those of the substitutes that were not dispatched themselves, and must still be measured.
    """

    roles: pl.DataFrame
    borrowed: pl.DataFrame

    def apply(self, registrations: pl.DataFrame) -> pl.DataFrame:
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
        if "telemetry_kw" in swapped.columns:
            on_telemetry = fraction(of_substitutes("telemetry_kw"), of_substitutes("nominated_kw"))
            has_telemetry = (IS_SUBSTITUTE & pl.col("telemetry_kw").is_not_null()).any().over(_SWAP)
            swapped = swapped.with_columns(
                telemetry_kw=pl.when(~IS_SUBSTITUTE & has_telemetry).then(own * on_telemetry.fill_null(ZERO)),
                partial_telemetry=(IS_SUBSTITUTE & pl.col("partial_telemetry")).any().over(_SWAP),
            )
        rows = pl.concat([registrations.join(self.roles, on=_ROW, how="anti"), swapped], how="diagonal")
        return rows.join(self.borrowed, on=_ROW, how="anti")


def substitution_steps(registration: Row) -> Iterator[Step]:
    if registration.get("role") is None:
        return
    if registration["role"] == "substitute":
        note = "Its reduction is lent to the registrations that it stands in for."
    else:
        note = "Its substitutes' reduction counts in place of its own, shared by nominated kW."
    name = f"After substitution {registration['substitution']}"
    yield make_step(registration, name, "reduction_kw", "", "Manual 18 §8.6", note)


def substitutions(
    case: Case, registrations: pl.DataFrame, measured: pl.DataFrame, declared: Declarations, window: Window
) -> Substitutions | None:
    """The day's valid substitutions, in the intervals in which a covered registration is measured."""
    requests = case.substitutions.filter(pl.col("day") == window.day).join(
        registrations, on="registration", how="semi"
    )
    if requests.is_empty():
        return None
    members = (
        requests.filter(~pl.col("substitution").is_in(list(refusals(case, window.day))))
        .select("substitution", "registration", "role")
        .join(registrations.select("registration", "area", "lead_minutes"), on="registration")
    )
    covered, substitutes = members.filter(~IS_SUBSTITUTE), members.filter(IS_SUBSTITUTE)
    active = covered.join(measured, on="registration").join(
        _intervals_in_area(covered, substitutes, declared, window), on=_SWAP, how="semi"
    )
    spans = active.group_by(_SWAP).agg(pl.col("kind").max(), pl.col("intervals_in_hour").max())
    lent = substitutes.join(spans, on="substitution").with_columns(obliged=False)
    return Substitutions(
        roles=pl.concat(rows.select(*_ROW, "substitution", "role") for rows in (active, lent)),
        borrowed=lent.join(measured, on=_ROW, how="anti").select(measured.columns),
    )


def _intervals_in_area(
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
