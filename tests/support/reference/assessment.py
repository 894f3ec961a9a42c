"""Which intervals are assessed, and the expected, actual, short and Bonus MW in each."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from math import floor

from tests.support.reference import clock
from tests.support.reference.case import capacity, is_inside, owners, plan_part

ZERO = Fraction(0)


@dataclass
class Row:
    """One seller's result on one resource in one interval."""

    start: int
    kind: str
    resource: str
    seller: str
    expected: Fraction
    actual: Fraction
    excused: Fraction = ZERO
    shortfall: Fraction = ZERO
    bonus: Fraction = ZERO
    charge: int = 0
    credit: int = 0
    physical: Fraction = ZERO  # the part that is under FRR's physical option
    frr: Fraction = ZERO  # the part that nets apart from RPM, which only PRD has

    @property
    def charged_mw(self):
        return self.shortfall * (1 - self.physical)

    @property
    def earning_mw(self):
        return self.bonus * (1 - self.physical)


def a_watt_or_more(mw):
    return mw if mw >= Fraction(1, 10**6) else ZERO


def half_up(value):
    return floor(value + Fraction(1, 2))


def grouped(items, key):
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


ALONE = (
    "Load Shed Directive",
    "Manual Load Dump Action",
    "Voltage Reduction Action",
    "Deploy All Resources Action",
)
WITH_SHORTAGE = (
    "Maximum Generation Emergency Action",
    "Manual Load Dump Warning",
    "Voltage Reduction Warning and Reduction of Non-Critical Plant Load",
)
FORMERLY = (
    "Pre-Emergency Load Management Reduction Action",
    "Emergency Load Management Reduction Action",
    "Emergency Voluntary Energy Only Demand Response Reductions",
    "Primary Reserve Warning",
    "Curtailment of Non-Essential Building Load",
)
SHORTAGE = "Primary Reserve Shortage"
DECLARED = "Performance Assessment Interval"


def candidate_intervals(case):
    spans = (*case.actions, *case.dispatches)
    return sorted(
        {t for s in spans for t in range(s.start - s.start % clock.INTERVAL, s.end, clock.INTERVAL)}
    )


def emergency_area(case, start):
    """The areas that the interval's PAI names; empty when there is none."""
    posted = defaultdict(set)
    for row in case.actions:
        if clock.touches(row, start):
            posted[row.action].add(row.area)

    if clock.day_of(start) <= date(2023, 7, 29):
        return posted[DECLARED].union(*(posted[action] for action in (*ALONE, *WITH_SHORTAGE, *FORMERLY)))

    def any_covers(actions, zone):
        return any(is_inside(zone, posted[action]) for action in actions)

    return posted[DECLARED] | {
        zone
        for zone in ("RTO", "MAD")
        if any_covers(ALONE, zone) or (zone in posted[SHORTAGE] and any_covers(WITH_SHORTAGE, zone))
    }


def is_obliged(registration, start):
    now = clock.local(start)
    if registration.is_prd or clock.delivery_year(now.date()) >= 2027:
        return True
    return 10 <= now.hour < 22 if clock.season(now.date()) == "summer" else 6 <= now.hour < 21


def kind_of(case, registration, start):
    return "pai" if is_inside(registration.area, emergency_area(case, start)) else "non_pai"


def measured_over(case, registration, start):
    """How many intervals an hourly reduction is spread over; 0 when the interval is not measured."""
    hour = clock.intervals_of_hour(start)
    if registration.is_prd:
        if not _is_prd_measured(case, registration, start):
            return 0
        return sum(_is_prd_measured(case, registration, each) for each in hour)

    lead = registration.terms.lead_minutes or 30
    calls = [row for row in _dispatches(case, registration) if row.lead_minutes in (None, lead)]
    dispatched = [each for each in hour if any(clock.touches(row, each) for row in calls)]
    if start not in dispatched:
        return 0
    seconds = set().union(*(range(max(row.start, hour.start), min(row.end, hour.stop)) for row in calls))
    if len(seconds) < 30 * clock.MINUTE:
        return 0
    if kind_of(case, registration, start) == "non_pai" and not is_obliged(registration, start):
        return 0
    return len(dispatched)


def _dispatches(case, registration):
    return [
        row
        for row in case.dispatches
        if row.registration in (None, registration.terms.registration)
        and is_inside(registration.area, [row.area])
    ]


def _is_prd_measured(case, registration, start):
    before = 3 if registration.terms.automation_exception == "yes" else 0
    return all(_is_required(case, registration, start - n * clock.INTERVAL) for n in range(before + 1))


def _is_required(case, registration, start):
    terms, day = registration.terms, clock.day_of(start)
    lmp = case.lmp.get((terms.pnode, start))
    if lmp is None or lmp < terms.strike_price:
        return False
    if clock.delivery_year(day) < 2022 or not clock.in_force(terms, day):
        return False
    dispatched = any(clock.touches(row, start) for row in _dispatches(case, registration))
    return dispatched or kind_of(case, registration, start) == "pai"


