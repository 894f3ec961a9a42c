"""When a registration is measured."""

from tests.support.reference import areas, clock, events


def is_obliged(registration, start):
    now = clock.local(start)
    if registration.is_prd or clock.delivery_year(now.date()) >= 2027:
        return True
    return 10 <= now.hour < 22 if clock.season(now.date()) == "summer" else 6 <= now.hour < 21


def kind(case, registration, start):
    return "pai" if areas.is_inside(registration.area, events.emergency_area(case, start)) else "non_pai"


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
    if kind(case, registration, start) == "non_pai" and not is_obliged(registration, start):
        return 0
    return len(dispatched)


def _dispatches(case, registration):
    return [
        row
        for row in case.dispatches
        if row.registration in (None, registration.terms.registration)
        and areas.is_inside(registration.area, [row.area])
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
    return dispatched or kind(case, registration, start) == "pai"
