"""One seller's result on one resource in one interval, and the rounding rules."""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from math import floor

ZERO = Fraction(0)


@dataclass
class Row:
    start: int
    kind: str
    resource: str
    seller: str
    expected: Fraction
    actual: Fraction
    excused: Fraction = ZERO
    shortfall: Fraction = ZERO
    bonus: Fraction = ZERO
    charge: int = 0
    credit: int = 0
    physical: Fraction = ZERO  # the part that is under FRR's physical option

    @property
    def charged_mw(self):
        return self.shortfall * (1 - self.physical)

    @property
    def earning_mw(self):
        return self.bonus * (1 - self.physical)


def a_watt_or_more(mw):
    return mw if mw >= Fraction(1, 10**6) else ZERO


def half_up(value):
    return floor(value + Fraction(1, 2))


def grouped(items, key):
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups
