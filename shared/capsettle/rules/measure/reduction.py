"""What sites, registrations and resources reduced (RAA Schedule 6 §K; Manual 18 §8.6)."""

from collections.abc import Iterator

import polars as pl

from capsettle.rules.calendar import INTERVALS_PER_HOUR
from capsettle.rules.exact import EXACT, ONE, ZERO, fraction, positive
from capsettle.rules.frames.lookup import decode_names
from capsettle.rules.kinds import DEMAND, GLD, PRD, TEST, ResourceType
from capsettle.rules.measure.loads import load_steps
from capsettle.rules.steps.formatting import plain_number
from capsettle.rules.steps.step import (
    Row,
    Step,
    make_step,
    sum_step,
)

KW_PER_MW = 1000
_SECTION_OF_TYPE: dict[ResourceType, str] = {
    DEMAND: "RAA Schedule 6 §K; Manual 18 §8.6",
    PRD: "RAA Schedule 6.1 §N; Manual 18 §3A.6.2A",
}
_IS_SCALED = (
    pl.col("is_hourly") & pl.col("load_kw").is_not_null() & (pl.col("intervals_in_hour") < INTERVALS_PER_HOUR)
)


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
    rows = _revise_where(rows, has_dropped, pl.min_horizontal(below_ceiling, below_comparison))
    return _revise_where(rows, _IS_SCALED, pl.col("reduction_kw") * scale())


def site_steps(site: Row, readings: pl.DataFrame) -> Iterator[Step]:
    reference = _SECTION_OF_TYPE[site["type"]]
    if site["missing"]:
        lacking = "load" if site["load_kw"] is None else "comparison load"
        note = (
            f"There is no {lacking} for this interval, nor for its whole clock hour. A gap reduces nothing."
        )
        yield make_step(site, "Reduction", "reduction_kw", "", reference, note)
        return
    yield from load_steps(site, readings, reference)
    load = "max(0, {load_kw})" if site["load_kw"] < 0 else "{load_kw}"
    template = f"{{ceiling_kw}} − {load} × {{loss_factor}}"
    yield make_step(site, "Below the ceiling", "below_ceiling_kw", template)

    template, note = "{below_ceiling_kw}", ""
    if site["type"] != PRD and site["below_ceiling_kw"] <= 0:
        template, note = f"max(0, {template})", "A site at or over its ceiling reduces nothing."
    elif site["method"] == GLD:
        template = f"min({template}, ({{comparison_kw}} − {load}) × {{loss_factor}})"
    if site["scale"] != 1:
        template += " × 12 / {intervals_in_hour:intervals called in the hour}"
    yield make_step(site, "Reduction", "reduction_kw", template, reference, note)


def _revise_where(rows: pl.DataFrame, where: pl.Expr, reduction_kw: pl.Expr) -> pl.DataFrame:
    """Replace `reduction_kw` on some rows, calculating it only for those: decimal multiplication is slow."""
    at = rows.select(where.arg_true()).to_series()
    if at.is_empty():
        return rows
    revised = rows.select(set(reduction_kw.meta.root_names()))[at].select(reduction_kw)
    return rows.with_columns(rows["reduction_kw"].scatter(at, revised.to_series()))


def scale() -> pl.Expr:
    """An hour's average reduction is spread over the intervals in which it was called for."""
    return fraction(pl.lit(INTERVALS_PER_HOUR), pl.when(_IS_SCALED).then("intervals_in_hour")).fill_null(ONE)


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


def registration_steps(row: Row, sites: pl.DataFrame) -> Iterator[Step]:
    """The registration's own reduction, before any substitution."""
    resource_type = sites["type"][0]
    reference = _SECTION_OF_TYPE[resource_type]
    yield sum_step(row, "Sites together", "sites_kw", sites["reduction_kw"].to_list(), "site")
    column = "reduction_kw" if row.get("role") is None else "own_reduction_kw"
    if row["incomplete_day"] and not row[column] and row["sites_kw"] > 0:
        note = "A site lacks data for part of the day, so this PRD registration reduces nothing."
        yield make_step(row, "Reduction", column, "", reference, note)
        return
    note = "" if row["obliged"] else "Outside the obligation hours, so nothing is expected of it."
    if resource_type == PRD and row["kind"] != TEST:
        strike = plain_number(sites["strike_price"][0])
        note = f"Required to respond, since its LMP is at or above its strike price of ${strike}."
    yield make_step(
        row, "Reduction", column, "min(max(0, {sites_kw}), {cap_kw:sum of caps})", reference, note
    )


def resource_reductions(registrations: pl.DataFrame, all_sites: pl.DataFrame) -> pl.DataFrame:
    """Per interval, kind and resource: its MW, and the part of its commitment that was expected.

    That part goes by nominated kW. Where the resource nominates nothing, each registration weighs the same,
    so a commitment that is fully dispatched is still fully expected (RAA Schedule 6 §K).
    """
    whole = all_sites.group_by("resource").agg(
        all_kw=pl.col("nominated_kw").sum(), all_registrations=pl.col("registration").n_unique()
    )

    def part(kw: str, count: str) -> pl.Expr:
        by_kw = fraction(pl.col(kw), pl.col("all_kw"))
        return by_kw.fill_null(fraction(pl.col(count), pl.col("all_registrations")))

    return (
        registrations.lazy()
        .with_columns(
            pl.when("obliged").then(pl.col("nominated_kw", "no_data_kw")),
            obliged_without_data=pl.col("obliged") & pl.col("missing"),
        )
        .group_by("start", "kind", "resource")
        .agg(
            pl.col("reduction_kw", "nominated_kw", "no_data_kw", "obliged", "obliged_without_data").sum(),
            pl.col("missing", "incomplete_day").any(),
        )
        .collect()
        .pipe(decode_names)
        .rename({"obliged": "obliged_registrations"})
        .join(whole, on="resource")
        .with_columns(
            metered_mw=pl.col("reduction_kw") / KW_PER_MW,
            expected_part=part("nominated_kw", "obliged_registrations"),
            no_data_part=part("no_data_kw", "obliged_without_data"),
        )
    )


def resource_reduction_step(row: Row, registrations: pl.DataFrame) -> Step:
    reductions, reference = registrations["reduction_kw"].to_list(), _SECTION_OF_TYPE[row["type"]]
    return sum_step(row, "Reduction", "reduction_kw", reductions, "measured registration", reference)
