"""Demand Resources and Price Responsive Demand in one interval, netted."""

from tests.support.reference import calls, clock
from tests.support.reference.owners import owners
from tests.support.reference.row import ZERO, Row, a_watt_or_more, grouped
from tests.support.reference.sites import Registration


def assess(case, start):
    day = clock.day_of(start)
    existing = grouped((s for s in case.registrations if clock.in_force(s, day)), lambda s: s.registration)
    by_resource = grouped(
        (Registration(case, sites) for sites in existing.values()), lambda r: r.terms.resource
    )

    netted_together = {}
    for name, registrations in by_resource.items():
        resource = case.resource[name]
        spread = {r: n for r in registrations if (n := calls.measured_over(case, r, start))}
        for kind, measured in grouped(spread, lambda r: calls.kind(case, r, start)).items():
            delivered = sum(r.reduction(start, spread[r]) for r in measured) / 1000
            if kind == "pai" and resource.type == "demand":
                delivered += case.operation(name, start).reserve_mw or 0
            called = sum(r.nominated(day) for r in measured if calls.is_obliged(r, start))
            nominated = sum(r.nominated(day) for r in registrations)
            for owner in owners(case, resource, day):
                if kind == "non_pai" and not owner.icap:
                    continue
                expected = owner.icap * called / nominated if nominated else ZERO
                row = Row(start, kind, name, owner.seller, expected, owner.share * delivered)
                group = (owner.seller, kind, resource.type, None if owner.icap else name)
                netted_together.setdefault(group, []).append(row)

    for rows in netted_together.values():
        _net(rows)
    return [row for rows in netted_together.values() for row in rows]


def _net(rows):
    short = sum(max(0, row.expected - row.actual) for row in rows)
    over = sum(max(0, row.actual - row.expected) for row in rows)
    for row in rows:
        if short > over and row.expected > row.actual:
            row.shortfall = a_watt_or_more((short - over) * (row.expected - row.actual) / short)
        if over > short and row.actual > row.expected:
            row.bonus = a_watt_or_more((over - short) * (row.actual - row.expected) / over)
