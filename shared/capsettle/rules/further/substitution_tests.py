"""What a substitution must satisfy (Manual 18 §8.6)."""

from datetime import date
from decimal import Decimal

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.calendar import SUMMER_MONTHS, delivery_year, in_force
from capsettle.rules.capacity.winter_peak import with_winter_peaks
from capsettle.rules.case import Case
from capsettle.rules.nomination import IS_PRD, nominate, registered_sites
from capsettle.rules.parameters import Parameters

IS_SUBSTITUTE = pl.col("role") == "substitute"


def refusals(case: Case, day: date) -> dict[str, str]:
    """The day's substitutions that cannot stand, each with the reason."""
    asked = case.substitutions.filter(pl.col("day") == day).with_columns(
        is_shared=pl.col("substitution").n_unique().over("registration") > 1
    )
    sites = registered_sites(case.resources, with_winter_peaks(case, day)).filter(in_force(day), ~IS_PRD)
    sites = nominate(
        sites.join(asked, on="registration"), Parameters(case.parameters, delivery_year(day)), day
    )
    held = case.commitments.filter(in_force(day))
    reasons = {
        name: _refusal(rows, sites.filter(substitution=name), held, day)
        for (name,), rows in asked.partition_by("substitution", as_dict=True).items()
    }
    return {name: reason for name, reason in reasons.items() if reason}


def _refusal(asked: pl.DataFrame, sites: pl.DataFrame, held: pl.DataFrame, day: date) -> str | None:
    if strangers := set(asked["registration"]) - set(sites["registration"]):
        return f"{min(strangers)} is not a Demand Resource's registration on {day}"
    substitutes, covered = sites.filter(IS_SUBSTITUTE), sites.filter(~IS_SUBSTITUTE)
    offered_kw, owed_kw = (Decimal(rows["nominated_kw"].sum()) for rows in (substitutes, covered))
    tolerance_kw = max(owed_kw * tariff.SUBSTITUTE_TOLERANCE, tariff.SUBSTITUTE_TOLERANCE_KW)
    sellers = [set(held.filter(resource=name)["seller"]) for name in set(sites["resource"])]
    lacks_winter = substitutes["winter_peak_kw"].has_nulls() or substitutes["winter_kw"].has_nulls()
    failures = {
        "it needs both a non_performing registration and a substitute": covered.is_empty()
        or substitutes.is_empty(),
        "one of its registrations is in another substitution that day": asked["is_shared"].any(),
        "it was submitted after the day": (asked["submitted"] > day).any(),
        "its registrations have no seller in common": not set.intersection(*sellers),
        "its registrations differ in lead time": sites["lead_minutes"].n_unique() > 1,
        "a substitute has no winter figures": lacks_winter and day.month not in SUMMER_MONTHS,
        f"{offered_kw:,.1f} kW nominated is not within 25% or 500 kW of {owed_kw:,.1f} kW": (
            abs(offered_kw - owed_kw) > tolerance_kw
        ),
    }
    return next((reason for reason, fails in failures.items() if fails), None)
