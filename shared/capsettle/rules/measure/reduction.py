"""What sites, registrations and resources reduced (RAA Schedule 6 §K; Manual 18 §8.6)."""

import polars as pl

from capsettle.rules.calendar import INTERVALS_PER_HOUR
from capsettle.rules.exact import EXACT, ONE, ZERO, fraction, positive
from capsettle.rules.frames.lookup import named

KW_PER_MW = 1000
_IS_SCALED = pl.col("is_hourly") & pl.col("load_kw").is_not_null() & (pl.col("n") < INTERVALS_PER_HOUR)


def site_reductions(sites: pl.DataFrame) -> pl.DataFrame:
    """Add `missing` and `reduction_kw` to measured sites that have their loads."""
    load, below_ceiling = positive(pl.col("load_kw")), pl.col("below_ceiling_kw")
    below_comparison = (pl.col("comparison_kw") - load) * pl.col("loss_factor")
    earns_nothing = pl.col("missing") | (~pl.col("is_prd") & (below_ceiling <= 0))
    unscaled = pl.when(earns_nothing).then(ZERO).otherwise(below_ceiling)
    rows = sites.with_columns(
        missing=pl.col("load_kw").is_null() | (pl.col("is_gld") & pl.col("comparison_kw").is_null()),
        below_ceiling_kw=pl.col("ceiling_kw") - load * pl.col("loss_factor"),
    ).with_columns(reduction_kw=unscaled)
    has_dropped = pl.col("is_gld") & ~pl.col("missing") & (below_ceiling > 0)
    rows = _revised(rows, has_dropped, pl.min_horizontal(below_ceiling, below_comparison))
    return _revised(rows, _IS_SCALED, pl.col("reduction_kw") * scale())


def _revised(rows: pl.DataFrame, where: pl.Expr, reduction_kw: pl.Expr) -> pl.DataFrame:
    """Exact multiplication is the dearest step here, so it is done only for the rows that need it."""
    at = rows.select(where.arg_true()).to_series()
    if at.is_empty():
        return rows
    revised = rows.select(set(reduction_kw.meta.root_names()))[at].select(reduction_kw)
    return rows.with_columns(rows["reduction_kw"].scatter(at, revised.to_series()))


def scale() -> pl.Expr:
    """An hour's average reduction is spread over the `n` intervals in which it was called for."""
    return fraction(pl.lit(INTERVALS_PER_HOUR), pl.when(_IS_SCALED).then("n")).fill_null(ONE)


def registration_reductions(measured: pl.DataFrame, sites: pl.DataFrame, *, final: bool) -> pl.DataFrame:
    """Floored at zero and capped at the sites' caps. In a final result, PRD needs the whole day's data.

    `sites` are in the order of their `measurement`, which is their registration's row in `measured`.
    """
    forfeited = pl.col("incomplete_day") & final
    within_limits = pl.min_horizontal(positive(pl.col("sites_kw")), "cap_kw")
    ends = (pl.col("measurement") != pl.col("measurement").shift(-1)).fill_null(True)
    # Differences of a running total are exact in decimals, and far quicker than grouping.
    running = sites["reduction_kw"].cum_sum().filter(sites.select(ends).to_series())
    lacking = sites.select("measurement", "nominated_kw").filter(sites["missing"])
    gaps = lacking.group_by("measurement").sum()
    no_data_kw = pl.repeat(None, measured.height, dtype=EXACT, eager=True)
    no_data_kw.scatter(gaps["measurement"], gaps["nominated_kw"])
    return measured.with_columns(
        sites_kw=running - running.shift(fill_value=0),
        no_data_kw=no_data_kw.fill_null(0),
        missing=no_data_kw.is_not_null(),
    ).with_columns(reduction_kw=pl.when(forfeited).then(ZERO).otherwise(within_limits))


def resource_reductions(registrations: pl.DataFrame, all_sites: pl.DataFrame) -> pl.DataFrame:
    """Per interval, kind and resource: its MW, and the part of its nominated kW that was expected."""
    nominated = all_sites.group_by("resource").agg(all_kw=pl.col("nominated_kw").sum())
    return (
        registrations.lazy()
        .with_columns(pl.when("obliged").then(pl.col("nominated_kw", "no_data_kw")))
        .group_by("start", "kind", "resource")
        .agg(
            pl.col("reduction_kw", "nominated_kw", "no_data_kw").sum(),
            pl.col("missing", "incomplete_day").any(),
        )
        .collect()
        .pipe(named)
        .join(nominated, on="resource")
        .with_columns(
            metered_mw=pl.col("reduction_kw") / KW_PER_MW,
            expected_part=fraction(pl.col("nominated_kw"), pl.col("all_kw")).fill_null(ZERO),
            no_data_part=fraction(pl.col("no_data_kw"), pl.col("all_kw")).fill_null(ZERO),
        )
    )
