"""Readings that deserve a second look: gaps, estimates, a flat line, a spike, a wrong unit, an overlap.

Sorting millions of readings is slow. So one unsorted pass summarises each meter, and only the readings of the
meters that look suspect are sorted and examined.
"""

from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules.calendar import INTERVAL, day_of, hour_of, intervals_touched
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import declare
from capsettle.rules.frames.grid import has_sources
from capsettle.rules.frames.lookup import position_in
from capsettle.rules.frames.runs import map_runs
from capsettle.rules.kinds import TELEMETRY, UTILITY
from capsettle.rules.measure.loads import (
    IS_TELEMETRY,
    LOWER_VERSION,
    WHY_NOT_COUNTED,
    by_interval,
    latest,
    with_reason_not_counted,
)
from capsettle.validation.reporting import findings_about, plain_time

FLAT_HOURS = 6
SPIKE_FACTOR = 10
SOURCES_DIFFER_PERCENT = 5  # of the utility's load
_SMALLEST_DIFFERENCE_KW = Decimal("0.001")
# The most meters examined for each suspicion, so that a fault in every meter does not cause a full sort.
# Findings name far fewer.
MOST_SUSPECTS = 1000

_SUSPICIONS = ("corrected", "estimated", "may_have_gap", "may_be_flat", "may_spike")
_START, _KW, _MINUTES, _COUNT = pl.col("start"), pl.col("kw"), pl.col("minutes"), pl.col("count")
_METER = pl.col("meter")
_MINUTE_MICROSECONDS = 60 * 10**6
# A wrong unit is a factor of 1,000, but a site seldom runs at its peak, so the threshold is lower.
WRONG_UNIT_FACTOR = 200
# Readings further apart than this are separate periods, such as two events.
LONGEST_GAP = timedelta(days=7)

_END = _START + pl.duration(minutes=_MINUTES)
_SAME_METER = pl.col("meter") == pl.col("meter").shift()


def quality_findings(readings: pl.DataFrame, registrations: pl.DataFrame) -> list[Finding]:
    """A finding per meter and kind, for the first few meters. `registrations` needs `meter` and `plc_kw`."""
    if readings.is_empty():
        return []
    # One reading for each meter, as in a live burst, has no series to examine.
    if readings["meter"].head(10**5).n_unique() == readings.height:
        rows, kw = readings.drop_nulls("kw").cast({"meter": pl.String}), _as_float(readings, "kw")
        return [
            *_estimate_findings(rows),
            *_wrong_unit_findings(rows.select("meter", max_kw=kw, mean_kw=kw), registrations),
        ]
    meters, series = _screen(readings)
    if series.is_empty():
        return list(_wrong_unit_findings(meters, registrations))
    return [
        *_estimate_findings(series),
        *_wrong_unit_findings(meters, registrations),
        *_gap_findings(series),
        *_flat_line_findings(series),
        *_spike_findings(series, meters.filter("may_spike")),
    ]


