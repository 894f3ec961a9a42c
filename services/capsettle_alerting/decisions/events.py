"""Who is told that an event was declared, changed or ended."""

from datetime import datetime

import polars as pl

from capsettle.contracts.messages.base import instant_key
from capsettle.rules.areas import inside
from capsettle.rules.calendar import eastern_day, in_force
from capsettle.rules.case import Case
from capsettle.rules.kinds import DISPATCH, PAI, TEST
from capsettle.rules.portfolio.nomination import DEMAND_TYPES, IS_PRD, registered_sites
from capsettle_alerting.decisions import wording
from capsettle_alerting.decisions.lifecycle import Condition
from capsettle_alerting.decisions.rules import RuleBook
from capsettle_alerting.decisions.spells import Event

_NAMES = {PAI: "Performance Assessment Intervals", DISPATCH: "Dispatch", TEST: "Test"}


def reached(case: Case, event: Event) -> list[str]:
    """The sellers with a resource or a registration that the event calls on."""
    day, is_inside = eastern_day(event.start), pl.col("area").is_in(inside([event.area]))
    sites = registered_sites(case.resources, case.registrations).filter(in_force(day), is_inside)
    if event.registration:
        sites = sites.filter(registration=event.registration)
    if event.lead_minutes:
        sites = sites.filter(IS_PRD | (pl.col("lead_minutes") == event.lead_minutes))
    supply = case.resources.filter(is_inside, ~pl.col("type").is_in(DEMAND_TYPES), event.kind == PAI)
    resources = pl.concat([sites["resource"].unique(), supply["resource"]]).implode()
    sellers = case.commitments.filter(in_force(day), pl.col("resource").is_in(resources))["seller"]
    return sellers.unique().sort().to_list()


def judge(event: Event, sellers: list[str], book: RuleBook, now: datetime) -> list[Condition]:
    """One for the installation, and one for each seller, so that each acknowledges for itself."""
    name = f"{_NAMES.get(event.kind, event.kind)} in {event.area}"
    name += f" for {event.lead_minutes}-minute lead times" if event.lead_minutes else ""
    name += f" for registration {event.registration}" if event.registration else ""
    until = f"to {wording.moment(event.end)}" if event.end else "until further notice"
    span = f"{name}, from {wording.moment(event.start)} {until}."
    return [
        Condition(
            participant,
            event.event,
            "passed" if event.end and event.end <= now else "holds",
            message=span,
            ending=f"Ended: {span}",
            severity="info",
            figures={
                "event": event.event,
                "start": instant_key(event.start),
                "end": instant_key(event.end) if event.end else None,
            },
            recent=event.end is None or now - event.end <= book.of(participant).page_within,
            announce=("end",),
        )
        for participant in (None, *sellers)
    ]
