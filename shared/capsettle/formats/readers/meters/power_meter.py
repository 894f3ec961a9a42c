"""Power Meter XML: a generator's MW by interval, as submitted or as downloaded."""

import polars as pl

from capsettle.formats.cells.local_time import read_times
from capsettle.formats.cells.numbers import read_bounded_numbers
from capsettle.formats.decoders.xml_tree import Element
from capsettle.formats.readers import Drafts, text_rows
from capsettle.formats.readers.meters.common.names import with_meters
from capsettle.formats.readers.meters.common.units import as_readings
from capsettle.formats.source import Source, is_rejected

_VALUE_LISTS = ("meterValues", "hourlyMeterValues", "fiveMinuteMeterValues")


def read(root: Element, source: Source) -> Drafts | None:
    if root.name not in ("submittedmetervalues", "metervalues"):
        return None
    accounts = [(account.text("meterAccountID"), account) for account in root.all("meterAccount")]
    records = (
        {
            "row": value.line,
            "meter": meter,
            "start": value.text("startDate"),
            "end": value.text("endDate"),
            "value": value.text("mw"),
        }
        for meter, account in accounts
        for name in _VALUE_LISTS
        for values in account.all(name)
        for value in values.all("intervalValue")
    )
    rows = with_meters(text_rows(records, "meter", "start", "end", "value"), source)
    if correction := next(root.anywhere("correctionValue"), None):
        source.note("not_load", "monthly corrections belong to no interval and are left out", correction.line)
    utc = source.in_zone("UTC")
    rows = read_times(read_times(rows, "start", utc), "end", utc)
    rows = source.reject(rows, pl.col("end").is_null() & ~is_rejected(rows), "blank", "endDate", "is blank")
    is_backwards = pl.col("end") <= pl.col("start")
    rows = source.reject(rows, is_backwards, "backwards", "endDate", "is not after startDate")
    minutes = pl.when(~is_backwards).then((pl.col("end") - pl.col("start")).dt.total_seconds() + 30) // 60
    rows = read_bounded_numbers(
        rows.with_columns(minutes=minutes, _value_heading=pl.lit("mw")), source, "value"
    )
    return Drafts("power_meter", {"readings": as_readings(rows, source, "MW")})
