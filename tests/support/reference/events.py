"""Which intervals are Performance Assessment Intervals, and where."""

from collections import defaultdict
from datetime import date

from tests.support.reference import areas, clock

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
        return any(areas.is_inside(zone, posted[action]) for action in actions)

    return posted[DECLARED] | {
        zone
        for zone in ("RTO", "MAD")
        if any_covers(ALONE, zone) or (zone in posted[SHORTAGE] and any_covers(WITH_SHORTAGE, zone))
    }
