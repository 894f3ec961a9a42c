"""Where the charges go."""

from collections import Counter
from math import floor

from tests.support.reference import clock
from tests.support.reference.row import grouped, half_up


def pool(case, rows):
    """Credit the rows, and return what goes to others as (interval, participant, line, cents)."""
    others = []
    for (start, kind), members in grouped(rows, lambda row: (row.start, row.kind)).items():
        left = for_bonus = sum(row.charge for row in members)
        if kind == "non_pai" and left:
            made_up = sum(row.earning_mw for row in members) / sum(row.charged_mw for row in members)
            for_bonus = half_up(left * min(1, made_up))
        paid = _split(for_bonus, {(row.resource, row.seller): row.earning_mw for row in members})
        for row in members:
            row.credit = paid.get((row.resource, row.seller), 0)
        left -= sum(paid.values())

        if kind == "non_pai":
            paid = _split(left, _obligations(case, clock.day_of(start)))
            others += [(start, lse, "lse_non_curtailment_credit", cents) for lse, cents in paid.items()]
            left -= sum(paid.values())
        others.append((start, "", "unallocated", left))
    return others


def at_published_rates(case, rows):
    for row in rows:
        row.credit = half_up(row.earning_mw * (case.publication(row.start, row.kind).credit_rate or 0) * 100)


def _obligations(case, day):
    totals = Counter()
    for row in case.obligations:
        if clock.in_force(row, day):
            totals[row.lse] += row.ucap_mw
    return totals


def _split(cents, weights):
    quotas = {name: cents * weight / sum(weights.values()) for name, weight in weights.items() if weight}
    paid = {name: floor(quota) for name, quota in quotas.items()}
    by_remainder = sorted(quotas, key=lambda name: (paid[name] - quotas[name], name))
    for name in by_remainder[: cents - sum(paid.values())]:
        paid[name] += 1
    return paid
