"""From a value in any unit of power or energy to average kW."""

import re
from collections.abc import Iterable

import polars as pl

from capsettle.contracts.tables import READING_MINUTES
from capsettle.formats.options import UNITS
from capsettle.formats.source import REJECTED, Source, is_rejected
from capsettle.rules.exact import EXACT
from capsettle.rules.kinds import UTILITY
from capsettle.validation.reporting import quoted

UNIT_HEADINGS = ("unit", "units", "uom", "unitofmeasure", "usageunit", "usageunits")
_WATTS = {"w": 1, "kw": 10**3, "mw": 10**6, "wh": 1, "kwh": 10**3, "mwh": 10**6}
_NOT_LOAD = r"^([km]?va|therm|[cm]cf|cf$|gal|m3|cubic|pf$|powerfactor|volt|amp)"
_DRAFT_COLUMNS = ("row", "meter", "start", "minutes", "kw", "comparison_kw", "version", "estimated", REJECTED)


def unit_in(*texts: str, spelled_out: bool = False) -> str | None:
    """The one unit that these texts mention. In prose a lone W may be West, so `spelled_out` skips it."""
    pattern = r"(?<![a-z])[km]wh?(?![a-z])" if spelled_out else r"(?:[km] ?|(?<![a-z]))w(?: ?h)?(?![a-z])"
    found = {word.replace(" ", "") for text in texts for word in re.findall(pattern, text.lower())}
    return found.pop() if len(found) == 1 else None


def unit_of_file(headings: Iterable[str], titles: Iterable[Iterable[str]], source: Source) -> str | None:
    """The unit in the headings, the option, the title rows or the file's name, in that order."""
    if unit := unit_in(*headings) or source.options.unit:
        return unit
    clues = {"title": [cell for cells in titles for cell in cells], "name": [source.name]}
    for place, texts in clues.items():
        if unit := unit_in(*texts, spelled_out=True):
            source.note("assumed_unit", f"is read as {UNITS[unit]}, as its {place} says; or give --unit")
            return unit
    return None


def as_readings(rows: pl.DataFrame, source: Source, unit: str | None = None) -> pl.DataFrame:
    """A draft of readings from `value` and `minutes`. A row's own `unit` comes before the file's.

    Rows for which `is_comparison` holds are comparison loads. Unless the rows have a `source`, they are a
    utility's.
    """
    own = pl.col("unit") if "unit" in rows.columns else pl.lit(None, pl.String)
    key, minutes = pl.col("_unit"), pl.col("minutes")
    spelled = own.str.to_lowercase().str.replace_all(r"[\W_]", "").replace("", None)
    rows = rows.with_columns(unit=own, _unit=pl.coalesce(spelled, pl.lit(unit and unit.lower(), pl.String)))
    rows = without_non_load(rows, key.str.contains(_NOT_LOAD), "unit", source)
    rows = _with_assumed_unit(_require_usable_lengths(rows, source), source)
    rows = source.reject(
        rows,
        ~key.is_in(list(_WATTS)) & ~is_rejected(rows),
        "bad_unit",
        "unit",
        lambda row: f"{quoted(row['unit'])} is not one of {', '.join(UNITS.values())}",
    )
    per_hour = pl.when(key.str.ends_with("h")).then(60 // minutes.clip(1, 60)).otherwise(1)
    watts = key.replace_strict(_WATTS, default=None, return_dtype=pl.Int64) * per_hour
    kw = pl.col("value") * (watts.cast(EXACT) / 1000)
    rows = rows.with_columns(kw=kw)
    if "is_comparison" in rows.columns:
        rows = rows.with_columns(
            kw=pl.when(~pl.col("is_comparison")).then("kw"), comparison_kw=pl.when("is_comparison").then("kw")
        )
    if "source" not in rows.columns:
        rows = rows.with_columns(source=pl.lit(UTILITY))
        if source.options.source not in (None, UTILITY):
            source.note("source_kept", "is in a format of utilities or PJM, so --source does not apply to it")
    return rows.select(*(name for name in _DRAFT_COLUMNS if name in rows.columns), "source")


def without_non_load(rows: pl.DataFrame, is_other: pl.Expr, column: str, source: Source) -> pl.DataFrame:
    """Drop what is not electric load, with a finding for each value of the column that says so."""
    is_other = is_other.fill_null(False)
    source.note_rows(
        rows.filter(is_other).unique(column, keep="first", maintain_order=True),
        "not_load",
        column,
        lambda row: f"{quoted(row[column])} is not a site's electric load, so such rows are left out",
    )
    return rows.filter(~is_other)


def _require_usable_lengths(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    lengths = rows["minutes"].drop_nulls()
    if len(lengths) and not lengths.is_in(READING_MINUTES).any():
        message = f"holds readings of {lengths[0]:,} minutes; only 1, 5, 15, 30 or 60 can be settled"
        raise source.error("wrong_length", message, rows["row"][0])
    return rows


def _with_assumed_unit(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    without_unit = rows.filter(pl.col("_unit").is_null(), pl.col("value").is_not_null(), ~is_rejected(rows))
    if without_unit.is_empty():
        return rows
    if (without_unit["minutes"] != 60).any() or rows["_unit"].null_count() < rows.height:
        message = "does not say whether its values are kW or kWh; give --unit"
        raise source.error("needs_option", message, without_unit["row"][0])
    source.note(
        "assumed_unit", "gives no unit, so it is read as kW, which over an hour is kWh; or give --unit"
    )
    return rows.with_columns(pl.col("_unit").fill_null("kw"))
