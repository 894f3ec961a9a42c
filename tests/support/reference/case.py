"""A case folder, and what can be looked up in it: areas, readings, parameters and owners."""

import csv
from dataclasses import dataclass
from datetime import date
from fractions import Fraction

from tests.support.reference import clock

CHILDREN = {
    parent: children.split()
    for parent, children in {
        "RTO": "WEST DOM MAAC",
        "WEST": "COMED AEP DAY DUQ APS ATSI DEOK EKPC OVEC",
        "MAAC": "WMAAC EMAAC SWMAAC",
        "WMAAC": "METED PPL PENELEC",
        "EMAAC": "AECO PSEG PECO JCPL DPL RECO",
        "SWMAAC": "BGE PEPCO",
    }.items()
}
SUB_ZONES = {"ATSI-CLEVELAND": "ATSI", "PSEG-NORTH": "PSEG", "DPL-SOUTH": "DPL"}
PARENT = {child: parent for parent, children in CHILDREN.items() for child in children} | SUB_ZONES


def upwards(area):
    while area:
        yield area
        area = PARENT.get(area)


def is_inside(area, named):
    named = set(named) | ({"MAAC", "DOM"} if "MAD" in named else set())
    if named.intersection(upwards(area)):
        return True
    parts = ["MAAC", "DOM"] if area == "MAD" else CHILDREN.get(area)
    return bool(parts) and all(is_inside(part, named) for part in parts)


class Meters:
    """What a meter says about an interval, from readings of any length and version."""

    def __init__(self, readings):
        by_version = sorted(readings, key=lambda row: 1 if row.version is None else row.version)
        self.latest = {(row.meter, row.start, row.minutes): row for row in by_version}

    def fine(self, meter, start, column="kw"):
        """The interval's average from data of five minutes or finer."""
        minutes = [self._value(meter, start + m * clock.MINUTE, 1, column) for m in range(5)]
        return _mean(minutes) if None not in minutes else self._value(meter, start, 5, column)

    def covering(self, meter, start, column="kw"):
        """The finest value that covers the interval."""
        coarse = (self._value(meter, start - start % (m * clock.MINUTE), m, column) for m in (15, 30, 60))
        return next((kw for kw in (self.fine(meter, start, column), *coarse) if kw is not None), None)

    def hourly(self, meter, start, column="kw"):
        values = [self.covering(meter, each, column) for each in clock.intervals_of_hour(start)]
        return None if None in values else _mean(values)

    def has_whole_day(self, meter, day):
        return all(self.covering(meter, start) is not None for start in clock.intervals_of_day(day))

    def _value(self, meter, start, minutes, column):
        row = self.latest.get((meter, start, minutes))
        return getattr(row, column) if row else None


def _mean(values):
    return sum(values) / len(values)


TABLES = (
    *("parameters", "resources", "commitments", "registrations", "actions", "dispatches"),
    *("readings", "operations", "prices", "obligations", "published"),
)
NUMBERS = {
    *("net_cone", "clearing_price", "winter_factor", "charge_rate", "loss_factor", "strike_price"),
    *("kw", "lmp", "balancing_ratio", "credit_rate"),
}


class MissingParameterError(Exception):
    pass


class Record:
    def __init__(self, cells):
        self.__dict__.update({column: _value(column, text) for column, text in cells.items() if text})

    def __getattr__(self, column):
        return None


def _value(column, text):
    if column in NUMBERS or column.endswith(("_mw", "_kw")):
        return Fraction(text)
    if column in ("start", "end"):
        return clock.instant(text)
    if column in ("first_day", "last_day", "in_service"):
        return date.fromisoformat(text)
    return int(text) if column in ("minutes", "lead_minutes", "version") else text


def _records(path):
    if not path.exists():
        return []
    with path.open(newline="", encoding="utf-8") as file:
        return [Record(cells) for cells in csv.DictReader(file)]


class Folder:
    def __init__(self, path):
        for table in TABLES:
            setattr(self, table, _records(path / f"{table}.csv"))
        self.resource = {row.resource: row for row in self.resources}
        self.lmp = {(row.pnode, row.start): row.lmp for row in self.prices}
        self.meters = Meters(self.readings)

    def optional_parameter(self, name, area, day):
        year = clock.delivery_year(day)
        rows = {row.area: row for row in self.parameters if row.delivery_year == f"{year}/{year + 1}"}
        values = (getattr(rows[above], name) for above in upwards(area) if above in rows)
        return next((value for value in values if value is not None), None)

    def parameter(self, name, area, day):
        value = self.optional_parameter(name, area, day)
        if value is None:
            raise MissingParameterError(f"{name} for {area} on {day}")
        return value

    def operation(self, resource, start):
        rows = (row for row in self.operations if row.resource == resource and row.start <= start < row.end)
        return next(rows, Record({}))

    def publication(self, start, kind):
        return next((row for row in self.published if (row.start, row.kind) == (start, kind)), Record({}))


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


def plan_part(case, row, plans):
    day = clock.day_of(row.start)
    rows = _rows(case, case.resource[row.resource], day)
    own = [
        one for one in rows if one.seller == row.seller and one.product in (None, "annual", clock.season(day))
    ]
    in_plans = sum(one.ucap_mw for one in own if one.plan in plans)
    return in_plans and in_plans / sum(one.ucap_mw for one in own)


def _rows(case, resource, day):
    return [row for row in case.commitments if row.resource == resource.resource and clock.in_force(row, day)]
