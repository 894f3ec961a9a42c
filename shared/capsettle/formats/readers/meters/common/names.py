"""Which meter a reading belongs to."""

from collections.abc import Sequence
from pathlib import PurePath

import polars as pl

from capsettle.formats.decoders.sheet import squash
from capsettle.formats.source import Source
from capsettle.validation.reporting import printable

# Squashed headings, the most specific first.
METER_HEADINGS = (
    *("meter", "meterid", "meternumber", "meterno", "metername"),
    *("account", "accountnumber", "accountno", "accountid", "acct", "edcaccountnumber", "edcaccount"),
    *("servicepoint", "servicepointid", "location", "locationid", "site", "siteid"),
    *("registration", "registrationid"),
)
# What a file is called when it came without a name.
_NAMELESS = ("input", "upload", "readings", "")


def meter_above(lines: Sequence[Sequence[str]]) -> str | None:
    """The meter or account in lines such as `Account Number,0000000001` above a header."""
    pairs = [cells if any(cells[1:]) else cells[0].split(":", 1) for cells in lines if cells]
    said = {squash(cells[0]): cells[1].strip() for cells in pairs if len(cells) > 1}
    return next((said[heading] for heading in METER_HEADINGS if said.get(heading)), None)


def with_meters(rows: pl.DataFrame, source: Source, said: str | None = None) -> pl.DataFrame:
    """The `meter` option names a file's only meter, or picks one of several. Else the file's name serves."""
    wanted = source.options.meter
    names = rows["meter"].str.strip_chars().unique().drop_nulls() if "meter" in rows.columns else pl.Series()
    if len(names) > 1 and wanted:
        if wanted not in names:
            some = printable(", ".join(names.sort().head(5)))
            raise source.error("several_meters", f"holds several meters ({some}); --meter must name one")
        return rows.filter(pl.col("meter").str.strip_chars() == wanted)
    if len(names) and not wanted:
        return rows.with_columns(pl.col("meter").str.strip_chars())
    return rows.with_columns(meter=pl.lit(wanted or said or (_file_meter(source) if rows.height else "")))


def _file_meter(source: Source) -> str:
    name = PurePath(source.name).stem
    if name.lower() in _NAMELESS:
        raise source.error("needs_option", "does not name its meter; give --meter NAME")
    source.note("assumed_meter", f"does not name its meter, so it is called {name}; change that with --meter")
    return name
