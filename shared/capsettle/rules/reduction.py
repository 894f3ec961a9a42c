"""What sites, registrations and resources reduced (RAA Schedule 6 §K; Manual 18 §8.6)."""

import polars as pl

from capsettle.rules.calendar import INTERVALS_PER_HOUR
from capsettle.rules.exact import ONE, ZERO, fraction, positive
from capsettle.rules.nomination import IS_PRD

KW_PER_MW = 1000


def site_reductions(sites: pl.DataFrame) -> pl.DataFrame:
    """Add `missing`, `scale` and `reduction_kw` to measured sites that have their loads."""
    is_gld = pl.col("method") == "gld"
    load = positive(pl.col("load_kw"))
    below_ceiling = pl.col("ceiling_kw") - load * pl.col("loss_factor")
    below_comparison = (pl.col("comparison_kw") - load) * pl.col("loss_factor")
    unscaled = (
        pl.when("missing")
        .then(ZERO)
        .when(IS_PRD)
        .then(below_ceiling)
        .when(below_ceiling <= 0)
        .then(ZERO)
        .when(is_gld)
        .then(pl.min_horizontal(below_ceiling, below_comparison))
        .otherwise(below_ceiling)
    )
    hourly_n = pl.when(pl.col("basis") == "hour").then("n")
    return sites.with_columns(
        missing=pl.col("load_kw").is_null() | (is_gld & pl.col("comparison_kw").is_null()),
        scale=fraction(pl.lit(INTERVALS_PER_HOUR), hourly_n).fill_null(ONE),
    ).with_columns(reduction_kw=unscaled * pl.col("scale"))


def registration_reductions(sites: pl.DataFrame, *, final: bool) -> pl.DataFrame:
    """Floored at zero and capped at the sites' caps. In a final result, PRD needs the whole day's data."""
    forfeited = pl.col("incomplete_day") & final
    within_limits = pl.min_horizontal(positive(pl.col("sites_kw")), "cap_kw")
    return (
        sites.with_columns(no_data_kw=pl.when("missing").then("nominated_kw").otherwise(ZERO))
        .group_by("start", "registration")
        .agg(
            pl.col("kind", "resource", "obliged").first(),
            pl.col("cap_kw", "nominated_kw", "no_data_kw").sum(),
            pl.col("missing", "incomplete_day").any(),
            sites_kw=pl.col("reduction_kw").sum(),
        )
        .with_columns(reduction_kw=pl.when(forfeited).then(ZERO).otherwise(within_limits))
    )


def resource_reductions(registrations: pl.DataFrame, all_sites: pl.DataFrame) -> pl.DataFrame:
    """Per interval, kind and resource: its MW, and the part of its nominated kW that was expected."""
    nominated = all_sites.group_by("resource").agg(all_kw=pl.col("nominated_kw").sum())
    return (
        registrations.with_columns(pl.when("obliged").then(pl.col("nominated_kw", "no_data_kw")))
        .group_by("start", "kind", "resource")
        .agg(
            pl.col("reduction_kw", "nominated_kw", "no_data_kw").sum(),
            pl.col("missing", "incomplete_day").any(),
        )
        .join(nominated, on="resource")
        .with_columns(
            metered_mw=pl.col("reduction_kw") / KW_PER_MW,
            expected_part=fraction(pl.col("nominated_kw"), pl.col("all_kw")).fill_null(ZERO),
            no_data_part=fraction(pl.col("no_data_kw"), pl.col("all_kw")).fill_null(ZERO),
        )
    )
