"""A sheet with a row for each account and day, and a column for each hour or shorter interval."""

import polars as pl

from capsettle.formats.cells.local_time import read_days
from capsettle.formats.cells.numbers import read_bounded_numbers
from capsettle.formats.decoders.sheet import Header, Sheet
from capsettle.formats.readers import Drafts
from capsettle.formats.readers.meters.common.day_slots import with_slot_starts
from capsettle.formats.readers.meters.common.load_types import TYPE_HEADINGS, with_load_types
from capsettle.formats.readers.meters.common.names import METER_HEADINGS, meter_above, with_meters
from capsettle.formats.readers.meters.common.slot_headings import DAY_HEADINGS, Slot, find_slots
from capsettle.formats.readers.meters.common.units import UNIT_HEADINGS, as_readings, unit_of_file
from capsettle.formats.source import is_rejected
from capsettle.validation.reporting import printable


def read(sheet: Sheet) -> Drafts | None:
    for header in sheet.headers():
        if header.find(*DAY_HEADINGS) is not None and (found := find_slots(header.cells)):
            return Drafts("hour_ending", {"readings": _read_readings(sheet, header, *found)})
    return None


def _read_readings(sheet: Sheet, header: Header, minutes: int, slots: list[Slot]) -> pl.DataFrame:
    source = sheet.source
    descriptive = {
        "day": header.find(*DAY_HEADINGS),
        "meter": header.find(*METER_HEADINGS),
        "type": header.find(*TYPE_HEADINGS),
        "unit": header.find(*UNIT_HEADINGS),
    }
    places = {str(slot.position): slot.position for slot in slots}
    days = with_load_types(sheet.columns(header, {**descriptive, **places}, may_repeat=True), source)
    days = with_meters(days, source, meter_above(sheet.above(header)))
    days = read_days(days, "day", source)
    days = source.reject(days, pl.col("day").is_null() & ~is_rejected(days), "blank", "day", "needs a date")

    columns = pl.DataFrame(
        [
            (str(one.position), one.minute, one.is_repeat, printable(header.cells[one.position]))
            for one in slots
        ],
        schema=["variable", "minute", "is_repeat", "_value_heading"],
        orient="row",
    )
    rows = days.unpivot(list(places), index=[name for name in days.columns if name not in places])
    rows = rows.join(columns, on="variable").sort("row", "is_repeat", "minute")
    rows = read_bounded_numbers(
        rows.with_columns(series="row", minutes=pl.lit(minutes, pl.Int64)), source, "value"
    )
    unit = None
    if "unit" not in rows.columns or rows["unit"].has_nulls():
        unit = unit_of_file([header.cells[slot.position] for slot in slots], sheet.above(header), source)
    return as_readings(with_slot_starts(rows, source), source, unit)
