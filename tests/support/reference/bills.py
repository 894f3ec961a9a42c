"""Monthly bills. A month is counted from the year 0."""

from collections import Counter

from tests.support.reference import clock

LINES = {
    "pai": ("non_performance_charge", "bonus_performance_credit"),
    "non_pai": ("non_curtailment_charge", "non_curtailment_credit"),
}


def bill(rows, others):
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
