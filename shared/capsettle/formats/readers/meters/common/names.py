"""Which meter a reading belongs to."""

from collections.abc import Sequence
from pathlib import PurePath

import polars as pl

from capsettle.formats.decoders.sheet import name_key
from capsettle.formats.source import Source
from capsettle.validation.reporting import printable

# As `name_key` gives them, the most specific first.
METER_HEADINGS = (
    *("meter", "meterid", "meternumber", "meterno", "metername"),
    *("account", "accountnumber", "accountno", "accountid", "acct", "edcaccountnumber", "edcaccount"),
    *("servicepoint", "servicepointid", "location", "locationid", "site", "siteid"),
    *("registration", "registrationid"),
)
# The names that uploads and standard input get, which say nothing about the meter.
_PLACEHOLDER_NAMES = ("input", "upload", "readings", "")


def meter_above(lines: Sequence[Sequence[str]]) -> str | None:
    """The meter or account in lines such as `Account Number,0000000001` above a header."""
    pairs = [cells if any(cells[1:]) else cells[0].split(":", 1) for cells in lines if cells]
    values = {name_key(cells[0]): cells[1].strip() for cells in pairs if len(cells) > 1}
    return next((values[heading] for heading in METER_HEADINGS if values.get(heading)), None)


def with_meters(rows: pl.DataFrame, source: Source, stated: str | None = None) -> pl.DataFrame:
    """Set `meter` from the option, the column, the name `stated` in the file, or the file's name, in that
    order.

    If the file has several meters, the option selects one.
    """
    wanted = source.options.meter
    names = rows["meter"].str.strip_chars().unique().drop_nulls() if "meter" in rows.columns else pl.Series()
    if len(names) > 1 and wanted:
        if wanted not in names:
            some = printable(", ".join(names.sort().head(5)))
            raise source.error("several_meters", f"holds several meters ({some}); --meter must name one")
        return rows.filter(pl.col("meter").str.strip_chars() == wanted)
    if len(names) and not wanted:
        return rows.with_columns(pl.col("meter").str.strip_chars())
    name = wanted or stated
    if not name and rows.height:
        name = _meter_from_file_name(source)
    return rows.with_columns(meter=pl.lit(name, pl.String))


def _meter_from_file_name(source: Source) -> str:
    name = PurePath(source.name).stem
    if name.lower() in _PLACEHOLDER_NAMES:
        raise source.error("needs_option", "does not name its meter; give --meter NAME")
    source.note("assumed_meter", f"does not name its meter, so it is called {name}; change that with --meter")
    return name
