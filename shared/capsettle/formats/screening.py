"""One pass over readings in any order, so that only the meters under suspicion have to be sorted."""

import polars as pl

from capsettle.rules.frames.lookup import position_in
from capsettle.rules.frames.runs import map_runs
from capsettle.rules.measure.loads import latest

FLAT_HOURS = 6
SPIKE_TIMES = 10
# For each ground of suspicion. Findings name far fewer, and a fault of the whole fleet must not cost a sort.
MOST_SUSPECTS = 1000

_GROUNDS = ("corrected", "estimated", "may_have_gap", "may_be_flat", "may_spike")
_START, _KW, _MINUTES, _COUNT = pl.col("start"), pl.col("kw"), pl.col("minutes"), pl.col("count")
_METER = pl.col("meter")
_MINUTE_MICROSECONDS = 60 * 10**6


def as_float(rows: pl.DataFrame, name: str) -> pl.Expr:
    """Near enough for a comparison, and twenty times quicker than a correctly rounded cast."""
    dtype = rows.schema[name]
    scale = dtype.scale if isinstance(dtype, pl.Decimal) else 0
    return pl.col(name).to_physical().cast(pl.Float64) / 10.0**scale


def screened(readings: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A summary of each meter, and the suspects' current readings in order."""
    absent = {"version": pl.lit(1), "estimated": pl.lit(False)}
    readings = readings.with_columns(**{name: absent[name] for name in absent.keys() - readings.columns})
    meters = _summary(readings)
    is_suspect = pl.any_horizontal(
        pl.col(name) & (pl.col(name).cum_sum() <= MOST_SUSPECTS) for name in _GROUNDS
    )
    suspects = meters.filter(is_suspect)["meter"].implode()
    if not len(suspects[0]):
        return meters, readings.clear()
    theirs = latest(readings.filter(_METER.is_in(suspects))).drop_nulls("kw")
    by_name = position_in(suspects[0], theirs["meter"])
    series = theirs.sort(pl.lit(by_name), "start").with_columns(_METER.cast(pl.String))
    if meters["corrected"].any():
        others = meters.filter(~is_suspect, ~pl.col("corrected"))
        meters = pl.concat([others, _summary(series)])
    return meters, series


def _summary(rows: pl.DataFrame) -> pl.DataFrame:
    version, usual = pl.col("version"), pl.col("usual_kw")
    rows = rows.select("meter", "start", "minutes", "estimated", version.fill_null(1), as_float(rows, "kw"))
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
            corrected=_METER.is_in(_corrected(rows).implode()),
            estimated=_METER.is_in(rows.filter("estimated")["meter"].implode()),
            may_be_flat=_METER.is_in(_level_for_hours(rows).implode()),
            mean_kw=pl.col("sum_kw") / _COUNT,
            usual_kw=(pl.col("sum_kw") - pl.col("max_kw")) / (_COUNT - 1),
            may_have_gap=pl.col("span") * _COUNT != _MINUTES * (_COUNT - 1),
        )
        .with_columns(may_spike=(_COUNT > 3) & (usual > 0) & (pl.col("max_kw") > SPIKE_TIMES * usual))
        .collect(engine="streaming")
        .with_columns(_METER.cast(pl.String))
        .sort("meter")
    )


def _corrected(rows: pl.DataFrame) -> pl.Series:
    """The meters whose readings are not all of one version."""
    version = pl.col("version")
    later = rows["meter"].filter(rows["version"] > (rows["version"].min() or 0)).unique()
    theirs = rows.select("meter", version).filter(_METER.is_in(later.implode()))
    return theirs.group_by("meter").agg(version.min() != version.max()).filter(version)["meter"]


def _level_for_hours(rows: pl.DataFrame) -> pl.Series:
    """A flat line covers a whole block of half its length. Readings on the hour clear most meters."""
    block_minutes, since_epoch = FLAT_HOURS * 30, _START.dt.epoch("us")

    def level(some: pl.LazyFrame) -> pl.Series:
        return (
            some.group_by("meter", block=since_epoch // (block_minutes * _MINUTE_MICROSECONDS))
            .agg(is_level=(_KW.min() == _KW.max()) & (_MINUTES.sum() >= block_minutes))
            .filter("is_level")
            .collect()["meter"]
        )

    on_the_hour = map_runs(rows["start"], lambda some: some.dt.epoch("us") % (60 * _MINUTE_MICROSECONDS) == 0)
    meters = level(rows.select("meter", "start", "kw").filter(on_the_hour).lazy().with_columns(minutes=60))
    return meters if meters.is_empty() else level(rows.lazy().filter(_METER.is_in(meters.implode())))
