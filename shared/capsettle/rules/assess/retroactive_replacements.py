"""The tests that a retroactive replacement must pass (Manual 18 §8.8)."""

from dataclasses import replace
from datetime import date
from typing import Any

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.areas import lineage
from capsettle.rules.assess.supply import UNIT_TYPES
from capsettle.rules.calendar import DAY, day_of, in_force, year_of
from capsettle.rules.case import Case
from capsettle.rules.exact import EXACT, at_least_one_watt, positive
from capsettle.rules.kinds import ANNUAL, PAI
from capsettle.rules.measure.baseline.day_types import day_type
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import in_season
from capsettle.rules.portfolio.replacements import IS_IN_EFFECT, IS_RETROACTIVE

TESTS = ("in_time", "same_account", "same_intervals", "as_available", "same_location", "performed")
REQUESTS = pl.Schema(
    {
        **dict.fromkeys(("seller", "resource", "replacement"), pl.String()),
        **dict.fromkeys(("first_day", "requested"), pl.Date()),
        "ucap_mw": EXACT,
        "most_mw": EXACT,  # what the replacement's worst interval allows; blank unless it is a generator
        **dict.fromkeys((*TESTS, "passes", "in_effect"), pl.Boolean()),
    }
)


def business_days_after(day: date, count: int) -> date:
    for _ in range(count):
        day += DAY
        while day_type(day) != "weekday":
            day += DAY
    return day


def retroactive_requests(case: Case, performance: pl.DataFrame, year: int) -> pl.DataFrame:
    """`REQUESTS`: each of the year's retroactive requests, with the outcome of each test."""
    requests = case.replacements.filter(IS_RETROACTIVE, year_of(pl.col("first_day")) == year)
    if requests.is_empty():
        return REQUESTS.to_frame()
    # Requests on one replacement compete for its output, so each is tested as if all were granted.
    granted = case.replacements.with_columns(pl.col("approved").fill_null(True))
    committed = commitments_of(replace(case, replacements=granted))
    pais = performance.filter(kind=PAI).with_columns(day=day_of(pl.col("start")))
    rows = [
        request | _test_request(case, request, pais, committed)
        for request in requests.with_columns(in_effect=IS_IN_EFFECT).iter_rows(named=True)
    ]
    return pl.DataFrame(rows, schema=REQUESTS).with_columns(passes=pl.all_horizontal(TESTS))


def _test_request(
    case: Case, request: dict[str, Any], pais: pl.DataFrame, committed: pl.DataFrame
) -> dict[str, Any]:
    first, seller, name = request["first_day"], request["seller"], request["replacement"]
    past = pais.filter(pl.col("day").is_between(first, min(request["last_day"], request["requested"])))
    replaced = past.filter(resource=request["resource"], seller=seller)
    standing_in = past.filter(pl.col("resource").eq_missing(name), seller=seller)
    own_commitments = case.commitments.filter(
        in_force(first), pl.col("resource").eq_missing(name), seller=seller
    )
    resources = case.resources.filter(pl.col("resource").is_in([request["resource"], name]))
    areas, types = (dict(resources.select("resource", column).rows()) for column in ("area", "type"))
    deadline = business_days_after(first, tariff.RETROACTIVE_BUSINESS_DAYS)

    most_mw, is_enough = None, True
    if types.get(name) in UNIT_TYPES and not standing_in.is_empty():
        most_mw, is_enough = _against_output(request, standing_in, committed)
    return {
        "in_time": first in replaced["day"] and request["requested"] <= deadline,
        "same_account": not own_commitments.is_empty(),
        "same_intervals": set(replaced["start"]) <= set(standing_in["start"]),
        "as_available": bool({ANNUAL, request["product"]} & set(own_commitments["product"])),
        "same_location": name in areas and areas.get(request["resource"]) in lineage(areas[name]),
        "performed": is_enough,
        "most_mw": most_mw,
    }


def _against_output(request: dict[str, Any], rows: pl.DataFrame, committed: pl.DataFrame) -> tuple[Any, ...]:
    """The most MW that the request could move, and whether its own MW are within that."""
    spare = (pl.col("actual_mw") - pl.col("ucap_mw")).min()
    return (
        rows.select("resource", "seller", "start", "day", "actual_mw")
        .join(committed, on=["resource", "seller"])
        .filter(in_force(pl.col("day")))
        .group_by("start")
        .agg(pl.col("actual_mw").first(), pl.when(in_season(pl.col("day"))).then("ucap_mw").sum())
        .select(most=positive(spare + request["ucap_mw"]), is_enough=at_least_one_watt(-spare) == 0)
        .row(0)
    )
