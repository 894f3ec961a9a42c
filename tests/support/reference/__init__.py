"""A second calculation of the settlement, to check the product against.

It shares no code with the product, not even the list of areas. It is slow on purpose: one interval
and one site at a time, in exact fractions, so that each line can be read against the rule it applies.
"""

from dataclasses import dataclass

from tests.support.reference import assessment, money
from tests.support.reference.case import Folder, MissingParameterError, plan_part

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
    for start in assessment.candidate_intervals(case):
        emergency = assessment.emergency_area(case, start)
        curtailed = assessment.assess_demand(case, start)
        rows += curtailed
        if emergency:
            ratios[start] = assessment.balancing_ratio(case, start, curtailed, scope)
            for row in assessment.assess_supply(case, start, ratios[start]):
                row.physical = plan_part(case, row, ["frr_physical"])
                rows.append(row)
    money.charge(case, rows)
    if scope == "market":
        others = money.pool(case, rows)
    else:
        others = []
        money.at_published_rates(case, rows)
    return Settlement(ratios, rows, money.bill(rows, others), money.frr_additions(case, rows))
