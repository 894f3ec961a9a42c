"""Who gets an alert for an event, and what it says."""

from dataclasses import replace
from datetime import datetime

import polars as pl

from capsettle.contracts.messages.alerts import Alert
from capsettle.contracts.messages.base import instant_key
from capsettle.rules.areas import inside
from capsettle.rules.calendar import eastern_day, in_force
from capsettle.rules.case import Case
from capsettle.rules.kinds import DISPATCH, PAI, TEST
from capsettle.rules.portfolio.nomination import DEMAND_TYPES, IS_PRD, registered_sites
from capsettle_alerting.model.alert_rules import INSTALLATION, AlertRuleSet
from capsettle_alerting.model.episodes import Event
from capsettle_alerting.model.formatting import format_time
from capsettle_alerting.model.lifecycle import ENDED_PREFIX, WITHDRAWN_PREFIX, Condition, Status

_KIND_NAMES = {PAI: "Performance Assessment Intervals", DISPATCH: "Dispatch", TEST: "Test"}


def affected_sellers(case: Case, event: Event) -> list[str]:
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


def describe_event(event: Event) -> str:
    name = f"{_KIND_NAMES.get(event.kind, event.kind)} in {event.area}"
    if event.lead_minutes:
        name += f" for {event.lead_minutes}-minute lead times"
    if event.registration:
        name += f" for registration {event.registration}"
    return name


def evaluate(event: Event, sellers: list[str], rule_set: AlertRuleSet, now: datetime) -> list[Condition]:
    """One for the installation, and one for each seller, so that each acknowledges for itself."""
    until = f"to {format_time(event.end)}" if event.end else "until further notice"
    span = f"{describe_event(event)}, from {format_time(event.start)} {until}."
    return [
        Condition(
            participant,
            event.event,
            Status.ENDED if event.end and event.end <= now else Status.FIRING,
            message=span,
            resolution=ENDED_PREFIX + span,
            severity="info",
            figures={
                "event": event.event,
                "start": instant_key(event.start),
                "end": instant_key(event.end) if event.end else None,
            },
            is_recent=event.end is None or now - event.end <= rule_set.of(participant).page_within,
            notify_on=("end",),
        )
        for participant in (INSTALLATION, *sellers)
    ]


def evaluate_withdrawn(alert: Alert) -> Condition:
    """For an alert whose event is no longer declared, or no longer affects its seller."""
    cleared = Condition.clear(alert.participant, alert.subject, WITHDRAWN_PREFIX + alert.message)
    return replace(cleared, amendment="withdrawn", figures=alert.figures)
