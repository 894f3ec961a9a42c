"""Readings that count, but deserve a second look: gaps, estimates, a flat line, a spike, a wrong unit."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.formats.screening import FLAT_HOURS, SPIKE_TIMES, as_float, screened
from capsettle.formats.source import findings_about, plain_time

# A slip of 1,000 shows as at least this, since a site seldom runs at its peak.
UNIT_SLIP_TIMES = 200
# Readings further apart than this are separate periods, such as two events.
LONGEST_GAP = timedelta(days=7)

_START, _KW, _MINUTES = pl.col("start"), pl.col("kw"), pl.col("minutes")
_END = _START + pl.duration(minutes=_MINUTES)
_SAME_METER = pl.col("meter") == pl.col("meter").shift()


def quality_findings(readings: pl.DataFrame, registrations: pl.DataFrame) -> list[Finding]:
    """A finding per meter and kind, for the first few meters. `registrations` needs `meter` and `plc_kw`."""
    if readings.is_empty():
        return []
    if readings["meter"].head(10**5).n_unique() == readings.height:
        rows, kw = readings.drop_nulls("kw").cast({"meter": pl.String}), as_float(readings, "kw")
        return [*_estimates(rows), *_unit_slips(rows.select("meter", max_kw=kw, mean_kw=kw), registrations)]
    meters, series = screened(readings)
    if series.is_empty():
        return list(_unit_slips(meters, registrations))
    return [
        *_estimates(series),
        *_unit_slips(meters, registrations),
        *_gaps(series),
        *_flat_lines(series),
        *_spikes(series, meters.filter("may_spike")),
    ]


def _first_per_meter(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(count=pl.len().over("meter")).filter(pl.col("meter").is_first_distinct())


def _in_all(count: int, things: str) -> str:
    return f" ({count:,} {things} in all)" if count > 1 else ""


def _estimates(rows: pl.DataFrame) -> Iterator[Finding]:
    if "estimated" in rows.columns and rows["estimated"].any():
        yield from findings_about(
            _first_per_meter(rows.filter("estimated")),
            "estimated",
            "kw",
            lambda row: (
                f"{row['meter']} is estimated, not measured, at {plain_time(row['start'])}"
                + _in_all(row["count"], "readings")
            ),
        )


def _unit_slips(meters: pl.DataFrame, registrations: pl.DataFrame) -> Iterator[Finding]:
    plc, peak = pl.col("plc_kw"), pl.col("max_kw")
    sites = registrations.lazy().select("meter", as_float(registrations, "plc_kw")).filter(plc > 0)
    is_off = (pl.col("mean_kw") > plc * UNIT_SLIP_TIMES) | ((peak > 0) & (peak * UNIT_SLIP_TIMES < plc))
    yield from findings_about(
        meters.lazy().join(sites, on="meter").filter(is_off).unique("meter").sort("meter").collect(),
        "unit_suspect",
        "kw",
        lambda row: (
            f"{row['meter']} averages {row['mean_kw']:,.10g} kW against a PLC of {row['plc_kw']:,.10g} kW; "
            f"are its readings in {'W' if row['mean_kw'] > row['plc_kw'] else 'MW'}?"
        ),
    )


def _gaps(series: pl.DataFrame) -> Iterator[Finding]:
    since = pl.col("since")
    ends = series.with_columns(since=_END.cum_max().shift().over("meter"))
    yield from findings_about(
        _first_per_meter(ends.filter(since < _START, _START - since <= LONGEST_GAP)),
        "gap",
        "start",
        lambda row: (
            f"{row['meter']} has no reading from {plain_time(row['since'])} to {plain_time(row['start'])}"
            + _in_all(row["count"], "gaps")
        ),
    )


def _flat_lines(series: pl.DataFrame) -> Iterator[Finding]:
    goes_on = (_SAME_METER & _KW.eq(_KW.shift()) & _START.eq(_END.shift())).fill_null(False)
    runs = series.with_columns(run=(~goes_on).cum_sum()).with_columns(hours=_MINUTES.sum().over("run") / 60)
    yield from findings_about(
        _first_per_meter(runs.filter(pl.col("hours") >= FLAT_HOURS, pl.col("run").is_first_distinct())),
        "flat_line",
        "kw",
        lambda row: (
            f"{row['meter']} reads exactly {float(row['kw']):,.10g} kW for {row['hours']:.4g} hours "
            f"from {plain_time(row['start'])}; is the meter stuck?"
        ),
    )


def _spikes(series: pl.DataFrame, meters: pl.DataFrame) -> Iterator[Finding]:
    kw = as_float(series, "kw")
    # A generator that starts and keeps running is no spike.
    beside = pl.max_horizontal(kw.shift(1).over("meter"), kw.shift(-1).over("meter"))
    usual = meters.select("meter", "usual_kw")
    rows = series.join(usual, on="meter", maintain_order="left")
    yield from findings_about(
        _first_per_meter(rows.filter(kw > SPIKE_TIMES * pl.col("usual_kw"), kw > 2 * beside)),
        "spike",
        "kw",
        lambda row: (
            f"{row['meter']} reads {float(row['kw']):,.10g} kW at {plain_time(row['start'])}, against "
            f"{row['usual_kw']:,.1f} kW on average otherwise" + _in_all(row["count"], "spikes")
        ),
    )