def _first_per_meter(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(count=pl.len().over("meter")).filter(pl.col("meter").is_first_distinct())


def _total_suffix(count: int, things: str) -> str:
    return f" ({count:,} {things} in all)" if count > 1 else ""


def _estimate_findings(rows: pl.DataFrame) -> Iterator[Finding]:
    if "estimated" in rows.columns and rows["estimated"].any():
        yield from findings_about(
            _first_per_meter(rows.filter("estimated")),
            "estimated",
            "kw",
            lambda row: (
                f"{row['meter']} is estimated, not measured, at {plain_time(row['start'])}"
                + _total_suffix(row["count"], "readings")
            ),
        )


def _wrong_unit_findings(meters: pl.DataFrame, registrations: pl.DataFrame) -> Iterator[Finding]:
    plc, peak = pl.col("plc_kw"), pl.col("max_kw")
    sites = registrations.lazy().select("meter", _as_float(registrations, "plc_kw")).filter(plc > 0)
    is_off = (pl.col("mean_kw") > plc * WRONG_UNIT_FACTOR) | ((peak > 0) & (peak * WRONG_UNIT_FACTOR < plc))
    yield from findings_about(
        meters.lazy().join(sites, on="meter").filter(is_off).unique("meter").sort("meter").collect(),
        "unit_suspect",
        "kw",
        lambda row: (
            f"{row['meter']} averages {row['mean_kw']:,.10g} kW against a PLC of {row['plc_kw']:,.10g} kW; "
            f"are its readings in {'W' if row['mean_kw'] > row['plc_kw'] else 'MW'}?"
        ),
    )


def _gap_findings(series: pl.DataFrame) -> Iterator[Finding]:
    since = pl.col("since")
    ends = series.with_columns(since=_END.cum_max().shift().over("meter"))
    yield from findings_about(
        _first_per_meter(ends.filter(since < _START, _START - since <= LONGEST_GAP)),
        "gap",
        "start",
        lambda row: (
            f"{row['meter']} has no reading from {plain_time(row['since'])} to {plain_time(row['start'])}"
            + _total_suffix(row["count"], "gaps")
        ),
    )


def _flat_line_findings(series: pl.DataFrame) -> Iterator[Finding]:
    continues_run = (_SAME_METER & _KW.eq(_KW.shift()) & _START.eq(_END.shift())).fill_null(False)
    runs = series.with_columns(run=(~continues_run).cum_sum()).with_columns(
        hours=_MINUTES.sum().over("run") / 60
    )
    yield from findings_about(
        _first_per_meter(runs.filter(pl.col("hours") >= FLAT_HOURS, pl.col("run").is_first_distinct())),
        "flat_line",
        "kw",
        lambda row: (
            f"{row['meter']} reads exactly {float(row['kw']):,.10g} kW for {row['hours']:.4g} hours "
            f"from {plain_time(row['start'])}; is the meter stuck?"
        ),
    )


def _spike_findings(series: pl.DataFrame, meters: pl.DataFrame) -> Iterator[Finding]:
    kw = _as_float(series, "kw")
    # A generator that starts and keeps running is no spike.
    neighbour_kw = pl.max_horizontal(kw.shift(1).over("meter"), kw.shift(-1).over("meter"))
    usual = meters.select("meter", "usual_kw")
    rows = series.join(usual, on="meter", maintain_order="left")
    yield from findings_about(
        _first_per_meter(rows.filter(kw > SPIKE_FACTOR * pl.col("usual_kw"), kw > 2 * neighbour_kw)),
        "spike",
        "kw",
        lambda row: (
            f"{row['meter']} reads {float(row['kw']):,.10g} kW at {plain_time(row['start'])}, against "
            f"{row['usual_kw']:,.1f} kW on average otherwise" + _total_suffix(row["count"], "spikes")
        ),
    )


def reading_findings(case: Case) -> list[Finding]:
    findings = [*quality_findings(case.readings, case.registrations), *_overlap_findings(case.readings)]
    if has_sources(case.readings):
        declared = declare(case.actions, case.dispatches, rules_year=case.rules_year)
        findings += source_disagreements(latest(case.readings), declared.starts())
    return findings


def _overlap_findings(readings: pl.DataFrame) -> Iterator[Finding]:
    """A finding for each meter and reason, where a reading that does not count differs from those that do."""
    parts = [_overridden_readings(rows) for _, rows in _of_mixed_meters(readings).group_by(day_of(_START))]
    # Where no reading has a source, a higher version is the one way to correct a value, and is no surprise.
    if has_sources(readings):
        parts.append(_replaced_readings(readings))
    if not parts:
        return
    differing = pl.concat(parts).filter((_KW - pl.col("used_kw")).abs() >= _SMALLEST_DIFFERENCE_KW)
    group = ["meter", "reason"]
    yield from findings_about(
        differing.sort(*group, "start", "minutes", "kw")
        .with_columns(count=pl.len().over(group))
        .filter(pl.struct(group).is_first_distinct()),
        "overlapping_readings",
        "kw",
        lambda row: (
            f"{row['meter']} reads {float(row['kw']):,.10g} kW for {row['minutes']} min from "
            f"{plain_time(row['start'])}, which does not count: {WHY_NOT_COUNTED[row['reason']]}, with "
            f"{float(row['used_kw']):,.10g} kW" + _total_suffix(row["count"], "readings")
        ),
    )


def _of_mixed_meters(readings: pl.DataFrame) -> pl.DataFrame:
    """The latest readings of the meters that have more than one length or source."""
    mixed = [_meters_with_several(readings["meter"], readings["minutes"])]
    if has_sources(readings):
        source_codes = readings["source"].eq(UTILITY).cast(pl.Int8).fill_null(-1)
        mixed.append(_meters_with_several(readings["meter"], source_codes))
    if (meters := pl.concat(mixed)).is_empty():
        return readings.clear()
    return latest(readings.filter(_METER.is_in(meters.implode())))


def _meters_with_several(meters: pl.Series, numbers: pl.Series) -> pl.Series:
    """The meters whose rows do not all have the same number. Those with only the lowest are not grouped."""
    if numbers.min() == numbers.max():
        return meters.clear()
    higher = meters.filter(numbers > numbers.min()).unique()
    rows = pl.DataFrame({"meter": meters, "number": numbers}).filter(_METER.is_in(higher.implode()))
    number = pl.col("number")
    return rows.group_by("meter").agg(number.min() != number.max()).filter(number)["meter"]


def _overridden_readings(readings: pl.DataFrame) -> pl.DataFrame:
    """Those that give way, each with its `reason` and the mean of the values that count: `used_kw`."""
    readings = readings.with_columns(_METER.cast(pl.String))
    rows = with_reason_not_counted(readings)
    used = by_interval(rows.filter(pl.col("reason").is_null())).select("meter", "start", "kw")
    idle = rows.drop_nulls("reason").with_row_index()
    means = (
        intervals_touched(idle.select("index", "meter", "start", end=_END))
        .join(used, on=["meter", "start"])
        .group_by("index")
        .agg(used_kw=_KW.sum() / pl.len())
    )
    return idle.join(means, on="index").drop("index")


def _replaced_readings(readings: pl.DataFrame) -> pl.DataFrame:
    """The lower versions, with the same columns as `_overridden_readings`."""
    corrected = readings.filter(pl.col("version") > (readings["version"].fill_null(1).min() or 0))
    rows = readings.filter(_METER.is_in(corrected["meter"].unique().implode()))
    version, key = pl.col("version").fill_null(1), [_METER, _START, _MINUTES, IS_TELEMETRY]
    return rows.with_columns(
        _METER.cast(pl.String), reason=pl.lit(LOWER_VERSION), used_kw=_KW.sort_by(version).last().over(key)
    ).filter(version < version.max().over(key))


def source_disagreements(readings: pl.DataFrame, event_starts: pl.Series) -> Iterator[Finding]:
    """Meters whose utility and telemetry differ over an episode, in the time for which both have data.

    `readings` are the latest versions, and `event_starts` the declared intervals in order.
    """
    episodes = event_starts.to_frame("start").with_columns(
        episode=pl.when(_START.diff().ne_missing(INTERVAL)).then(_START).forward_fill()
    )
    near = readings.filter(hour_of(_START).is_in(episodes.select(hour_of(_START))["start"].implode()))
    utility, telemetry = (
        near.filter(source=source).drop_nulls("kw").with_columns(_METER.cast(pl.String))
        for source in (UTILITY, TELEMETRY)
    )
    if utility.is_empty() or telemetry.is_empty():
        return
    # A utility's reading that reaches beyond the episode is compared whole, with telemetry for all of it.
    spans = intervals_touched(utility.select("meter", "start", end=_END).with_row_index())
    touching = spans.join(episodes, on="start").select("index", "episode").unique()
    compared = spans.join(touching, on="index").select("meter", "start", "episode").unique()
    for name, rows in (("utility_kw", utility), ("telemetry_kw", telemetry)):
        loads = by_interval(rows).select("meter", "start", _KW.alias(name))
        compared = compared.join(loads, on=["meter", "start"])
    utility_kw, telemetry_kw = pl.col("utility_kw"), pl.col("telemetry_kw")
    yield from findings_about(
        compared.group_by("meter", "episode")
        .agg(utility_kw.sum(), telemetry_kw.sum(), count=pl.len())
        .filter((telemetry_kw - utility_kw).abs() * 100 > utility_kw.abs() * SOURCES_DIFFER_PERCENT)
        .sort("meter", "episode"),
        "sources_differ",
        "kw",
        lambda row: (
            f"{row['meter']} averages {row['utility_kw'] / row['count']:,.1f} kW by the utility and "
            f"{row['telemetry_kw'] / row['count']:,.1f} kW by telemetry in the event from "
            f"{plain_time(row['episode'])}: over {SOURCES_DIFFER_PERCENT}% apart"
        ),
    )


def _screen(readings: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A summary of each meter, and the latest readings of the suspect ones, sorted by meter and time."""
    absent = {"version": pl.lit(1), "estimated": pl.lit(False)}
    readings = readings.with_columns(**{name: absent[name] for name in absent.keys() - readings.columns})
    meters = _summarise_meters(readings)
    is_suspect = pl.any_horizontal(
        pl.col(name) & (pl.col(name).cum_sum() <= MOST_SUSPECTS) for name in _SUSPICIONS
    )
    suspects = meters.filter(is_suspect)["meter"].implode()
    if not len(suspects[0]):
        return meters, readings.clear()
    of_meters = latest(readings.filter(_METER.is_in(suspects))).drop_nulls("kw")
    by_name = position_in(suspects[0], of_meters["meter"])
    series = of_meters.sort(pl.lit(by_name), "start").with_columns(_METER.cast(pl.String))
    if meters["corrected"].any():
        others = meters.filter(~is_suspect, ~pl.col("corrected"))
        meters = pl.concat([others, _summarise_meters(series)])
    return meters, series


def _summarise_meters(rows: pl.DataFrame) -> pl.DataFrame:
    version, usual = pl.col("version"), pl.col("usual_kw")
    rows = rows.select("meter", "start", "minutes", "estimated", version.fill_null(1), _as_float(rows, "kw"))
    if rows["kw"].has_nulls():
        rows = rows.filter(_KW.is_not_null() | (version > 1))
    return (
        rows.lazy()
        .group_by("meter")
        .agg(
            _MINUTES.sum(),
            count=_KW.count(),
            span=(_START.max() - _START.min()).dt.total_minutes(),
            max_kw=_KW.max(),
            sum_kw=_KW.sum(),
        )
        .filter(_COUNT > 0)
        .with_columns(
            corrected=_METER.is_in(_meters_with_several(rows["meter"], rows["version"]).implode()),
            estimated=_METER.is_in(rows.filter("estimated")["meter"].implode()),
            may_be_flat=_METER.is_in(_possibly_flat_meters(rows).implode()),
            mean_kw=pl.col("sum_kw") / _COUNT,
            usual_kw=(pl.col("sum_kw") - pl.col("max_kw")) / (_COUNT - 1),
            may_have_gap=pl.col("span") * _COUNT != _MINUTES * (_COUNT - 1),
        )
        .with_columns(may_spike=(_COUNT > 3) & (usual > 0) & (pl.col("max_kw") > SPIKE_FACTOR * usual))
        .collect(engine="streaming")
        .with_columns(_METER.cast(pl.String))
        .sort("meter")
    )


def _possibly_flat_meters(rows: pl.DataFrame) -> pl.Series:
    """Meters whose value is constant through a block of half `FLAT_HOURS`, as any flat line's must be.

    The readings on the hour are tried first, since they alone rule out most meters.
    """
    block_minutes, since_epoch = FLAT_HOURS * 60 // 2, _START.dt.epoch("us")

    def flat_meters(some: pl.LazyFrame) -> pl.Series:
        return (
            some.group_by("meter", block=since_epoch // (block_minutes * _MINUTE_MICROSECONDS))
            .agg(is_level=(_KW.min() == _KW.max()) & (_MINUTES.sum() >= block_minutes))
            .filter("is_level")
            .collect()["meter"]
        )

    on_the_hour = map_runs(rows["start"], lambda some: some.dt.epoch("us") % (60 * _MINUTE_MICROSECONDS) == 0)
    meters = flat_meters(
        rows.select("meter", "start", "kw").filter(on_the_hour).lazy().with_columns(minutes=60)
    )
    return meters if meters.is_empty() else flat_meters(rows.lazy().filter(_METER.is_in(meters.implode())))


def _as_float(rows: pl.DataFrame, name: str) -> pl.Expr:
    """Near enough for a comparison, and twenty times quicker than a correctly rounded cast."""
    dtype = rows.schema[name]
    scale = dtype.scale if isinstance(dtype, pl.Decimal) else 0
    return pl.col(name).to_physical().cast(pl.Float64) / 10.0**scale
