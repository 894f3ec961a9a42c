"""From a site's readings to its registration's reduction."""

from collections.abc import Iterator
from datetime import datetime

import polars as pl

from capsettle.rules.calendar import EASTERN, INTERVAL, SUMMER_MONTHS, eastern_day
from capsettle.rules.kinds import TEST
from capsettle.rules.parameters import Parameters
from capsettle.rules.steps.formatting import plain_number
from capsettle.rules.steps.step import (
    Row,
    Step,
    cite_parameter,
    make_step,
    sum_step,
)

MEASUREMENT = {
    "demand": "RAA Schedule 6 §K; Manual 18 §8.6",
    "prd": "RAA Schedule 6.1 §N; Manual 18 §3A.6.2A",
}
_NOMINATION = {"demand": "Manual 18 §4.3.7", "prd": "Manual 18 §3A.5"}


def site_steps(site: Row, readings: pl.DataFrame, parameters: Parameters) -> Iterator[Step]:
    reference, is_gld = MEASUREMENT[site["type"]], site["method"] == "gld"
    yield from _nomination(site, parameters)
    if site["missing"]:
        lacking = "load" if site["load_kw"] is None else "comparison load"
        note = (
            f"There is no {lacking} for this interval, nor for its whole clock hour. A gap reduces nothing."
        )
        yield make_step(site, "Reduction", "reduction_kw", "", reference, note)
        return
    is_hourly = site["basis"] == "hour"
    used = readings.filter(meter=site["meter"])
    told = told_readings(used if is_hourly else covering(used, site["start"]))
    average = f"The {'clock hour' if is_hourly else 'interval'}'s average. {told}"
    yield make_step(site, "Load", "load_kw", "", reference, average)
    if is_gld:
        source = "Estimated from the site's history." if site["from_baseline"] else "As submitted."
        yield make_step(site, "Comparison load", "comparison_kw", "", reference, source)
    load = "max(0, {load_kw})" if site["load_kw"] < 0 else "{load_kw}"
    yield make_step(
        site, "Below the ceiling", "below_ceiling_kw", f"{{ceiling_kw}} − {load} × {{loss_factor}}"
    )

    below, note = "{below_ceiling_kw}", ""
    if site["type"] != "prd" and site["below_ceiling_kw"] <= 0:
        below, note = f"max(0, {below})", "A site at or over its ceiling reduces nothing."
    elif is_gld:
        below = f"min({below}, ({{comparison_kw}} − {load}) × {{loss_factor}})"
    if site["scale"] != 1:
        below += " × 12 / {n:intervals called in the hour}"
    yield make_step(site, "Reduction", "reduction_kw", below, reference, note)


def _nomination(site: Row, parameters: Parameters) -> Iterator[Step]:
    reference = _NOMINATION[site["type"]]
    if site["type"] == "prd" or eastern_day(site["start"]).month in SUMMER_MONTHS:
        yield make_step(site, "Ceiling", "ceiling_kw", "{plc_kw:peak load contribution}", reference)
    elif site["winter_peak_kw"] is None or site["winter_kw"] is None:
        yield make_step(site, "Ceiling", "ceiling_kw", "", reference, "The site has no winter figures.")
    else:
        terms = site | {"winter_factor": parameters.find("winter_factor", site["area"])}
        template = "{winter_peak_kw:winter peak load} × {winter_factor} × {loss_factor}"
        used = cite_parameter(parameters, "winter_factor", site["area"])
        yield make_step(terms, "Ceiling", "ceiling_kw", template, reference, parameters=used)
    nominated = {
        "fsl": "max(0, {ceiling_kw} − {promised_kw:firm service level} × {loss_factor})",
        "gld": "min({promised_kw:guaranteed drop} × {loss_factor}, {ceiling_kw})",
    }
    yield make_step(site, "Nominated", "nominated_kw", nominated[site["method"]], reference)


def covering(readings: pl.DataFrame, start: datetime) -> pl.DataFrame:
    """The readings that overlap the interval."""
    end = pl.col("start") + pl.duration(minutes="minutes")
    return readings.filter(pl.col("start") < start + INTERVAL, end > start)


def told_readings(readings: pl.DataFrame) -> str:
    def told(row: Row) -> str:
        whose = f"{row['meter']} " if readings["meter"].n_unique() > 1 else ""
        version = f" (version {row['version']})" if (row["version"] or 1) > 1 else ""
        when = f"{row['start'].astimezone(EASTERN):%H:%M} for {row['minutes']} min"
        return f"{whose}{plain_number(row['kw'])} kW from {when}{version}"

    rows = readings.drop_nulls("kw").sort("meter", "start", "minutes").to_dicts()
    return f"Read: {'; '.join(map(told, rows))}." if rows else ""


def registration_steps(row: Row, sites: pl.DataFrame) -> Iterator[Step]:
    reference = MEASUREMENT[sites["type"][0]]
    yield sum_step(row, "Sites together", "sites_kw", sites["reduction_kw"].to_list(), "site")
    is_swapped = row.get("role") is not None
    own = "own_reduction_kw" if is_swapped else "reduction_kw"
    if row["incomplete_day"] and not row[own] and row["sites_kw"] > 0:
        note = "A site lacks data for part of the day, so this PRD registration reduces nothing."
        yield make_step(row, "Reduction", own, "", reference, note)
    else:
        note = "" if row["obliged"] else "Outside the obligation hours, so nothing is expected of it."
        if sites["type"][0] == "prd" and row["kind"] != TEST:
            strike = plain_number(sites["strike_price"][0])
            note = f"Required to respond, since its LMP is at or above its strike price of ${strike}."
        yield make_step(
            row, "Reduction", own, "min(max(0, {sites_kw}), {cap_kw:sum of caps})", reference, note
        )
    if is_swapped:
        note = (
            "Its reduction is lent to the registrations that it stands in for."
            if row["role"] == "substitute"
            else "Its substitutes' reduction counts in place of its own, shared by nominated kW."
        )
        name = f"After substitution {row['substitution']}"
        yield make_step(row, name, "reduction_kw", "", "Manual 18 §8.6", note)
