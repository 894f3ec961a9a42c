"""Who owns and has committed what on a day."""

from dataclasses import dataclass
from fractions import Fraction

from tests.support.reference import clock


@dataclass
class Owner:
    seller: str
    owned: Fraction
    ucap: Fraction
    icap: Fraction
    share: Fraction


def capacity(case, resource, day):
    if resource.capacity_mw is not None:
        return resource.capacity_mw
    return sum(row.owned_mw for row in _rows(case, resource, day))


def owners(case, resource, day):
    rows, whole = _rows(case, resource, day), capacity(case, resource, day)
    sellers = sorted({row.seller for row in rows})
    for seller in sellers:
        own = [row for row in rows if row.seller == seller]
        in_season = [row for row in own if row.product in (None, "annual", clock.season(day))]
        owned = sum(row.owned_mw for row in own)
        yield Owner(
            seller,
            owned,
            ucap=Fraction(sum(row.ucap_mw for row in in_season)),
            icap=Fraction(sum(row.icap_mw or 0 for row in in_season)),
            share=owned / whole if whole else Fraction(1, len(sellers)),
        )


def physical_part(case, row):
    day = clock.day_of(row.start)
    rows = _rows(case, case.resource[row.resource], day)
    own = [
        one for one in rows if one.seller == row.seller and one.product in (None, "annual", clock.season(day))
    ]
    physical = sum(one.ucap_mw for one in own if one.plan == "frr_physical")
    return physical and physical / sum(one.ucap_mw for one in own)


def _rows(case, resource, day):
    return [row for row in case.commitments if row.resource == resource.resource and clock.in_force(row, day)]
