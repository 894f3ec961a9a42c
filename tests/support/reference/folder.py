"""A clean case folder, as plain rows. A blank or absent column reads as None."""

import csv
from datetime import date
from fractions import Fraction

from tests.support.reference import areas, clock
from tests.support.reference.meters import Meters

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
        values = (getattr(rows[above], name) for above in areas.upwards(area) if above in rows)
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
