"""Whom an event calls on. An event has a `kind`, `area`, `lead_minutes`, `registration` and `start`."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from capsettle.rules.areas import inside
from capsettle.rules.calendar import eastern_day, in_force
from capsettle.rules.case import Case
from capsettle.rules.kinds import PAI
from capsettle.rules.portfolio.nomination import DEMAND_TYPES, IS_PRD, registered_sites


def called_sites(sites: pl.DataFrame, event: Mapping[str, Any]) -> pl.DataFrame:
    """The rows of `registered_sites` that the event calls on."""
    sites = sites.filter(in_force(eastern_day(event["start"])), pl.col("area").is_in(inside([event["area"]])))
    if event["registration"]:
        sites = sites.filter(registration=event["registration"])
    if event["lead_minutes"]:
        sites = sites.filter(IS_PRD | (pl.col("lead_minutes") == event["lead_minutes"]))
    return sites


def called_sellers(case: Case, event: Mapping[str, Any]) -> list[str]:
    """The sellers with a resource or a registration that the event calls on."""
    return _called_sellers(case, registered_sites(case.resources, case.registrations), event)


def events_calling(case: Case, events: pl.DataFrame, seller: str) -> pl.DataFrame:
    """The events that call on this seller."""
    own = case.registrations.join(case.commitments.filter(seller=seller), on="resource", how="semi")
    sites = registered_sites(case.resources, own)
    is_called = [seller in _called_sellers(case, sites, event) for event in events.to_dicts()]
    return events.filter(pl.Series(is_called, dtype=pl.Boolean))


def _called_sellers(case: Case, sites: pl.DataFrame, event: Mapping[str, Any]) -> list[str]:
    is_inside, day = pl.col("area").is_in(inside([event["area"]])), eastern_day(event["start"])
    supply = case.resources.filter(is_inside, ~pl.col("type").is_in(DEMAND_TYPES), event["kind"] == PAI)
    resources = pl.concat([called_sites(sites, event)["resource"].unique(), supply["resource"]]).implode()
    sellers = case.commitments.filter(in_force(day), pl.col("resource").is_in(resources))["seller"]
    return sellers.unique().sort().to_list()
