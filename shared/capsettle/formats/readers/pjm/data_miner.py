"""Data Miner 2 downloads: five-minute prices, PAI intervals and dispatched reserves."""

import polars as pl

from capsettle.formats.cells.distinct import is_blank
from capsettle.formats.cells.local_time import read_times
from capsettle.formats.cells.words import parse_flags
from capsettle.formats.decoders.sheet import Header, Sheet
from capsettle.formats.readers import Drafts
from capsettle.formats.source import REJECTED, Source, is_rejected
from capsettle.rules.calendar import EASTERN_ZONE, INTERVAL
from capsettle.rules.tariff import DECLARED_PAI, RESERVE_SHORTAGE
from capsettle.validation.reporting import quoted

_UTC, _EASTERN = "datetimebeginningutc", "datetimebeginningept"
_FORMAT = "data_miner"
_NO_PAI = "none"
_PAI_AREAS = {
    "nopai": _NO_PAI,
    "paiinactivesubzone": "MAD",
    "paiinrtoandactivesubzone": "RTO",
    "paiinrto": "RTO",
}
# The hourly feed has the same columns. A file with this many times, all on the hour, is taken to be it.
_HOURLY_TIMES = 6


def read(sheet: Sheet) -> Drafts | None:
    for header in sheet.headers():
        names = set(header.names)
        if not names & {_UTC, _EASTERN}:
            continue
        if "totallmprt" in names and names & {"pnodeid", "pnodename"}:
            return Drafts(_FORMAT, {"prices": _read_prices(sheet, header)})
        if "paidescription" in names:
            return Drafts(_FORMAT, {"actions": _read_pais(sheet, header)})
        if {"area", "reservetype", "shortageindicator"} <= names:
            return Drafts(_FORMAT, {"actions": _read_shortages(sheet, header)})
        message = (
            "is a Data Miner feed that settlement does not use; it takes five-minute real-time prices "
            "(pnode_id, total_lmp_rt), PAI intervals (pai_description) and reserves (shortage_indicator)"
        )
        raise sheet.source.error("unknown_format", message, header.row)
    return None


def _current_rows(sheet: Sheet, header: Header, series: list[str], **positions: int | None) -> pl.DataFrame:
    """The rows that no correction has replaced, with `start` as an instant."""
    common = {"start": header.find(_UTC, _EASTERN), "row_is_current": header.find("rowiscurrent")}
    rows = sheet.columns(header, common | positions)
    if "row_is_current" in rows.columns:
        rows = _filter_by_flag(rows, "row_is_current", sheet.source, blank=True)
    source = sheet.source.in_zone("UTC" if _UTC in header.names else EASTERN_ZONE)
    rows = read_times(rows, "start", source, series)
    return source.reject(rows, pl.col("start").is_null() & ~is_rejected(rows), "blank", "start", "is blank")


def _filter_by_flag(rows: pl.DataFrame, name: str, source: Source, *, blank: bool) -> pl.DataFrame:
    flag = pl.when(is_blank(pl.col(name))).then(blank).otherwise(parse_flags(pl.col(name)))
    rows = source.reject(
        rows, flag.is_null(), "bad_value", name, lambda row: f"{quoted(row[name])} is not True or False"
    )
    return rows.filter(flag.fill_null(True))


def _read_prices(sheet: Sheet, header: Header) -> pl.DataFrame:
    pnode, version = header.find("pnodeid", "pnodename"), header.find("versionnbr")
    rows = _current_rows(
        sheet, header, ["pnode"], pnode=pnode, lmp=header.find("totallmprt"), version=version
    )
    rows = rows.with_columns(pl.col("pnode").str.replace(r"^([0-9]+)\.0$", "$1"))
    if version is not None and "row_is_current" not in rows.columns:
        number = pl.col("version").str.strip_chars().cast(pl.Int64, strict=False)
        rows = rows.filter((number == number.max().over("pnode", "start")).fill_null(True))
    times = rows["start"].unique().drop_nulls()
    if len(times) >= _HOURLY_TIMES and (times.dt.minute() == 0).all():
        raise sheet.source.error("wrong_length", "holds hourly prices; settlement needs the five-minute feed")
    return rows


def _name_keys(name: str) -> pl.Expr:
    return pl.col(name).str.normalize("NFKC").str.to_lowercase().str.replace_all(r"[\W_]", "")


def _read_pais(sheet: Sheet, header: Header) -> pl.DataFrame:
    rows = _current_rows(sheet, header, [], pai_description=header.find("paidescription"))
    rows = sheet.source.reject(
        rows.with_columns(area=_name_keys("pai_description").replace_strict(_PAI_AREAS, default=None)),
        pl.col("area").is_null(),
        "bad_value",
        "pai_description",
        lambda row: f"{quoted(row['pai_description'] or '')} is not a known description of a PAI",
    )
    rows = rows.filter(pl.col("area").ne_missing(_NO_PAI) | is_rejected(rows))
    if (rows["area"] == "MAD").any():
        sheet.source.note("assumed_subzone", "the Active Subzone is taken to be MAD")
    return _merge_into_actions(
        rows.with_columns(pl.col("area").replace(_NO_PAI, None).fill_null("RTO")), DECLARED_PAI
    )


def _read_shortages(sheet: Sheet, header: Header) -> pl.DataFrame:
    positions = {
        name: header.find(name.replace("_", "")) for name in ("area", "reserve_type", "shortage_indicator")
    }
    rows = _current_rows(sheet, header, ["area", "reserve_type"], **positions)
    rows = _filter_by_flag(rows, "shortage_indicator", sheet.source, blank=False)
    rows = sheet.source.leave_out(
        rows,
        ~_name_keys("reserve_type").is_in(["pr", "primary", "primaryreserve"]).fill_null(False),
        "other_reserve",
        "reserve_type",
        lambda row: (
            f"a shortage of {quoted(row['reserve_type'] or '')} is left out: only Primary Reserve counts"
        ),
    )
    return _merge_into_actions(rows, RESERVE_SHORTAGE)


def _merge_into_actions(rows: pl.DataFrame, action: str) -> pl.DataFrame:
    """One action for each unbroken run of intervals in an area."""
    start = pl.col("start")
    rows = rows.with_columns(start.dt.truncate("5m"), is_rejected(rows).alias(REJECTED))
    rows = rows.sort(REJECTED, "area", "start")
    follows = (pl.col("area") == pl.col("area").shift()) & (start.diff() <= INTERVAL) & ~pl.col(REJECTED)
    return (
        rows.group_by((~follows.fill_null(False)).cum_sum().alias("run"))
        .agg(pl.col("row", "area", "start", REJECTED).first(), end=start.last() + INTERVAL)
        .with_columns(action=pl.lit(action))
        .sort("start", "area")
    )
