"""Every other kind of resource, and the Balancing Ratio."""

from fractions import Fraction

from tests.support.reference import areas, clock, events
from tests.support.reference.owners import capacity, owners
from tests.support.reference.row import ZERO, Row, a_watt_or_more

UNITS = ("generation", "storage")


def balancing_ratio(case, start, curtailed, scope):
    published = case.publication(start, "pai").balancing_ratio
    if published is not None:
        return published
    units = _inside(case, start, UNITS)
    committed = sum(owner.ucap for unit in units for owner in owners(case, unit, clock.day_of(start)))
    if scope == "portfolio" or not committed:
        return Fraction(1)
    generated = sum(_output(case, unit, start) for unit in units)
    imported = sum(_metered(case, tie, start) for tie in _inside(case, start, ["import"]))
    bonus = sum(row.bonus for row in curtailed if row.kind == "pai")
    return min(Fraction(1), (generated + max(0, imported) + bonus) / committed)


def assess(case, start, ratio):
    day = clock.day_of(start)
    for unit in _inside(case, start, UNITS):
        yield from (_unit_row(case, unit, owner, start, ratio) for owner in owners(case, unit, day))
    for resource in _inside(case, start, ["import", "efficiency", "transmission_upgrade"]):
        for owner in owners(case, resource, day):
            if resource.type == "import":
                expected, actual = ZERO, owner.share * max(0, _metered(case, resource, start))
            elif resource.type == "efficiency":
                expected, actual = owner.icap, owner.share * (resource.approved_mw or 0)
            else:
                in_service = resource.in_service is not None and resource.in_service <= day
                expected, actual = owner.ucap, owner.ucap if in_service else ZERO
            shortfall, bonus = a_watt_or_more(expected - actual), a_watt_or_more(actual - expected)
            yield Row(start, "pai", resource.resource, owner.seller, expected, actual, ZERO, shortfall, bonus)


def _unit_row(case, unit, owner, start, ratio):
    operation, share = case.operation(unit.resource, start), owner.share
    expected, actual = owner.ucap * ratio, share * _output(case, unit, start)
    excused = bonus = ZERO
    if operation.offer_valid != "no":
        excused = _excused(case, unit, owner, start, expected, actual)
        caps = [mw for mw in (operation.scheduled_bonus_mw, operation.scheduled_mw) if mw is not None]
        bonus = a_watt_or_more((min(actual, share * caps[0]) if caps else actual) - expected)
    shortfall = a_watt_or_more(expected - actual - excused)
    return Row(start, "pai", unit.resource, owner.seller, expected, actual, excused, shortfall, bonus)


def _excused(case, unit, owner, start, expected, actual):
    operation, share = case.operation(unit.resource, start), owner.share
    spare = max(0, (unit.installed_mw or 0) - capacity(case, unit, clock.day_of(start)))
    planned_mw, forced_mw = operation.planned_outage_mw or 0, operation.forced_outage_mw or 0
    planned = share * max(0, planned_mw - spare)
    out = share * max(0, planned_mw + forced_mw - spare)

    excused = ZERO
    if planned > 0:
        excused += max(0, expected - max(owner.owned - planned, actual))
    if operation.scheduled_mw is not None:
        able = min(expected, owner.owned - out)
        if operation.emergency_max_mw is not None:
            able = min(able, share * operation.emergency_max_mw)
        excused += max(0, able - max(share * operation.scheduled_mw, actual))
    return excused


def _inside(case, start, types):
    emergency = events.emergency_area(case, start)
    return [row for row in case.resources if row.type in types and areas.is_inside(row.area, emergency)]


def _metered(case, resource, start):
    return (case.meters.covering(resource.resource, start) or ZERO) / 1000


def _output(case, unit, start):
    return max(ZERO, _metered(case, unit, start) + (case.operation(unit.resource, start).reserve_mw or 0))
