"""Charges, in cents, up to the stop-loss."""

from collections import Counter
from datetime import date, timedelta
from fractions import Fraction
from functools import cache

from tests.support.reference import clock
from tests.support.reference.row import half_up


def charge(case, rows):
    charged = Counter()
    limit_of = cache(lambda resource, seller, day: limit(case, resource, seller, day))
    for row in sorted(rows, key=lambda row: (row.start, row.kind != "pai", row.resource)):
        day = clock.day_of(row.start)
        year = clock.delivery_year(day)
        if not row.charged_mw or (row.kind == "non_pai" and year < 2028):
            continue
        factor = 1 if row.kind == "pai" else Fraction(1, 2)
        cents = half_up(row.charged_mw * _rate_cents(case, case.resource[row.resource].area, day) * factor)
        sharing = sharing_a_limit(case, row.resource)
        room = sum(limit_of(name, row.seller, day) for name in sharing) - charged[year, row.seller, sharing]
        row.charge = max(0, min(cents, room))
        charged[year, row.seller, sharing] += row.charge


def sharing_a_limit(case, resource):
    if case.resource[resource].type != "prd":
        return (resource,)
    return tuple(row.resource for row in case.resources if row.type == "prd")


def limit(case, resource, seller, day):
    """The stop-loss in cents, as it stands in the day's month."""
    year = clock.delivery_year(day)
    first, next_month = date(year, 6, 1), (day.replace(day=28) + timedelta(4)).replace(day=1)
    so_far = [first + timedelta(n) for n in range((next_month - first).days)]
    days = {"annual": clock.days_in_year(year), "summer": 184, "winter": clock.days_in_year(year) - 184}
    own = [row for row in case.commitments if (row.resource, row.seller) == (resource, seller)]

    mw_days = 0
    for product, length in days.items():
        rows = [row for row in own if (row.product or "annual") == product and row.plan != "frr_physical"]
        in_season = (each for each in so_far if product in ("annual", clock.season(each)))
        daily = (sum(row.ucap_mw for row in rows if clock.in_force(row, each)) for each in in_season)
        mw_days += length * max(daily, default=0) if rows else 0
    if not mw_days:
        return 0
    price = case.parameter(
        "net_cone" if year <= 2024 else "clearing_price", case.resource[resource].area, day
    )
    return half_up(Fraction(3, 2) * price * mw_days * 100)


def _rate_cents(case, area, day):
    given = case.optional_parameter("charge_rate", area, day)
    if given is not None:
        return given * 100
    days = clock.days_in_year(clock.delivery_year(day))
    return half_up(case.parameter("net_cone", area, day) * days / 30 / 12 * 100)
