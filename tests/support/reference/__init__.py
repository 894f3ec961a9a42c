"""A second calculation of the settlement, to check the product against.

It shares no code with the product, not even the list of areas. It is slow on purpose: one interval
and one site at a time, in exact fractions, so that each line can be read against the rule it applies.
"""

from dataclasses import dataclass

from tests.support.reference import bills, charges, credits, demand, events, frr, owners, supply
from tests.support.reference.folder import Folder, MissingParameterError

__all__ = ["MissingParameterError", "Settlement", "settle"]


@dataclass
class Settlement:
    ratios: dict  # interval -> Balancing Ratio
    rows: list  # of Row
    bills: dict  # (bill month, event month, participant, line) -> cents
    added_mw: dict  # (seller, Delivery Year) -> MW


def settle(path, scope):
    case = Folder(path)
    ratios, rows = {}, []
    for start in events.candidate_intervals(case):
        emergency = events.emergency_area(case, start)
        curtailed = demand.assess(case, start)
        rows += curtailed
        if emergency:
            ratios[start] = supply.balancing_ratio(case, start, curtailed, scope)
            rows += supply.assess(case, start, ratios[start])
    for row in rows:
        row.physical = owners.physical_part(case, row)
    charges.charge(case, rows)
    if scope == "market":
        others = credits.pool(case, rows)
    else:
        others = []
        credits.at_published_rates(case, rows)
    return Settlement(ratios, rows, bills.bill(rows, others), frr.obligations(case, rows))
