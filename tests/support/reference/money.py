"""From MW to money: charges, credits, bills, and what FRR's physical option asks in their place."""

from collections import Counter
from datetime import date, timedelta
from fractions import Fraction
from functools import cache
from math import floor

from tests.support.reference import clock
from tests.support.reference.assessment import grouped, half_up


def charge(case, rows):
    """Give each row its charge, in cents, up to the stop-loss."""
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


LINES = {
    "pai": ("non_performance_charge", "bonus_performance_credit"),
    "non_pai": ("non_curtailment_charge", "non_curtailment_credit"),
}


def bill(rows, others):
    """Monthly bills. A month is counted from the year 0."""
    entries = list(others)
    for row in rows:
        charge, credit = LINES[row.kind]
        entries += [(row.start, row.seller, charge, row.charge), (row.start, row.seller, credit, row.credit)]
    totals = Counter()
    for start, participant, line, cents in entries:
        totals[clock.day_of(start).replace(day=1), participant, line] += cents

    bills = {}
    for (day, participant, line), cents in totals.items():
        event = day.year * 12 + day.month - 1
        first, may = event + 3, (clock.delivery_year(day) + 1) * 12 + 4
        count = max(1, may - first + 1) if line in LINES["pai"] else 1
        for n in range(count):
            if amount := cents // count + (n < cents % count):
                bills[_name(first + n), _name(event), participant, line] = amount
    return bills


def _name(month):
    return f"{month // 12}-{month % 12 + 1:02}"


def frr_additions(case, rows):
    """The MW that FRR's physical option adds to a plan, by seller and the name of the next Delivery Year."""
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