class Registration:
    """What a registration's sites nominate and what they reduced, in kW."""

    def __init__(self, case, sites):
        self.case, self.sites, self.terms = case, sites, sites[0]
        resource = case.resource[self.terms.resource]
        self.area = self.terms.area or resource.area
        self.is_prd = resource.type == "prd"

    def nominated(self, day):
        total = ZERO
        for site in self.sites:
            _, ceiling, level = self._figures(site, day)
            if self._is_gld(site):
                total += min(level * site.loss_factor, ceiling)
            else:
                total += max(0, ceiling - level * site.loss_factor)
        return total

    def reduction(self, start, intervals_in_hour):
        day = clock.day_of(start)
        if self.is_prd and not all(self.case.meters.has_whole_day(site.meter, day) for site in self.sites):
            return ZERO
        total = sum(self._site_reduction(site, start, intervals_in_hour) for site in self.sites)
        return min(max(ZERO, total), sum(self._figures(site, day)[0] for site in self.sites))

    def _site_reduction(self, site, start, intervals_in_hour):
        meters = self.case.meters
        if meters.fine(site.meter, start) is not None:
            average, scale = meters.fine, 1
        else:
            average, scale = meters.hourly, Fraction(12, intervals_in_hour)
        load = average(site.meter, start)
        if load is None:
            return ZERO
        load = max(0, load)
        reduction = self._figures(site, clock.day_of(start))[1] - load * site.loss_factor
        if reduction <= 0 and not self.is_prd:
            return ZERO
        if self._is_gld(site):
            comparison = average(site.meter, start, "comparison_kw")
            if comparison is None:
                return ZERO
            reduction = min(reduction, (comparison - load) * site.loss_factor)
        return reduction * scale

    def _figures(self, site, day):
        """The site's cap, ceiling and registered level in the day's season."""
        if self.is_prd or clock.season(day) == "summer":
            return site.plc_kw, site.plc_kw, site.summer_kw
        if site.winter_peak_kw is None or site.winter_kw is None:
            return ZERO, ZERO, ZERO
        cap = site.winter_peak_kw * self.case.parameter("winter_factor", self.area, day)
        return cap, cap * site.loss_factor, site.winter_kw

    def _is_gld(self, site):
        return site.method == "gld" and not self.is_prd


def assess_demand(case, start):
    day = clock.day_of(start)
    existing = grouped((s for s in case.registrations if clock.in_force(s, day)), lambda s: s.registration)
    by_resource = grouped(
        (Registration(case, sites) for sites in existing.values()), lambda r: r.terms.resource
    )

    netted_together = {}
    for name, registrations in by_resource.items():
        resource = case.resource[name]
        spread = {r: n for r in registrations if (n := measured_over(case, r, start))}
        for kind, measured in grouped(spread, lambda r: kind_of(case, r, start)).items():
            delivered = sum(r.reduction(start, spread[r]) for r in measured) / 1000
            if kind == "pai" and resource.type == "demand":
                delivered += case.operation(name, start).reserve_mw or 0
            weight = {r: r.nominated(day) for r in registrations}
            if not any(weight.values()):
                weight = dict.fromkeys(registrations, 1)
            called = sum(weight[r] for r in measured if is_obliged(r, start))
            for owner in owners(case, resource, day):
                if kind == "non_pai" and not owner.icap:
                    continue
                expected = owner.icap * called / sum(weight.values())
                row = Row(start, kind, name, owner.seller, expected, owner.share * delivered)
                row.physical = plan_part(case, row, ["frr_physical"])
                row.frr = plan_part(case, row, ["frr", "frr_physical"]) if resource.type == "prd" else ZERO
                group = (owner.seller, kind, resource.type, None if owner.icap else name)
                netted_together.setdefault(group, []).append(row)

    for rows in netted_together.values():
        _net(rows)
    return [row for rows in netted_together.values() for row in rows]


def _net(rows):
    under_rpm = _netted([(row.expected - row.actual) * (1 - row.frr) for row in rows])
    under_frr = _netted([(row.expected - row.actual) * row.frr for row in rows])
    for row, rpm, frr in zip(rows, under_rpm, under_frr, strict=True):
        row.shortfall, row.bonus = a_watt_or_more(rpm + frr), a_watt_or_more(-rpm - frr)
        if row.frr and rpm + frr:
            row.physical = frr * (row.physical / row.frr) / (rpm + frr)


def _netted(gaps):
    """What is left of each gap, which is positive for a shortfall and negative for a surplus."""
    net = sum(gaps)
    same_side = sum(gap for gap in gaps if gap * net > 0)
    return [net * gap / same_side if gap * net > 0 else ZERO for gap in gaps]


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


def assess_supply(case, start, ratio):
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
    emergency = emergency_area(case, start)
    return [row for row in case.resources if row.type in types and is_inside(row.area, emergency)]


def _metered(case, resource, start):
    return (case.meters.covering(resource.resource, start) or ZERO) / 1000


def _output(case, unit, start):
    return max(ZERO, _metered(case, unit, start) + (case.operation(unit.resource, start).reserve_mw or 0))
