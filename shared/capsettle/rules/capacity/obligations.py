"""Each LSE's daily UCAP obligation, and its Locational Reliability Charge (Manual 18 §7, §9.2)."""

import polars as pl

from capsettle.rules.calendar import year_name
from capsettle.rules.capacity import lines
from capsettle.rules.capacity.days import each_day
from capsettle.rules.capacity.rates import with_parameters
from capsettle.rules.capacity.workings import Charge, Row, money, mw, number, rate, to_cents
from capsettle.rules.case import Case, Scope
from capsettle.rules.exact import ONE, fraction
from capsettle.rules.parameters import Parameters

_KEY = ["lse", "area", "day"]
_FACTORS = ("daily_scaling_factor", "zonal_scaling_factor", "forecast_pool_requirement")


def daily_obligations(case: Case, parameters: Parameters, scope: Scope) -> pl.DataFrame:
    """`ucap_mw` per LSE, area and day: as given, or else from peak load, with the factors used."""
    given = each_day(case.obligations, parameters.year).group_by(_KEY).agg(pl.col("ucap_mw").sum())
    # One area's total is not its children's, so this parameter alone is not inherited.
    allocations = case.parameters.filter(delivery_year=year_name(parameters.year))
    to_allocation = fraction(pl.col("zonal_peak_load_mw"), pl.col("peak_load_mw").sum().over("area", "day"))
    loads = (
        each_day(case.peak_loads, parameters.year)
        .join(allocations.select("area", "zonal_peak_load_mw"), on="area", how="left")
        .with_columns(pl.coalesce("daily_scaling_factor", to_allocation if scope == "market" else ONE, ONE))
        .join(given, on=_KEY, how="anti")
    )
    daily, zonal, pool = map(pl.col, _FACTORS)
    derived = with_parameters(loads, parameters, *_FACTORS[1:]).select(
        *_KEY, "peak_load_mw", *_FACTORS, ucap_mw=pl.col("peak_load_mw") * daily * zonal * pool
    )
    return pl.concat([given, derived], how="diagonal")


def all_obligations(case: Case, parameters: Parameters) -> pl.DataFrame:
    """The whole market's, given or derived, in the form of the input table."""
    if case.peak_loads.is_empty():
        return case.obligations
    daily = daily_obligations(case, parameters, "market")
    return daily.select("lse", "area", first_day="day", last_day="day", ucap_mw="ucap_mw")


def reliability_charge(obligations: pl.DataFrame, parameters: Parameters) -> Charge:
    rows = (
        obligations.rename({"lse": "participant"})
        .with_columns(price=parameters.of_area("zonal_capacity_price"))
        .drop_nulls("price")
        .with_columns(cents=to_cents(pl.col("ucap_mw") * pl.col("price")))
    )
    return Charge(lines.RELIABILITY, "Manual 18 §7.5, §9.2.1", rows, _told)


def _told(row: Row) -> str:
    obligation = mw(row["ucap_mw"])
    charge = f"{obligation} obligation × {rate(row['price'])} zonal_capacity_price = {money(row['cents'])}"
    if row["peak_load_mw"] is None:
        return charge
    factors = " × ".join(f"{number(row[name])} {name}" for name in _FACTORS)
    return f"obligation = {mw(row['peak_load_mw'])} peak load × {factors} = {obligation}; {charge}"
