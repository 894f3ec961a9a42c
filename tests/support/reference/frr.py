"""The MW that FRR's physical option adds to the next year's plan."""

from collections import Counter
from datetime import date, timedelta
from fractions import Fraction

from tests.support.reference import clock
from tests.support.reference.row import grouped


def obligations(case, rows):
    """By seller and the name of the next Delivery Year."""
    added = Counter()
    physical = (row for row in rows if row.physical)
    for (seller, start, kind), own in grouped(
        physical, lambda row: (row.seller, row.start, row.kind)
    ).items():
        year = clock.delivery_year(clock.day_of(start))
        net = sum(row.physical * (row.shortfall - row.bonus) for row in own)
        added[seller, year] += max(0, net) * Fraction("0.00139") * (kind == "pai" or year >= 2028)
    return {
        (seller, f"{year + 1}/{year + 2}"): min(mw, _most_committed(case, seller, year) / 2)
        for (seller, year), mw in added.items()
    }


def _most_committed(case, seller, year):
    rows = [row for row in case.commitments if (row.seller, row.plan) == (seller, "frr_physical")]
    return max(
        sum(
            row.ucap_mw
            for row in rows
            if clock.in_force(row, day) and row.product in (None, "annual", clock.season(day))
        )
        for day in (date(year, 6, 1) + timedelta(n) for n in range(clock.days_in_year(year)))
    )
