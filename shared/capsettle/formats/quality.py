"""Readings that count, but deserve a second look: gaps, estimates, a flat line, a spike, a wrong unit."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.formats.source import findings_about, plain_time

FLAT_HOURS = 6
SPIKE_TIMES = 10
# A slip of 1,000 shows as at least this, since a site seldom runs at its peak.
UNIT_SLIP_TIMES = 200
# Readings further apart than this are separate periods, such as two events.
LONGEST_GAP = timedelta(days=7)

_START, _KW, _MINUTES = pl.col("start"), pl.col("kw"), pl.col("minutes")
_END = _START + pl.duration(minutes=_MINUTES)
_SAME_METER = pl.col("meter") == pl.col("meter").shift()
_USUAL_KW = (pl.col("sum_kw") - pl.col("max_kw")) / (pl.col("count") - 1)


def quality_findings(readings: pl.DataFrame, registrations: pl.DataFrame) -> list[Finding]:
    """A finding per meter and kind, for the first few meters. `registrations` needs `meter` and `plc_kw`."""
    rows = _current(readings)
    if rows.is_empty():
        return []
    found = list(_estimates(rows))
    if rows["meter"].head(10**5).n_unique() == rows.height:
        kw = _as_float(rows, "kw")
        return [*found, *_unit_slips(rows.select("meter", max_kw=kw, mean_kw=kw), registrations)]
    meters = _summary(rows)
    found += _unit_slips(meters, registrations)
    found += _gaps(_series(rows, meters.filter("may_have_gap")))
    found += _flat_lines(_series(rows, meters.filter("may_be_flat")))
    spiky = meters.filter(pl.col("count") > 3, _USUAL_KW > 0, pl.col("max_kw") > SPIKE_TIMES * _USUAL_KW)
    return [*found, *_spikes(_series(rows, spiky), spiky)]


def _as_float(rows: pl.DataFrame, name: str) -> pl.Expr:
    """Near enough for a comparison, and twenty times quicker than a correctly rounded cast."""
    dtype = rows.schema[name]
    scale = dtype.scale if isinstance(dtype, pl.Decimal) else 0
    return pl.col(name).to_physical().cast(pl.Float64) / 10.0**scale


def _current(readings: pl.DataFrame) -> pl.DataFrame:
    if "version" in readings.columns and readings["version"].null_count() < readings.height:
        version = pl.col("version").fill_null(1)
        if readings.select(version.min() != version.max()).item():
            readings = readings.filter(version == version.max().over("meter", "start", "minutes"))
    return readings.drop_nulls("kw") if readings["kw"].has_nulls() else readings


def _summary(rows: pl.DataFrame) -> pl.DataFrame:
    """One pass in any order, so that only the meters under suspicion have to be sorted."""
    # A flat line covers at least one whole block of half its length.
    block_minutes = FLAT_HOURS * 30
    return (
        rows.lazy()
        .select("meter", "start", "minutes", _as_float(rows, "kw"))
        .group_by("meter", block=_START.dt.epoch("us") // (block_minutes * 60 * 10**6))
        .agg(
            _MINUTES.sum(),
            count=pl.len(),
            first=_START.min(),
            last=_START.max(),
            min_kw=_KW.min(),
            max_kw=_KW.max(),
            sum_kw=_KW.sum(),
        )
        .group_by("meter")
        .agg(
            pl.col("count", "sum_kw", "minutes").sum(),
            pl.col("max_kw").max(),
            span=(pl.col("last").max() - pl.col("first").min()).dt.total_minutes(),
            may_be_flat=((pl.col("min_kw") == pl.col("max_kw")) & _MINUTES.ge(block_minutes)).any(),
        )
        .with_columns(
            mean_kw=pl.col("sum_kw") / pl.col("count"),
            may_have_gap=pl.col("span") * pl.col("count") != _MINUTES * (pl.col("count") - 1),
        )
        .sort("meter")
        .collect(engine="streaming")
    )


def _series(rows: pl.DataFrame, meters: pl.DataFrame) -> pl.DataFrame:
    if meters.is_empty():
        return rows.clear()
    return rows.filter(pl.col("meter").is_in(meters["meter"].implode())).sort("meter", "start")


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
    sites = registrations.select("meter", _as_float(registrations, "plc_kw")).filter(plc > 0)
    is_off = (pl.col("mean_kw") > plc * UNIT_SLIP_TIMES) | ((peak > 0) & (peak * UNIT_SLIP_TIMES < plc))
    yield from findings_about(
        meters.join(sites, on="meter").filter(is_off).unique("meter").sort("meter"),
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
    kw = _as_float(series, "kw")
    # A generator that starts and keeps running is no spike.
    beside = pl.max_horizontal(kw.shift(1).over("meter"), kw.shift(-1).over("meter"))
    usual = meters.select("meter", usual_kw=_USUAL_KW)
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
