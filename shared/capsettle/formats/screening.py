"""One pass over readings in any order, so that only the meters under suspicion have to be sorted."""

import polars as pl

from capsettle.rules.loads import latest

FLAT_HOURS = 6
SPIKE_TIMES = 10
# For each ground of suspicion. Findings name far fewer, and a fault of the whole fleet must not cost a sort.
MOST_SUSPECTS = 1000

_GROUNDS = ("corrected", "estimated", "may_have_gap", "may_be_flat", "may_spike")
_START, _KW, _MINUTES, _COUNT = pl.col("start"), pl.col("kw"), pl.col("minutes"), pl.col("count")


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
    series = latest(readings.filter(pl.col("meter").is_in(suspects))).drop_nulls("kw").sort("meter", "start")
    if meters["corrected"].any():
        others = meters.filter(~is_suspect, ~pl.col("corrected"))
        meters = pl.concat([others, _summary(series)])
    return meters, series


def _summary(rows: pl.DataFrame) -> pl.DataFrame:
    # A flat line covers at least one whole block of half its length.
    block_minutes = FLAT_HOURS * 30
    version, usual = pl.col("version"), pl.col("usual_kw")
    return (
        rows.lazy()
        .select("meter", "start", "minutes", "estimated", version.fill_null(1), as_float(rows, "kw"))
        .filter(_KW.is_not_null() | (version > 1))
        .group_by("meter", block=_START.dt.epoch("us") // (block_minutes * 60 * 10**6))
        .agg(
            _MINUTES.sum(),
            pl.col("estimated").any(),
            oldest=version.min(),
            newest=version.max(),
            count=_KW.count(),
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
            pl.col("estimated").any(),
            corrected=pl.col("oldest").min() != pl.col("newest").max(),
            span=(pl.col("last").max() - pl.col("first").min()).dt.total_minutes(),
            may_be_flat=((pl.col("min_kw") == pl.col("max_kw")) & _MINUTES.ge(block_minutes)).any(),
        )
        .filter(_COUNT > 0)
        .with_columns(
            mean_kw=pl.col("sum_kw") / _COUNT,
            usual_kw=(pl.col("sum_kw") - pl.col("max_kw")) / (_COUNT - 1),
            may_have_gap=pl.col("span") * _COUNT != _MINUTES * (_COUNT - 1),
        )
        .with_columns(may_spike=(_COUNT > 3) & (usual > 0) & (pl.col("max_kw") > SPIKE_TIMES * usual))
        .sort("meter")
        .collect(engine="streaming")
    )
