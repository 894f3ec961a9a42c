"""Each LSE's daily UCAP obligation (Manual 18 §7)."""

import polars as pl

from capsettle.rules.calendar import each_day, year_name
from capsettle.rules.case import Case, Scope
from capsettle.rules.exact import ONE, fraction
from capsettle.rules.parameters import Parameters, with_parameters

_KEY = ["lse", "area", "day"]

PEAK_LOAD_FACTORS = ("daily_scaling_factor", "zonal_scaling_factor", "forecast_pool_requirement")


def daily_obligations(case: Case, parameters: Parameters, scope: Scope) -> pl.DataFrame:
    """`ucap_mw` per LSE, area and day: as given, or else from peak load, with the factors used."""
    given = each_day(case.obligations, parameters.year).group_by(_KEY).agg(pl.col("ucap_mw").sum())
    # `zonal_peak_load_mw` is one area's total, so unlike other parameters it is not inherited.
    allocations = case.parameters.filter(delivery_year=year_name(parameters.year))
    to_allocation = fraction(pl.col("zonal_peak_load_mw"), pl.col("peak_load_mw").sum().over("area", "day"))
    loads = (
        each_day(case.peak_loads, parameters.year)
        .join(allocations.select("area", "zonal_peak_load_mw"), on="area", how="left")
        .with_columns(pl.coalesce("daily_scaling_factor", to_allocation if scope == "market" else ONE, ONE))
        .join(given, on=_KEY, how="anti")
    )
    daily, zonal, pool = map(pl.col, PEAK_LOAD_FACTORS)
    derived = with_parameters(loads, parameters, *PEAK_LOAD_FACTORS[1:]).select(
        *_KEY, "peak_load_mw", *PEAK_LOAD_FACTORS, ucap_mw=pl.col("peak_load_mw") * daily * zonal * pool
    )
    return pl.concat([given, derived], how="diagonal")


def all_obligations(case: Case, parameters: Parameters) -> pl.DataFrame:
    """The whole market's, given or derived, in the form of the input table."""
    if case.peak_loads.is_empty():
        return case.obligations
    daily = daily_obligations(case, parameters, "market")
    return daily.select("lse", "area", first_day="day", last_day="day", ucap_mw="ucap_mw")
